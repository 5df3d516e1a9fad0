/** Sums of multiples of points. Scalars may be 0, negative or beyond the order. */
import { Fr } from './fields.js';
import { G1, G2 } from './groups.js';
import { interleave, oddMultiples, type Multiples } from './interleave.js';

/** Bits of a digit: a table that is kept (128 points) can be wider than one that is used once. */
const KEPT_WIDTH = 8;
const SINGLE_USE_WIDTH = 5;

/** noble's table for secrets costs about three products, which a short command never repays. */
const SECRET_USES_BEFORE_TABLE = 3;
const SECRET_WIDTH = 4;

/** A point that is multiplied again and again, such as an issuer's. It keeps its own tables. */
export class FixedBase {
  readonly point: G1;
  #multiples: Multiples | undefined;
  #secretUses = 0;

  constructor(point: G1) {
    this.point = point;
  }

  get multiples(): Multiples {
    return (this.#multiples ??= oddMultiples(this.point, KEPT_WIDTH));
  }

  /** The point, for one multiplication by a secret. */
  forSecret(): G1 {
    if (this.#secretUses++ === SECRET_USES_BEFORE_TABLE) this.point.precompute(SECRET_WIDTH);
    return this.point;
  }
}

export type Term = readonly [base: G1 | FixedBase, scalar: bigint];

/** For public scalars only: its time shows them. To hash the result, use `commitmentBytes`. */
export function sumPublic(...terms: readonly Term[]): G1 {
  return interleave(
    terms.map(([base, scalar]) => [
      base instanceof FixedBase ? base.multiples : oddMultiples(base, SINGLE_USE_WIDTH),
      Fr.create(scalar),
    ]),
  );
}

/** For keys, blinding factors and hidden attributes: noble's blinded, fixed sequence of steps. */
export function sumSecret(...terms: readonly Term[]): G1 {
  return terms.reduce((sum, [base, scalar]) => {
    const point = base instanceof FixedBase ? base.forSecret() : base;
    // noble refuses 0, which a hidden attribute may be, and skipping the product would show it.
    const reduced = Fr.create(scalar);
    const product = point.multiply(reduced === 0n ? 1n : reduced);
    return sum.add(reduced === 0n ? G1.ZERO : product);
  }, G1.ZERO);
}

/** For an issuer's key and its nonce, neither of which is 0 unless the key is worthless. */
export function g2TimesSecret(point: G2, scalar: bigint): G2 {
  const reduced = Fr.create(scalar);
  return reduced === 0n ? G2.ZERO : point.multiply(reduced);
}
