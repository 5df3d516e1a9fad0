// What the ledger expects of a state database, asked of each.
import { describe, expect, onTestFinished, test } from 'vitest';

import { SimulationError } from '../../src/ledger/errors.js';
import { CouchServer } from '../../src/ledger/state/couch/server.js';
import type {
  QueryRequest,
  StateDatabase,
  StateEntries,
  StateSnapshot,
  Update,
} from '../../src/ledger/state/database.js';
import { KeyMap, keySpace, type KeySpace } from '../../src/ledger/state/keys.js';
import { LevelState } from '../../src/ledger/state/leveldb.js';
import { openDatabase } from '../../src/ledger/storage/database.js';
import { Partition } from '../../src/ledger/storage/partition.js';
import { silentLogger as logger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics as metrics } from '../../src/runtime/metrics.js';
import { EMPTY } from '../../src/wire/bytes.js';
import { startCouch } from '../support/couchdb.js';
import { temporaryFolder } from '../support/folders.js';
import { take } from '../support/ledger.js';

type Open = (channel: string) => Promise<StateDatabase>;
type Write = [space: KeySpace, key: string, value: string | Buffer | undefined];

const PUBLIC = keySpace('public', 'myCc');
const PRIVATE = keySpace('private', 'myCc', 'secrets');
const HASHED = keySpace('hashed', 'myCc', 'secrets');

async function level(): Promise<{ dir: string; database: Partition['database'] }> {
  const dir = temporaryFolder();
  const database = await openDatabase(dir, { name: 'state database', version: 1 });
  onTestFinished(() => database.close());
  return { dir, database };
}

const STORES: Record<string, () => Promise<Open>> = {
  async LevelDB() {
    const { database } = await level();
    return (channel) => LevelState.open(new Partition(database, channel), logger);
  },
  async CouchDB() {
    const { dir, database: local } = await level();
    // So small that every range, query and write takes several requests.
    const small = { internalQueryLimit: 3, maxBatchUpdateSize: 4 };
    const settings = { ...(await startCouch()).settings, ...small };
    const server = await CouchServer.connect({ settings, dir, local, logger, metrics });
    onTestFinished(() => server.close());
    return (channel) => server.open(channel, new Partition(local, 'unused'));
  },
};

async function commit(state: StateDatabase, ...writes: Write[]) {
  const blockNum = await state.height();
  const updates = new KeyMap<Update>();
  for (const [at, [space, key, given]] of writes.entries()) {
    const value = given === undefined ? undefined : Buffer.from(given);
    updates.set(space, key, { value, metadata: EMPTY, version: { blockNum, txNum: BigInt(at) } });
  }
  await state.apply(updates, blockNum + 1n);
}

async function listed(entries: StateEntries) {
  const all = [];
  for await (const { key, value } of entries) all.push(`${key}=${value}`);
  return all;
}

function snapshotOf(state: StateDatabase) {
  const snapshot = state.snapshot();
  onTestFinished(() => snapshot.close());
  return snapshot;
}

async function find(
  snapshot: StateSnapshot,
  query: unknown,
  { space = PUBLIC, ...page }: Partial<QueryRequest> & { space?: KeySpace } = {},
) {
  const request = { text: JSON.stringify(query), pageSize: 0, bookmark: '', ...page };
  const results = await snapshot.query(space, request);
  const entries = await take(results, request.pageSize || Infinity);
  await results.close();
  return { entries, keys: entries.map(({ key }) => key).join(''), bookmark: results.bookmark() };
}

/** a to j, with sizes 9 to 0. */
const assets = (space: KeySpace) =>
  [...'abcdefghij'].map((key, at): Write => [space, key, `{"odd":${at % 2},"size":${9 - at}}`]);

