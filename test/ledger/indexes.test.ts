import { rm } from 'node:fs/promises';
import { join } from 'node:path';

import { describe, expect, onTestFinished, test, vi } from 'vitest';

import type { Ledger } from '../../src/ledger/ledger.js';
import { KeyMap, keySpace } from '../../src/ledger/state/keys.js';
import type { Update } from '../../src/ledger/state/database.js';
import { encodeKey } from '../../src/ledger/state/level-format.js';
import { LevelState } from '../../src/ledger/state/leveldb.js';
import { openDatabase } from '../../src/ledger/storage/database.js';
import { prefixRange } from '../../src/ledger/storage/encoding.js';
import { Partition } from '../../src/ledger/storage/partition.js';
import { EMPTY } from '../../src/wire/bytes.js';
import { temporaryFolder } from '../support/folders.js';
import { CHANNEL, endorse, newLedger, openProvider, submit, take } from '../support/ledger.js';
import { find, indexFile, recordingLogger, writing } from '../support/queries.js';

const BY_N = { selector: {}, sort: ['n'] };
const N = indexFile('n', ['n']);
const SPACE = keySpace('public', 'cc');

/** The state alone, with a view of what it stores. */
async function bareState() {
  const database = await openDatabase(temporaryFolder(), { name: 'state', version: 1 });
  const partition = new Partition(database, CHANNEL);
  const log = recordingLogger();
  let state = await LevelState.open(partition, log.logger);
  onTestFinished(() => state.close().then(() => database.close()));
  const stored = async (tag: string) =>
    (await database.keys(prefixRange(partition.key(tag))).all()).length;
  return {
    log,
    partition,
    define: (...files: (typeof N)[]) => state.defineIndexes('cc', files),
    close: () => state.close(),
    async reopen() {
      await state.close();
      state = await LevelState.open(partition, log.logger);
    },
    async put(values: [string, number | undefined][]) {
      const updates = new KeyMap<Update>();
      const height = await state.height();
      for (const [key, n] of values) {
        const value = n === undefined ? undefined : Buffer.from(JSON.stringify({ n, m: -n }));
        updates.set(SPACE, key, {
          value,
          metadata: EMPTY,
          version: { blockNum: height, txNum: 0n },
        });
      }
      await state.apply(updates, height + 1n);
    },
    async keys(mango: object = BY_N) {
      const snapshot = state.snapshot();
      const request = { text: JSON.stringify(mango), pageSize: 0, bookmark: '' };
      const rows = await snapshot
        .query(SPACE, request)
        .then(take)
        .finally(() => snapshot.close());
      return rows.map(({ key }) => key);
    },
    holds: (indexes: number, entries: number) =>
      vi.waitFor(
        async () => expect([await stored('x'), await stored('i')]).toEqual([indexes, entries]),
        { interval: 5, timeout: 20_000 },
      ),
  };
}

const numbered = (count: number) =>
  Array.from({ length: count }, (_, n): [string, number] => [`k${n}`, n]);
const keysOf = (values: [string, unknown][]) => values.map(([key]) => key);

/** Lets so many batches through, and fails those after them as a crash would. */
function crashAfter(partition: Partition, writes: number) {
  const write = partition.write.bind(partition);
  return vi
    .spyOn(partition, 'write')
    .mockImplementation((...args) =>
      writes-- > 0 ? write(...args) : Promise.reject(new Error('crash')),
    );
}

describe('a build', () => {
  test('lets blocks commit, and takes in what they change on both sides of it', async () => {
    const state = await bareState();
    const values = new Map<string, number>(numbered(3000));
    await state.put([...values]);
    await state.define(N);
    let blocks = 0;
    for (; state.log.count('Built an index') === 0; blocks++) {
      const [early, late] = [`k${1000 + blocks}`, `k${999 - blocks}`];
      const [changed, deleted] = blocks % 2 ? [early, late] : [late, early];
      await state.put([
        [changed, -1 - blocks],
        [deleted, undefined],
      ]);
      values.set(changed, -1 - blocks).delete(deleted);
    }
    expect(blocks).toBeGreaterThan(2);
    await state.holds(1, values.size);
    expect(await state.keys()).toEqual(keysOf([...values].sort((a, b) => a[1] - b[1])));
  });

  test.each([1, 2, 3, 4])('resumes after a crash at its write number %i', async (writes) => {
    const state = await bareState();
    await state.put(numbered(2500));
    const crash = crashAfter(state.partition, writes);
    await state.define(N);
    await vi.waitFor(() => expect(state.log.count('Could not build')).toBe(1), {
      interval: 5,
      timeout: 20_000,
    });
    expect(await state.keys({ selector: { n: { $gt: 2497 } } })).toEqual(['k2498', 'k2499']);
    crash.mockRestore();
    await state.reopen();
    await state.log.built();
    await state.holds(1, 2500);
    expect(await state.keys()).toEqual(keysOf(numbered(2500)));
  });
});

