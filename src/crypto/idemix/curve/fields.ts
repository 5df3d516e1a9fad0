/** The fields of FP256BN, the Barreto-Naehrig curve of ISO/IEC 15946-5 and TPM 2.0. */
import { Field } from '@noble/curves/abstract/modular.js';
import {
  tower12,
  type Fp12 as Fp12Element,
  type Fp2 as Fp2Element,
} from '@noble/curves/abstract/tower.js';

/** The seed of which the curve's prime and order are polynomials. */
export const X = -0x6882f5c030b0a801n;
export const PRIME = 36n * X ** 4n + 36n * X ** 3n + 24n * X ** 2n + 6n * X + 1n;
/** The order of G1 and G2. */
export const ORDER = PRIME - 6n * X ** 2n;
/** The size of a coordinate and of a scalar. */
export const FIELD_BYTES = 32;

/** Arithmetic on scalars. Every operation reduces its result, whatever it is given. */
export const Fr = Field(ORDER);

/** The twist is y² = x³ + 3(1 + i). */
export const TWIST_B = { c0: 3n, c1: 3n };

export const { Fp, Fp2, Fp6, Fp12 }: ReturnType<typeof tower12> = tower12({
  ORDER: PRIME,
  X_LEN: 63,
  FP2_NONRESIDUE: [1n, 1n],
  Fp2mulByB: (value) => Fp2.mul(value, TWIST_B),
  Fp12finalExponentiate: finalExponentiate,
});

/** The tower is Fp2[w] with w⁶ = 1 + i, and w to the power p is this times w. */
export const GAMMA = Fp2.pow(Fp2.NONRESIDUE, (PRIME - 1n) / 6n);
const GAMMA2 = Fp2.sqr(GAMMA);
const GAMMA3 = Fp2.mul(GAMMA2, GAMMA);
const GAMMA4 = Fp2.sqr(GAMMA2);
const GAMMA5 = Fp2.mul(GAMMA4, GAMMA);

/** `value` to the power p. noble's own map first derives tables that cost several pairings. */
function powerP({ c0: even, c1: odd }: Fp12Element): Fp12Element {
  const map = (coefficient: Fp2Element, factor: Fp2Element): Fp2Element =>
    Fp2.mul(Fp2.frobeniusMap(coefficient, 1), factor);
  return {
    c0: { c0: map(even.c0, Fp2.ONE), c1: map(even.c1, GAMMA2), c2: map(even.c2, GAMMA4) },
    c1: { c0: map(odd.c0, GAMMA), c1: map(odd.c1, GAMMA3), c2: map(odd.c2, GAMMA5) },
  };
}

/** `value` to the power X, for a value of the cyclotomic subgroup, where conjugation inverts. */
function powerX(value: Fp12Element): Fp12Element {
  return Fp12.conjugate(Fp12._cyclotomicExp(value, -X));
}

/**
 * Raises to a multiple of (p¹² - 1) / r that is prime to r, by the chain of Fuentes-Castañeda,
 * Knapp and Rodríguez-Henríquez. The result is 1 exactly when the plain power is.
 */
function finalExponentiate(value: Fp12Element): Fp12Element {
  const unitary = Fp12.div(Fp12.conjugate(value), value);
  const f = Fp12.mul(powerP(powerP(unitary)), unitary);
  const f2x = Fp12._cyclotomicSquare(powerX(f));
  const f6x = Fp12.mul(Fp12._cyclotomicSquare(f2x), f2x);
  const f6xx = powerX(f6x);
  const f12xxx = powerX(Fp12._cyclotomicSquare(f6xx));
  const a = Fp12.mul(Fp12.mul(f12xxx, f6xx), f6x);
  const b = Fp12.mul(a, Fp12.conjugate(f2x));
  const coefficients = [Fp12.mul(b, Fp12.conjugate(f)), a, b, Fp12.mul(Fp12.mul(a, f6xx), f)];
  // The exponent is a polynomial in p, taken by Horner's rule.
  return coefficients.reduce((product, factor) => Fp12.mul(powerP(product), factor));
}
