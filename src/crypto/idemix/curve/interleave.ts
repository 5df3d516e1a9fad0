/**
 * The verifier's inner loop: many multiples in G1 that share one run of doublings. The formulas are
 * noble's (Renes, Costello and Batina's, which have no special cases), but reduce once for each
 * sum of products and not after each step. Its time shows the scalars: never give it a secret.
 */
import { BETA, splitScalar } from './endomorphism.js';
import { Fp, PRIME } from './fields.js';
import { G1 } from './groups.js';

/** Projective coordinates, between -p and p. */
interface Point {
  readonly X: bigint;
  readonly Y: bigint;
  readonly Z: bigint;
}

/** P, 3P, 5P … for signed digits of `width` bits, and the same multiples of λP. */
export interface Multiples {
  readonly width: number;
  readonly plain: readonly Point[];
  readonly mapped: readonly Point[];
}

export function oddMultiples({ X, Y, Z }: G1, width: number): Multiples {
  let last: Point = { X, Y, Z };
  const step = double(last);
  const plain = [last];
  while (plain.length < 2 ** (width - 2)) plain.push((last = add(last, step)));
  const mapped = plain.map((point) => ({ X: (point.X * BETA) % PRIME, Y: point.Y, Z: point.Z }));
  return { width, plain, mapped };
}

/** The sum of the terms, whose scalars must be reduced. */
export function interleave(terms: readonly (readonly [Multiples, bigint])[]): G1 {
  const addends: (Point[] | undefined)[] = [];
  for (const [{ width, plain, mapped }, scalar] of terms) {
    const [u, v] = splitScalar(scalar);
    schedule(addends, plain, width, u);
    schedule(addends, mapped, width, v);
  }
  let sum: Point = { X: 0n, Y: 1n, Z: 0n };
  for (let bit = addends.length - 1; bit >= 0; bit--) {
    sum = double(sum);
    for (const addend of addends[bit] ?? []) sum = add(sum, addend);
  }
  return new G1(Fp.create(sum.X), Fp.create(sum.Y), Fp.create(sum.Z));
}

/** Files the multiple for each digit of the scalar's non-adjacent form under the digit's bit. */
function schedule(
  addends: (Point[] | undefined)[],
  multiples: readonly Point[],
  width: number,
  scalar: bigint,
): void {
  for (let bit = 0, rest = scalar; rest !== 0n; bit++, rest >>= 1n) {
    if ((rest & 1n) === 0n) continue;
    const digit = BigInt.asIntN(width, rest);
    const point = multiples[Math.abs(Number(digit)) >> 1];
    if (point === undefined) throw new RangeError(`no multiple for the digit ${String(digit)}`);
    (addends[bit] ??= []).push(digit > 0n ? point : { X: point.X, Y: -point.Y, Z: point.Z });
    rest -= digit;
  }
}

function double({ X, Y, Z }: Point): Point {
  const yy = (Y * Y) % PRIME;
  const zz9 = (9n * Z * Z) % PRIME;
  const difference = yy - 3n * zz9;
  const yy8 = 8n * yy;
  return {
    X: (2n * X * Y * difference) % PRIME,
    Y: (difference * (yy + zz9) + yy8 * zz9) % PRIME,
    Z: (yy8 * Y * Z) % PRIME,
  };
}

function add(p: Point, q: Point): Point {
  const xx = p.X * q.X;
  const yy = p.Y * q.Y;
  const zz = p.Z * q.Z;
  const xy = ((p.X + p.Y) * (q.X + q.Y) - xx - yy) % PRIME;
  const yz = ((p.Y + p.Z) * (q.Y + q.Z) - yy - zz) % PRIME;
  const xz9 = 9n * (((p.X + p.Z) * (q.X + q.Z) - xx - zz) % PRIME);
  const xx3 = 3n * (xx % PRIME);
  const zz9 = 9n * zz;
  const sum = (yy + zz9) % PRIME;
  const difference = (yy - zz9) % PRIME;
  return {
    X: (xy * difference - yz * xz9) % PRIME,
    Y: (sum * difference + xx3 * xz9) % PRIME,
    Z: (yz * sum + xx3 * xy) % PRIME,
  };
}
