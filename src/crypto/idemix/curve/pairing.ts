/** The optimal ate pairing, as far as Idemix needs it: whether two pairings are equal. */
import { blsBasic, type BlsPostPrecomputeFn } from '@noble/curves/abstract/bls.js';
import type { Fp2 as Fp2Element } from '@noble/curves/abstract/tower.js';
import { Fp, Fp12, Fp2, Fp6, Fr, GAMMA, X } from './fields.js';
import { G1, G2 } from './groups.js';

const FROBENIUS_BASE = Fp2.inv(GAMMA);
const FROBENIUS_X = Fp2.sqr(FROBENIUS_BASE);
const FROBENIUS_Y = Fp2.mul(FROBENIUS_X, FROBENIUS_BASE);

/** The Frobenius map π of the curve, carried over to the twist. */
function frobenius(x: Fp2Element, y: Fp2Element): [Fp2Element, Fp2Element] {
  return [
    Fp2.mul(Fp2.frobeniusMap(x, 1), FROBENIUS_X),
    Fp2.mul(Fp2.frobeniusMap(y, 1), FROBENIUS_Y),
  ];
}

/**
 * The two lines that end a BN curve's Miller loop, through π(Q) and -π²(Q). Because X is negative
 * noble conjugates the whole product, these lines included, so both points are negated here.
 */
const addClosingLines: BlsPostPrecomputeFn = (Rx, Ry, Rz, Qx, Qy, addLine) => {
  const [x, y] = frobenius(Qx, Qy);
  const next = addLine(Rx, Ry, Rz, x, Fp2.neg(y));
  addLine(next.Rx, next.Ry, next.Rz, ...frobenius(x, y));
};

const ate = blsBasic({ Fp, Fr, Fp2, Fp6, Fp12 }, G1, G2, {
  ateLoopSize: -(6n * X + 2n),
  xNegative: true,
  twistType: 'multiplicative',
  postPrecompute: addClosingLines,
});

type Lines = ReturnType<typeof ate.utils.calcPairingPrecomputes>;

/** A point that is paired again and again, such as an issuer's. It keeps its Miller lines. */
export class FixedG2 {
  readonly point: G2;
  #lines: Lines | undefined;

  constructor(point: G2) {
    this.point = point;
  }

  get lines(): Lines {
    return (this.#lines ??= ate.utils.calcPairingPrecomputes(this.point));
  }
}

export const G2_GENERATOR = new FixedG2(G2.BASE);

export type Pair = readonly [G1, G2 | FixedG2];

/**
 * Whether e(left) = e(right), by one Miller loop and one final exponentiation. As in Fabric, a
 * pairing with either identity is 1, and a point of the twist need not be in the subgroup.
 */
export function pairingsEqual(left: Pair, right: Pair): boolean {
  const inverted: Pair = [right[0].negate(), right[1]];
  const factors = [left, inverted].flatMap(([p, q]): [Lines, bigint, bigint][] => {
    const fixed = q instanceof FixedG2 ? q : new FixedG2(q);
    if (p.is0() || fixed.point.is0()) return [];
    const { x, y } = p.toAffine();
    return [[fixed.lines, x, y]];
  });
  return Fp12.eql(Fp12.finalExponentiate(ate.millerLoopBatch(factors)), Fp12.ONE);
}
