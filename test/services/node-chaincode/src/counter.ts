import { type Context, Contract } from 'fabric-contract-api';

class Counter extends Contract {
  async increment(context: Context, name: string): Promise<void> {
    const count = (await this.read(context, name)) + 1;
    await context.stub.putState(name, Buffer.from(String(count)));
    console.log(`${name} is ${count} in ${context.stub.getMspID()}`);
  }

  async read({ stub }: Context, name: string): Promise<number> {
    return Number((await stub.getState(name)).toString());
  }
}

export const contracts = [Counter];
