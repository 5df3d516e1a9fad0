/**
 * Points as Fabric's AMCL library writes and reads them. It refuses only a wrong length: whatever
 * else is no point of the curve is read as the identity, and verdicts depend on that.
 */
import type { IField } from '@noble/curves/abstract/modular.js';
import { bytesToNumberBE } from '@noble/curves/utils.js';
import { asBuffer } from '../../../wire/bytes.js';
import { FIELD_BYTES, Fp, Fp2 } from './fields.js';
import { G1, G2 } from './groups.js';

export interface G1Coordinates {
  x: Buffer;
  y: Buffer;
}

export interface G2Coordinates {
  xa: Buffer;
  xb: Buffer;
  ya: Buffer;
  yb: Buffer;
}

const UNCOMPRESSED = Buffer.of(4);

/** Undefined if a coordinate is not 32 bytes long. One that is not reduced gives the identity. */
export function g1FromCoordinates(coordinates: G1Coordinates): G1 | undefined {
  if (!haveFieldSize(coordinates.x, coordinates.y)) return undefined;
  const x = bytesToNumberBE(coordinates.x);
  const y = bytesToNumberBE(coordinates.y);
  const isPoint = Fp.isValid(x) && Fp.isValid(y) && isOnCurve(Fp, G1.CURVE().b, x, y);
  return isPoint ? G1.fromAffine({ x, y }) : G1.ZERO;
}

/**
 * Undefined if a coordinate is not 32 bytes long. Unlike those of G1, coordinates are reduced, and
 * a point of the twist is taken without asking whether it is in the subgroup.
 */
export function g2FromCoordinates({ xa, xb, ya, yb }: G2Coordinates): G2 | undefined {
  if (!haveFieldSize(xa, xb, ya, yb)) return undefined;
  const x = Fp2.create({ c0: bytesToNumberBE(xa), c1: bytesToNumberBE(xb) });
  const y = Fp2.create({ c0: bytesToNumberBE(ya), c1: bytesToNumberBE(yb) });
  return isOnCurve(Fp2, G2.CURVE().b, x, y) ? G2.fromAffine({ x, y }) : G2.ZERO;
}

/** The identity (0 : Y : 0) is written as (0, Y). One that was read from bytes has a Y of 1. */
export function g1ToCoordinates(point: G1): G1Coordinates {
  const { x, y } = point.is0() ? { x: 0n, y: point.Y } : point.toAffine();
  return { x: write(x), y: write(y) };
}

/** The identity (0 : Y : 0) is written as (0, Y). One that was read from bytes has a Y of 1. */
export function g2ToCoordinates(point: G2): G2Coordinates {
  const { x, y } = point.is0() ? { x: Fp2.ZERO, y: point.Y } : point.toAffine();
  return { xa: write(x.c0), xb: write(x.c1), ya: write(y.c0), yb: write(y.c1) };
}

/** The 65 bytes that proofs hash: 4, x and y. */
export function g1ToBytes(point: G1): Buffer {
  const { x, y } = g1ToCoordinates(point);
  return Buffer.concat([UNCOMPRESSED, x, y]);
}

/** The 128 bytes that proofs hash, which have no prefix. */
export function g2ToBytes(point: G2): Buffer {
  const { xa, xb, ya, yb } = g2ToCoordinates(point);
  return Buffer.concat([xa, xb, ya, yb]);
}

function haveFieldSize(...coordinates: readonly Buffer[]): boolean {
  return coordinates.every((coordinate) => coordinate.length === FIELD_BYTES);
}

function isOnCurve<T>(field: IField<T>, b: T, x: T, y: T): boolean {
  return field.eql(field.sqr(y), field.add(field.mul(field.sqr(x), x), b));
}

function write(coordinate: bigint): Buffer {
  return asBuffer(Fp.toBytes(coordinate));
}
