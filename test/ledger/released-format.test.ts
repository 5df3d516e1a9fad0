// What the first release wrote must open as it is, for as long as anyone keeps it.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';

import { verifyChain } from '../../src/admin/ledger/verify/chain.js';
import { BlockStoreProvider } from '../../src/ledger/blocks/provider.js';
import { decodeTransactions } from '../../src/ledger/commit/transactions.js';
import { INDEX_ENTRY } from '../../src/ledger/state/level-format.js';
import { openDatabase } from '../../src/ledger/storage/database.js';
import { Partition } from '../../src/ledger/storage/partition.js';
import { RaftStorage } from '../../src/orderer/consensus/raft/storage.js';
import { fileDisk } from '../../src/orderer/consensus/wal/disk.js';
import { PackageStore } from '../../src/peer/chaincode/store.js';
import { TransientStore } from '../../src/peer/private-data/transient-store.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { blockHeaderHash, decodeBlock } from '../../src/wire/block.js';
import { TxValidationCode } from '../../src/wire/pb/peer.js';
import { take } from '../support/ledger.js';
import {
  CHANNEL,
  expectPublicState,
  historyOf,
  ORG1_SECRETS,
  secretsOf,
  unpack,
  withLedger,
} from '../support/recorded.js';

const LAST_HASH = 'NvSmxlbhR3N7CFrsbLC3AiSq8arVKSh5CKItREoRAU0=';

// Long after its certificates have expired.
beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'], now: new Date('2100-01-01') }));
afterEach(() => void vi.useRealTimers());

async function expectWholeLedger(ledger) {
  expect(ledger.info.currentBlockHash.toString('base64')).toBe(LAST_HASH);
  await expectPublicState(ledger);
  expect(await secretsOf(ledger)).toEqual(ORG1_SECRETS);
  expect(await historyOf(ledger, 'car')).toEqual([null, '{"owner":"Bo"}']);
  expect(await ledger.getMissingPrivateData(8n)).toEqual([
    { txIndex: 0, namespace: 'probe', collection: 'theirs', eligible: false },
  ]);
  for (let number = 0n; number < ledger.height; number++) {
    const block = await ledger.getBlock(number);
    const [{ txId }] = decodeTransactions(block);
    expect(await ledger.getBlockByHash(blockHeaderHash(block.header))).toEqual(block);
    expect((await ledger.getTransaction(txId)).validationCode).toBe(
      number === 10n ? TxValidationCode.MVCC_READ_CONFLICT : TxValidationCode.VALID,
    );
  }
}

test("a peer's folder opens with all that it held", async () => {
  const folder = join(unpack('format-1'), 'peer');
  await withLedger(folder, async (ledger, { transient }) => {
    await expectWholeLedger(ledger);
    const [{ txId: loser }] = decodeTransactions(await ledger.getBlock(10n));
    expect((await ledger.explainTransaction(loser)).outcomes[0].reason.summary).toContain('"boat"');
    const simulator = ledger.newSimulator({ txId: 'reader' });
    const query = JSON.stringify({ selector: { owner: 'Cy' }, use_index: 'byOwner' });
    expect(await take(await simulator.executeQuery('probe', '', query))).toMatchObject([
      { key: 'boat' },
    ]);
    await simulator.close();
    const [key] = await transient.keys().all();
    const pending = {
      txId: /[0-9a-f]{64}/.exec(String(key))[0],
      namespace: 'probe',
      collection: 'ours',
    };
    const limits = { height: ledger.height, maxBytes: 1024 };
    expect(String(await new TransientStore(transient, CHANNEL).findAll(pending, limits))).toContain(
      'unordered',
    );
  });
  const state = await openDatabase(join(folder, 'ledgersData/stateLeveldb'), {
    name: 'state database',
    version: 1,
  });
  const partition = new Partition(state, CHANNEL);
  expect(await partition.hasAny(partition.key(INDEX_ENTRY))).toBe(true);
  await state.close();
  const packages = await PackageStore.open(folder);
  expect((await packages.load(packages.list()[0].packageId)).length).toBeGreaterThan(0);
  // The release that wrote it can still open it.
  expect(readFileSync(join(folder, 'ledgersData/chains/FORMAT'), 'utf8')).toContain('format 1');
});

test('its blocks and private data give the same databases again', async () => {
  const folder = join(unpack('format-1'), 'peer');
  for (const name of ['stateLeveldb', 'historyLeveldb', 'chains/index']) {
    rmSync(join(folder, 'ledgersData', name), { recursive: true });
  }
  await withLedger(folder, expectWholeLedger);
});

test("an orderer's folder opens with its blocks and its Raft log", async () => {
  const dir = join(unpack('format-1'), 'orderer');
  const stores = await BlockStoreProvider.open({
    dir,
    index: 'numbers',
    logger: silentLogger,
    metrics: disabledMetrics,
  });
  const blocks = await stores.open(CHANNEL);
  await verifyChain(join(dir, 'chains', CHANNEL), {
    channelId: CHANNEL,
    onBlock: async (block) => expect(await blocks.getBlock(block.header.number)).toEqual(block),
  });
  expect(blocks.info.currentBlockHash.toString('base64')).toBe(LAST_HASH);
  await stores.close();

  const { storage, found } = await RaftStorage.open(
    fileDisk,
    { walDir: join(dir, 'wal', CHANNEL) },
    silentLogger,
  );
  await storage.close();
  const { hardState, snapshot, entries } = found.stored;
  expect(hardState).toMatchObject({ term: 2n, vote: 1n, recovering: false });
  expect(snapshot.voters).toEqual([1n]);
  const last = decodeBlock((entries.at(-1) ?? snapshot).data);
  expect(blockHeaderHash(last.header).toString('base64')).toBe(LAST_HASH);
});
