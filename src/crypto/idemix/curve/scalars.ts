import { invertCt, mapHashToField } from '@noble/curves/abstract/modular.js';
import { bytesToNumberBE, numberToBytesBE } from '@noble/curves/utils.js';
import { asBuffer, sha256 } from '../../../wire/bytes.js';
import { FIELD_BYTES, Fr, ORDER } from './fields.js';

/** A source of secret randomness, such as `randomBytes` of node:crypto. */
export type RandomBytes = (length: number) => Uint8Array;

/** Half as much again as a scalar, so that reducing leaves a bias below 2⁻¹²⁸. */
const RANDOM_BYTES = 48;

/**
 * Reads a big-endian number of any length, and none as 0. As in Fabric it is not reduced: a
 * challenge that exceeds the order equals no hash, while a response that does is as good as its
 * remainder.
 */
export function scalarFromBytes(bytes: Uint8Array): bigint {
  return bytesToNumberBE(bytes);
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
