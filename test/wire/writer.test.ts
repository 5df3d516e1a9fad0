import fc from 'fast-check';
import protobuf from 'protobufjs';
import { expect, test } from 'vitest';
import { Writer } from '../../src/wire/writer.js';

const text = fc.oneof(fc.string({ maxLength: 200 }), fc.string({ unit: 'grapheme' }));
const { values } = fc.letrec((tie) => ({
  value: fc.oneof(
    { depthSize: 'small' },
    fc.tuple(fc.constant('uint32'), fc.integer({ min: 0, max: 2 ** 32 - 1 })),
    fc.tuple(fc.constant('int32'), fc.integer()),
    fc.tuple(fc.constant('int64'), fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n)),
    fc.tuple(fc.constant('bool'), fc.boolean()),
    fc.tuple(fc.constant('string'), text),
    fc.tuple(
      fc.constant('bytes'),
      fc.nat(20_000).map((size) => Buffer.alloc(size, size)),
    ),
    fc.tuple(fc.constant('nested'), tie('values')),
  ),
  values: fc.array(tie('value'), { maxLength: 5 }),
}));

function ours(writer, list) {
  for (const [kind, value] of list) {
    if (kind === 'nested') ours(writer.enter(), value).leave();
    else writer[kind](value);
  }
  return writer;
}

function theirs(writer, list) {
  for (const [kind, value] of list) {
    if (kind === 'nested') theirs(writer.fork(), value).ldelim();
    else writer[kind](kind === 'int64' ? String(BigInt.asIntN(64, value)) : value);
  }
  return writer;
}

test('writes the bytes that protobufjs writes', () => {
  const agree = (list) => {
    const expected = theirs(protobuf.Writer.create(), list).finish();
    expect(ours(new Writer(), list).finish().equals(expected)).toBe(true);
  };
  fc.assert(fc.property(values, agree), { seed: 1, numRuns: 2000 });
});
