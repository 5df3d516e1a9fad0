import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { resultValue, toDocument } from '../../../src/ledger/query/document.js';
import { Malformed, readJson } from '../../../src/ledger/query/json-reader.js';
import { writeJson } from '../../../src/ledger/query/json.js';
import { parseQuery } from '../../../src/ledger/query/parse.js';
import { documentOf, selects } from './in-memory.js';

function returned(value: unknown, fields?: string[]) {
  const query = parseQuery(JSON.stringify({ selector: {}, fields }));
  return resultValue(documentOf(value), query.fields).toString();
}

describe('a result', () => {
  test('is written as Go writes it', () => {
    expect(
      returned(' {"b": 1.50, "10": "<&>\\u00e9", "9": {"z":1e3,"a":0,"a":-0}, "c":"\\ud800"}'),
    ).toBe('{"10":"\\u003c\\u0026\\u003eé","9":{"a":0,"z":1000},"b":1.5,"c":"\ufffd"}');
  });

  test('has U+FFFD for each byte that is not UTF-8, as in Go', () => {
    const value = Buffer.from('{"a":"\xe2\x82 \xf0\x9f\x98 \xc3\xa9"}', 'latin1');
    expect(resultValue(toDocument('key', value), undefined).toString()).toBe(
      '{"a":"\ufffd\ufffd \ufffd\ufffd\ufffd é"}',
    );
  });

  test('keeps every digit of a long number', () => {
    const value =
      '{"a":9007199254740993,"b":-123456789012345678901234567890,"c":0.1000000000000000000001}';
    expect(returned(value)).toBe(value);
    expect(returned('{"a":1.500000000000000000000}')).toBe('{"a":1.5}');
  });

  test('keeps members that are special to JavaScript or CouchDB', () => {
    const value = '{"__proto__":{"a":1},"_id":"own"}';
    expect(returned(value)).toBe(value);
    expect(selects('{"__proto__.a":1,"_id":"key"}', value)).toBe(true);
    expect(selects({ constructor: { $exists: true } }, value)).toBe(false);
  });

  test.each([
    [['a', 'missing', '_id'], { a: 1 }],
    [['b.c', 'b.d'], { b: { c: 2, d: [3, 4] } }],
    [['b.d.1'], { b: { d: { 1: 4 } } }],
    [['b.d', 'b.d.1'], { b: { d: [3, 4] } }],
    [['b.c', 'b'], { b: { c: 2, d: [3, 4], e: 5 } }],
    [['x\\.y'], { 'x.y': 6 }],
    [[], {}],
  ])('has only the fields %j', (fields, expected) => {
    const value = { a: 1, b: { c: 2, d: [3, 4], e: 5 }, 'x.y': 6 };
    expect(returned(value, fields)).toBe(JSON.stringify(expected));
  });
});

test.each([
  ['binary', Buffer.of(0xff, 0)],
  ['empty', Buffer.alloc(0)],
  ['an array', Buffer.from('[{"a":1}]')],
  ['followed by more', Buffer.from('{"a":1}}')],
  ['beyond a double', Buffer.from('{"a":1e999}')],
  ['too deep', Buffer.from(`{"a":${'['.repeat(100_000)}${']'.repeat(100_000)}}`)],
  ['of too many parts', Buffer.from(`{"a":[${'0,'.repeat(500_000)}0]}`)],
  ['too large', Buffer.from(`{"a":"${'x'.repeat(8_000_000)}"}`)],
])('a value that is %s has only its key, and is returned untouched', (_, value) => {
  const document = toDocument('key', value);
  expect([...document.members]).toEqual([['_id', 'key']]);
  expect(resultValue(document, undefined) === value).toBe(true);
  expect(resultValue(document, []).toString()).toBe('{}');
});

test('the reader accepts what JSON.parse does, and reads the same', () => {
  const damaged = fc
    .tuple(
      fc.json({ maxDepth: 2 }),
      fc.nat(30),
      fc.nat(1),
      fc.constantFrom('', ...'"\\,:[]{}0.- \n'),
    )
    .map(([json, at, cut, insert]) => json.slice(0, at) + insert + json.slice(at + cut));
  const reference = (text: string) => {
    try {
      return JSON.parse(text, (_, value) => {
        if (value === Infinity || value === -Infinity) throw new RangeError('beyond a double');
        return value === 0 ? 0 : value;
      });
    } catch {
      return undefined;
    }
  };
  fc.assert(
    fc.property(damaged, (text) => {
      const json = readJson(text, 100);
      expect(json instanceof Malformed ? undefined : reference(writeJson(json))).toEqual(
        reference(text),
      );
    }),
    { seed: 1, numRuns: 2000 },
  );
});
