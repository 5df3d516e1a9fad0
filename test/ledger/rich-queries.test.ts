import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';

import { toDocument } from '../../src/ledger/query/document.js';
import { matches } from '../../src/ledger/query/match.js';
import { parseQuery } from '../../src/ledger/query/parse.js';
import { sharedTurns } from '../../src/ledger/state/indexes/pace.js';
import { IndexTables } from '../../src/ledger/state/indexes/stored-index.js';
import { decodeReadWriteSet } from '../../src/wire/rwset.js';
import { newLedger, query, simulate, submit, take } from '../support/ledger.js';
import { find, findInPages, indexFile, recordingLogger, writing } from '../support/queries.js';

const ASSETS = Object.entries({
  a1: { owner: 'tom', size: 30, detail: { color: 'red' } },
  a2: { owner: 'Ann', size: 5, detail: { color: 'blue' } },
  a3: { owner: 'tom', size: 4, detail: { color: 'blue' } },
  a4: { owner: 'bob', size: 30 },
  a5: { owner: 'tom', size: 30 },
  raw: Buffer.of(0xff, 0),
});
const BY_SIZE = { selector: { size: { $gt: 0 } }, sort: ['size'] };

async function assets() {
  const log = recordingLogger();
  const { ledger } = await newLedger({ logger: log.logger });
  await submit(ledger, writing(ASSETS));
  await ledger.defineIndexes('cc', [indexFile('size', ['size']), indexFile('owner', ['owner'])]);
  await log.built();
  return { ledger, log };
}

/** Makes queries behave as they do before a build has finished. */
function pretendUnbuilt() {
  const spy = vi.spyOn(IndexTables.prototype, 'isComplete').mockReturnValue(false);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describe('a query', () => {
  test('follows its index in either direction, and ties go by key', async () => {
    const { ledger, log } = await assets();
    expect((await find(ledger, BY_SIZE)).keys).toEqual(['a3', 'a2', 'a1', 'a4', 'a5']);
    const down = { selector: {}, sort: [{ owner: 'desc' }] };
    expect((await find(ledger, down)).keys).toEqual(['a5', 'a3', 'a1', 'a4', 'a2']);
    expect(log.count('No matching index')).toBe(0);
  });

  test('gives only the fields asked for', async () => {
    const { ledger } = await assets();
    const { rows } = await find(ledger, { selector: { size: 4 }, fields: ['detail.color'] });
    expect(rows.map(({ key, value }) => `${key}=${value}`)).toEqual([
      'a3={"detail":{"color":"blue"}}',
    ]);
  });

  test('scans without an index, and warns once with the index to add and no value', async () => {
    const { ledger, log } = await assets();
    expect((await find(ledger, { selector: { 'detail.color': 'blue' } })).keys).toEqual([
      'a2',
      'a3',
    ]);
    expect((await find(ledger, { selector: { 'detail.color': 'red' } })).keys).toEqual(['a1']);
    const warnings = log.lines.filter((line) => line.includes('No matching index'));
    expect(warnings).toEqual([expect.stringContaining('{"fields":["detail.color"]}')]);
    expect(warnings.join()).not.toContain('blue');
  });

  test('skips, and ends at the smaller of its limit and its page size', async () => {
    const { ledger } = await assets();
    expect((await find(ledger, { ...BY_SIZE, skip: 2, limit: 2 })).keys).toEqual(['a1', 'a4']);
    expect((await find(ledger, { ...BY_SIZE, limit: 0 })).keys).toEqual([]);
    const page = (pageSize: number, bookmark = '') =>
      find(ledger, { ...BY_SIZE, limit: 2 }, { page: { pageSize, bookmark } });
    const first = await page(1);
    expect(first.keys).toEqual(['a3']);
    expect((await page(3, first.bookmark)).keys).toEqual(['a2', 'a1']);
  });

  test('sees its snapshot, whatever is committed or dropped meanwhile', async () => {
    const { ledger } = await assets();
    const rows = await query(ledger, async (simulator) => {
      const results = await simulator.executeQuery('cc', '', JSON.stringify(BY_SIZE));
      await submit(
        ledger,
        writing([
          ['a3', undefined],
          ['a6', { size: 1 }],
        ]),
      );
      await ledger.defineIndexes('cc', []);
      return take(results);
    });
    expect(rows.map(({ key }) => key)).toEqual(['a3', 'a2', 'a1', 'a4', 'a5']);
  });

  test('can use an index that is newer than its snapshot', async () => {
    const { ledger, log } = await assets();
    const rows = await query(ledger, async (simulator) => {
      await submit(ledger, writing([['a1', undefined]]));
      await ledger.defineIndexes('cc', [indexFile('color', ['detail.color'])]);
      await log.built();
      return take(
        await simulator.executeQuery('cc', '', '{"selector":{},"sort":["detail.color"]}'),
      );
    });
    expect(rows.map(({ key }) => key)).toEqual(['a2', 'a3', 'a1']);
  });

  test('puts the results that were taken in the read set, and no range', async () => {
    const { ledger } = await assets();
    const { publicResults } = await simulate(ledger, async (simulator) =>
      take(await simulator.executeQuery('cc', '', JSON.stringify(BY_SIZE)), 2),
    );
    const version = { blockNum: 1n, txNum: 0n };
    expect(decodeReadWriteSet(publicResults)[0]?.rwset).toMatchObject({
      reads: [
        { key: 'a2', version },
        { key: 'a3', version },
      ],
      rangeQueriesInfo: [],
    });
  });

  test('is refused if it is malformed, or sorts without an index', async () => {
    const { ledger } = await assets();
    await expect(find(ledger, {})).rejects.toThrow('Missing required key: selector');
    await expect(find(ledger, { selector: {}, sort: ['x'] })).rejects.toThrow('no_usable_index');
  });

  test('lets the event loop turn between values that are slow to match', async () => {
    const { ledger } = await newLedger();
    await submit(ledger, writing(Array.from({ length: 50 }, (_, n) => [`k${n}`, { n }])));
    let time = 0;
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => (time += 10));
    onTestFinished(() => clock.mockRestore());
    const turnOfResult = await query(ledger, async (simulator) => {
      const results = await simulator.executeQuery('cc', '', '{"selector":{"n":{"$in":[0,9]}}}');
      await results.next();
      let turned = false;
      setImmediate(() => (turned = true));
      return [(await results.next())?.key, turned];
    });
    expect(turnOfResult).toEqual(['k9', true]);
  });

  test.each(['is abandoned', 'is closed'])('stops scanning when it %s', async (how) => {
    const { ledger } = await newLedger();
    await submit(ledger, writing(Array.from({ length: 500 }, (_, n) => [`k${n}`, { n }])));
    const abandoned = new AbortController();
    await simulate(ledger, async (simulator) => {
      const text = '{"selector":{"n":99}}';
      const results = await simulator.executeQuery('cc', '', text, undefined, abandoned.signal);
      const stopped = expect(results.next()).rejects.toThrow(/closed while it ran|gave up/);
      if (how === 'is closed') await results.close();
      else abandoned.abort(new Error('gave up'));
      await stopped;
    });
  });
});

