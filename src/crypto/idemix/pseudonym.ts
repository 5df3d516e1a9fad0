/** A pseudonym is secret·hSk + blinding·hRand: a public key that no other of its holder's betrays. */
import { NymSignature } from '../../wire/pb/idemix.js';
import { CryptoError } from '../errors.js';
import { times2 } from './curve/commitment.js';
import { g1ToBytes } from './curve/encoding.js';
import type { G1 } from './curve/groups.js';
import { sumSecret } from './curve/multiply.js';
import { type RandomBytes, randomScalar, scalarFromBytes, scalarToBytes } from './curve/scalars.js';
import { readJoinedG1, readMessage, readSecret } from './input.js';
import type { Issuer } from './issuer-key.js';
import { commit, recover, respond, signatureChallenge, type Witness, witness } from './schnorr.js';

export interface Pseudonym {
  /** x and y, joined. The only part that may be shown. */
  readonly publicKey: Buffer;
  readonly secret: Buffer;
  readonly blinding: Buffer;
}

export function createPseudonym(
  issuer: Issuer,
  secret: Uint8Array,
  random: RandomBytes,
): Pseudonym {
  const key = readSecret(secret, "the holder's secret key");
  const blinding = randomScalar(random);
  return {
    publicKey: pseudonymBytes(sumSecret([issuer.hSk, key], [issuer.hRand, blinding])),
    secret: Buffer.from(secret),
    blinding: scalarToBytes(blinding),
  };
}

export function signAsPseudonym(
  issuer: Issuer,
  pseudonym: Pseudonym,
  message: Uint8Array,
  random: RandomBytes,
): Buffer {
  const { nym, key, blinding } = openPseudonym(pseudonym, random);
  const nonce = randomScalar(random);
  const commitment = commit([issuer.hSk, key], [issuer.hRand, blinding]);
  const challenge = signatureChallenge(transcript(issuer, commitment, nym, message), nonce);
  return NymSignature.encode({
    proofC: scalarToBytes(challenge),
    proofSSk: respond(key, challenge),
    proofSRNym: respond(blinding, challenge),
    nonce: scalarToBytes(nonce),
  });
}

export function verifyPseudonymSignature(
  issuer: Issuer,
  publicKey: Uint8Array,
  message: Uint8Array,
  signature: Uint8Array,
): void {
  const nym = readJoinedG1(publicKey, 'the pseudonym');
  const proof = readMessage(NymSignature, signature);
  const challenge = scalarFromBytes(proof.proofC);
  const [key, blinding] = [scalarFromBytes(proof.proofSSk), scalarFromBytes(proof.proofSRNym)];
  const commitment = recover(times2(issuer.hSk, key, issuer.hRand, blinding), nym, challenge);
  const nonce = scalarFromBytes(proof.nonce);
  if (challenge !== signatureChallenge(transcript(issuer, commitment, nym, message), nonce)) {
    throw new CryptoError('pseudonym signature invalid: zero-knowledge proof is invalid');
  }
}

/** The pseudonym's point, and its two secrets masked for one proof. */
export function openPseudonym(
  { publicKey, secret, blinding }: Pseudonym,
  random: RandomBytes,
): { nym: G1; key: Witness; blinding: Witness } {
  return {
    nym: readJoinedG1(publicKey, 'the pseudonym'),
    key: witness(readSecret(secret, "the holder's secret key"), random),
    blinding: witness(readSecret(blinding, "the pseudonym's blinding factor"), random),
  };
}

export function pseudonymBytes(nym: G1): Buffer {
  return g1ToBytes(nym).subarray(1);
}

function transcript(
  issuer: Issuer,
  commitment: Buffer,
  nym: G1,
  message: Uint8Array,
): (Uint8Array | string)[] {
  return ['sign', commitment, g1ToBytes(nym), issuer.hash, message];
}
