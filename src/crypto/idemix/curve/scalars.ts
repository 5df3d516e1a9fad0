import { invertCt, mapHashToField } from '@noble/curves/abstract/modular.js';
import { bytesToNumberBE, numberToBytesBE } from '@noble/curves/utils.js';
import { asBuffer, sha256 } from '../../../wire/bytes.js';
import { FIELD_BYTES, Fr, ORDER } from './fields.js';

/** A source of secret randomness, such as `randomBytes` of node:crypto. */
export type RandomBytes = (length: number) => Uint8Array;

/** Half as much again as a scalar, so that reducing leaves a bias below 2⁻¹²⁸. */
const RANDOM_BYTES = 48;

/** A sender chooses a scalar's length, and a `bigint` has a limit, so long ones are read in parts. */
const PART_BYTES = 1024;
const BEYOND_FIELD = 1n << BigInt(8 * FIELD_BYTES);

/**
 * Reads a big-endian number of any length, and none as 0. As in Fabric it is not reduced: a
 * challenge that exceeds the order equals no hash, while a response that does is as good as its
 * remainder. A number beyond 256 bits gives a short one, also beyond them, with the same remainder.
 */
export function scalarFromBytes(bytes: Uint8Array): bigint {
  const buffer = asBuffer(bytes);
  let scalar = 0n;
  for (let start = 0; start < buffer.length; start += PART_BYTES) {
    const digits = buffer.toString('hex', start, start + PART_BYTES);
    scalar = (scalar << BigInt(4 * digits.length)) | BigInt(`0x${digits}`);
    if (scalar >= BEYOND_FIELD) scalar = (scalar % ORDER) + 2n * ORDER;
  }
  return scalar;
}

/** Reduces as Fabric does before it writes or multiplies: the order itself does not become 0. */
export function reduceAsFabric(scalar: bigint): bigint {
  return scalar === ORDER ? scalar : Fr.create(scalar);
}

/** Writes 32 bytes. */
export function scalarToBytes(scalar: bigint): Buffer {
  return asBuffer(numberToBytesBE(reduceAsFabric(scalar), FIELD_BYTES));
}

/** The SHA-256 of the parts, joined, modulo the order. */
export function hashToScalar(...parts: readonly (Uint8Array | string)[]): bigint {
  return Fr.create(bytesToNumberBE(sha256(...parts)));
}

/** A uniform scalar that is not 0. */
export function randomScalar(random: RandomBytes): bigint {
  return bytesToNumberBE(mapHashToField(random(RANDOM_BYTES), ORDER));
}

/** The inverse of a scalar that is not 0, in steps that do not depend on it, unlike `Fr.inv`. */
export function invertSecret(scalar: bigint): bigint {
  return invertCt(scalar, ORDER);
}
