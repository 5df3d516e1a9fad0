import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { collationKey, stringPrefix } from '../../../src/ledger/query/collation.js';
import { readJson } from '../../../src/ledger/query/json-reader.js';
import type { Json } from '../../../src/ledger/query/json.js';

const keyOf = (text: string, maxBytes?: number) =>
  collationKey(readJson(text, 100) as Json, maxBytes);
const order = <T>(a: T, b: T) => Number(a > b) - Number(a < b);
const text = (alphabet: string) => fc.string({ unit: fc.constantFrom(...alphabet), maxLength: 5 });

function expectAscending(keys: string[]) {
  expect(keys.findIndex((key, at) => at > 0 && key <= keys[at - 1])).toBe(-1);
}

describe('collation', () => {
  test('orders values as CouchDB documents it', () => {
    const values = [
      ...[null, false, true, -1e300, -1, -0.5, 0, 1, 2, 3.5, 1e300],
      ...['', 'a', 'A', 'aa', 'b', 'B', 'ba', 'bb'],
      ...[[], ['a'], ['b'], ['b', 'c'], ['b', 'c', 'a'], ['b', 'd'], ['b', 'd', 'e']],
      ...[{}, { a: 1 }, { a: 2 }, { b: 1 }, { b: 2 }, { b: 2, c: 2 }],
    ];
    expectAscending(values.map((value) => keyOf(JSON.stringify(value))));
  });

  test('orders ASCII as ICU does', () => {
    const ascii = '\t\n _-,;:!?.\'"()[]{}@*/\\&#%`^+<=>|~$0123456789aAbByYzZ';
    expectAscending([...ascii].map((character) => collationKey(character)));
  });

  test('puts unassigned characters after letters, and U+FFFF last', () => {
    expectAscending(
      ['z', '中', '\ufff0', '\u{10ffff}', '\ufffd', '\uffff'].map((s) => collationKey(s)),
    );
  });

  test.each([
    ['\u00e9', 'e\u0301'],
    ['\u0439', '\u0438\u0306'],
    ['\ud55c', '\u1112\u1161\u11ab'],
    ['ab', 'a\u0000b'],
  ])('holds %j and %j equal', (a, b) => expect(collationKey(a)).toBe(collationKey(b)));

  test("agrees with the host's ICU on characters whose order is settled", () => {
    const { compare } = new Intl.Collator('en');
    const word = text('aAbeEéÉèêñøßsæœlL·ийЙαΆאبあアｱ한하一中เก0 9-_\u0301\u0000');
    fc.assert(
      fc.property(text('aé'), word, word, (start, a, b) => {
        const [left, right] = [start + a, start + b];
        expect(order(collationKey(left), collationKey(right))).toBe(compare(left, right));
      }),
      { seed: 1, numRuns: 5000 },
    );
  });

  test('orders integers of any length exactly, among doubles', () => {
    const near = fc.constantFrom(
      0n,
      2n ** 53n,
      -(2n ** 53n),
      2n ** 64n,
      10n ** 300n,
      -(10n ** 300n),
    );
    const offset = fc.oneof(fc.bigInt(-600n, 600n), fc.bigInt());
    fc.assert(
      fc.property(near, offset, offset, (base, x, y) => {
        const [a, b] = [base + x, base + y];
        expect(order(keyOf(`${a}`), keyOf(`${b}`))).toBe(order(a, b));
        expect(order(keyOf(`${a}`), collationKey(Number(b)))).toBe(order<unknown>(a, Number(b)));
      }),
      { seed: 2, numRuns: 1000 },
    );
    expect(keyOf('-0')).toBe(keyOf('0.0'));
  });

  test('a cut key is the start of the whole, and no key starts with another', () => {
    const json = fc.json({ stringUnit: 'binary', maxDepth: 3 });
    fc.assert(
      fc.property(json, json, fc.nat(40), (a, b, bytes) => {
        expect(keyOf(a, bytes)).toBe(keyOf(a).slice(0, bytes));
        expect(keyOf(a).startsWith(keyOf(b))).toBe(keyOf(a) === keyOf(b));
      }),
      { seed: 3, numRuns: 400 },
    );
  });

  test('a prefix covers its strings, even where it ends inside a contraction', () => {
    const word = text('al·и\u0306เกข\u0fb2\u0f71\u0f80\u0cc6\u0cc2\u0cd5');
    fc.assert(
      fc.property(word, word, (a, b) => collationKey(a + b).startsWith(stringPrefix(a))),
      { seed: 4, numRuns: 5000 },
    );
    expect(collationKey('m').startsWith(stringPrefix('l'))).toBe(false);
  });

  test('keys are those of stored indexes: a change needs a new ENTRY_FORMAT', () => {
    const hash = createHash('sha256');
    for (let code = 0; code < 0x30000; code += 7)
      hash.update(collationKey(String.fromCodePoint(code)));
    hash.update(keyOf('[null,true,-1.5,12345678901234567891,{"a":[]}]'));
    expect(hash.digest('hex')).toMatchInlineSnapshot(
      `"2980c99b44f00f8860c8d6a8bedde85ab95c35a1f83c127369ca5f0d87a4d102"`,
    );
  });
});
