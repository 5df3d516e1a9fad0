import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { matches } from '../../../src/ledger/query/match.js';
import { documentOf, selectorOf, selects } from './in-memory.js';

describe('a condition on a field', () => {
  test.each<[unknown, unknown[], unknown[]]>([
    [1, [1], [2, '1', [1], null]],
    [{}, [{}], [{ b: 1 }, []]],
    [[1, 2], [[1, 2]], [[2, 1], 1]],
    [{ $eq: { x: 1, y: 2 } }, [{ y: 2, x: 1 }], [{ x: 1 }]],
    [{ x: 1 }, [{ x: 1, y: 2 }], [{ y: 1 }, [{ x: 1 }]]],
    [{ $ne: 1 }, [2, null, [1]], [1]],
    [{ $gt: 5 }, [6, '', [], {}], [5, true, null]],
    [{ $gte: 'a', $lt: 'B' }, ['a', 'A', 'b', 'á'], ['B', 'c', '9']],
    [{ $lte: null }, [null], [false]],
    [{ $in: [1, null, [3]] }, [1, null, [2, 1], [[3]]], [2, [], [3]]],
    [{ $in: [] }, [], [1, []]],
    [{ $nin: [1] }, [2, null, [2], []], [1, [2, 1]]],
    [{ $all: [1, 'a'] }, [['a', 2, 1]], [[1], [1, 'a\u0000'], 1]],
    [
      { $all: [[1, 2]] },
      [
        [1, 2],
        [[1, 2], 3],
      ],
      [[2, 1]],
    ],
    [{ $all: [] }, [], [[], [1]]],
    [{ $exists: true }, [null, 0], []],
    [{ $type: 'object' }, [{}], [[], null]],
    [{ $type: 'integer' }, [], [1]],
    [{ $size: 1 }, [[[]]], ['a', [], { a: 1 }]],
    [{ $mod: [3, -1] }, [-4], [2, -1.5, '-4']],
    [{ $beginsWith: 'ab' }, ['ab', 'abc'], ['Ab', 'a', ['ab']]],
    [{ $regex: 'b+c' }, ['abbcd'], ['ac', ['bc'], 1]],
    [{ $elemMatch: { $gt: 1, $lt: 3 } }, [[0, 2]], [[1, 3], [], 2]],
    [{ $elemMatch: { x: 1, y: 2 } }, [[5, { x: 1, y: 2 }]], [[{ x: 1 }, { y: 2 }]]],
    [{ $elemMatch: { $not: { x: 1 } } }, [[{}], [{ x: 2 }]], [[{ x: 1 }]]],
    [{ $elemMatch: { $nor: [{ $eq: 1 }, { $eq: 2 }] } }, [[1, 3]], [[1, 2]]],
    [{ $allMatch: { $gt: 1 } }, [[2, 3]], [[2, 1], [], 2]],
    [{ $keyMapMatch: { $regex: '^x' } }, [{ a: 1, xy: 1 }], [{ a: 'x' }, ['x']]],
    [{ $or: [{ $lt: 1 }, { $gt: 3 }] }, [0, 4], [2]],
    [{ $not: { $size: 1 } }, [[], 1], [[1]]],
    [{ $not: { $gt: 1, $lt: 3 } }, [1, 3], [2]],
    [{ $nor: [{ $in: [1] }, { $not: { $lt: 5 } }] }, [2], [1, 5]],
  ])('%j', (condition, matching, others) => {
    const selected = [...matching, ...others].filter((a) => selects({ a: condition }, { a }));
    expect(selected).toEqual(matching);
    expect(selects({ a: condition }, {})).toBe(false);
  });
});

test.each<[unknown, unknown, boolean]>([
  [{}, 'not JSON', true],
  [{ $and: [] }, {}, true],
  [{ $or: [] }, {}, true],
  [{ $nor: [] }, {}, true],
  [{ $not: { a: 1 } }, {}, false],
  [{ $not: { a: { $exists: true } } }, {}, true],
  [{ 'a.b': { $exists: false } }, {}, true],
  [{ 'a.b': { $exists: false } }, { a: 1 }, false],
  [{ 'a.2': { $exists: false } }, { a: [] }, false],
  [{ 'a.1.b': 2 }, { a: [0, { b: 2 }] }, true],
  [{ 'a.length': 0 }, { a: [] }, false],
  [{ 'a\\.b': 1, '\\$c': 2 }, { 'a.b': 1, $c: 2 }, true],
  ['{"a":9007199254740993}', '{"a":9007199254740992}', false],
  ['{"a":{"$gt":9007199254740992,"$mod":[10,3]}}', '{"a":9007199254740993}', true],
  ['{"a":{"$in":[1.0]}}', '{"a":1e0}', true],
])('%j on %j is %j', (selector, value, expected) => {
  expect(selects(selector, value)).toBe(expected);
});