describe('an upgrade', () => {
  test('keeps the entries of an index that is the same, or only renamed', async () => {
    const state = await bareState();
    await state.put(numbered(3));
    await state.define(N);
    await state.log.built();
    await state.reopen();
    await state.define(N);
    await state.define(indexFile('renamed', ['n']));
    await state.reopen();
    expect(await state.keys({ ...BY_N, use_index: 'renamed', allow_fallback: false })).toHaveLength(
      3,
    );
    expect(state.log.count('Building an index')).toBe(1);
    await state.holds(1, 3);
  });

  test('deletes an index that it replaces, even across a crash', async () => {
    const state = await bareState();
    await state.put(numbered(1500));
    await state.define(N);
    await state.log.built();
    const crash = crashAfter(state.partition, 2);
    await state.define(indexFile('n', ['m'], '', { n: { $lt: 2 } }));
    await vi.waitFor(() => expect(state.log.count('Could not build')).toBe(1), {
      interval: 5,
      timeout: 20_000,
    });
    crash.mockRestore();
    await state.reopen();
    await state.holds(1, 2);
    await expect(state.keys()).rejects.toThrow('no_usable_index');
    const partial = { selector: {}, sort: ['m'], use_index: 'n' };
    await state.put([
      ['k0', 5],
      ['k9', 0.5],
    ]);
    expect(await state.keys(partial)).toEqual(['k1', 'k9']);
    await state.define();
    await state.holds(0, 0);
  });

  test('logs a bad file and goes on; of two with one name, the later wins', async () => {
    const state = await bareState();
    await state.put(numbered(2));
    const bad = { collection: '', path: 'bad.json', content: Buffer.from('{"index":') };
    await state.define({ ...N, path: 'z.json' }, bad, indexFile('n', ['m']));
    expect(state.log.count('bad.json')).toBe(1);
    expect(await state.keys()).toEqual(['k0', 'k1']);
    await state.holds(1, 2);
  });

  test('takes 64 indexes at most', async () => {
    const state = await bareState();
    await state.define(...Array.from({ length: 65 }, (_, at) => indexFile(`i${at}`, [`f${at}`])));
    expect(state.log.count('too_many_indexes')).toBe(1);
    await state.holds(64, 0);
  });
});

test('a namespace without indexes stores nothing more, and reads nothing to commit', async () => {
  const state = await bareState();
  await state.define(indexFile('n', ['n'], 'kept'));
  await state.log.built();
  const reads = vi.spyOn(state.partition, 'getMany');
  await state.put(numbered(3));
  expect(reads).not.toHaveBeenCalled();
  await state.holds(1, 0);
});

test('indexes that a ledgerd without indexes left behind the state are not trusted', async () => {
  const state = await bareState();
  await state.put(numbered(3));
  await state.define(N);
  await state.log.built();
  await state.close();
  // At the same height, as when private data arrives late.
  await state.partition.write(
    1n,
    (batch) => void batch.del(encodeKey(state.partition, SPACE, 'k1')),
  );
  await state.reopen();
  await state.define(N);
  await state.log.built();
  expect(await state.keys()).toEqual(['k0', 'k2']);
  await state.holds(1, 2);
});

test('a state that is rebuilt from the blocks gets its indexes again', async () => {
  const { dir, provider, ledger } = await newLedger();
  await ledger.defineIndexes('cc', [N]);
  await submit(
    ledger,
    writing([
      ['a', { n: 2 }],
      ['b', { n: 1 }],
    ]),
  );
  await provider.close();
  await rm(join(dir, 'stateLeveldb'), { recursive: true });
  const reopened = await (await openProvider(dir)).open(CHANNEL);
  await reopened.defineIndexes('cc', [N]);
  expect((await find(reopened, BY_N)).keys).toEqual(['b', 'a']);
});

describe('an index of a collection', () => {
  const secrets = [
    ['a', { n: 2 }],
    ['b', { n: 1 }],
  ] as const;
  const keysIn = async (ledger: Ledger, collection: string) =>
    (await find(ledger, BY_N, { collection })).keys;

  async function indexed(collection: string) {
    const log = recordingLogger();
    const { dir, provider, ledger } = await newLedger({ logger: log.logger });
    await ledger.defineIndexes('cc', [indexFile('n', ['n'], collection)]);
    await log.built();
    async function entriesOnDisk() {
      await provider.close();
      const database = await openDatabase(join(dir, 'stateLeveldb'), {
        name: 'state database',
        version: 1,
      });
      const entries = prefixRange(new Partition(database, CHANNEL).key('i'));
      return (
        await database
          .keys(entries)
          .all()
          .finally(() => database.close())
      ).length;
    }
    return { ledger, entriesOnDisk };
  }

  test('serves that collection alone, and forgets what is purged', async () => {
    const { ledger, entriesOnDisk } = await indexed('kept');
    await submit(ledger, writing(secrets, 'kept'), writing([['c', { n: 0 }]]));
    expect(await keysIn(ledger, 'kept')).toEqual(['b', 'a']);
    await expect(keysIn(ledger, '')).rejects.toThrow('no_usable_index');
    await expect(keysIn(ledger, 'brief')).rejects.toThrow('no_usable_index');
    await submit(ledger, (simulator) => simulator.purgePrivateData('cc', 'kept', 'b'));
    expect(await keysIn(ledger, 'kept')).toEqual(['a']);
    expect(await entriesOnDisk()).toBe(1);
  });

  test('forgets what expires', async () => {
    const { ledger, entriesOnDisk } = await indexed('brief');
    await submit(ledger, writing(secrets, 'brief'));
    for (const left of [2, 2, 0]) {
      await submit(ledger, writing([['tick', 1]]));
      expect(await keysIn(ledger, 'brief')).toHaveLength(left);
    }
    expect(await entriesOnDisk()).toBe(0);
  });

  test('takes in data that arrives after its block', async () => {
    const { ledger } = await indexed('kept');
    const { block, privateData } = await endorse(ledger, writing(secrets, 'kept'));
    const missingPrivateData = [
      { txIndex: 0, namespace: 'cc', collection: 'kept', eligible: true },
    ];
    await ledger.commit({ block, missingPrivateData });
    expect(await keysIn(ledger, 'kept')).toEqual([]);
    await ledger.commitOldPrivateData(privateData.map((it) => ({ ...it, blockNumber: 1n })));
    expect(await keysIn(ledger, 'kept')).toEqual(['b', 'a']);
  });
});
