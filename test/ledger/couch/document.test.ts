import { expect, test } from 'vitest';

import { fromDocument, objectionToValue } from '../../../src/ledger/state/couch/document.js';
import { parseObject, stringify } from '../../../src/ledger/state/couch/json.js';
import { databaseName, nameOnServer } from '../../../src/ledger/state/couch/names.js';
import { sha256 } from '../../../src/wire/bytes.js';

const nested = (depth: number) => `{"a":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;
const respelt = (value: string | Buffer) => {
  const object = parseObject(Buffer.from(value));
  return object && stringify(object);
};

test("names databases as Fabric 3.1.5's peer did", () => {
  expect(databaseName('trade', '_lifecycle$$h_implicit_org_Org1MSP')).toBe(
    'trade__lifecycle$$h_implicit_org_$org1$m$s$p',
  );
  expect(databaseName('trade', `myProbe$$pLong${'x'.repeat(240)}`)).toBe(
    `trade_my$probe$$p$long${'x'.repeat(44)}` +
      '(43159fdee79d421485e9f082165855cdba28ac3585347642f6072e8287d50db9)',
  );
});

test('shortens the name of a long channel, and replaces its dots', () => {
  const channel = 'a.'.repeat(124);
  expect(nameOnServer(databaseName(channel, ''))).toBe(
    `${'a$'.repeat(25)}(${sha256(channel).toString('hex')})_`,
  );
});

test.each([
  [' {"b":1, "a":{"z":null,"9":2,"10":[]}}\n', '{"a":{"10":[],"9":2,"z":null},"b":1}'],
  ['{"n":[12345678901234567890,1.0,1e21,1e-7,-0]}', '{"n":[12345678901234567000,1,1e+21,1e-7,-0]}'],
  ['{"s":"<&>\u2028\\b\\ud800😀"}', '{"s":"\\u003c\\u0026\\u003e\\u2028\\b\ufffd😀"}'],
  ['{"😀":1,"\uff5e":2,"d":1,"d":2}', '{"d":2,"\uff5e":2,"😀":1}'],
  ['{"s":"1e999\\"["}', '{"s":"1e999\\"["}'],
  [Buffer.from('{"s":"\xe2\x82a"}', 'latin1'), '{"s":"\ufffd\ufffda"}'],
])('respells %s as Go does', (value, expected) => {
  expect(respelt(value)).toBe(expected);
});

test('takes for an object only what Go does, since that decides a verdict', () => {
  expect(respelt(nested(10_000))).toBe(nested(10_000));
  for (const value of [nested(10_001), '\ufeff{}', '[{}]', '{}{}', '{"_a":1e999,"_a":1}']) {
    expect([respelt(value), objectionToValue(Buffer.from(value))]).toEqual([undefined, undefined]);
  }
  expect(objectionToValue(Buffer.from('{"__proto__":1}'))).toContain('field [__proto__]');
  expect(objectionToValue(Buffer.from('{"a":{"_b":1},"":2}'))).toBeUndefined();
});

test.each([
  {},
  { '~version': '/w==' },
  { '~version': '' },
  { '~version': 'CgIAAA==', _attachments: {} },
])('takes the document %j for damage', (fields) => {
  expect(() => fromDocument({ _id: 'key', ...fields }, 'db')).toThrow('this peer did not write');
});
