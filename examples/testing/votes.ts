// Two ways to count votes. Against a mock stub both are right, and on a network only one is.
import { type Context, Contract } from 'fabric-contract-api';

/** Keeps a total, so every vote reads the key that every other vote writes. */
export class TallyContract extends Contract {
  async vote(context: Context, choice: string): Promise<void> {
    checkVoter(context);
    const total = await this.count(context, choice);
    await context.stub.putState(choice, Buffer.from(String(total + 1)));
  }

  async count({ stub }: Context, choice: string): Promise<number> {
    return Number(Buffer.from(await stub.getState(choice)).toString());
  }
}

/** Gives each vote a key of its own, and adds them up when asked. */
export class BallotContract extends Contract {
  async vote(context: Context, choice: string): Promise<void> {
    checkVoter(context);
    const { stub } = context;
    await stub.putState(stub.createCompositeKey(choice, [stub.getTxID()]), Buffer.from('1'));
  }

  async count({ stub }: Context, choice: string): Promise<number> {
    let total = 0;
    for await (const { value } of stub.getStateByPartialCompositeKey(choice, [])) {
      total += Number(Buffer.from(value).toString());
    }
    return total;
  }
}

function checkVoter({ clientIdentity }: Context): void {
  if (!clientIdentity.assertAttributeValue('voter', 'true')) throw new Error('not a voter');
}
