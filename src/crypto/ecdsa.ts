import type { KeyObject } from 'node:crypto';
import { DerReader, Tag, toUnsigned } from './der-reader.js';
import * as der from './der-writer.js';
import { CryptoError } from './errors.js';

export interface Curve {
  /** OpenSSL's name. */
  readonly name: string;
  readonly oid: string;
  /** The size of one coordinate. */
  readonly bytes: number;
  readonly order: bigint;
}

/** Fabric verifies on all four NIST curves, though it generates keys on only two. */
export const CURVES: readonly Curve[] = [
  {
    name: 'prime256v1',
    oid: '1.2.840.10045.3.1.7',
    bytes: 32,
    order: 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  },
  {
    name: 'secp384r1',
    oid: '1.3.132.0.34',
    bytes: 48,
    order: 2n ** 384n - 0x389cb27e0bc8d220a7e5f24db74f58851313e695333ad68dn,
  },
  {
    name: 'secp521r1',
    oid: '1.3.132.0.35',
    bytes: 66,
    order: 2n ** 521n - 0x5ae79787c40d069948033feb708f65a2fc44a36477663b851449048e16ec79bf7n,
  },
  {
    name: 'secp224r1',
    oid: '1.3.132.0.33',
    bytes: 28,
    order: 0xffffffffffffffffffffffffffff16a2e0b8f03e13dd29455c5c2a3dn,
  },
];

export function curveOf(key: KeyObject): Curve | undefined {
  const name = key.asymmetricKeyDetails?.namedCurve;
  return CURVES.find((curve) => curve.name === name);
}

interface Scalars {
  readonly r: bigint;
  readonly s: bigint;
}

/** The DER of the same `r` and `s`, without whatever followed them. */
export function canonicalSignature(signature: Buffer): Buffer {
  return encode(decode(signature));
}

/** Of the two signatures that are valid together, the one whose `s` is in the lower half. */
export function toLowS(signature: Buffer, curve: Curve): Buffer {
  if (isPlainLowS(signature, curve)) return signature;
  const { r, s } = decode(signature);
  return encode({ r, s: s > curve.order >> 1n ? curve.order - s : s });
}

/** What to give OpenSSL for a signature whose form Fabric accepts; otherwise undefined. */
export function acceptedSignature(signature: Buffer, curve: Curve): Buffer | undefined {
  if (isPlainLowS(signature, curve)) return signature;
  try {
    const scalars = decode(signature, curve.bytes + 1);
    if (scalars.s > curve.order >> 1n) return undefined;
    return scalars.padded ? encode(scalars) : signature;
  } catch (error) {
    if (error instanceof CryptoError) return undefined;
    throw error;
  }
}

/** Recognises nearly every honest signature without building its numbers. False decides nothing. */
function isPlainLowS(signature: Buffer, { bytes, order }: Curve): boolean {
  const { length } = signature;
  if (length > 0x81 || signature[0] !== Tag.sequence || signature[1] !== length - 2) return false;
  const rSize = plainScalarSize(signature, 2);
  const sSize = plainScalarSize(signature, 4 + rSize);
  if (rSize === 0 || rSize > bytes + 1 || sSize === 0 || 6 + rSize + sSize !== length) return false;
  if (sSize !== bytes) return sSize < bytes;
  return signature.readUInt8(6 + rSize) < Number(order >> BigInt(8 * bytes - 7));
}

/** The size of the positive integer in its shortest form at `offset`, or 0 if there is none. */
function plainScalarSize(bytes: Buffer, offset: number): number {
  const size = bytes[offset + 1] ?? 0;
  const first = bytes[offset + 2] ?? 0;
  const isShortest = first > 0 || (bytes[offset + 3] ?? 0) >= 0x80;
  return bytes[offset] === Tag.integer && size > 1 && first < 0x80 && isShortest ? size : 0;
}

/**
 * Fabric wants strict DER up to the end of `s`, and ignores anything after it, inside the sequence
 * or outside. OpenSSL refuses such padding, so it has to be noticed and cut.
 */
function decode(signature: Buffer, maxScalarBytes = Infinity): Scalars & { padded: boolean } {
  const outer = new DerReader(signature, 'ECDSA signature');
  const inner = outer.enter();
  const r = readScalar(inner, maxScalarBytes);
  const s = readScalar(inner, maxScalarBytes);
  return { r, s, padded: !inner.done || !outer.done };
}

function readScalar(reader: DerReader, maxBytes: number): bigint {
  const bytes = reader.integerBytes();
  const scalar = bytes.length > maxBytes || bytes.readInt8() < 0 ? 0n : toUnsigned(bytes);
  if (scalar === 0n) throw reader.malformed();
  return scalar;
}

function encode({ r, s }: Scalars): Buffer {
  return der.sequence(der.integer(r), der.integer(s));
}