describe.each(Object.entries(STORES))('%s', (_name, start) => {
  async function fresh() {
    const opener = await start();
    const open: Open = async (channel) => {
      const state = await opener(channel);
      onTestFinished(() => state.close());
      if ((await state.height()) === 0n) await state.clear();
      return state;
    };
    return { open, state: await open('my.channel') };
  }

  test('keeps values, versions, metadata and its height across a restart', async () => {
    const { open, state } = await fresh();
    const version = { blockNum: 2n ** 60n + 1n, txNum: 300n };
    const texts = ['{"a":[1,{"b":null}]}', 'text', '[1]', 'null', '{"cut":', '{"n":1e999}'];
    const stored = [...texts, [0, 0xff, 0x7b]].map((value, at) => ({
      value: Buffer.from(value),
      metadata: Buffer.alloc(at, 0xfe),
      version,
    }));
    const keys = stored.map((_, at) => ({ space: PUBLIC, key: `a/b?c#%+ "\\\0é${at}` }));
    const updates = new KeyMap<Update>();
    keys.forEach(({ key }, at) => updates.set(PUBLIC, key, stored[at]));
    await state.apply(updates, 1n);
    await state.close();

    const reopened = await open('my.channel');
    expect(await reopened.height()).toBe(1n);
    const absent = ['none', '', '_design/x'].map((key) => ({ space: PUBLIC, key }));
    expect(await reopened.getMany([...keys, ...absent, keys[0]])).toEqual([
      ...stored,
      ...absent.map(() => undefined),
      stored[0],
    ]);
  });

  test('replaces, deletes and writes again', async () => {
    const { state } = await fresh();
    for (const value of [undefined, 'bytes', '{"a":1}', 'bytes again', undefined, '{"b":2}']) {
      await commit(state, [PUBLIC, 'key', value]);
      expect((await state.get(PUBLIC, 'key'))?.value.toString()).toBe(value);
    }
  });

  test('keeps channels, namespaces and kinds of key apart', async () => {
    const { open, state } = await fresh();
    const spaces = [
      ...[PUBLIC, PRIVATE, HASHED, keySpace('keyNames', 'myCc', 'secrets')],
      ...[keySpace('public', 'mycc'), keySpace('public', ''), keySpace('expiry', '')],
    ];
    await commit(state, ...spaces.map((space): Write => [space, 'ab', space.id]));
    const other = await open('my');
    for (const space of spaces) {
      expect(await listed(state.range(space, '', ''))).toEqual([`ab=${space.id}`]);
      expect(await other.get(space, 'ab')).toBeUndefined();
    }
    expect(await state.get(keySpace('public', 'myCc$$psecrets'), 'ab')).toBeUndefined();
    await other.clear();
    expect(await state.get(PUBLIC, 'ab')).toBeDefined();
  });

  test('gives ranges in the order of bytes, without their end', async () => {
    const { state } = await fresh();
    // None from U+E000 to U+FFFF, which PouchDB orders by UTF-16.
    const keys = ['\0type\0a\0', '\0type\0b\0', '1', 'A', 'Z', 'a', 'aa', 'b', 'é', '\u{1f600}'];
    const hashes = ['', '00', '3f', 'd0', 'f8', 'ff'];
    await commit(
      state,
      ...keys.toReversed().map((key): Write => [PUBLIC, key, 'v']),
      ...hashes.map((key): Write => [HASHED, key, 'v']),
    );
    await state.defineIndexes('myCc', [index('', 'size')]);
    const range = (from: string, to: string, space = PUBLIC) =>
      listed(state.range(space, from, to));
    const shown = (some: string[]) => some.map((key) => `${key}=v`);
    expect(await range('', '')).toEqual(shown(keys));
    expect(await range('A', 'b')).toEqual(shown(['A', 'Z', 'a', 'aa']));
    expect(await range('\0type\0', '\0type\0\u{10ffff}')).toEqual(shown(keys.slice(0, 2)));
    expect([await range('b', 'a'), await range('a', 'a')]).toEqual([[], []]);
    expect(await range('00', 'ff', HASHED)).toEqual(shown(hashes.slice(1, -1)));
    expect(await state.get(HASHED, '')).toBeDefined();
  });

  test('a snapshot outlasts later blocks, even half-way through a range', async () => {
    const { state } = await fresh();
    await commit(state, ...assets(PUBLIC));
    const before = await listed(state.range(PUBLIC, '', ''));
    const snapshot = snapshotOf(state);
    const range = snapshot.range(PUBLIC, '', '');
    await range.next();
    await commit(state, [PUBLIC, 'e', 'new'], [PUBLIC, 'f', undefined], [PUBLIC, 'ee', 'added']);
    await commit(state, [PUBLIC, 'e', 'newer'], [PUBLIC, 'j', undefined], [PRIVATE, 'a', 'added']);

    expect(await listed(range)).toEqual(before.slice(1));
    expect(await listed(snapshot.range(PUBLIC, '', ''))).toEqual(before);
    expect(await listed(snapshot.range(PRIVATE, '', ''))).toEqual([]);
    const found = await Promise.all(['e', 'f', 'ee'].map((key) => snapshot.get(PUBLIC, key)));
    expect(found.map((it) => it?.version.blockNum)).toEqual([0n, 0n, undefined]);
    expect(String((await snapshotOf(state).get(PUBLIC, 'e'))?.value)).toBe('newer');
  });

  test('no reader sees part of a block', async () => {
    const { state } = await fresh();
    const keys = [...'abcdefghi'];
    const block = (n: number) => keys.map((key): Write => [PUBLIC, key, `{"n":${n}}`]);
    await commit(state, ...block(0));
    let isWriting = true;
    const writer = async () => {
      for (let n = 1; n <= 6; n++) await commit(state, ...block(n));
      isWriting = false;
    };
    const reader = async (read: (it: StateSnapshot) => Promise<unknown[]>) => {
      while (isWriting) {
        const snapshot = state.snapshot();
        const values = (await read(snapshot)).map(String);
        await snapshot.close();
        expect(values).toEqual(keys.map(() => values[0]));
        await new Promise(setImmediate);
      }
    };
    await Promise.all([
      writer(),
      reader((it) => Promise.all(keys.map(async (key) => (await it.get(PUBLIC, key))?.value))),
      reader(async (it) => (await listed(it.range(PUBLIC, '', ''))).map((row) => row.slice(1))),
      reader(async (it) => (await find(it, { selector: {} })).entries.map(({ value }) => value)),
    ]);
  });

  test('answers rich queries on public and private state, with indexes', async () => {
    const { state } = await fresh();
    await commit(state, ...assets(PUBLIC), ...assets(PRIVATE).slice(0, 4), [PUBLIC, 'z', 'bytes']);
    const bad = { collection: '', path: 'bad.json', content: Buffer.from('{"index":{}}') };
    for (let round = 0; round < 2; round++) {
      await state.defineIndexes('myCc', [bad, index('', 'size'), index('secrets', 'size')]);
    }
    const snapshot = snapshotOf(state);
    const sorted = { selector: { size: { $gte: 2 } }, sort: ['size'] };
    expect((await find(snapshot, sorted)).keys).toBe('hgfedcba');
    expect((await find(snapshot, { ...sorted, skip: 2 })).keys).toBe('fedcba');
    expect((await find(snapshot, sorted, { space: PRIVATE })).keys).toBe('dcba');
    expect((await find(snapshot, { selector: { odd: 1 } })).keys).toBe('bdfhj');
    expect((await find(snapshot, { selector: { size: 8 }, fields: ['odd'] })).entries).toEqual([
      {
        key: 'b',
        value: Buffer.from('{"odd":1}'),
        metadata: EMPTY,
        version: { blockNum: 0n, txNum: 1n },
      },
    ]);
    expect((await find(snapshot, { selector: {} }, { space: keySpace('public', 'x') })).keys).toBe(
      '',
    );
  });

  test('pages through a query by bookmarks', async () => {
    const { state } = await fresh();
    await commit(state, ...assets(PUBLIC));
    const pages = [];
    for (let bookmark = ''; pages.at(-1) !== '';) {
      const page = await find(snapshotOf(state), { selector: {} }, { pageSize: 4, bookmark });
      pages.push(page.keys);
      bookmark = page.bookmark;
    }
    expect(pages).toEqual(['abcd', 'efgh', 'ij', '']);
  });

  test("stops at a query's own limit, or at a smaller page size", async () => {
    const { state } = await fresh();
    await commit(state, ...assets(PUBLIC));
    const keys = async (limit: unknown, pageSize = 0) =>
      (await find(snapshotOf(state), { selector: {}, limit }, { pageSize })).keys;
    expect([await keys(4), await keys(4, 2), await keys(2, 4)]).toEqual(['abcd', 'ab', 'ab']);
    expect([await keys(0), await keys('many')]).toEqual(['', 'abcdefghij']);
  });

  test('tells chaincode of a bad query, and commits on', async () => {
    const { state } = await fresh();
    await commit(state, ...assets(PUBLIC));
    const snapshot = snapshotOf(state);
    const unsorted = { selector: { odd: 1 }, sort: ['size'] };
    for (const query of ['text', {}, { selector: {}, fields: 'size' }, unsorted]) {
      await expect(find(snapshot, query)).rejects.toThrow(SimulationError);
    }
    await commit(state, [PUBLIC, 'a', undefined]);
    expect(await state.height()).toBe(2n);
  });

  test('is empty once cleared, and can be filled again', async () => {
    const { state } = await fresh();
    await commit(state, [PUBLIC, 'a', 'old'], [PRIVATE, 'a', 'old']);
    await state.get(PUBLIC, 'a');
    await state.clear();
    expect(await state.height()).toBe(0n);
    await commit(state, [PUBLIC, 'b', 'new']);
    expect([await state.get(PUBLIC, 'a'), await state.get(PRIVATE, 'a')]).toEqual([
      undefined,
      undefined,
    ]);
    expect(await listed(state.range(PUBLIC, '', ''))).toEqual(['b=new']);
  });
});

function index(collection: string, field: string) {
  const definition = { index: { fields: [field] }, ddoc: field, name: field, type: 'json' };
  return { collection, path: `${field}.json`, content: Buffer.from(JSON.stringify(definition)) };
}
