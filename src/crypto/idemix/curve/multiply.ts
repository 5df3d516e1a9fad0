/** Sums of multiples of points. Scalars may be 0, negative or beyond the order. */
import { Fr } from './fields.js';
import { G1, G2 } from './groups.js';

/** A point that is multiplied again and again, such as an issuer's. It keeps its own tables. */
export class FixedBase {
  readonly point: G1;

  constructor(point: G1) {
    this.point = point;
  }
}

export type Term = readonly [base: G1 | FixedBase, scalar: bigint];

/** For verifying only: its time shows the scalars. */
export function sumPublic(...terms: readonly Term[]): G1 {
  return terms.reduce(
    (sum, [base, scalar]) =>
      sum.add((base instanceof FixedBase ? base.point : base).multiplyUnsafe(Fr.create(scalar))),
    G1.ZERO,
  );
}

/** For keys, blinding factors and hidden attributes. */
export function sumSecret(...terms: readonly Term[]): G1 {
  return terms.reduce((sum, [base, scalar]) => {
    const reduced = Fr.create(scalar);
    const product = (base instanceof FixedBase ? base.point : base).multiply(
      reduced === 0n ? 1n : reduced,
    );
    return sum.add(reduced === 0n ? G1.ZERO : product);
  }, G1.ZERO);
}

/** For verifying only: its time shows the scalar. */
export function g2TimesPublic(point: G2, scalar: bigint): G2 {
  return point.multiplyUnsafe(Fr.create(scalar));
}

export function g2TimesSecret(point: G2, scalar: bigint): G2 {
  const reduced = Fr.create(scalar);
  return reduced === 0n ? G2.ZERO : point.multiply(reduced);
}
