/** The fields of FP256BN, the Barreto-Naehrig curve of ISO/IEC 15946-5 and TPM 2.0. */
import { Field } from '@noble/curves/abstract/modular.js';
import { tower12, type Fp12 as Fp12Element } from '@noble/curves/abstract/tower.js';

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
  const f = Fp12.mul(Fp12.frobeniusMap(unitary, 2), unitary);
  const f2x = Fp12._cyclotomicSquare(powerX(f));
  const f6x = Fp12.mul(Fp12._cyclotomicSquare(f2x), f2x);
  const f6xx = powerX(f6x);
  const f12xxx = powerX(Fp12._cyclotomicSquare(f6xx));
  const a = Fp12.mul(Fp12.mul(f12xxx, f6xx), f6x);
  const b = Fp12.mul(a, Fp12.conjugate(f2x));
  return [
    Fp12.mul(Fp12.mul(a, f6xx), f),
    Fp12.frobeniusMap(b, 1),
    Fp12.frobeniusMap(a, 2),
    Fp12.frobeniusMap(Fp12.mul(b, Fp12.conjugate(f)), 3),
  ].reduce((product, factor) => Fp12.mul(product, factor));
}
