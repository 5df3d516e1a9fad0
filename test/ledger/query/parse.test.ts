import { describe, expect, test } from 'vitest';
import { SimulationError } from '../../../src/ledger/errors.js';
import { indexKey, parseIndexDefinition } from '../../../src/ledger/query/definition.js';
import { parseQuery } from '../../../src/ledger/query/parse.js';
import { documentOf, indexOn, selectorOf } from './in-memory.js';

const withOptions = (options: object) => parseQuery(JSON.stringify({ selector: {}, ...options }));

describe('a query', () => {
  test('has its options read', () => {
    const options = { sort: [{ 'a.b': 'desc' }], limit: 3, skip: 2, bookmark: 'b', stable: true };
    expect(withOptions(options)).toMatchObject({
      ...{ limit: 3, skip: 2, bookmark: 'b', fields: undefined, allowFallback: true },
      sort: { fields: [{ path: ['a', 'b'] }], descending: true },
    });
  });

  test('may have the faults that Fabric overlooks', () => {
    expect(parseQuery('{"selector":{},"limit":"ten"}}').limit).toBeUndefined();
  });

  test.each([
    ['d', { ddoc: 'd' }],
    ['_design/d', { ddoc: 'd' }],
    ['_design/d/n', { ddoc: 'd', name: 'n' }],
    [['_design/d', 'n'], { ddoc: 'd', name: 'n' }],
    [[], undefined],
    [null, undefined],
  ])('names an index as %j', (name, expected) => {
    expect(withOptions({ use_index: name }).useIndex).toEqual(expected);
  });

  test.each([
    ['', /unexpected end at character 1/],
    ['{"selector":{a:1}}', /unexpected "a" at character 14/],
    ['{"selector":"\\x"}', /bad escape/],
    ['[]', /must be a JSON object/],
    ['{}', /Missing required key: selector/],
    ['{"selector":[]}', /Selector must be a JSON object/],
    [`{"selector":${'{"a":'.repeat(50_000)}`, /more than 100 levels/],
    [`{"selector":{"a":"${'é'.repeat(600_000)}"}}`, /at most 1048576 bytes/],
  ])('text %# is refused', (text, message) => {
    expect(() => parseQuery(text)).toThrow(message);
    expect(() => parseQuery(text)).toThrow(SimulationError);
  });

  test.each([
    [{ order: [] }, /Invalid key "order"/],
    [{ skip: -1 }, /skip must be an integer/],
    [{ bookmark: 1 }, /bookmark must be a string/],
    [{ allow_fallback: 'no' }, /allow_fallback must be a boolean/],
    [{ fields: 'a' }, /fields definition must be an array/],
    [{ fields: [1] }, /fields must be/],
    [{ sort: { a: 'asc' } }, /sort must be an array/],
    [{ sort: [{ a: 'up' }] }, /Invalid sort field/],
    [{ sort: ['a', { b: 'desc' }] }, /single direction/],
    [{ use_index: 'a/b/c' }, /use_index must be/],
  ])('with %j is refused', (options, message) => {
    expect(() => withOptions(options)).toThrow(message);
  });

  test.each([
    [{ $gt: 1 }, /missing a field name/],
    [{ 'a..b': 1 }, /Invalid field name/],
    [{ ['a.'.repeat(64) + 'a']: 1 }, /more than 64 levels/],
    [{ ['a'.repeat(1025)]: 1 }, /1024 characters/],
    [{ a: { $like: 1 } }, /Invalid operator: \$like/],
    [{ a: { '$x\ny': 1 } }, /Invalid operator: \$x\\ny/],
    [{ $where: '1' }, /Unsupported operator: \$where/],
    [{ $text: 'a' }, /text index/],
    [{ $or: Array(10_000).fill({ a: 1 }) }, /at most 10000 operators/],
  ])('selector %# is refused', (selector, message) => {
    expect(() => selectorOf(selector)).toThrow(message);
  });

  test.each(
    Object.entries({
      ...{ $and: {}, $or: 1, $nor: null, $not: [], $in: 1, $nin: {}, $all: 'a', $exists: 1 },
      ...{ $type: 1, $size: -1, $mod: [0, 0], $regex: 1, $beginsWith: 1, $elemMatch: 1 },
      ...{ $allMatch: [], $keyMapMatch: 'a' },
    }),
  )('may not give %s the argument %j', (op, argument) => {
    expect(() => selectorOf({ a: { [op]: argument } })).toThrow(`Bad argument for operator ${op}`);
  });
});

describe('an index definition', () => {
  test('has a fingerprint of its fields and filter alone', () => {
    const { fingerprint } = indexOn(['a', 'b']);
    expect(indexOn([{ a: 'desc' }, { b: 'desc' }], 'other', {}).fingerprint).toBe(fingerprint);
    expect(indexOn(['b', 'a']).fingerprint).not.toBe(fingerprint);
    expect(indexOn(['a', 'b'], 'a-b', { c: 1 }).fingerprint).not.toBe(fingerprint);
    expect(indexOn(['a.b']).fingerprint).not.toBe(indexOn(['a\\.b']).fingerprint);
  });

  test('is named by its fingerprint unless it has names', () => {
    const index = parseIndexDefinition('{"index":{"fields":["a"]},"ddoc":"_design/d"}');
    expect(index).toMatchObject({ ddoc: 'd', name: index.fingerprint });
  });

  test.each([
    [{}, /Missing required key: index/],
    [{ index: [] }, /index must be an object/],
    [{ index: { fields: [] } }, /at least one field/],
    [{ index: { fields: ['a'], unique: true } }, /Invalid key "unique"/],
    [{ index: { fields: ['a'] }, type: 'text' }, /type must be "json"/],
    [{ index: { fields: ['a'] }, name: '' }, /name must be a string/],
    [{ index: { fields: ['a'], partial_filter_selector: { a: { $x: 1 } } } }, /Invalid operator/],
  ])('%j is refused', (definition, message) => {
    expect(() => parseIndexDefinition(JSON.stringify(definition))).toThrow(message);
  });

  test('takes documents with all its fields that pass its filter', () => {
    const index = indexOn(['a', 'b'], 'partial', { c: true });
    const values = [{ a: null, b: [], c: true }, { a: 1, c: true }, { a: 1, b: 1 }, 'text'];
    expect(values.filter((value) => indexKey(index, documentOf(value)))).toEqual([values[0]]);
  });

  test('gives a huge value a short key, even if its filter is too costly', () => {
    const index = indexOn(['a'], 'partial', { a: { $regex: 'a{900}' } });
    expect(indexKey(index, documentOf({ a: 'b'.repeat(1_000_000) }))).toHaveLength(8192);
  });
});
