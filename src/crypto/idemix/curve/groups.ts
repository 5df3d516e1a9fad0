import type { Fp2 as Fp2Element } from '@noble/curves/abstract/tower.js';
import { weierstrass, type WeierstrassPoint } from '@noble/curves/abstract/weierstrass.js';
import { Fp, Fp2, Fr, ORDER, PRIME, TWIST_B } from './fields.js';

/** A point of y² = x³ + 3. The curve has prime order, so every point of it is in the group. */
export type G1 = WeierstrassPoint<bigint>;
export const G1 = weierstrass(
  { p: PRIME, n: ORDER, h: 1n, a: 0n, b: 3n, Gx: 1n, Gy: 2n },
  { Fp, Fn: Fr, allowInfinityPoint: true },
);

/** A point of the twist. One that was read from bytes may lie outside the subgroup of order r. */
export type G2 = WeierstrassPoint<Fp2Element>;
export const G2 = weierstrass(
  {
    p: Fp2.ORDER,
    n: ORDER,
    h: 2n * PRIME - ORDER,
    a: Fp2.ZERO,
    b: TWIST_B,
    Gx: {
      c0: 0xfe0c3350b4c96c2028560f577c28913ace1c539a12bf843cd22616b689c09efbn,
      c1: 0x4ea66057738ac054db5ae1c637d813b924dd78e287d03589d269ed34a37e6a2bn,
    },
    Gy: {
      c0: 0x702046e7c542a3b376770d75124e3e51efcb24758d615848e909b481bedc27ffn,
      c1: 0x0554e3bcd388c29042eea649297eb29f8b4cbe80821a98b3e01281114aad049bn,
    },
  },
  { Fp: Fp2, Fn: Fr, allowInfinityPoint: true },
);

// A process multiplies this generator a few times at most, which would not repay noble's table.
G2.BASE.precompute(1);
