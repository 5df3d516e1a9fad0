// What rich queries cost on a state and on one ten times its size, and what their indexes cost.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { SnapshotSimulator } from '../../dist/ledger/simulation/snapshot-simulator.js';
import { KeyMap, keySpace } from '../../dist/ledger/state/keys.js';
import { LevelState } from '../../dist/ledger/state/leveldb.js';
import { openDatabase } from '../../dist/ledger/storage/database.js';
import { Partition } from '../../dist/ledger/storage/partition.js';
import { silentLogger } from '../../dist/runtime/logging/logger.js';
import { EMPTY, sha256 } from '../../dist/wire/bytes.js';
import { stopwatch } from './stopwatch.js';

const RESULTS = 20;
const ROUNDS = 15;
const QUERIES_A_ROUND = 100;
const MAX_RATIO = 2;
const FILL_BLOCK_KEYS = 5000;
const REWRITES = { blocks: 20, keys: 500 };
const SPACE = keySpace('public', 'assets');
const INDEXES = [['owner'], ['docType', 'size']];

export const MIN_KEYS = 100 * RESULTS;

const below = (limit) => Math.floor(Math.random() * limit);

/** Each gives as many results at any size, from a random place, so that caches flatter neither. */
const QUERIES = {
  'one owner': (keys) => ({ selector: { owner: `owner${below(Math.floor(keys / RESULTS))}` } }),
  'ascending range': (keys) => ({
    selector: { docType: 'asset', size: { $gte: below(keys - RESULTS) } },
    sort: ['docType', 'size'],
  }),
  'descending range': (keys) => ({
    selector: { docType: 'asset', size: { $lt: RESULTS + below(keys - RESULTS) } },
    sort: [{ size: 'desc' }],
  }),
};

export async function measureQueries(folder, { keys }) {
  const stores = [];
  const indexes = {};
  for (const size of [Math.floor(keys / 10), keys]) {
    console.error(`Writing and indexing ${size} keys...`);
    const store = await openStore(join(folder, String(size)), size);
    indexes[size] = await prepare(store);
    stores.push(store);
  }
  const queries = {};
  for (const [name, make] of Object.entries(QUERIES)) {
    Object.assign(queries, await compare(stores, name, make));
  }
  for (const store of stores) await store.close();
  if (Object.values(queries).some(({ ratio }) => ratio > MAX_RATIO)) {
    console.error(`An indexed query costs over ${MAX_RATIO} times as much on the larger state`);
    process.exitCode = 1;
  }
  return { queries, indexes };
}

async function openStore(dir, keys) {
  const database = await openDatabase(dir, { name: 'state database', version: 1 });
  const { promise: built, resolve, reject } = deferred();
  let unbuilt = INDEXES.length;
  const logger = {
    ...silentLogger,
    info: (message) => message === 'Built an index' && --unbuilt === 0 && resolve(),
    error: (message, { error }) => reject(new Error(message, { cause: error })),
  };
  const state = await LevelState.open(new Partition(database, 'bench'), logger);
  return { keys, state, built, close: () => state.close().then(() => database.close()) };
}

function deferred() {
  const settlers = {};
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  return { promise, ...settlers };
}

async function prepare(store) {
  const { keys, state } = store;
  for (let first = 0; first < keys; first += FILL_BLOCK_KEYS) {
    const length = Math.min(FILL_BLOCK_KEYS, keys - first);
    await write(
      store,
      Array.from({ length }, (_, at) => [first + at, first + at]),
    );
  }
  const plain = await timeRewrites(store);
  const build = await timeInBackground(async () => {
    await state.defineIndexes(SPACE.namespace, INDEXES.map(indexFile));
    await store.built;
  });
  const indexed = await timeRewrites(store);
  const scan = await timeInBackground(() => run(state, { selector: { color: 'none' } }));
  return {
    'build s': build.seconds,
    'build CPU s': build.cpuSeconds,
    'longest pause ms': Math.max(build.pauseMs, scan.pauseMs),
    'scan CPU s': scan.cpuSeconds,
    'write CPU µs': plain,
    'indexed write CPU µs': indexed,
  };
}

function indexFile(fields) {
  const content = Buffer.from(JSON.stringify({ index: { fields } }));
  return { collection: '', path: fields.join(), content };
}

/** Gives keys the values of other numbers. Keys are hashes, so no index shares their order. */
async function write({ keys, state }, pairs) {
  const height = await state.height();
  const version = { blockNum: height, txNum: 0n };
  const updates = new KeyMap();
  for (const [keyNumber, size] of pairs) {
    const hash = sha256(String(keyNumber)).toString('hex');
    const owner = `owner${size % Math.floor(keys / RESULTS)}`;
    const asset = { docType: 'asset', owner, size, color: 'blue', notes: hash };
    const value = Buffer.from(JSON.stringify(asset));
    updates.set(SPACE, `asset${hash.slice(0, 16)}`, { value, metadata: EMPTY, version });
  }
  const elapsed = stopwatch();
  await state.apply(updates, height + 1n);
  return elapsed(pairs.length)['CPU µs each'];
}

/** Random keys change every indexed value, and the next block changes them back. */
async function timeRewrites(store) {
  const costs = [];
  while (costs.length < REWRITES.blocks) {
    const chosen = Array.from({ length: REWRITES.keys }, () => below(store.keys));
    costs.push(
      await write(
        store,
        chosen.map((n) => [n, n + 1]),
      ),
    );
    costs.push(
      await write(
        store,
        chosen.map((n) => [n, n]),
      ),
    );
  }
  return median(costs);
}

async function timeInBackground(work) {
  const delays = monitorEventLoopDelay({ resolution: 1 });
  const elapsed = stopwatch();
  delays.enable();
  await work();
  delays.disable();
  const { 'µs each': seconds, 'CPU µs each': cpuSeconds } = elapsed(1e6);
  return { seconds, cpuSeconds, pauseMs: Math.round(delays.max / 1e6) };
}

/** The stores take turns, so that a machine whose speed drifts treats them alike. */
async function compare(stores, name, make) {
  const costs = stores.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, { keys, state }] of stores.entries()) {
      const elapsed = stopwatch();
      for (let done = 0; done < QUERIES_A_ROUND; done++) {
        assert.equal(await run(state, make(keys)), RESULTS);
      }
      costs[at].push(elapsed(QUERIES_A_ROUND));
    }
  }
  const row = (measure) => {
    const [small, large] = costs.map((rounds) => median(rounds.map((cost) => cost[measure])));
    return {
      [`µs at ${stores[0].keys}`]: small,
      [`µs at ${stores[1].keys}`]: large,
      ratio: Number((large / small).toFixed(2)),
    };
  };
  // On a busy machine, waiting for a core would hide the difference in elapsed time.
  return { [name]: row('µs each'), [`${name}, CPU`]: row('CPU µs each') };
}

/** One simulation that reads a page, with its bookmark and read set. Gives the number of results. */
async function run(state, query) {
  const simulator = new SnapshotSimulator({ state, height: 0n }, { txId: '' });
  const page = { pageSize: RESULTS, bookmark: '' };
  const results = await simulator.executeQuery(SPACE.namespace, '', JSON.stringify(query), page);
  let count = 0;
  while (await results.next()) count++;
  await results.bookmarkAndClose();
  await simulator.finish();
  await simulator.close();
  return count;
}

function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
