/**
 * The signature of knowledge of a credential, after Camenisch, Drijvers and Lehmann. The holder
 * shows the credential randomised as A', Ā = x·A' and B', and proves three equations:
 *
 *     Ā - B' = -e·A' + r2·hRand
 *     -(g + Σ disclosed·hAttr) = -r3·B' + s'·hRand + secret·hSk + Σ hidden·hAttr
 *     nym = secret·hSk + blinding·hRand
 */
import type { Init } from '../../wire/codec.js';
import { CredentialRevocationInformation, Signature } from '../../wire/pb/idemix.js';
import { CryptoError } from '../errors.js';
import {
  type AttributeNym,
  createAttributeNym,
  type Hidden,
  type NymIndexes,
  recoverAttributeNyms,
} from './attribute-nym.js';
import type { Disclosure } from './attributes.js';
import { type OpenCredential, readCredential } from './credential.js';
import { commitmentBytes, type Formula, minus, plus, times, times2 } from './curve/commitment.js';
import { g1ToBytes, g1ToCoordinates } from './curve/encoding.js';
import { Fr } from './curve/fields.js';
import { G1 } from './curve/groups.js';
import { sumSecret, type Term } from './curve/multiply.js';
import { G2_GENERATOR, pairingsEqual } from './curve/pairing.js';
import {
  invertSecret,
  type RandomBytes,
  randomScalar,
  scalarFromBytes,
  scalarToBytes,
} from './curve/scalars.js';
import { attributeScalar, present, readG1, readG2, readMessage, repeatsBeyond } from './input.js';
import { attributeBase, checkAttributeCount, type Issuer } from './issuer-key.js';
import { openPseudonym, type Pseudonym, pseudonymBytes } from './pseudonym.js';
import { checkRevocationAlgorithm } from './revocation.js';
import { commit, recover, respond, signatureChallenge, type Witness, witness } from './schnorr.js';

/** Of `proof_s_attrs`: field 10, with a length. */
const RESPONSE_TAG = 10 * 8 + 2;

export interface Presentation {
  readonly credential: Uint8Array;
  readonly pseudonym: Pseudonym;
  readonly revocationInfo: Uint8Array;
  /** For each of the issuer's attributes, whether the verifier is told its value. */
  readonly disclosed: readonly boolean[];
  readonly message: Uint8Array;
  /** The indexes of hidden attributes to add pseudonyms of. An MSP refuses such a signature. */
  readonly commitTo?: { readonly eid: number; readonly rh?: number };
}

interface Expectation {
  readonly disclosure: Disclosure;
  readonly message: Uint8Array;
  /**
   * The indexes of the attributes that a signature may hold pseudonyms of, as a CA allows. Without
   * them those fields go unread, as in an MSP, so a signature whose challenge covers them fails.
   */
  readonly commitments?: NymIndexes;
}

interface Shown {
  readonly aPrime: G1;
  readonly aBar: G1;
  readonly bPrime: G1;
  readonly nym: G1;
}

interface Transcript {
  readonly shown: Shown;
  /** Of the three equations. */
  readonly commitments: readonly Buffer[];
  readonly attributeNyms: readonly AttributeNym[];
  readonly disclosed: readonly boolean[];
  readonly message: Uint8Array;
}

