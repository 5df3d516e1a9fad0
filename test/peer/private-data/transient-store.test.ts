import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openDatabase } from '../../../src/ledger/storage/database.js';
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
  const kept = await Promise.all(senders.map((_, at) => store.findAll(`tx${at}`, writes)));
  expect(kept.map(({ length }) => length)).toEqual([1, 1, 0, 0, 1, 1]);
});
