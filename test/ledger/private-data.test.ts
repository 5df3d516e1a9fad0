import { expect, test } from 'vitest';

import type { Ledger } from '../../src/ledger/ledger.js';
import { KVRWSet } from '../../src/wire/pb/kvrwset.js';
import { type Chaincode, endorse, newLedger, query, submit } from '../support/ledger.js';

const put =
  (collection: string, ...keys: string[]): Chaincode =>
  async (simulator) => {
    for (const key of keys) await simulator.putPrivateData('cc', collection, key, Buffer.from('x'));
  };
const purge =
  (key: string): Chaincode =>
  (simulator) =>
    simulator.purgePrivateData('cc', 'kept', key);
const read = (ledger: Ledger, collection: string, key: string) =>
  query(ledger, (simulator) => simulator.getPrivateData('cc', collection, key));

async function storedKeys(ledger: Ledger, blockNumber: bigint) {
  const held = await ledger.getPrivateData(blockNumber);
  return held.map(({ rwset }) => KVRWSet.decode(rwset).writes.map(({ key }) => key));
}

test('private writes that do not match their hash are refused before anything is written', async () => {
  const { ledger } = await newLedger();
  const request = await endorse(ledger, put('kept', 'a'));
  const { privateData } = await endorse(ledger, put('kept', 'b'));
  await expect(ledger.commit({ ...request, privateData })).rejects.toThrow(
    'hash of pvt data for collection [cc:kept] does not match',
  );
  await ledger.commit(request);
  expect(await storedKeys(ledger, 1n)).toEqual([['a']]);
});

test('missing data is recorded, and the older value is not served in its place', async () => {
  const { ledger } = await newLedger();
  await submit(ledger, put('kept', 'a'));
  const { block } = await endorse(ledger, put('kept', 'a'));
  const missingPrivateData = [{ txIndex: 0, namespace: 'cc', collection: 'kept', eligible: true }];
  await ledger.commit({ block, missingPrivateData });
  expect(await ledger.getMissingPrivateData(2n)).toEqual(missingPrivateData);
  await expect(read(ledger, 'kept', 'a')).rejects.toThrow(
    'private data matching public hash version is not available',
  );
});

test('data, hashes and missing records expire blockToLive blocks after their last write', async () => {
  const { ledger } = await newLedger();
  const missingPrivateData = [
    { txIndex: 1, namespace: 'cc', collection: 'brief', eligible: false },
  ];
  const first = await endorse(ledger, put('brief', 'a', 'b'), put('brief', 'c'));
  await ledger.commit({ ...first, privateData: first.privateData.slice(0, 1), missingPrivateData });
  await submit(ledger, put('brief', 'b'));
  await submit(ledger, put('kept', 'a'));
  expect(await read(ledger, 'brief', 'a')).toBeDefined();

  const { codes } = await submit(ledger, (s) => s.getPrivateData('cc', 'brief', 'a'));
  expect(codes).toEqual([0]);
  expect(await read(ledger, 'brief', 'a')).toBeUndefined();
  expect(await ledger.state.getPrivateDataHash('cc', 'brief', 'c')).toBeUndefined();
  expect(await read(ledger, 'brief', 'b')).toBeDefined();
  expect(await ledger.getPrivateData(1n)).toEqual([]);
  expect(await ledger.getMissingPrivateData(1n)).toEqual([]);
  expect(await storedKeys(ledger, 2n)).toEqual([['b']]);
});

test("blockToLive is read from a state that includes the block's own updates", async () => {
  const { ledger } = await newLedger({
    blockToLive: async (_namespace, collection, state) =>
      BigInt(String(await state.getState('definitions', collection))),
  });
  const define: Chaincode = (s) => s.putState('definitions', 'kept', Buffer.from('1'));
  await submit(ledger, define, put('kept', 'a'));
  await submit(ledger, define);
  await submit(ledger, define);
  expect(await read(ledger, 'kept', 'a')).toBeUndefined();
});

test('a purge removes the earlier values of its keys and no others', async () => {
  const { ledger } = await newLedger();
  await submit(ledger, put('kept', 'a', 'b', 'c'));
  await submit(ledger, put('kept', 'a'), purge('a'), purge('b'), put('kept', 'b'));
  expect(await storedKeys(ledger, 1n)).toEqual([['c']]);
  expect(await storedKeys(ledger, 2n)).toEqual([[], [], [], ['b']]);
  expect(await read(ledger, 'kept', 'a')).toBeUndefined();
  expect(await read(ledger, 'kept', 'b')).toBeDefined();
});