export function signWithCredential(
  issuer: Issuer,
  presentation: Presentation,
  random: RandomBytes,
): Buffer {
  const { hSk, hRand } = issuer;
  const { disclosed, message, commitTo } = presentation;
  checkAttributeCount(issuer, disclosed);
  const revocation = revocationFields(presentation.revocationInfo);
  const credential = readCredential(issuer, presentation.credential);
  const { nym, key, blinding } = openPseudonym(presentation.pseudonym, random);
  const { aPrime, aBar, bPrime, e, r2, r3, sPrime } = randomise(issuer, credential, random);
  const hidden = hideAttributes(issuer, credential, disclosed, random);
  const attributeNyms = [commitTo?.eid, commitTo?.rh]
    .filter((index) => index !== undefined)
    .map((index) => createAttributeNym(issuer, hidden, index, random));
  const commitments = [
    commit([aPrime, e], [hRand, r2]),
    commit([hRand, sPrime], [bPrime, r3], [hSk, key], ...hidden.values()),
    commit([hSk, key], [hRand, blinding]),
  ];
  const shown = { aPrime, aBar, bPrime, nym };
  const nonce = randomScalar(random);
  const c = challengeOf(issuer, { shown, commitments, attributeNyms, disclosed, message }, nonce);
  const [eid, rh] = attributeNyms;
  return Signature.encode({
    aPrime: g1ToCoordinates(aPrime),
    aBar: g1ToCoordinates(aBar),
    bPrime: g1ToCoordinates(bPrime),
    nym: g1ToCoordinates(nym),
    nonce: scalarToBytes(nonce),
    proofC: scalarToBytes(c),
    proofSSk: respond(key, c),
    proofSE: respond(e, c),
    proofSR2: respond(r2, c),
    proofSR3: respond(r3, c),
    proofSSPrime: respond(sPrime, c),
    proofSRNym: respond(blinding, c),
    proofSAttrs: [...hidden.values()].map(([, attribute]) => respond(attribute, c)),
    eidNym: eid && { nym: g1ToCoordinates(eid.nym), proofSEid: respond(eid.blinding, c) },
    rhNym: rh && { nym: g1ToCoordinates(rh.nym), proofSRh: respond(rh.blinding, c) },
    ...revocation,
  });
}

/**
 * Returns the pseudonym that the proof is about. As in Fabric, the epoch, its key and that key's
 * signature are neither covered by the challenge nor checked.
 */
export function verifySignature(
  issuer: Issuer,
  bytes: Uint8Array,
  { disclosure, message, commitments: indexes }: Expectation,
): { pseudonym: Buffer } {
  checkAttributeCount(issuer, disclosure);
  const signature = readSignature(bytes, disclosure.length);
  const shown = readShown(signature);
  const hidden = readHidden(issuer, signature, disclosure);
  const transcript = {
    shown,
    commitments: recoverCommitments(issuer, signature, shown, hidden, disclosure),
    attributeNyms: indexes ? recoverAttributeNyms(issuer, signature, hidden, indexes) : [],
    disclosed: disclosure.map((value) => value !== undefined),
    message,
  };
  const challenge = challengeOf(issuer, transcript, scalarFromBytes(signature.nonce));
  if (challenge !== scalarFromBytes(signature.proofC)) {
    throw new CryptoError('signature invalid: zero-knowledge proof is invalid');
  }
  // Last, because it costs the most.
  if (!pairingsEqual([shown.aPrime, issuer.w], [shown.aBar, G2_GENERATOR])) {
    throw new CryptoError("signature invalid: APrime and ABar don't have the expected structure");
  }
  return { pseudonym: pseudonymBytes(shown.nym) };
}

function challengeOf(issuer: Issuer, transcript: Transcript, nonce: bigint): bigint {
  const { shown, commitments, attributeNyms, disclosed, message } = transcript;
  const { length } = attributeNyms;
  const parts = [
    length === 0 ? 'sign' : length === 1 ? 'signWithEidNym' : 'signWithEidNymRhNym',
    ...commitments,
    ...[shown.aPrime, shown.aBar, shown.bPrime, shown.nym].map((point) => g1ToBytes(point)),
    ...attributeNyms.flatMap(({ nym, commitment }) => [g1ToBytes(nym), commitment]),
    issuer.hash,
    Uint8Array.from(disclosed, Number),
    message,
  ];
  return signatureChallenge(parts, nonce);
}

function revocationFields(revocationInfo: Uint8Array): Init<Signature> {
  const info = readMessage(CredentialRevocationInformation, revocationInfo);
  checkRevocationAlgorithm(info.revocationAlg);
  // No verifier would take the signature otherwise.
  readG2(info.epochPk, "the revocation information's epoch_pk");
  return {
    revocationEpochPk: info.epochPk,
    revocationPkSig: info.epochPkSig,
    epoch: info.epoch,
    nonRevocationProof: { revocationAlg: info.revocationAlg },
  };
}

