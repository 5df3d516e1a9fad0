/**
 * What all of Idemix's proofs share. A prover commits to random masks, hashes the commitments into
 * a challenge, and answers with each mask plus the challenge times a secret. A verifier recovers
 * the commitments from the answers, and must arrive at the same challenge. Verifiers' formulas keep
 * Fabric's order and grouping, on which a verdict can depend: see curve/commitment.ts.
 */
import { commitmentBytes, type Formula, minus, times } from './curve/commitment.js';
import { g1ToBytes } from './curve/encoding.js';
import { Fr } from './curve/fields.js';
import { sumSecret, type Term } from './curve/multiply.js';
import { hashToScalar, type RandomBytes, randomScalar, scalarToBytes } from './curve/scalars.js';

/** A secret and the mask that hides it. Each serves one proof: two answers give the secret away. */
export interface Witness {
  readonly secret: bigint;
  readonly mask: bigint;
}

export function witness(secret: bigint, random: RandomBytes): Witness {
  return { secret, mask: randomScalar(random) };
}

export function commit(...terms: readonly (readonly [Term[0], Witness])[]): Buffer {
  return g1ToBytes(sumSecret(...terms.map(([base, { mask }]): Term => [base, mask])));
}

export function respond({ secret, mask }: Witness, challenge: bigint): Buffer {
  return scalarToBytes(Fr.add(mask, Fr.mul(challenge, secret)));
}

/** The challenge of a signature, which is hashed a second time with the signer's nonce. */
export function signatureChallenge(
  transcript: readonly (Uint8Array | string)[],
  nonce: bigint,
): bigint {
  return hashToScalar(scalarToBytes(hashToScalar(...transcript)), scalarToBytes(nonce));
}

/** The commitment that the prover must have hashed, if `responses` answer for `claim`. */
export function recover(responses: Formula, claim: Formula, challenge: bigint): Buffer {
  return commitmentBytes(minus(responses, times(claim, challenge)));
}