test('keys compare by their bytes', () => {
  expect(selects({ _id: { $lt: 'a' } }, {}, 'Z')).toBe(true);
  expect(selects({ _id: { $gt: {} } }, {}, 'Z')).toBe(true);
  expect(selects({ _id: 'ab' }, {}, '\0a\0b\0')).toBe(false);
  expect(selects({ _id: { $in: ['ab'] } }, {}, '\0a\0b\0')).toBe(false);
});

describe('regular expressions', () => {
  test.each<[string, string, boolean]>([
    ['(?i)^tom$', 'TOM', true],
    ['^a$', 'a\n', true],
    ['^a\\Z', 'a\n', true],
    ['^a\\z', 'a\n', false],
    ['^a$', 'a\nb', false],
    ['(?m)^a$', 'a\nb', true],
    ['^[$]\\$\\Q$\\E[]$][[:alpha:]$]$', '$$$$$', true],
    ['^[$]$', '(', false],
    ['^é$', 'é', true],
    ['^.$', 'é', false],
    ['^..$', 'é', true],
    ['^\\x{41}{2}[{(]{2}$', 'AA({', true],
    ['', 'a', true],
    ['(?<!x)y', 'xy', false],
    ['^\\x00a\\x00', '\0a\0', true],
  ])('%j on %j is %j', ($regex, a, expected) => {
    expect(selects({ a: { $regex } }, { a })).toBe(expected);
  });

  test.each(['^(a+)+$', '(a|aa)*b', '(.*a){20}$'])('%s does not backtrack', ($regex) => {
    expect(selects({ a: { $regex } }, { a: `${'a'.repeat(20_000)}!` })).toBe(false);
  });

  test.each([
    ['(', /missing closing/],
    ['(a)\\1', /without back-references/],
    ['(?=a)', /\$and and \$not can replace look-ahead/],
    ['a'.repeat(1025), /longer than 1024 bytes/],
    ['.{1000}'.repeat(5), /4000 instructions/],
    ['((a{100}){100}){100}', /4000 instructions/],
    [`(${'a?'.repeat(400)})(?i){1,1000}`, /4000 instructions/],
    ['a{1001}', /repeat/],
    ['(?i)[a-\\x{1e942}]', /patterns match bytes/],
    ['\\pL'.repeat(33), /at most 32 \\p classes/],
  ])('pattern %# is refused', ($regex, message) => {
    expect(() => selectorOf({ a: { $regex } })).toThrow(message);
  });

  test('they keep nothing of the values that they have matched', () => {
    setFlagsFromString('--expose-gc');
    const collect = runInNewContext('gc') as () => void;
    const heap = () => (collect(), process.memoryUsage().heapUsed);
    const selector = selectorOf({ $or: Array(4).fill({ a: { $regex: 'a[ab]{14}[cd]' } }) });
    const letters = fc.string({ unit: fc.constantFrom('a', 'b'), minLength: 500, maxLength: 500 });
    const documents = fc.sample(letters, { seed: 1, numRuns: 40 }).map((a) => documentOf({ a }));
    const before = heap();
    expect(documents.some((document) => matches(selector, document))).toBe(false);
    expect(heap() - before).toBeLessThan(8_000_000);
    expect(matches(selector, documentOf({ a: `${'a'.repeat(15)}c` }))).toBe(true);
  });

  test('a selector has few of them', () => {
    expect(() => selectorOf({ $or: Array(33).fill({ a: { $regex: 'a' } }) })).toThrow(/at most 32/);
  });
});

test.each([
  ['a pattern', { a: { $regex: '[ab]{900}c' } }, { a: 'a'.repeat(100_000) }],
  ['a pattern on a long text', { a: { $regex: 'a[ab]{900}c' } }, { a: 'a'.repeat(6000) }],
  ['a pattern on many texts', { a: { $elemMatch: { $regex: 'x' } } }, { a: Array(1e5).fill('') }],
  [
    'conditions',
    { a: { $elemMatch: { $or: Array(1000).fill({ ['x'.repeat(200)]: 1 }) } } },
    { a: Array(1000).fill({}) },
  ],
])('work on one document is bounded: %s', (_, selector, value) => {
  expect(() => selects(selector, value)).toThrow(/^too_expensive: /);
});

test('a long value or a long list alone is not too much', () => {
  expect(selects({ a: { $gt: 'a' } }, { a: 'b'.repeat(7_000_000) })).toBe(true);
  const numbers = Array.from({ length: 10_000 }, (_, n) => n);
  expect(selects({ a: { $nin: numbers } }, { a: numbers.map((n) => n + 0.5) })).toBe(true);
});
