import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { collationKey } from '../../../src/ledger/query/collation.js';
import { MAX_COLUMN_BYTES, parseIndexDefinition } from '../../../src/ledger/query/definition.js';
import { matches } from '../../../src/ledger/query/match.js';
import { documentOf, execute, indexOn, planOf, selectorOf } from './in-memory.js';

describe('the choice of index', () => {
  const indexes = [
    indexOn(['a', 'b']),
    indexOn(['b']),
    indexOn(['a']),
    indexOn(['c'], 'few', { a: 1 }),
  ];

  test.each<[object, string | undefined]>([
    [{ selector: { a: 1 } }, 'a'],
    [{ selector: { a: 1, b: { $gt: 1 } } }, 'a-b'],
    [{ selector: { a: { $regex: 'x' }, b: 1 } }, 'b'],
    [{ selector: { a: { $ne: 1 }, b: { $ne: 1 } } }, 'a'],
    [{ selector: { $or: [{ a: 1 }, { a: 2, c: 1 }] } }, 'a'],
    [{ selector: { $or: [{ a: 1 }, { b: 1 }] } }, undefined],
    [{ selector: { $or: [] } }, undefined],
    [{ selector: { a: { $exists: false } } }, undefined],
    [{ selector: {}, sort: ['b'] }, 'b'],
    [{ selector: { a: 1 }, sort: [{ b: 'desc' }] }, 'a-b'],
    [{ selector: { a: { $gt: 1 } }, sort: ['b'] }, 'b'],
    [{ selector: { _id: { $gt: null } }, sort: ['_id'] }, undefined],
    [{ selector: { a: 1, b: 1 }, use_index: '_design/bDoc' }, 'b'],
    [{ selector: { c: 1 } }, undefined],
    [{ selector: { c: 1 }, use_index: ['fewDoc', 'few'] }, 'few'],
  ])('%j takes %s', (query, name) => expect(planOf(query, indexes).index?.name).toBe(name));

  test('passes over a named index that cannot serve, and says so', () => {
    const plan = planOf({ selector: { a: 1 }, use_index: 'bDoc' }, indexes);
    expect(plan.index?.name).toBe('a');
    expect(plan.warnings).toEqual([expect.stringMatching(/_design\/bDoc.*not used/)]);
  });

  test.each([
    [
      { selector: {}, sort: ['b', 'a'] },
      /^no_usable_index: No index exists for this sort.*\["b","a"\]/,
    ],
    [{ selector: { z: 1 }, allow_fallback: false }, /^invalid_index: .*\["z"\]/],
    [{ selector: { a: 1 }, use_index: 'x', allow_fallback: false }, /^invalid_index: .*_design\/x/],
  ])('%j is refused', (query, message) => expect(() => planOf(query, indexes)).toThrow(message));
});

describe('a scan', () => {
  test.each([
    [{ size: { $gt: 1 }, owner: 'secret', name: { $ne: 'secret' } }, ['owner', 'size']],
    [{ a: { 'b\\.c': 'secret' } }, ['a.b\\.c']],
    [{ $or: [{ a: 'secret' }, { a: 2 }] }, ['a']],
  ])('of %j suggests an index that serves it, and logs no value', (selector, fields) => {
    const [warning] = planOf({ selector }).warnings;
    const source = warning.slice(warning.indexOf('{'));
    expect(JSON.parse(source).index.fields).toEqual(fields);
    expect(warning).not.toContain('secret');
    expect(planOf({ selector }, [parseIndexDefinition(source)]).warnings).toEqual([]);
  });

  test('says when no index can help', () => {
    expect(planOf({ selector: {} }).warnings[0]).toMatch(/No index can serve it/);
  });

  test('of a range of keys is no full scan', () => {
    expect(planOf({ selector: { _id: { $beginsWith: 'a' } } }).warnings).toEqual([]);
  });
});

