/** On G1, (x, y) → (βx, y) multiplies by a cube root of unity λ for the price of one product. */
import { Fp, ORDER, X } from './fields.js';

export const BETA = Fp.neg(18n * X ** 3n + 18n * X ** 2n + 9n * X + 2n);

// (A, B) and (B, -C) are a short basis of the pairs (u, v) with u + vλ = 0.
const A = 6n * X ** 2n + 2n * X;
const B = -2n * X - 1n;
const C = 6n * X ** 2n + 4n * X + 1n;

/**
 * Splits a scalar from 0 to the order into u + vλ, each of half its length and of either sign.
 * It rounds down, as AMCL does, because a replay of AMCL needs the very same halves.
 */
export function splitScalar(scalar: bigint): [u: bigint, v: bigint] {
  const first = (C * scalar) / ORDER;
  const second = (B * scalar) / ORDER;
  return [scalar - first * A - second * B, second * C - first * B];
}