/** `e` and `r3` are negated, as the equations have them. */
function randomise(
  { hRand }: Issuer,
  { a, b, e, s }: OpenCredential,
  random: RandomBytes,
): Omit<Shown, 'nym'> & Record<'e' | 'r2' | 'r3' | 'sPrime', Witness> {
  const [r1, r2] = [randomScalar(random), randomScalar(random)];
  const r3 = invertSecret(r1);
  const aPrime = sumSecret([a, r1]);
  const scaledB = sumSecret([b, r1]);
  return {
    aPrime,
    aBar: scaledB.subtract(sumSecret([aPrime, e])),
    bPrime: scaledB.subtract(sumSecret([hRand, r2])),
    e: witness(Fr.neg(e), random),
    r2: witness(r2, random),
    r3: witness(Fr.neg(r3), random),
    sPrime: witness(Fr.sub(s, Fr.mul(r2, r3)), random),
  };
}

function hideAttributes(
  issuer: Issuer,
  { attributes }: OpenCredential,
  disclosed: readonly boolean[],
  random: RandomBytes,
): Hidden<Witness> {
  const hidden = [...attributes.entries()].filter(([index]) => !disclosed[index]);
  return new Map(
    hidden.map(([index, value]) => [index, [attributeBase(issuer, index), witness(value, random)]]),
  );
}

/**
 * A response of two bytes takes a hundred in memory, so they are counted before they are decoded.
 * A limit on all fields would not do: Fabric accepts any number of those that are not responses.
 */
function readSignature(bytes: Uint8Array, attributeCount: number): Signature {
  if (repeatsBeyond(bytes, RESPONSE_TAG, attributeCount)) {
    throw new CryptoError(`signature invalid: it hides more than ${attributeCount} attributes`);
  }
  return readMessage(Signature, bytes);
}

function readShown(signature: Signature): Shown {
  const revocation = present(signature.nonRevocationProof, "the proof's non_revocation_proof");
  checkRevocationAlgorithm(revocation.revocationAlg);
  readG2(signature.revocationEpochPk, "the proof's revocation_epoch_pk");
  const aPrime = readG1(signature.aPrime, "the proof's a_prime");
  // The identity would pass the pairing check under every issuer's key.
  if (aPrime.is0()) throw new CryptoError('signature invalid: APrime = 1');
  return {
    aPrime,
    aBar: readG1(signature.aBar, "the proof's a_bar"),
    bPrime: readG1(signature.bPrime, "the proof's b_prime"),
    nym: readG1(signature.nym, "the proof's nym"),
  };
}

function readHidden(
  issuer: Issuer,
  { proofSAttrs }: Signature,
  disclosure: Disclosure,
): Hidden<bigint> {
  const indexes = [...disclosure.keys()].filter((index) => disclosure[index] === undefined);
  if (proofSAttrs.length !== indexes.length) {
    throw new CryptoError(
      `signature invalid: it hides ${proofSAttrs.length} attributes instead of ${indexes.length}`,
    );
  }
  return new Map(
    indexes.map((index, position) => {
      const response = scalarFromBytes(present(proofSAttrs[position], 'a response'));
      return [index, [attributeBase(issuer, index), response]];
    }),
  );
}

function recoverCommitments(
  issuer: Issuer,
  signature: Signature,
  { aPrime, aBar, bPrime, nym }: Shown,
  hidden: Hidden<bigint>,
  disclosure: Disclosure,
): Buffer[] {
  const { hSk, hRand } = issuer;
  const c = scalarFromBytes(signature.proofC);
  const key = scalarFromBytes(signature.proofSSk);
  const e = scalarFromBytes(signature.proofSE);
  const r2 = scalarFromBytes(signature.proofSR2);
  const r3 = scalarFromBytes(signature.proofSR3);
  const sPrime = scalarFromBytes(signature.proofSSPrime);
  const blinding = scalarFromBytes(signature.proofSRNym);
  const known = disclosure.flatMap((value, index) =>
    value === undefined ? [] : [times(attributeBase(issuer, index), attributeScalar(value))],
  );
  const signed = plus(
    times(hRand, sPrime),
    times2(bPrime, r3, hSk, key),
    ...inPairs([...hidden.values()]),
    times(plus(G1.BASE, ...known), c),
  );
  return [
    recover(times2(aPrime, e, hRand, r2), minus(aBar, bPrime), c),
    commitmentBytes(signed),
    recover(times2(hSk, key, hRand, blinding), nym, c),
  ];
}

function inPairs([first, second, ...rest]: readonly Term[]): Formula[] {
  if (first === undefined) return [];
  if (second === undefined) return [times(...first)];
  return [times2(...first, ...second), ...inPairs(rest)];
}