describe('a plan reads only what it returns', () => {
  const state = Array.from({ length: 100 }, (_, n): [string, object] => [
    `k${n}`,
    { a: Math.floor(n / 10), b: n % 10, s: `${'klm'[n % 3]}${n}` },
  ]);
  const indexes = [indexOn(['a', 'b']), indexOn(['s'])];

  test.each([
    [{ a: 1, b: 2 }, 1],
    [{ a: 1, b: { $gt: 2, $lte: 5 } }, 3],
    [{ a: { $gte: 1, $lt: 3 }, b: { $exists: true } }, 20],
    [{ a: { $in: [7, 1] }, b: { $in: [2, 3] } }, 4],
    [{ a: 1, $or: [{ b: { $lt: 1 } }, { b: { $gt: 7 } }] }, 3],
    [{ a: { $gt: 5, $lt: 5 }, b: 1 }, 0],
    [{ s: { $beginsWith: 'l' } }, 33],
    [{ s: { $type: 'number' } }, 0],
    [{ _id: { $in: ['k1', 'k20', 'x'] } }, 2],
    [{ _id: { $beginsWith: 'k1', $gt: 'k1' } }, 10],
  ])('%j', (selector, count) => {
    const { read, found } = execute({ selector }, indexes, state);
    expect(found).toHaveLength(count);
    expect(read).toEqual(found);
  });

  test('unless its ranges would multiply', () => {
    const $in = Array.from({ length: 100 }, (_, n) => n);
    const { plan, found } = execute({ selector: { a: { $in }, b: { $in } } }, indexes, state);
    expect(plan.ranges).toHaveLength(101);
    expect(found).toHaveLength(100);
  });
});

test('any plan returns what a plain scan does, in the order asked for', () => {
  const long = 'x'.repeat(MAX_COLUMN_BYTES / 2);
  const text = fc.constantFrom('', 'a', 'A', 'ab', 'a\0b', 'l', 'l·', 'é', 'e\u0301', '\uffff');
  const scalar = fc.oneof(
    { arbitrary: fc.oneof(text, fc.constantFrom(null, true, -1, 0, 0.5, 1, 2 ** 60)), weight: 30 },
    fc.constantFrom(`${long}a`, `${long}b`),
  );
  const value = fc.oneof(
    scalar,
    scalar,
    fc.array(scalar, { maxLength: 2 }),
    fc.record({ x: scalar }),
  );
  const condition = fc.oneof(
    ...['$eq', '$eq', '$ne', '$lt', '$lte', '$gt', '$gte'].map((op) => fc.record({ [op]: value })),
    ...['$in', '$nin'].map((op) => fc.record({ [op]: fc.array(value, { maxLength: 5 }) })),
    fc.record({ $beginsWith: text }),
    fc.record({ $exists: fc.boolean() }),
    fc.record({ $type: fc.constantFrom('string', 'array', 'null') }),
  );
  const name = fc.constantFrom('a', 'a', 'b', 'b', '_id');
  const { selector } = fc.letrec<{ selector: object }>((tie) => ({
    selector: fc.oneof(
      { maxDepth: 2 },
      fc.tuple(name, condition).map(([field, test]) => ({ [field]: test })),
      fc.record({ a: condition, b: condition }),
      fc.record({ $not: tie('selector') }),
      ...['$and', '$or'].map((op) =>
        fc.record({ [op]: fc.array(tie('selector'), { maxLength: 3 }) }),
      ),
    ),
  }));
  const state = fc.uniqueArray(
    fc.tuple(
      fc.tuple(text, text).map((parts) => parts.join('')),
      fc.record({ a: value, b: value }, { requiredKeys: [] }),
    ),
    { selector: ([key]) => key, minLength: 20, maxLength: 25 },
  );
  const columns = fc.uniqueArray(name, { minLength: 1, maxLength: 2 });
  let narrowed = 0;
  fc.assert(
    fc.property(
      selector,
      state,
      columns,
      fc.constantFrom('', 'asc', 'desc'),
      (selector, state, columns, direction) => {
        const sort = direction ? columns.map((column) => ({ [column]: direction })) : [];
        const { read, found } = execute({ selector, sort }, [indexOn(columns)], state);
        const parsed = selectorOf(selector);
        const scanned = state
          .map(([key, value]) => ({ key, document: documentOf(value, key) }))
          .filter(({ document }) => matches(parsed, document));
        if (found.length > 0 && read.length < state.length / 2) narrowed++;
        if (!direction)
          return void expect(found.sort()).toEqual(scanned.map(({ key }) => key).sort());
        const sorted = scanned
          .filter(({ document }) => columns.every((column) => document.members.has(column)))
          .map(({ key, document }) => {
            const keys = columns.map((c) =>
              collationKey(document.members.get(c) ?? null, MAX_COLUMN_BYTES),
            );
            return {
              key,
              at: Buffer.concat([Buffer.from(keys.join(''), 'latin1'), Buffer.from(key)]),
            };
          })
          .sort((a, b) => a.at.compare(b.at) * (direction === 'asc' ? 1 : -1));
        expect(found).toEqual(sorted.map(({ key }) => key));
      },
    ),
    { seed: 1, numRuns: 600 },
  );
  expect(narrowed).toBeGreaterThan(40);
});
