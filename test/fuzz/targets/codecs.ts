// Every protobuf message, found in the generated modules.
import { expect } from 'vitest';
import type { Codec, Field, Message } from '../../../src/wire/codec.js';
import { DecodeError } from '../../../src/wire/errors.js';
import { delimited } from '../mutator.js';
import type { Target } from '../run.js';
import { WIRE } from '../wire.js';
import { bytes } from './shapes.js';

const CODECS = WIRE.filter((it): it is Codec<Message> => Object.hasOwn(it as object, 'typeName'));

/** An encoding with every field present, down to a depth. */
function filled(codec: Codec<Message>, depth = 3): Buffer {
  const valueOf = (number: number, type: Field['type']) => {
    if (type === 'string' || type === 'bytes') return delimited(number, bytes('ab'));
    if (typeof type === 'object' && 'message' in type)
      return delimited(number, depth > 0 ? filled(type.message, depth - 1) : Buffer.alloc(0));
    const varint = delimited(number, Buffer.alloc(0));
    varint[0] -= 2;
    return varint.fill(1, varint.length - 1);
  };
  return Buffer.concat(
    codec.fields().map(({ number, type, mapKey }) => {
      if (!mapKey) return valueOf(number, type);
      return delimited(number, Buffer.concat([valueOf(1, mapKey), valueOf(2, type)]));
    }),
  );
}

/** Whatever decodes must encode to bytes that decode to the same. */
const codecTarget = (codec: Codec<Message>): Target => ({
  seeds: [filled(codec)],
  parse(input) {
    const encoded = codec.encode(codec.decode(input));
    if (!codec.encode(codec.decode(encoded)).equals(encoded)) expect.fail('it is not stable');
  },
  refusals: [DecodeError],
  share: 0.05,
});

export const CODEC_TARGETS = CODECS.map((codec) => [codec.typeName, codecTarget(codec)] as const);