test('a purge takes effect on a peer that is not sent its private writes', async () => {
  const { ledger } = await newLedger();
  await submit(ledger, put('kept', 'a'));
  await ledger.commit({ block: (await endorse(ledger, purge('a'))).block });
  expect(await read(ledger, 'kept', 'a')).toBeUndefined();
  expect(await storedKeys(ledger, 1n)).toEqual([[]]);
});

/** Commits a block without its private data, and returns that. */
async function withhold(ledger: Ledger, chaincode: Chaincode) {
  const { block, privateData } = await endorse(ledger, chaincode);
  const missingPrivateData = privateData.map((writes) => ({ ...writes, eligible: true }));
  await ledger.commit({ block, missingPrivateData });
  return { ...privateData[0], blockNumber: block.header.number };
}

test('late data is taken once, and only if it matches its hash', async () => {
  const { ledger } = await newLedger();
  const late = await withhold(ledger, put('kept', 'a'));
  const other = await withhold(ledger, put('kept', 'b'));
  const forged = { ...late, rwset: other.rwset };
  const unknown = { ...late, txIndex: 1 };
  expect(await ledger.commitOldPrivateData([forged, unknown, late])).toEqual([false, false, true]);
  expect(await ledger.commitOldPrivateData([late])).toEqual([false]);
  expect(String(await read(ledger, 'kept', 'a'))).toBe('x');
  expect(await storedKeys(ledger, 1n)).toEqual([['a']]);

  const [group] = await ledger.listMissingCollections();
  const listed: bigint[] = [];
  for await (const { blockNumber } of ledger.listMissing(group, 0n)) listed.push(blockNumber);
  expect(listed).toEqual([2n]);
});

test('late data changes only keys whose hashes still call for it', async () => {
  const { ledger } = await newLedger();
  await submit(ledger, put('kept', 'gone'));
  const late = await withhold(ledger, async (simulator) => {
    await put('kept', 'replaced', 'deleted', 'relabelled')(simulator);
    await simulator.deletePrivateData('cc', 'kept', 'gone');
  });
  await submit(ledger, async (simulator) => {
    await simulator.putPrivateData('cc', 'kept', 'replaced', Buffer.from('newer'));
    await simulator.deletePrivateData('cc', 'kept', 'deleted');
  });
  const metadata = new Map([['label', Buffer.of(1)]]);
  await submit(ledger, (s) => s.putPrivateDataMetadata('cc', 'kept', 'relabelled', metadata));
  await ledger.commitOldPrivateData([late]);
  const keys = ['replaced', 'deleted', 'relabelled', 'gone'];
  const values = await Promise.all(keys.map((key) => read(ledger, 'kept', key)));
  expect(values.map((value) => value?.toString())).toEqual(['newer', undefined, 'x', undefined]);
});

test('late data that has expired is refused, and otherwise expires on time', async () => {
  const { ledger } = await newLedger();
  const first = await withhold(ledger, put('brief', 'a'));
  const second = await withhold(ledger, put('brief', 'b'));
  await submit(ledger, put('kept', 'a'));
  await submit(ledger, put('kept', 'a'));
  expect(await ledger.commitOldPrivateData([first, second])).toEqual([false, true]);
  await submit(ledger, put('kept', 'a'));
  expect(await read(ledger, 'brief', 'b')).toBeUndefined();
  expect(await ledger.getPrivateData(2n)).toEqual([]);
  expect(await ledger.listMissingCollections()).toEqual([]);
});

test('late data never brings back a purged key, and is checked key by key without it', async () => {
  const { ledger } = await newLedger();
  const whole = await withhold(ledger, put('kept', 'a', 'b'));
  const trimmed = await withhold(ledger, put('kept', 'a', 'c'));
  const offer = (key: string, value: string) => {
    return { ...trimmed, rwset: KVRWSet.encode({ writes: [{ key, value: Buffer.from(value) }] }) };
  };
  expect(await ledger.commitOldPrivateData([offer('c', 'x')])).toEqual([false]);
  await submit(ledger, purge('a'));
  const offers = [whole, offer('c', 'forged'), offer('a', 'x'), offer('c', 'x')];
  expect(await ledger.commitOldPrivateData(offers)).toEqual([true, false, false, true]);
  expect([await storedKeys(ledger, 1n), await storedKeys(ledger, 2n)]).toEqual([[['b']], [['c']]]);
  expect(await read(ledger, 'kept', 'a')).toBeUndefined();
  await submit(ledger, purge('c'));
  expect(await storedKeys(ledger, 2n)).toEqual([[]]);
});
