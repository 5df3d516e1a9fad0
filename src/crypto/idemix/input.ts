/** Where bytes become messages, points and scalars. Whatever is refused is a `CryptoError`. */
import { asBuffer } from '../../wire/bytes.js';
import type { Codec } from '../../wire/codec.js';
import { DecodeError } from '../../wire/errors.js';
import type { ECP, ECP2 } from '../../wire/pb/idemix.js';
import { Reader } from '../../wire/reader.js';
import { CryptoError } from '../errors.js';
import type { Attribute } from './attributes.js';
import { g1FromCoordinates, g2FromCoordinates } from './curve/encoding.js';
import { FIELD_BYTES } from './curve/fields.js';
import type { G1, G2 } from './curve/groups.js';
import { hashToScalar, scalarFromBytes } from './curve/scalars.js';

export function readMessage<T>(codec: Codec<T>, bytes: Uint8Array): T {
  try {
    return codec.decode(bytes);
  } catch (cause) {
    if (cause instanceof DecodeError) throw new CryptoError(cause.message, { cause });
    throw cause;
  }
}

/** Whether a tag occurs more than `limit` times, up to any flaw, which is for decoding to name. */
export function repeatsBeyond(bytes: Uint8Array, tag: number, limit: number): boolean {
  const reader = new Reader(asBuffer(bytes));
  let count = 0;
  try {
    while (count <= limit && reader.hasMore()) {
      const next = reader.tag();
      reader.skip(next);
      if (next === tag) count++;
    }
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
  }
  return count > limit;
}

export function present<T>(value: T | undefined, name: string): T {
  if (value === undefined) throw new CryptoError(`${name} is missing`);
  return value;
}

export function readG1(point: ECP | undefined, name: string): G1 {
  return g1FromCoordinates(present(point, name)) ?? refuseLength(name);
}

export function readG2(point: ECP2 | undefined, name: string): G2 {
  return g2FromCoordinates(present(point, name)) ?? refuseLength(name);
}

/** Reads x and y, joined. */
export function readJoinedG1(bytes: Uint8Array, name: string): G1 {
  const joined = asBuffer(bytes);
  return readG1({ x: joined.subarray(0, FIELD_BYTES), y: joined.subarray(FIELD_BYTES) }, name);
}

export function readSecret(bytes: Uint8Array, name: string): bigint {
  if (bytes.length !== FIELD_BYTES) {
    throw new CryptoError(`${name} has ${bytes.length} bytes instead of ${FIELD_BYTES}`);
  }
  return scalarFromBytes(bytes);
}

export function attributeScalar(attribute: Attribute): bigint {
  return typeof attribute === 'bigint' ? attribute : hashToScalar(attribute);
}

function refuseLength(name: string): never {
  throw new CryptoError(`${name} has a coordinate that is not ${FIELD_BYTES} bytes long`);
}
