import { expect, test } from 'vitest';
import { getQueryResult } from '../../../src/peer/chaincode/shim/reads.js';
import {
  type ChannelInvocation,
  Transaction,
  type TransactionHost,
} from '../../../src/peer/chaincode/shim/transaction.js';
import { GetQueryResult, QueryResponse } from '../../../src/wire/pb/chaincode.js';
import { newLedger, simulate, submit } from '../../support/ledger.js';
import { indexFile, writing } from '../../support/queries.js';

const request = GetQueryResult.create({ query: '{"selector":{},"sort":["n"]}' });

/** A call whose chaincode gets its index only when its first query asks. */
async function inCall(use: (tx: Transaction) => Promise<void>) {
  const { ledger } = await newLedger();
  await submit(ledger, writing([['a', { n: 1 }]]));
  const host: Partial<TransactionHost> = {
    totalQueryLimit: 10,
    indexesDefined: (_, name) => ledger.defineIndexes(name, [indexFile('n', ['n'])]),
  };
  await simulate(ledger, (simulator) =>
    use(new Transaction({ simulator } as ChannelInvocation, 'cc', false, host as TransactionHost)),
  );
}

test("a query waits until its chaincode's indexes are defined", () =>
  inCall(async (tx) => {
    expect(QueryResponse.decode(await getQueryResult(tx, request)).results).toHaveLength(1);
  }));

test('a query stops when its call ends', () =>
  inCall(async (tx) => {
    tx.request = expect(getQueryResult(tx, request)).rejects.toThrow('no longer waiting');
    await tx.close();
  }));