test('queries that have paused resume one in each turn of the event loop', async () => {
  const nextTurn = sharedTurns();
  const events: string[] = [];
  const resume = async () => {
    await nextTurn();
    events.push('query');
    setImmediate(() => events.push('other work'));
  };
  await Promise.all([resume(), resume(), resume()]);
  expect(events.indexOf('other work')).toBeGreaterThan(0);
});

describe('a bookmark', () => {
  test('resumes after its result, even one that is gone, and stays put at the end', async () => {
    const { ledger } = await assets();
    const next = (bookmark: string) => find(ledger, BY_SIZE, { page: { pageSize: 3, bookmark } });
    const first = await next('');
    expect(first.keys).toEqual(['a3', 'a2', 'a1']);
    await submit(ledger, writing([['a1', undefined]]));
    const second = await next(first.bookmark);
    expect(second.keys).toEqual(['a4', 'a5']);
    expect(await next(second.bookmark)).toMatchObject({ keys: [], bookmark: second.bookmark });
    expect((await find(ledger, { ...BY_SIZE, bookmark: first.bookmark })).keys).toEqual([
      'a4',
      'a5',
    ]);
  });

  test('is "nil" before any result, and the same on every peer', async () => {
    const [one, other] = [await assets(), await assets()];
    const page = { pageSize: 2, bookmark: 'nil' };
    expect((await find(one.ledger, { selector: { size: 0 } }, { page })).bookmark).toBe('nil');
    expect(await find(one.ledger, BY_SIZE, { page })).toEqual(
      await find(other.ledger, BY_SIZE, { page }),
    );
  });

  test('is refused if it is damaged or of another order', async () => {
    const { ledger } = await assets();
    const { bookmark } = await find(ledger, BY_SIZE, { page: { pageSize: 1, bookmark: '' } });
    for (const [mango, given] of [
      [BY_SIZE, 'a1'],
      [BY_SIZE, bookmark.slice(0, -2)],
      [{ selector: { owner: 'tom' } }, bookmark],
      [{ ...BY_SIZE, sort: [{ size: 'desc' }] }, bookmark],
    ] as const) {
      const page = { pageSize: 1, bookmark: given };
      await expect(find(ledger, mango, { page })).rejects.toThrow('Invalid bookmark value');
    }
  });
});

