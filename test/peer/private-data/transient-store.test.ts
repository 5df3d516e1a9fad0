import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openDatabase } from '../../../src/ledger/storage/database.js';
import { collectionId } from '../../../src/peer/private-data/collections.js';
import {
  TRANSIENT_FORMAT,
  TransientStore,
} from '../../../src/peer/private-data/transient-store.js';
import { folderWith } from '../../support/runtime.js';

test("an organisation's pushes displace only its own oldest, also after a restart", async () => {
  const database = await openDatabase(join(folderWith(), 'transient'), TRANSIENT_FORMAT);
  onTestFinished(() => database.close());
  const writes = { namespace: 'cc', collection: 'c', rwset: Buffer.alloc(100_000) };
  const reopen = () => new TransientStore(database, 'channel', 250_000);
  const senders = ['', 'Other', 'Flood', 'Flood', 'Flood', 'Flood'];
  for (const [at, pushedBy] of senders.entries()) {
    await reopen().save(`tx${at}`, [writes], { height: BigInt(at), pushedBy });
  }
  const store = reopen();
  const bounds = { height: 9n, maxBytes: Infinity };
  const kept = await Promise.all(
    senders.map((_, at) => store.findAll({ ...writes, txId: `tx${at}` }, bounds)),
  );
  expect(kept.map(({ length }) => length)).toEqual([1, 1, 0, 0, 1, 1]);
});

test("a transaction's differing writes are read up to a size, but always the first", async () => {
  const database = await openDatabase(join(folderWith(), 'transient'), TRANSIENT_FORMAT);
  onTestFinished(() => database.close());
  const store = new TransientStore(database, 'channel');
  const id = { txId: 'tx', namespace: 'cc', collection: 'c' };
  const versions = [1, 2, 3].map((fill) => ({ ...id, rwset: Buffer.alloc(100_000, fill) }));
  await store.save('tx', versions, { height: 1n });
  const within = async (maxBytes) =>
    (await store.findAll(id, { height: 1n, maxBytes })).map((rwset) => rwset[0]);
  expect([await within(1), await within(250_000)]).toEqual([[1], [1, 2]]);
});

test('a purge searches only so many pushed bytes, and takes the other pushes unseen', async () => {
  const database = await openDatabase(join(folderWith(), 'transient'), TRANSIENT_FORMAT);
  onTestFinished(() => database.close());
  const store = new TransientStore(database, 'channel');
  const writes = { namespace: 'cc', collection: 'c', rwset: Buffer.alloc(600_000) };
  const senders = ['Other', 'Other', ''];
  for (const [at, pushedBy] of senders.entries()) {
    await store.save(`tx${at}`, [writes], { height: 1n, pushedBy });
  }
  await store.schedulePurge(new Map([[collectionId(writes), new Set(['00'])]]), 1);
  await store.forgetPurged(1);
  const bounds = { height: 1n, maxBytes: Infinity };
  const kept = senders.map((_, at) => store.findAll({ ...writes, txId: `tx${at}` }, bounds));
  expect((await Promise.all(kept)).map(({ length }) => length)).toEqual([1, 0, 1]);
});
