package counter;

import org.hyperledger.fabric.contract.Context;
import org.hyperledger.fabric.contract.ContractInterface;
import org.hyperledger.fabric.contract.annotation.Contract;
import org.hyperledger.fabric.contract.annotation.Default;
import org.hyperledger.fabric.contract.annotation.Transaction;

@Contract(name = "counter")
@Default
public final class Counter implements ContractInterface {
    @Transaction
    public void increment(Context context, String name) {
        int count = read(context, name) + 1;
        context.getStub().putStringState(name, Integer.toString(count));
        System.out.println(name + " is " + count + " in " + context.getStub().getMspId());
    }

    @Transaction(intent = Transaction.TYPE.EVALUATE)
    public int read(Context context, String name) {
        String count = context.getStub().getStringState(name);
        return count.isEmpty() ? 0 : Integer.parseInt(count);
    }
}
