// Ledgers that begin above block 0: after a join by snapshot, and after a prune.
import { chmod, cp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { describe, expect, test, vi } from 'vitest';

import { BlockStoreProvider } from '../../src/ledger/blocks/provider.js';
import { scanRecords } from '../../src/ledger/blocks/scan.js';
import type { Ledger } from '../../src/ledger/ledger.js';
import { exportSnapshot } from '../../src/ledger/snapshot/export.js';
import { readState, writeState } from '../../src/ledger/snapshot/files.js';
import { readMetadata, writeMetadata } from '../../src/ledger/snapshot/metadata.js';
import { LevelState } from '../../src/ledger/state/leveldb.js';
import { messageOf } from '../../src/wire/errors.js';
import { KVRWSet } from '../../src/wire/pb/kvrwset.js';
import { startCouch } from '../support/couchdb.js';
import { Workload } from '../support/ledger-workload.js';
import {
  CHANNEL,
  endorse,
  newLedger,
  openProvider,
  query,
  submit,
  take,
  temporaryFolder,
} from '../support/ledger.js';

const KEYS = ['a', 'b', 'c', '\0type\0x\0', '\u{1f600}'];
const DATABASES = ['stateLeveldb', 'historyLeveldb', 'chains/index'];
const bytes = (text: string) => Buffer.from(text);
const put = (key: string, value: string) => (s) => s.putState('cc', key, bytes(value));
const hide =
  (key: string, value: string, collection = 'kept') =>
  (s) =>
    s.putPrivateData('cc', collection, key, bytes(value));
const secret = (ledger: Ledger, key: string, collection = 'kept') =>
  query(ledger, (s) => s.getPrivateData('cc', collection, key)).then(
    (it) => it?.toString(),
    (error) => messageOf(error).split('.')[0],
  );
const secrets = (ledger: Ledger) =>
  Promise.all(KEYS.flatMap((key) => ['kept', 'brief'].map((name) => secret(ledger, key, name))));
const historyOf = async (ledger: Ledger, key: string) =>
  (await query(ledger, (s) => take(s.getHistory('cc', key)))).map(({ value }) => String(value));
const channelDir = (dir: string) => join(dir, 'chains', 'chains', CHANNEL);

async function snapshotOf(ledger: Ledger) {
  const rootDir = await temporaryFolder();
  const blockNumber = ledger.height - 1n;
  return exportSnapshot(ledger, { rootDir, blockNumber, stateDatabase: 'SimpleKeyValueDB' });
}

/** It covers all public and hashed state, and every transaction ID. */
const fingerprint = async (ledger: Ledger) => (await snapshotOf(ledger)).metadata;

async function joined(snapshotDir: string, options = {}) {
  const dir = await temporaryFolder();
  const provider = await openProvider(dir, options);
  return { dir, provider, ledger: await provider.createFromSnapshot(snapshotDir) };
}

async function reopened({ dir, provider }, ...deleted: string[]) {
  await provider.close();
  for (const name of deleted) await rm(join(dir, name), { recursive: true });
  const again = await openProvider(dir);
  return { dir, provider: again, ledger: await again.open(CHANNEL) };
}

async function missingOf(ledger: Ledger) {
  const refs = [];
  for (const group of await ledger.listMissingCollections())
    for await (const ref of ledger.listMissing(group, 0n)) refs.push(ref);
  return refs;
}

async function reconcile(ledger: Ledger, source: Ledger) {
  for (const ref of await missingOf(ledger)) {
    const held = (await source.getPrivateData(ref.blockNumber)).filter((it) =>
      ['txIndex', 'namespace', 'collection'].every((field) => it[field] === ref[field]),
    );
    await ledger.commitOldPrivateData(held.map((it) => ({ ...ref, ...it })));
  }
}

async function run(workload: Workload, blocks: number, source: Ledger, follower?: Ledger) {
  for (let left = blocks; left > 0; left--) {
    const { block, result } = await workload.commitNext(source);
    const privateData = await source.getPrivateData(block.header.number);
    // A purge in the same block has changed the bytes, which only reconciliation can check.
    const copy = await follower
      ?.commit({ block, privateData })
      .catch(() => follower.commit({ block }));
    if (copy) expect([copy.codes, copy.commitHash]).toEqual([result.codes, result.commitHash]);
  }
}

describe('joining by snapshot', () => {
  test('reaches the verdicts and the state of its source', async () => {
    const { ledger: source } = await newLedger();
    const workload = new Workload(1, KEYS);
    await run(workload, 15, source);
    const snapshot = await snapshotOf(source);
    let peer = await joined(snapshot.dir);
    const bootstrappingSnapshotInfo = { lastBlockInSnapshot: 15n };
    expect(peer.ledger.info).toEqual({ ...source.info, bootstrappingSnapshotInfo });
    expect(await fingerprint(peer.ledger)).toEqual(snapshot.metadata);

    await rm(snapshot.dir, { recursive: true });
    peer = await reopened(peer);
    await run(workload, 10, source, peer.ledger);
    const expected = await fingerprint(source);
    expect(await fingerprint(peer.ledger)).toEqual(expected);
    const values = await secrets(peer.ledger);
    peer = await reopened(peer, ...DATABASES);
    expect(await fingerprint(peer.ledger)).toEqual(expected);
    expect(await secrets(peer.ledger)).toEqual(values);
  });

  test('keeps the state in CouchDB if asked to', async () => {
    const { ledger: source } = await newLedger();
    await submit(source, put('a', '1'), hide('b', 'hush'), hide('c', 'soon', 'brief'));
    const { settings } = await startCouch();
    const { ledger } = await joined((await snapshotOf(source)).dir, { couchDB: settings });
    await reconcile(ledger, source);
    expect(await secret(ledger, 'c', 'brief')).toBe('soon');
    for (const value of ['2', '3', '4']) {
      const request = await endorse(source, (s) =>
        s.getState('cc', 'a').then(() => put('a', value)(s)),
      );
      expect(await ledger.commit(request)).toEqual(await source.commit(request));
    }
    expect([await secret(ledger, 'b'), await secret(ledger, 'c', 'brief')]).toEqual([
      'hush',
      undefined,
    ]);
  });

  test("knows earlier IDs, and says in Fabric's words what it lacks", async () => {
    const { ledger: source, dir: sourceDir } = await newLedger();
    await submit(source, put('a', 'old'));
    const { ledger, dir } = await joined((await snapshotOf(source)).dir);
    await submit(ledger, put('a', 'new'));
    expect(await ledger.existingTransactions(['1.0', '2.0', '3.0'])).toEqual(
      new Set(['1.0', '2.0']),
    );
    expect([await ledger.hasTransaction('1.0'), await ledger.hasTransaction('3.0')]).toEqual([
      true,
      false,
    ]);
    expect(await historyOf(ledger, 'a')).toEqual(['new']);
    await expect(ledger.getBlock(1n)).rejects.toThrow(
      'cannot serve block [1]. The ledger is bootstrapped from a snapshot. First available block = [2]',
    );
    await expect(ledger.getTransaction('1.0')).rejects.toThrow(
      'details for the TXID [1.0] not available. Ledger bootstrapped from a snapshot. First available block = [2]',
    );
    const format = (root: string) => readFile(join(root, 'chains', 'FORMAT'), 'utf8');
    expect([await format(sourceDir), await format(dir)]).toEqual([
      'ledgerd block store, format 1\n',
      'ledgerd block store, format 2\n',
    ]);
  });

  test('takes earlier private values only if they match the snapshot, and no others', async () => {
    const { ledger: source } = await newLedger();
    await submit(source, (s) => Promise.all(['a', 'b', 'c'].map((key) => hide(key, '1')(s))));
    await submit(source, hide('c', '2'), hide('d', 'soon', 'brief'));
    const { ledger } = await joined((await snapshotOf(source)).dir);
    const ref = { blockNumber: 1n, txIndex: 0, namespace: 'cc', collection: 'kept' };
    const offer = (values: Record<string, string>) => {
      const writes = Object.entries(values).map(([key, value]) => ({ key, value: bytes(value) }));
      return { ...ref, rwset: KVRWSet.encode({ writes }) };
    };
    const bad = [offer({ a: '1' }), offer({ a: '1', b: 'forged' }), { ...ref, rwset: bytes('?') }];
    expect(await ledger.commitOldPrivateData(bad)).toEqual([false, false, false]);
    await submit(ledger, (s) => s.purgePrivateData('cc', 'kept', 'b'));
    expect(await ledger.commitOldPrivateData([offer({ a: '1', b: '1', c: '1' })])).toEqual([true]);
    expect(await ledger.getPrivateData(1n)).toMatchObject([{ rwset: offer({ a: '1' }).rwset }]);
    expect(await secret(ledger, 'a')).toBe('1');

    expect(await missingOf(ledger)).toHaveLength(2);
    for (const value of ['x', 'y']) await submit(ledger, put('z', value));
    expect(await missingOf(ledger)).toEqual([{ ...ref, blockNumber: 2n }]);
  });

  test('leaves nothing behind if the snapshot is bad, and never replaces a ledger', async () => {
    const own = await newLedger();
    await submit(own.ledger, put('a', '1'));
    const { dir: good } = await snapshotOf(own.ledger);
    await expect(own.provider.createFromSnapshot(good)).rejects.toThrow('already exists');
    expect(await own.provider.list()).toEqual([CHANNEL]);

    const dir = await temporaryFolder();
    const provider = await openProvider(dir);
    const flipped = await temporaryFolder();
    await cp(good, flipped, { recursive: true });
    await overwrite(join(flipped, 'txids.data'));
    await expect(provider.createFromSnapshot(flipped)).rejects.toThrow(
      'hash mismatch for file [txids.data]',
    );
    const future = await rewritten(good, (it) => ({ ...it, version: { blockNum: 9n, txNum: 0n } }));
    await expect(provider.createFromSnapshot(future)).rejects.toThrow('a key of block 9');
    for (const name of ['chains', 'creating'])
      expect(await readdir(join(dir, 'chains', name))).toEqual([]);
    expect((await provider.createFromSnapshot(good)).height).toBe(2n);
  });

  test('is completed at the next start if it is cut short', async () => {
    const { ledger: source } = await newLedger();
    await submit(source, put('a', '1'), hide('b', '2'));
    const snapshot = await snapshotOf(source);
    const dir = await temporaryFolder();
    const provider = await openProvider(dir);
    const { apply } = LevelState.prototype;
    vi.spyOn(LevelState.prototype, 'apply').mockImplementationOnce(async function (...args) {
      await apply.apply(this, args);
      void provider.close();
      throw new Error('stopping');
    });
    await expect(provider.createFromSnapshot(snapshot.dir)).rejects.toThrow('stopping');
    vi.restoreAllMocks();
    const peer = await reopened({ dir, provider });
    expect(await fingerprint(peer.ledger)).toEqual(snapshot.metadata);

    await overwrite(join(channelDir(dir), 'snapshot_1', 'public_state.data'));
    await expect(reopened(peer, 'stateLeveldb')).rejects.toThrow('begins at is damaged');
  });
});

describe('pruning', () => {
  /** Block files of a few blocks each. */
  function useSmallFiles() {
    const open = BlockStoreProvider.open.bind(BlockStoreProvider);
    const spy = vi.spyOn(BlockStoreProvider, 'open');
    spy.mockImplementation((options) => open({ ...options, maxFileBytes: 4000 }));
    return () => spy.mockRestore();
  }

  test('keeps state, IDs and private data through two prunes and a rebuild', async (context) => {
    context.onTestFinished(useSmallFiles());
    const { ledger: source } = await newLedger();
    let peer = await newLedger();
    const archiveDir = await temporaryFolder();
    const workload = new Workload(3, KEYS);
    const archived = [];
    for (const later of [4, 0]) {
      await run(workload, 12, source, peer.ledger);
      const { dir: snapshotDir, metadata } = await snapshotOf(peer.ledger);
      await run(workload, later, source, peer.ledger);
      const values = await secrets(peer.ledger);
      const result = await peer.provider.prune(CHANNEL, { snapshotDir, archiveDir });
      expect(result.firstBlock).toBe(metadata.lastBlockNumber + 1n);
      for await (const { record } of scanRecords(result.archivedIn)) archived.push(record.header);
      for (const deleted of [[], DATABASES]) {
        peer = await reopened(peer, ...deleted);
        expect(await fingerprint(peer.ledger)).toEqual(await fingerprint(source));
        expect(await secrets(peer.ledger)).toEqual(values);
      }
    }
    const headers = Array.from({ length: 29 }, (_, at) => source.getBlock(BigInt(at)));
    expect(archived).toEqual((await Promise.all(headers)).map(({ header }) => header));
    const left = (await readdir(channelDir(peer.dir))).filter((it) => /^(blockfile|snap)/.test(it));
    expect(left).toEqual([expect.stringMatching(/^blockfile_0+[1-9]/), 'snapshot_28']);
    await run(workload, 3, source, peer.ledger);
  });

  test('deletes the bytes, says that they were pruned, and keeps the config block', async () => {
    const { ledger: before, dir, provider } = await newLedger();
    await submit(before, put('a', 'superseded'));
    await submit(before, put('a', 'kept'));
    const { dir: snapshotDir } = await snapshotOf(before);
    await submit(before, put('a', 'later'));
    const genesis = await before.getConfigBlock();
    expect(await provider.prune(CHANNEL, { snapshotDir })).toMatchObject({ prunedBlocks: 3n });
    expect(await provider.prune(CHANNEL, { snapshotDir })).toMatchObject({ prunedBlocks: 0n });
    expect(await readFile(join(channelDir(dir), 'blockfile_000000'), 'latin1')).not.toContain(
      'superseded',
    );
    const ledger = await provider.open(CHANNEL);
    expect(await ledger.getConfigBlock()).toEqual(genesis);
    expect(await historyOf(ledger, 'a')).toEqual(['later']);
    expect(await ledger.findTransaction('1.0')).toEqual({ blockNumber: 1n, txIndex: 0, code: 0 });
    const hash = (await ledger.getBlock(3n)).header.previousHash;
    for (const ask of [
      () => ledger.getBlock(1n),
      () => ledger.getBlockByHash(hash),
      () => ledger.getTransaction('1.0'),
    ])
      await expect(ask()).rejects.toThrow('has been pruned. First available block = [3]');
  });

  test('still fetches missing private values, and gives up on those that are stale', async () => {
    const { ledger: source } = await newLedger();
    const { ledger: before, provider } = await newLedger();
    for (const [at, chaincode] of [
      hide('a', '1'),
      hide('a', ''),
      hide('b', '1'),
      hide('b', '2'),
    ].entries()) {
      const request = await endorse(source, chaincode);
      await source.commit(request);
      const missingPrivateData = request.privateData.map((it) => ({ ...it, eligible: true }));
      await before.commit(at === 0 ? request : { block: request.block, missingPrivateData });
    }
    await provider.prune(CHANNEL, { snapshotDir: (await snapshotOf(before)).dir });
    const ledger = await provider.open(CHANNEL);
    expect(await missingOf(ledger)).toMatchObject([{ blockNumber: 4n }]);
    await reconcile(ledger, source);
    expect([await secret(ledger, 'a'), await secret(ledger, 'b')]).toEqual([undefined, '2']);
  });

  test("refuses a snapshot that is not this ledger's", async () => {
    const [{ ledger, provider, dir }, other] = [await newLedger(), await newLedger()];
    await submit(ledger, put('a', '1'));
    await submit(other.ledger, put('a', '2'));
    const { dir: own } = await snapshotOf(ledger);
    const before = await readdir(channelDir(dir));
    for (const [snapshotDir, reason] of [
      [(await snapshotOf(other.ledger)).dir, 'hashes of block 1 differ'],
      [await rewritten(own, (it) => ({ ...it, value: bytes('forged') })), 'differs'],
      [await rewritten(own, (it) => (it.namespace === 'cc' ? [] : it)), 'does not have the keys'],
    ]) {
      await expect(provider.prune(CHANNEL, { snapshotDir })).rejects.toThrow(reason);
    }
    expect(await readdir(channelDir(dir))).toEqual(before);
  });

  test('opens and is completed after it was cut short', async () => {
    const peer = await newLedger();
    await submit(peer.ledger, put('a', '1'), hide('b', '2'));
    const { dir: snapshotDir, metadata } = await snapshotOf(peer.ledger);
    const archiveDir = await temporaryFolder();
    for (const step of ['comparing', 'checking the archive', 'recording']) {
      const progress = (text: string) => {
        if (text.startsWith(step)) throw new Error('interrupted');
      };
      const pruning = peer.provider.prune(CHANNEL, { snapshotDir, archiveDir, progress });
      await expect(pruning).rejects.toThrow('interrupted');
      expect(await fingerprint(await peer.provider.open(CHANNEL))).toEqual(metadata);
    }
    await peer.provider.prune(CHANNEL, { snapshotDir, archiveDir });
    expect(await readdir(join(archiveDir, CHANNEL))).toEqual(['0-1']);
    expect((await readFile(join(channelDir(peer.dir), 'blockfile_000000'))).some(Boolean)).toBe(
      false,
    );
  });
});

async function overwrite(path: string) {
  await chmod(path, 0o600);
  await writeFile(path, 'damaged');
}

/** A snapshot with other public state, whose hashes are in order. */
async function rewritten(source: string, change) {
  const dir = await temporaryFolder();
  const records = [];
  for await (const record of readState(source, 'public_state')) records.push(record);
  const fileHashes = await writeState(dir, records.flatMap(change));
  await writeMetadata(dir, { ...(await readMetadata(source)), fileHashes });
  return dir;
}
