/**
 * The bytes of a commitment that a verifier recomputes and hashes.
 *
 * A point other than the identity has one encoding, however it was computed. But Fabric writes an
 * identity as (0, Y), with whatever Y its projective arithmetic left, and a prover can make a
 * commitment the identity at will. Always writing (0, 1) would accept proofs that Fabric refuses,
 * and always refusing would miss those whose Y can be foreseen: either forks a channel. So a
 * verifier states its formula in Fabric's order and grouping. That is computed as one fast sum,
 * and then, only if the sum is the identity, again by Fabric's steps.
 */
import { g1ToBytes, g2ToBytes } from './encoding.js';
import type { G1, G2 } from './groups.js';
import { FixedBase, sumPublic, type Term } from './multiply.js';
import { replayG2Times, replayTimes, replayTimes2 } from './replay.js';

interface Operation {
  /** The same value as a flat sum. */
  readonly terms: readonly Term[];
  replay(): G1;
}

/** An expression in G1 over public scalars. Its points are generators or were read from bytes. */
export type Formula = G1 | FixedBase | Operation;

export function times(formula: Formula, scalar: bigint): Formula {
  return {
    terms: scaled(formula, scalar),
    replay: () => replayTimes(replay(formula), scalar),
  };
}

/** aP + bQ, where Fabric computes it in one step (`Mul2`). */
export function times2(p: Formula, a: bigint, q: Formula, b: bigint): Formula {
  return {
    terms: [...scaled(p, a), ...scaled(q, b)],
    replay: () => replayTimes2(replay(p), a, replay(q), b),
  };
}

/** Adds from left to right. */
export function plus(first: Formula, ...others: readonly Formula[]): Formula {
  return {
    terms: [first, ...others].flatMap((formula) => scaled(formula, 1n)),
    replay: () => others.reduce<G1>((sum, other) => sum.add(replay(other)), replay(first)),
  };
}

export function minus(left: Formula, right: Formula): Formula {
  return {
    terms: [...scaled(left, 1n), ...scaled(right, -1n)],
    replay: () => replay(left).subtract(replay(right)),
  };
}

/** The 65 bytes that Fabric hashes for the formula's value. */
export function commitmentBytes(formula: Formula): Buffer {
  const sum = sumPublic(...scaled(formula, 1n));
  return g1ToBytes(sum.is0() ? replay(formula) : sum);
}

/** The 128 bytes that Fabric hashes for aP + bQ. It is needed once for an issuer: no fast path. */
export function g2CommitmentBytes(
  [p, a]: readonly [G2, bigint],
  [q, b]: readonly [G2, bigint],
): Buffer {
  return g2ToBytes(replayG2Times(p, a).add(replayG2Times(q, b)));
}

function scaled(formula: Formula, factor: bigint): Term[] {
  if (!('terms' in formula)) return [[formula, factor]];
  return formula.terms.map(([base, scalar]) => [base, scalar * factor]);
}

function replay(formula: Formula): G1 {
  if (formula instanceof FixedBase) return formula.point;
  return 'terms' in formula ? formula.replay() : formula;
}
