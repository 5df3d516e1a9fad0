/**
 * Multiplication by the same doublings and additions as Fabric's AMCL library. noble's formulas
 * give the same projective coordinates as AMCL's, so even a result of (0 : Y : 0) has AMCL's Y.
 * See commitment.ts for why that matters. Any change of order or grouping here changes Y.
 */
import type { WeierstrassPoint } from '@noble/curves/abstract/weierstrass.js';
import { bitLen } from '@noble/curves/utils.js';
import { BETA, splitScalar } from './endomorphism.js';
import { Fp } from './fields.js';
import { G1, G2 } from './groups.js';
import { reduceAsFabric } from './scalars.js';

/** kP in G1, as uP + v(λP). */
export function replayTimes(point: G1, scalar: bigint): G1 {
  const [u, v] = splitScalar(reduceAsFabric(scalar));
  const { X, Y, Z } = normalize(G1, point);
  const mapped = new G1(Fp.mul(X, BETA), Y, Z);
  return replayTimes2(signed(point, u), abs(u), signed(mapped, v), abs(v));
}

/** aP + bQ in G1, two bits of each scalar at a time. */
export function replayTimes2(p: G1, a: bigint, q: G1, b: bigint): G1 {
  const [oddA, excessP] = makeOdd(p, reduceAsFabric(a));
  const [oddB, excessQ] = makeOdd(q, reduceAsFabric(b));
  const [p2, q2] = [p.double(), q.double()];
  const row = (low: G1, high: G1): G1[] => [low.subtract(q2), low, high, high.add(q2)];
  const [difference, sum] = [p.subtract(q), p.add(q)];
  // iP + jQ, for i of 1 or 3 and j of ±1 or ±3, is the entry for the digit 4i + j.
  const table = [...row(difference, sum), ...row(difference.add(p2), sum.add(p2))];
  const bits = bitLen(oddA + oddB);
  const digitsB = oddDigits(oddB, 2, bits);
  const digits = oddDigits(oddA, 2, bits).map((digit, i) => 4n * digit + (digitsB[i] ?? 0n));
  return normalize(G1, walk(table, digits, 2).subtract(excessP.add(excessQ)));
}

/** kP on the twist, four bits at a time. */
export function replayG2Times(point: G2, scalar: bigint): G2 {
  if (point.is0()) return G2.ZERO;
  const [odd, excess] = makeOdd(point, reduceAsFabric(scalar));
  const step = point.double();
  const table = [point];
  for (let last = point; table.length < 8;) table.push((last = last.add(step)));
  return normalize(G2, walk(table, oddDigits(odd, 4, bitLen(odd)), 4).subtract(excess));
}

/** The next odd scalar, and what it adds to the product. */
function makeOdd<T>(point: WeierstrassPoint<T>, scalar: bigint): [bigint, WeierstrassPoint<T>] {
  return scalar % 2n === 0n ? [scalar + 1n, point] : [scalar + 2n, point.double()];
}

/** An odd scalar as odd signed digits, highest first: two more of them than `bits` need. */
function oddDigits(scalar: bigint, width: number, bits: number): bigint[] {
  const base = 1n << BigInt(width);
  const digits: bigint[] = [];
  let rest = scalar;
  while (digits.length <= Math.ceil(bits / width)) {
    const digit = (rest % (2n * base)) - base;
    digits.unshift(digit);
    rest = (rest - digit) / base;
  }
  return [rest, ...digits];
}

function walk<T>(
  table: readonly WeierstrassPoint<T>[],
  digits: readonly bigint[],
  width: number,
): WeierstrassPoint<T> {
  const addends = digits.map((digit) => {
    const entry = table[Number(abs(digit) / 2n)];
    if (entry === undefined) throw new RangeError(`no multiple for the digit ${String(digit)}`);
    return signed(entry, digit);
  });
  return addends.reduce((sum, addend) => {
    let shifted = sum;
    for (let i = 0; i < width; i++) shifted = shifted.double();
    return shifted.add(addend);
  });
}

/** Makes Z 1, but leaves an identity as it is. */
function normalize<T>(
  group: { fromAffine(point: { x: T; y: T }): WeierstrassPoint<T> },
  point: WeierstrassPoint<T>,
): WeierstrassPoint<T> {
  return point.is0() ? point : group.fromAffine(point.toAffine());
}

function signed<T>(point: WeierstrassPoint<T>, sign: bigint): WeierstrassPoint<T> {
  return sign < 0n ? point.negate() : point;
}

function abs(value: bigint): bigint {
  return value < 0n ? -value : value;
}
