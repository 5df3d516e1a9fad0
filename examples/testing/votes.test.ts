// Copy this folder, install ledgerd into it, and run `npm test`. See docs/library.md.
import { connect, type Contract, type Status } from '@hyperledger/fabric-gateway';
import type { Context } from 'fabric-contract-api';
import { type Deployed, type Identity, type Network, startNetwork } from 'ledgerd';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { BallotContract, TallyContract } from './votes.js';

let network: Network;
let tally: Deployed;
let ballots: Deployed;
let voters: Identity[];

beforeAll(async () => {
  network = await startNetwork({ organizations: 2 });
  tally = await network.deploy(TallyContract, { name: 'tally' });
  ballots = await network.deploy(BallotContract, { name: 'ballots' });
  voters = ['alice', 'bob'].map((name) =>
    network.newIdentity({ name, attributes: { voter: 'true' } }),
  );
});

afterAll(() => network.stop());

test('a mock stub finds nothing wrong with keeping a total', async () => {
  const state = new Map<string, Uint8Array>();
  const context = {
    clientIdentity: { assertAttributeValue: () => true },
    stub: {
      getState: async (key: string) => state.get(key) ?? new Uint8Array(),
      putState: async (key: string, value: Uint8Array) => state.set(key, value),
    },
  } as unknown as Context;
  const contract = new TallyContract();

  await contract.vote(context, 'yes');
  await contract.vote(context, 'yes');

  expect(await contract.count(context, 'yes')).toBe(2);
});

test('a network loses one of two votes that are cast at once, and says why', async () => {
  const [alice, bob] = await voteAtOnce(tally, 'yes');

  expect([alice.successful, bob.successful]).toEqual([true, false]);
  expect(await count(tally, 'yes')).toBe(1);
  expect(await network.explain(bob.transactionId)).toMatchObject({
    code: 'MVCC_READ_CONFLICT',
    cause: { kind: 'conflict', change: { key: 'yes', winner: { txId: alice.transactionId } } },
  });
});

test('with a key for each vote, both count', async () => {
  const [alice, bob] = await voteAtOnce(ballots, 'yes');

  expect([alice.successful, bob.successful]).toEqual([true, true]);
  expect(await count(ballots, 'yes')).toBe(2);
});

test('a certificate without the attribute cannot vote', async () => {
  const visitor = network.newIdentity({ organization: 'Org2' });

  await expect(contractOf(ballots, visitor).submitTransaction('vote', 'no')).rejects.toMatchObject({
    details: [{ message: expect.stringContaining('not a voter') }],
  });
});

/** All are endorsed before any is ordered, so the race comes out the same way every time. */
async function voteAtOnce(chaincode: Deployed, choice: string): Promise<Status[]> {
  const endorsed = await Promise.all(
    voters.map((voter) =>
      contractOf(chaincode, voter)
        .newProposal('vote', { arguments: [choice] })
        .endorse(),
    ),
  );
  const statuses: Status[] = [];
  for (const transaction of endorsed) statuses.push(await (await transaction.submit()).getStatus());
  return statuses;
}

async function count(chaincode: Deployed, choice: string): Promise<number> {
  const result = await contractOf(chaincode).evaluateTransaction('count', choice);
  return Number(Buffer.from(result).toString());
}

function contractOf({ channel, name }: Deployed, identity?: Identity): Contract {
  return connect(network.gatewayOptions(identity)).getNetwork(channel).getContract(name);
}
