import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { cp, readdir, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';

import { describe, expect, test, vi } from 'vitest';

import { BlockStoreProvider } from '../../src/ledger/blocks/provider.js';
import { scanRecords } from '../../src/ledger/blocks/scan.js';
import { startCouch } from '../support/couchdb.js';
import { Workload } from '../support/ledger-workload.js';
import { temporaryFolder } from '../support/folders.js';
import { CHANNEL, endorse, newLedger, submit } from '../support/ledger.js';
import {
  DATABASES,
  KEYS,
  bytes,
  channelDir,
  fingerprint,
  hide,
  historyOf,
  missingOf,
  put,
  reconcile,
  reopened,
  rewritten,
  run,
  secret,
  secrets,
  snapshotOf,
} from '../support/snapshot-ledgers.js';

describe('pruning', () => {
  /** Block files of a few blocks each. */
  function useSmallFiles() {
    const open = BlockStoreProvider.open.bind(BlockStoreProvider);
    const spy = vi.spyOn(BlockStoreProvider, 'open');
    spy.mockImplementation((options) => open({ ...options, maxFileBytes: 4000 }));
    return () => spy.mockRestore();
  }

  test('keeps state, IDs and private data through two prunes, rebuilds and a restoration', async (context) => {
    context.onTestFinished(useSmallFiles());
    const { ledger: source } = await newLedger();
    let peer = await newLedger();
    const archiveDir = temporaryFolder();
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

    await peer.provider.close();
    await restoreAsDocumented(join(archiveDir, CHANNEL), channelDir(peer.dir));
    const { ledger: whole } = await reopened(peer, ...DATABASES);
    expect(whole.info).toEqual(source.info);
    expect(await fingerprint(whole)).toEqual(await fingerprint(source));
    expect(await historyOf(whole, 'a')).toEqual(await historyOf(source, 'a'));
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

  test("refuses another chain's snapshot", async () => {
    const [{ ledger, provider }, other] = [await newLedger(), await newLedger()];
    await submit(ledger, put('a', '1'));
    await submit(other.ledger, put('a', '2'));
    const { dir: snapshotDir } = await snapshotOf(other.ledger);
    await expect(provider.prune(CHANNEL, { snapshotDir })).rejects.toThrow('of block 1 differ');
  });

  const atKey = (key: string, change) => ({
    state: (it) => (String(it.key) === key ? change(it) : it),
  });
  const withValue = (value: string) => (it) => ({ ...it, value: bytes(value) });
  const definition = { chaincode: 'cc', blockNumber: 1n, config: bytes('forged') };

  test.each([
    ['another value', atKey('a', withValue('forged')), 'a key of "cc" differs'],
    ['another policy', atKey('a', (it) => ({ ...it, metadata: bytes('\n\0') })), 'differs'],
    ['another value under a later policy', atKey('b', withValue('forged')), 'differs'],
    ['a key too few', atKey('a', () => []), 'lacks a key'],
    ['a key too many', atKey('b', (it) => [it, { ...it, key: bytes('c') }]), 'differs'],
    ['an ID too few', { txIds: (all) => all.slice(1) }, 'transaction IDs'],
    ['one ID for another', { txIds: ([, ...rest]) => [rest[0], ...rest] }, 'transaction IDs'],
    ['an ID too many', { txIds: (all) => [...all, 'never used'] }, 'transaction IDs'],
    ['other collections', { collections: [definition] }, 'collections'],
  ])('refuses a snapshot with %s', async (_, change, reason) => {
    const { ledger, provider, dir } = await newLedger();
    await submit(ledger, put('a', '1'), put('b', '1'));
    const snapshotDir = await rewritten((await snapshotOf(ledger)).dir, change);
    await submit(ledger, (s) => s.putStateMetadata('cc', 'b', new Map([['policy', bytes('p')]])));
    const before = await readdir(channelDir(dir));
    await expect(provider.prune(CHANNEL, { snapshotDir })).rejects.toThrow(reason);
    expect(await readdir(channelDir(dir))).toEqual(before);
  });

  test('lets CouchDB respell a value, but not change it', async () => {
    const { ledger, provider } = await newLedger({ couchDB: (await startCouch()).settings });
    await submit(ledger, put('a', '{ "y": 1, "x": 2 }'), hide('b', 'hush'));
    const { dir: snapshotDir } = await snapshotOf(ledger);
    await submit(ledger, put('c', '{ "y": 1, "x": 2 }'));
    const forged = await rewritten(snapshotDir, atKey('a', withValue('{"x":2,"y":7}')));
    await expect(provider.prune(CHANNEL, { snapshotDir: forged })).rejects.toThrow('differs');
    expect(await provider.prune(CHANNEL, { snapshotDir })).toMatchObject({ firstBlock: 2n });
  });

  test('opens and is completed after it was cut short at each step', async () => {
    let peer = await newLedger();
    await submit(peer.ledger, put('a', '1'), hide('b', '2'));
    const { dir: snapshotDir } = await snapshotOf(peer.ledger);
    await submit(peer.ledger, put('a', '2'));
    const expected = await fingerprint(peer.ledger);
    const archiveDir = temporaryFolder();
    for (const step of [
      'verifying the snapshot',
      'trying a rebuild',
      'archiving',
      'checking the archive',
      'recording',
      'deleting blocks',
      'deleting history',
    ]) {
      // A copy holds what a kill would leave, since no handler has cleared up in it.
      const dir = temporaryFolder();
      const progress = (text: string) => {
        if (!text.startsWith(step)) return;
        cpSync(channelDir(peer.dir), dir, { recursive: true });
        throw new Error('interrupted');
      };
      const pruning = peer.provider.prune(CHANNEL, { snapshotDir, archiveDir, progress });
      await expect(pruning).rejects.toThrow('interrupted');
      await peer.provider.close();
      await rm(channelDir(peer.dir), { recursive: true });
      await cp(dir, channelDir(peer.dir), { recursive: true });
      peer = await reopened(peer);
      expect(await fingerprint(peer.ledger)).toEqual(expected);
    }
    await peer.provider.prune(CHANNEL, { snapshotDir, archiveDir });
    expect(await readdir(join(archiveDir, CHANNEL))).toEqual(['0-1']);
    const left = await readdir(channelDir(peer.dir));
    expect(left.filter((name) => name.startsWith('snapshot'))).toEqual(['snapshot_1']);
  });

  test('deletes the history and the reasons of its blocks, and no others', async () => {
    const { ledger, provider } = await newLedger();
    const change = (s) => s.getState('cc', 'a').then(() => put('a', 'x')(s));
    const conflict = () => submit(ledger, change, change);
    await conflict();
    const { dir: snapshotDir } = await snapshotOf(ledger);
    await conflict();
    const entriesRead = async () => {
      const steps: string[] = [];
      await provider.prune(CHANNEL, { snapshotDir, progress: (step) => steps.push(step) });
      return steps.at(-1);
    };
    expect(await entriesRead()).toBe('deleting history and reasons: 4 entries read');
    expect(await entriesRead()).toBe('deleting history and reasons: 2 entries read');
    const pruned = await provider.open(CHANNEL);
    expect(await historyOf(pruned, 'a')).toEqual(['x']);
    const reasonsOf = (txId: string) =>
      pruned.betweenBlocks(({ reasons }) => reasons.list(txId, pruned.height, 1));
    expect([await reasonsOf('1.1'), await reasonsOf('2.1')]).toMatchObject([[], [{ txIndex: 1 }]]);
  });
});

async function restoreAsDocumented(archive: string, channel: string) {
  const manual = await readFile(new URL('../../docs/snapshots.md', import.meta.url), 'utf8');
  const [script] = /^mkdir -m 700 "\$whole"[^`]+/m.exec(manual);
  const whole = join(temporaryFolder(), 'whole');
  execFileSync('sh', ['-ec', script], { env: { PATH: process.env.PATH, archive, channel, whole } });
  await rm(channel, { recursive: true });
  await rename(whole, channel);
}
