/**
 * A signature may add a pseudonym of its hidden enrollment ID, and then one of its revocation
 * handle: attribute·hAttr + blinding·hRand. Its proof shares the attribute's response with the
 * signature's, which shows that it is the certified value.
 */
import type { Signature } from '../../wire/pb/idemix.js';
import { CryptoError } from '../errors.js';
import { times2 } from './curve/commitment.js';
import type { G1 } from './curve/groups.js';
import { type FixedBase, sumSecret } from './curve/multiply.js';
import { type RandomBytes, randomScalar, scalarFromBytes } from './curve/scalars.js';
import { present, readG1 } from './input.js';
import type { Issuer } from './issuer-key.js';
import { commit, recover, type Witness, witness } from './schnorr.js';

/** The base of each hidden attribute with its witness or its response, by the attribute's index. */
export type Hidden<T> = ReadonlyMap<number, readonly [FixedBase, T]>;

/** Which attributes count as the enrollment ID and the revocation handle. */
export interface NymIndexes {
  readonly eid: number;
  readonly rh: number;
}

export interface AttributeNym {
  readonly nym: G1;
  readonly commitment: Buffer;
}

export function createAttributeNym(
  { hRand }: Issuer,
  hidden: Hidden<Witness>,
  index: number,
  random: RandomBytes,
): AttributeNym & { blinding: Witness } {
  const [base, attribute] = hiddenAt(hidden, index);
  const blinding = witness(randomScalar(random), random);
  return {
    nym: sumSecret([base, attribute.secret], [hRand, blinding.secret]),
    commitment: commit([base, attribute], [hRand, blinding]),
    blinding,
  };
}

/** As many as the signature has. */
export function recoverAttributeNyms(
  { hRand }: Issuer,
  { eidNym, rhNym, proofC }: Signature,
  hidden: Hidden<bigint>,
  indexes: NymIndexes,
): AttributeNym[] {
  const recoverOne = (nym: G1, index: number, response: Buffer): AttributeNym => {
    const responses = times2(...hiddenAt(hidden, index), hRand, scalarFromBytes(response));
    return { nym, commitment: recover(responses, nym, scalarFromBytes(proofC)) };
  };
  if (eidNym === undefined && rhNym === undefined) return [];
  const { nym, proofSEid } = present(eidNym, "the proof's eid_nym");
  const eid = recoverOne(readG1(nym, "the proof's eid_nym"), indexes.eid, proofSEid);
  if (rhNym === undefined) return [eid];
  return [eid, recoverOne(readG1(rhNym.nym, "the proof's rh_nym"), indexes.rh, rhNym.proofSRh)];
}

function hiddenAt<T>(hidden: Hidden<T>, index: number): readonly [FixedBase, T] {
  const term = hidden.get(index);
  if (term === undefined) {
    throw new CryptoError(`attribute ${index} cannot have a pseudonym, because it is not hidden`);
  }
  return term;
}
