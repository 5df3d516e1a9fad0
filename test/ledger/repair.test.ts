import { readdir, readFile, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { describe, expect, onTestFinished, test, vi } from 'vitest';

import { mendBlock } from '../../src/admin/ledger/mend.js';
import { Checksums } from '../../src/ledger/repair/checksums.js';
import { isStorageFault } from '../../src/ledger/repair/faults.js';
import { DatabaseKeeper } from '../../src/ledger/repair/keeper.js';
import { readLoss } from '../../src/ledger/repair/lost-blocks.js';
import { silentLogger as logger } from '../../src/runtime/logging/logger.js';
import { failDatabaseWrites, flipBit } from '../support/damage.js';
import { temporaryFolder } from '../support/folders.js';
import { CHANNEL, newLedger, openProvider, query, submit } from '../support/ledger.js';
import { exportSnapshot, historyOf } from '../support/snapshot-ledgers.js';

const reopen = async (dir: string) => (await openProvider(dir)).open(CHANNEL);
const remove = (...path: string[]) => rm(join(...path), { recursive: true });

/** Blocks 1 to 3 each write a public and a private value. */
async function stoppedPeer() {
  const { dir, provider, ledger } = await newLedger();
  for (const value of ['one', 'two', 'three']) {
    await submit(ledger, async (simulator) => {
      simulator.putState('cc', 'key', Buffer.from(value));
      await simulator.putPrivateData('cc', 'kept', 'key', Buffer.from(value));
    });
  }
  const blocks = await Promise.all([0n, 1n, 2n, 3n].map((number) => ledger.getBlock(number)));
  const secrets = await ledger.getPrivateData(3n);
  await provider.close();
  const folder = join(dir, 'chains/chains', CHANNEL);
  const [file, extents] = [join(folder, 'blockfile_000000'), await new Checksums(folder).of(0)];
  const target = { role: 'peer', store: join(dir, 'chains'), channelId: CHANNEL, logger } as const;
  const endOf = (number: number) => extents[number].offset + extents[number].size;
  return { dir, folder, file, extents, endOf, blocks, secrets, target };
}

describe('a flipped bit', () => {
  test('in metadata, which no hash covers, is found when the index is rebuilt', async () => {
    const { dir, file, endOf, blocks, target } = await stoppedPeer();
    await flipBit(file, endOf(1) - 1);
    await remove(dir, 'chains/index');
    const provider = await openProvider(dir);
    await expect(provider.open(CHANNEL)).rejects.toThrow(/block 1 is damaged .* ledger mend/);
    expect(await mendBlock(target, blocks[1])).toBe('restored');
    expect(await historyOf(await provider.open(CHANNEL), 'key')).toEqual(['three', 'two', 'one']);
  });

  test('is found in data that was written without the copy of the checksums', async () => {
    const { dir, folder, file, endOf } = await stoppedPeer();
    await remove(folder, 'checksums');
    await flipBit(file, endOf(1) - 1);
    const provider = await openProvider(dir);
    await expect(historyOf(await provider.open(CHANNEL), 'key')).resolves.toHaveLength(3);
    await provider.close();
    await remove(dir, 'chains/index');
    await expect(reopen(dir)).rejects.toThrow(/block 1 is damaged/);
  });

  test('in a transaction is not served as history', async () => {
    const { dir, file, extents } = await stoppedPeer();
    await flipBit(file, extents[1].offset + 100);
    await expect(historyOf(await reopen(dir), 'key')).rejects.toThrow(/of block 1 is damaged/);
  });

  test('anywhere in a block is mended from a copy with other metadata', async () => {
    const { file, extents, endOf, blocks, target } = await stoppedPeer();
    const intact = await readFile(file);
    const copy = { ...blocks[1], metadata: { metadata: [Buffer.from('signed by another')] } };
    const places = [0, 1, 2, 40, 100].map((at) => extents[1].offset + at);
    for (const at of [...places, ...[1, 2, 20, 36, 37, 38, 39, 40].map((it) => endOf(1) - it)]) {
      await flipBit(file, at, at % 8);
      expect(await mendBlock(target, copy)).toBe('restored');
      expect((await readFile(file)).equals(intact)).toBe(true);
    }
    expect(await mendBlock(target, copy)).toBe('intact');
  });

  test('is not mended from the wrong block', async () => {
    const { file, extents, blocks, target } = await stoppedPeer();
    await flipBit(file, extents[1].offset + 100);
    const damaged = await readFile(file);
    const numbered = (number: bigint) => ({
      ...blocks[2],
      header: { ...blocks[2].header, number },
    });
    await expect(mendBlock(target, numbered(1n))).rejects.toThrow(/cannot be restored from this/);
    await expect(mendBlock(target, numbered(9n))).rejects.toThrow(/no checksum of block 9/);
    const forged = { ...blocks[1], data: blocks[2].data };
    await expect(mendBlock(target, forged)).rejects.toThrow(/does not match its own data hash/);
    expect(await readFile(file)).toEqual(damaged);
  });

  test('in the last block costs that block, whose remains are kept', async () => {
    const { dir, folder, file, extents, endOf, blocks } = await stoppedPeer();
    await flipBit(file, endOf(3) - 1);
    const provider = await openProvider(dir);
    const ledger = await provider.open(CHANNEL);
    expect(await historyOf(ledger, 'key')).toEqual(['two', 'one']);
    expect((await stat(join(folder, 'damaged_3'))).size).toBe(extents[3].size);
    expect((await readLoss(folder))?.height).toBe(4n);

    // It comes back with another orderer's signature, which the old checksum must not condemn.
    const metadata = blocks[3].metadata.metadata.with(0, Buffer.from('another'));
    await ledger.commit({ block: { ...blocks[3], metadata: { metadata } } });
    await provider.close();
    await remove(dir, 'chains/index');
    expect((await reopen(dir)).height).toBe(4n);
    expect(await readLoss(folder)).toBeUndefined();
  });
});

test('lost blocks are noticed even if the index is lost with them', async () => {
  const { dir, folder, file, endOf } = await stoppedPeer();
  await truncate(file, endOf(1));
  await remove(dir, 'chains/index');
  expect((await reopen(dir)).height).toBe(2n);
  expect((await readLoss(folder))?.height).toBe(4n);
});

test('a long stretch of zeroes does not cost the sound blocks behind it', async () => {
  const { dir, provider, ledger } = await newLedger();
  while (ledger.height < 20n) await submit(ledger, () => undefined);
  await provider.close();
  const folder = join(dir, 'chains/chains', CHANNEL);
  const [file, extents] = [join(folder, 'blockfile_000000'), await new Checksums(folder).of(0)];
  const damaged = (await readFile(file)).fill(0, extents[1].offset, extents[19].offset);
  await writeFile(file, damaged);
  await remove(dir, 'chains/index');
  await expect(reopen(dir)).rejects.toThrow(/block 1 is damaged .* later blocks follow/);
  expect((await readFile(file)).equals(damaged)).toBe(true);
});

test('a missing block file is named, with a remedy that works', async () => {
  const { dir, folder, file, blocks, target } = await stoppedPeer();
  await rm(file);
  await writeFile(join(folder, 'blockfile_000001'), 'later blocks');
  const advice = /blockfile_000000.* is missing: restore the file from a backup, or join/;
  await expect(mendBlock(target, blocks[1])).rejects.toThrow(advice);
  await expect(reopen(dir)).rejects.toThrow(advice);
});

test('making up for lost checksums does not read those of every file', async () => {
  const checksums = new Checksums(temporaryFolder());
  const find = (number: bigint) => {
    const [file, offset] = [Math.floor(Number(number) / 20), Number(number) % 20];
    return { number, file, offset, size: 1, checksum: 7 };
  };
  for (let number = 0n; number < 90n; number++) {
    if (number !== 39n) await checksums.add(find(number));
  }
  const [lookUp, read] = [vi.fn(find), vi.spyOn(checksums, 'of')];
  await checksums.copy(find(90n), lookUp);
  expect(read).not.toHaveBeenCalled();
  expect(lookUp.mock.calls.length).toBeLessThan(40);
  for (const number of [0n, 39n, 90n]) expect(await checksums.find(number)).toEqual(find(number));
});

test.each(['pruned', 'joined by snapshot'])(
  'a ledger that was %s outlives the loss of its last block and every database',
  async (how) => {
    const source = await newLedger();
    const write = (value: string) =>
      submit(source.ledger, async (simulator) => {
        simulator.putState('cc', value, Buffer.from(value));
        await simulator.putPrivateData('cc', 'kept', value, Buffer.from(value));
      });
    await write('one');
    const { dir: snapshotDir } = await exportSnapshot(source.ledger, {
      rootDir: temporaryFolder(),
      blockNumber: 1n,
      stateDatabase: 'SimpleKeyValueDB',
    });
    await write('two');
    await write('three');
    const blocks = await Promise.all([2n, 3n].map((number) => source.ledger.getBlock(number)));
    const [secret] = await source.ledger.getPrivateData(1n);
    const dir = how === 'pruned' ? source.dir : temporaryFolder();
    const provider = how === 'pruned' ? source.provider : await openProvider(dir);
    if (how === 'pruned') {
      await provider.prune(CHANNEL, { snapshotDir });
    } else {
      const joined = await provider.createFromSnapshot(snapshotDir);
      for (const block of blocks) await joined.commit({ block });
    }
    await provider.close();
    const file = join(dir, 'chains/chains', CHANNEL, 'blockfile_000000');
    await flipBit(file, (await stat(file)).size - 1);
    for (const name of ['stateLeveldb', 'historyLeveldb', 'pvtdataStore', 'chains/index']) {
      await remove(dir, name);
    }

    const ledger = await reopen(dir);
    expect([ledger.height, await ledger.hasTransaction('1.0')]).toEqual([3n, true]);
    await ledger.commit({ block: blocks[1] });
    expect((await ledger.getBlock(3n)).metadata).toEqual(blocks[1].metadata);
    for (const key of ['one', 'two', 'three']) {
      expect(String(await ledger.state.getState('cc', key))).toBe(key);
    }
    expect(await ledger.getMissingPrivateData(2n)).toMatchObject([{ collection: 'kept' }]);
    expect(await ledger.commitOldPrivateData([{ ...secret, blockNumber: 1n }])).toEqual([true]);
    expect(String(await query(ledger, (s) => s.getPrivateData('cc', 'kept', 'one')))).toBe('one');
  },
);

describe('a database', () => {
  const named = async (dir: string, pattern: RegExp) =>
    join(dir, (await readdir(dir)).find((name) => pattern.test(name)) ?? 'none');

  test.each([
    ['has a garbled CURRENT', (dir: string) => writeFile(join(dir, 'CURRENT'), 'nonsense')],
    ['has no CURRENT', (dir: string) => remove(dir, 'CURRENT')],
    ['has no manifest', async (dir: string) => remove(await named(dir, /^MANIFEST/))],
    ['has lost a table', async (dir: string) => remove(await named(dir, /\.ldb$/))],
  ])('that %s is rebuilt', async (_, damage) => {
    const { dir } = await stoppedPeer();
    // Moves the data from LevelDB's log to a table, and leaves a later savepoint in the log.
    const provider = await openProvider(dir);
    await submit(await provider.open(CHANNEL), (it) => it.putState('cc', 'more', Buffer.of(1)));
    await provider.close();
    for (const name of ['stateLeveldb', 'historyLeveldb', 'chains/index']) {
      await damage(join(dir, name));
    }
    const ledger = await reopen(dir);
    expect(String(await ledger.state.getState('cc', 'key'))).toBe('three');
    expect(await historyOf(ledger, 'key')).toEqual(['three', 'two', 'one']);
  });

  test('of private data that is corrupt is set aside, and its contents are wanted again', async () => {
    const { dir, secrets } = await stoppedPeer();
    await writeFile(join(dir, 'pvtdataStore/CURRENT'), 'nonsense');
    const ledger = await reopen(dir);
    expect(await named(dir, /^pvtdataStore\.damaged-/)).toMatch(/\d$/);
    expect(await ledger.getMissingPrivateData(1n)).toMatchObject([{ collection: 'kept' }]);
    expect(await ledger.commitOldPrivateData([{ ...secrets[0], blockNumber: 3n }])).toEqual([true]);
    expect(await ledger.getPrivateData(3n)).toEqual(secrets);
  });

  async function keptDatabase() {
    const keeper = new DatabaseKeeper(logger);
    const [dir, format] = [join(temporaryFolder(), 'db'), { name: 'test', version: 1 }];
    const database = await keeper.open({ dir, format, isDerived: true });
    onTestFinished(() => database.close());
    const put = (key: string) => database.batch().put(Buffer.from(key), Buffer.alloc(999)).write();
    return { keeper, dir, database, put };
  }

  test('takes no write after one that failed, until it is opened again', async () => {
    const { keeper, database, put } = await keptDatabase();
    const free = failDatabaseWrites(database.location);
    await expect(put('a')).rejects.toThrow(/cannot be written.*No space left/);
    free();
    await expect(put('b')).rejects.toThrow(/No space left/);
    await expect(database.del(Buffer.from('b'))).rejects.toThrow(/No space left/);
    await keeper.mend();
    await put('c');
    expect((await database.keys().all()).map(String)).toEqual(['c']);
  });

  test('whose table goes missing under a direct read is at fault, and is emptied', async () => {
    const { keeper, dir, database, put } = await keptDatabase();
    await put('a');
    for (let times = 0; times < 2; times++) await database.close().then(() => database.open());
    await remove(await named(dir, /\.ldb$/));
    const error = await (async () => database.getSync(Buffer.from('a')))().catch((it) => it);
    expect(isStorageFault(error)).toBe(true);
    keeper.suspect(error);
    await keeper.mend();
    expect(await database.keys().all()).toEqual([]);
  });

  test('whose table cannot be read is found and emptied', async () => {
    const { keeper, dir, database, put } = await keptDatabase();
    await put('a');
    await database.close();
    await database.open();
    await database.close();
    const table = await named(dir, /\.ldb$/);
    await flipBit(table, (await stat(table)).size - 1);
    await database.open();
    keeper.suspect(await database.get(Buffer.from('a')).catch((error: unknown) => error));
    expect(keeper.failure?.message).toMatch(/cannot be read: Corruption/);
    await keeper.mend();
    expect([keeper.failure, await database.keys().all()]).toEqual([undefined, []]);
  });
});