test('an unbuilt index is stood in for in passes, when its entries exceed one', async () => {
  const { ledger } = await newLedger({ history: false });
  const numbers = Array.from({ length: 300 }, (_, n) => n);
  await submit(ledger, writing(numbers.map((n) => [String(n).padEnd(16_000), { n }])));
  await ledger.defineIndexes('cc', [indexFile('n', ['n'])]);
  pretendUnbuilt();
  const sorted = async (n: string) =>
    (await find(ledger, { selector: {}, sort: [{ n }] })).keys.map(Number);
  expect(await sorted('asc')).toEqual(numbers);
  expect(await sorted('desc')).toEqual(numbers.toReversed());
});

describe('against a plain scan', () => {
  const scalar = fc.constantFrom(
    null,
    true,
    false,
    -1,
    0,
    1.5,
    2,
    10,
    '',
    'a',
    'A',
    'ab',
    'b',
    'é',
    '\0',
    '😀',
  );
  const value = fc.oneof(
    { arbitrary: scalar, weight: 5 },
    fc.array(scalar, { maxLength: 2 }),
    fc.record({ x: scalar }),
  );
  const stored = fc.oneof(
    {
      arbitrary: fc.record(
        { a: value, b: value, c: fc.record({ x: value }) },
        { requiredKeys: [] },
      ),
      weight: 8,
    },
    fc.constantFrom(undefined, Buffer.of(0xff), [1]),
  );
  const key = fc.string({
    unit: fc.constantFrom('a', 'B', '\0', '\uff5e', '😀'),
    minLength: 1,
    maxLength: 3,
  });
  const block = fc.array(fc.tuple(key, stored), { minLength: 10, maxLength: 40, size: 'max' });
  const FIELDS = ['a', 'b', 'c.x', '_id'];
  const comparison = fc.constantFrom('$eq', '$ne', '$lt', '$lte', '$gt', '$gte');
  const condition = fc.oneof(
    { arbitrary: fc.dictionary(comparison, value, { minKeys: 1, maxKeys: 2 }), weight: 5 },
    fc.record({ $in: fc.array(value, { maxLength: 5 }) }),
    fc.record({ $exists: fc.boolean() }),
    fc.record({ $type: fc.constantFrom('string', 'number', 'array', 'null') }),
    fc.record({ $beginsWith: fc.constantFrom('', 'a', 'A') }),
  );
  const simple = fc.dictionary(fc.constantFrom(...FIELDS), condition, { minKeys: 1, maxKeys: 2 });
  const several = fc.array(simple, { minLength: 1, maxLength: 2 });
  const selector = fc.oneof(
    { arbitrary: simple, weight: 4 },
    fc.record({ $or: several }),
    fc.record({ $and: several }),
    fc.record({ $not: simple }),
  );
  const columns = fc.shuffledSubarray(FIELDS, { minLength: 1, maxLength: 2 });
  const history = fc.record({
    before: block,
    during: block,
    after: block,
    indexes: fc.array(columns, { minLength: 2, maxLength: 4 }),
    selectors: fc.array(selector, { minLength: 8, maxLength: 8 }),
    direction: fc.constantFrom('asc', 'desc'),
  });

  test('indexed queries find the same keys: whole, in pages, and before the build ends', async () => {
    const log = recordingLogger();
    const { ledger } = await newLedger({ logger: log.logger, history: false });
    const unbuilt = pretendUnbuilt();
    let [found, indexed] = [0, 0];

    async function check(mango: object, needed: string[]) {
      const wanted = parseQuery(JSON.stringify(mango)).selector;
      const present = Object.fromEntries(needed.map((field) => [field, { $exists: true }]));
      const sortable = parseQuery(JSON.stringify({ selector: present })).selector;
      const expected = (await take(ledger.state.getStateRange('cc', '', '')))
        .filter(({ key, value }) =>
          [wanted, sortable].every((it) => matches(it, toDocument(key, value))),
        )
        .map(({ key }) => key);
      unbuilt.mockReset();
      const { keys } = await find(ledger, mango);
      [found, indexed] = [found + keys.length, indexed + unbuilt.mock.calls.length];
      expect(keys.toSorted()).toEqual(expected.sort());
      expect(await findInPages(ledger, mango, 12)).toEqual(keys);
      unbuilt.mockReturnValue(false);
      expect(await findInPages(ledger, mango, 40)).toEqual(keys);
    }

    // Each run upgrades the indexes over the state that the runs before it left.
    const property = fc.asyncProperty(history, async (run) => {
      await submit(ledger, writing(run.before));
      const files = run.indexes.map((fields, at) => indexFile(`i${at}`, fields));
      await Promise.all([ledger.defineIndexes('cc', files), submit(ledger, writing(run.during))]);
      await log.built();
      await submit(ledger, writing(run.after));
      for (const [at, selector] of run.selectors.entries()) {
        const fields = run.indexes[at] ?? [];
        await check(
          { selector, sort: fields.map((field) => ({ [field]: run.direction })) },
          fields,
        );
      }
    });
    await fc.assert(property, { seed: 7, numRuns: 20, endOnFailure: true });
    expect(indexed).toBeGreaterThan(80);
    expect(found).toBeGreaterThan(1000);
  });
});
