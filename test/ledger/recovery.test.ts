import { cp, rm, stat, truncate } from 'node:fs/promises';
import { join } from 'node:path';

import { expect, test, vi } from 'vitest';

import { ClosedError } from '../../src/ledger/errors.js';
import type { Ledger } from '../../src/ledger/ledger.js';
import { LevelState } from '../../src/ledger/state/leveldb.js';
import { temporaryFolder } from '../support/folders.js';
import {
  CHANNEL,
  type Chaincode,
  endorse,
  genesisBlock,
  newLedger,
  openProvider,
  query,
  submit,
} from '../support/ledger.js';
import { Workload } from '../support/ledger-workload.js';
import { historyOf } from '../support/snapshot-ledgers.js';

const BLOCK_FILE = 'chains/chains/channel/blockfile_000000';
const DERIVED = ['stateLeveldb', 'historyLeveldb', 'chains/index'];

const write =
  (value: string): Chaincode =>
  async (simulator) => {
    simulator.putState('cc', 'key', Buffer.from(value));
    await simulator.putPrivateData('cc', 'kept', 'key', Buffer.from(value));
  };
const readPrivate = (ledger: Ledger) =>
  query(ledger, (simulator) => simulator.getPrivateData('cc', 'kept', 'key')).then(String);

async function run(workload: Workload, ledger: Ledger, blocks: number) {
  const outcomes = [];
  for (let left = blocks; left > 0; left--) {
    const { transcript, result } = await workload.commitNext(ledger);
    outcomes.push({ transcript, commitHash: result.commitHash });
  }
  return outcomes;
}

test.each([
  ...DERIVED.map((folder) => ({ folders: [folder], fate: 'behind' })),
  { folders: DERIVED, fate: 'behind' },
  { folders: DERIVED, fate: 'deleted' },
])(
  'with $folders $fate, a ledger goes on as if nothing had happened',
  async ({ folders, fate }) => {
    const expected = await run(new Workload(3), (await newLedger()).ledger, 30);
    const workload = new Workload(3);
    const { dir, provider, ledger } = await newLedger();
    await run(workload, ledger, 12);
    await provider.close();
    const backup = temporaryFolder();
    await cp(dir, backup, { recursive: true });
    const second = await openProvider(dir);
    await run(workload, await second.open(CHANNEL), 3);
    await second.close();

    for (const folder of folders) {
      await rm(join(dir, folder), { recursive: true });
      if (fate === 'behind') await cp(join(backup, folder), join(dir, folder), { recursive: true });
    }
    const recovered = await (await openProvider(dir)).open(CHANNEL);
    expect(await run(workload, recovered, 15)).toEqual(expected.slice(15));
  },
);

async function loseSecondBlock() {
  const { dir, provider, ledger } = await newLedger();
  await submit(ledger, write('one'));
  const { size } = await stat(join(dir, BLOCK_FILE));
  const request = await endorse(ledger, write('two'));
  const { commitHash } = await ledger.commit(request);
  await provider.close();
  await truncate(join(dir, BLOCK_FILE), size + 5);
  return { ledger: await (await openProvider(dir)).open(CHANNEL), request, commitHash };
}

test('a lost block is undone, and its private data is there when it comes again', async () => {
  const { ledger, request, commitHash } = await loseSecondBlock();
  expect(ledger.height).toBe(2n);
  expect(await readPrivate(ledger)).toBe('one');
  expect(await historyOf(ledger, 'key')).toEqual(['one']);
  expect(await ledger.getPrivateData(2n)).toEqual([]);

  const missingPrivateData = [{ txIndex: 0, namespace: 'cc', collection: 'kept', eligible: true }];
  const result = await ledger.commit({ block: request.block, missingPrivateData });
  expect(result.commitHash).toEqual(commitHash);
  expect(await readPrivate(ledger)).toBe('two');
  expect(await ledger.getMissingPrivateData(2n)).toEqual([]);
});

test("a lost block's private data is not taken for that of a different block", async () => {
  const { ledger } = await loseSecondBlock();
  await ledger.commit({ block: (await endorse(ledger, write('other'))).block });
  expect(await ledger.getPrivateData(2n)).toEqual([]);
  await expect(readPrivate(ledger)).rejects.toThrow(/not available/);
});

test('a failed state write stops the ledger without announcing the block', async () => {
  const { provider, ledger } = await newLedger();
  const request = await endorse(ledger, write('one'));
  const apply = vi
    .spyOn(LevelState.prototype, 'apply')
    .mockRejectedValueOnce(new Error('disk full'));
  await expect(ledger.commit(request)).rejects.toThrow(/writing block 1 failed: disk full/);
  apply.mockRestore();
  await expect(ledger.commit(request)).rejects.toThrow(/has stopped/);
  expect(ledger.height).toBe(1n);
  expect(await ledger.findTransaction('1.0')).toBeUndefined();
  await provider.release(CHANNEL);
  await expect(ledger.waitForHeight(2n)).rejects.toThrow(ClosedError);
  expect(await readPrivate(await provider.open(CHANNEL))).toBe('one');
});

test('history that was turned off catches up when it is turned on', async () => {
  const { dir, provider, ledger } = await newLedger({ history: false });
  await submit(ledger, write('one'));
  await submit(ledger, write('two'));
  await expect(historyOf(ledger, 'key')).rejects.toThrow('history database is not enabled');
  await provider.close();
  expect(await historyOf(await (await openProvider(dir)).open(CHANNEL), 'key')).toEqual([
    'two',
    'one',
  ]);
});

test('closing completes the commit in progress and refuses more', async () => {
  const { dir, provider, ledger } = await newLedger();
  const request = await endorse(ledger, write('one'));
  await Promise.all([ledger.commit(request), provider.close()]);
  await expect(ledger.commit(request)).rejects.toThrow(ClosedError);
  expect((await (await openProvider(dir)).open(CHANNEL)).height).toBe(2n);
});

test('a removed ledger leaves nothing to the next of its name', async () => {
  const { provider, ledger } = await newLedger();
  await submit(ledger, write('one'));
  await provider.remove(CHANNEL);
  const fresh = await provider.create(CHANNEL, genesisBlock());
  await submit(fresh, (simulator) => simulator.getState('cc', 'key'));
  expect(await fresh.state.getState('cc', 'key')).toBeUndefined();
  expect(await historyOf(fresh, 'key')).toEqual([]);
  expect(await fresh.getPrivateData(1n)).toEqual([]);
});

test('a second peer on the same folder is refused', async () => {
  const { dir } = await newLedger();
  await expect(openProvider(dir)).rejects.toThrow(/locked by another node/);
});
