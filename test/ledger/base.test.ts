// Ledgers that begin above block 0 after a join by snapshot.
import { cp, readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';

import { describe, expect, test, vi } from 'vitest';

import { LevelState } from '../../src/ledger/state/leveldb.js';
import { KVRWSet } from '../../src/wire/pb/kvrwset.js';
import { startCouch } from '../support/couchdb.js';
import { Workload } from '../support/ledger-workload.js';
import { temporaryFolder } from '../support/folders.js';
import { CHANNEL, endorse, newLedger, openProvider, submit } from '../support/ledger.js';
import { find, indexFile } from '../support/queries.js';
import {
  DATABASES,
  KEYS,
  bytes,
  channelDir,
  fingerprint,
  hide,
  historyOf,
  joined,
  missingOf,
  overwrite,
  put,
  reconcile,
  reopened,
  rewritten,
  run,
  secret,
  secrets,
  snapshotOf,
} from '../support/snapshot-ledgers.js';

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

  test("builds indexes over the snapshot's keys", async () => {
    const { ledger: source } = await newLedger();
    await submit(source, put('a', '{"n":2}'), put('b', '{"n":1}'));
    const { ledger } = await joined((await snapshotOf(source)).dir);
    await ledger.defineIndexes('cc', [indexFile('n', ['n'])]);
    expect((await find(ledger, { selector: {}, sort: ['n'] })).keys).toEqual(['b', 'a']);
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

    const dir = temporaryFolder();
    const provider = await openProvider(dir);
    const flipped = temporaryFolder();
    await cp(good, flipped, { recursive: true });
    await overwrite(join(flipped, 'txids.data'));
    await expect(provider.createFromSnapshot(flipped)).rejects.toThrow(
      'hash mismatch for file [txids.data]',
    );
    const future = await rewritten(good, {
      state: (it) => ({ ...it, version: { blockNum: 9n, txNum: 0n } }),
    });
    await expect(provider.createFromSnapshot(future)).rejects.toThrow('a key of block 9');
    for (const name of ['chains', 'creating'])
      expect(await readdir(join(dir, 'chains', name))).toEqual([]);
    expect((await provider.createFromSnapshot(good)).height).toBe(2n);
  });

  test('is completed at the next start if it is cut short', async () => {
    const { ledger: source } = await newLedger();
    await submit(source, put('a', '1'), hide('b', '2'));
    const snapshot = await snapshotOf(source);
    const dir = temporaryFolder();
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
