/**
 * Issuing. A credential is a BBS+ signature (A, e, s) on a secret that the issuer never sees and on
 * the attributes: A = B / (x + e), where B = g + secret·hSk + s·hRand + Σ attribute·hAttr.
 */
import { Credential, CredRequest } from '../../wire/pb/idemix.js';
import { CryptoError } from '../errors.js';
import type { Attribute, Disclosure } from './attributes.js';
import { times } from './curve/commitment.js';
import { g1ToBytes, g1ToCoordinates } from './curve/encoding.js';
import { FIELD_BYTES, Fr } from './curve/fields.js';
import { G1 } from './curve/groups.js';
import { sumSecret, type Term } from './curve/multiply.js';
import { G2_GENERATOR, pairingsEqual } from './curve/pairing.js';
import {
  hashToScalar,
  invertSecret,
  type RandomBytes,
  randomScalar,
  scalarFromBytes,
  scalarToBytes,
} from './curve/scalars.js';
import { attributeScalar, readG1, readMessage, readSecret } from './input.js';
import { attributeBase, checkAttributeCount, type Issuer } from './issuer-key.js';
import { commit, recover, respond, witness } from './schnorr.js';

/** Fabric hashes a request's nonce and the issuer's hash cut or padded to this size, together. */
const NONCE_AND_HASH_BYTES = 2 * FIELD_BYTES;

export interface OpenCredential {
  readonly a: G1;
  readonly b: G1;
  readonly e: bigint;
  readonly s: bigint;
  readonly attributes: readonly bigint[];
}

/** A holder's secret key, or an issuer's nonce. */
export function generateSecret(random: RandomBytes): Buffer {
  return scalarToBytes(randomScalar(random));
}

export function requestCredential(
  issuer: Issuer,
  secret: Uint8Array,
  nonce: Uint8Array,
  random: RandomBytes,
): Buffer {
  const key = witness(readSecret(secret, "the holder's secret key"), random);
  const nym = sumSecret([issuer.hSk, key.secret]);
  const challenge = challengeOf(issuer, commit([issuer.hSk, key]), nym, nonce);
  return CredRequest.encode({
    nym: g1ToCoordinates(nym),
    issuerNonce: nonce,
    proofC: scalarToBytes(challenge),
    proofS: respond(key, challenge),
  });
}

/** Whether the request's nonce is fresh is for the caller to know. */
export function verifyCredentialRequest(issuer: Issuer, request: Uint8Array): void {
  provenCommitment(issuer, request);
}

/** Verifies the request first. */
export function issueCredential(
  issuer: Issuer,
  secretKey: Uint8Array,
  request: Uint8Array,
  attributes: readonly Attribute[],
  random: RandomBytes,
): Buffer {
  const x = readSecret(secretKey, "the issuer's secret key");
  checkAttributeCount(issuer, attributes);
  const nym = provenCommitment(issuer, request);
  const values = attributes.map(attributeScalar);
  const [e, s] = [randomScalar(random), randomScalar(random)];
  const b = signedPoint(issuer, nym, s, values);
  return Credential.encode({
    a: g1ToCoordinates(sumSecret([b, invertSecret(Fr.add(x, e))])),
    b: g1ToCoordinates(b),
    e: scalarToBytes(e),
    s: scalarToBytes(s),
    attrs: values.map(scalarToBytes),
  });
}

/** Checks that the issuer signed this secret, and those of the attributes that are `expected`. */
export function verifyCredential(
  issuer: Issuer,
  secret: Uint8Array,
  credential: Uint8Array,
  expected: Disclosure,
): void {
  const { a, b, e, s, attributes } = readCredential(issuer, credential);
  checkAttributeCount(issuer, expected);
  for (const [index, name] of issuer.attributeNames.entries()) {
    const value = expected[index];
    if (value !== undefined && Fr.create(attributeScalar(value)) !== attributes[index]) {
      throw new CryptoError(`credential does not contain the correct attribute value for ${name}`);
    }
  }
  const nym = sumSecret([issuer.hSk, readSecret(secret, "the holder's secret key")]);
  if (!signedPoint(issuer, nym, s, attributes).equals(b)) {
    throw new CryptoError('the credential is for another secret key, issuer or set of attributes');
  }
  if (!pairingsEqual([a, issuer.w], [b.subtract(sumSecret([a, e])), G2_GENERATOR])) {
    throw new CryptoError('credential is not cryptographically valid');
  }
}

/** Checks the form alone. */
export function readCredential(issuer: Issuer, credential: Uint8Array): OpenCredential {
  const { a, b, e, s, attrs } = readMessage(Credential, credential);
  checkAttributeCount(issuer, attrs);
  return {
    a: readG1(a, "the credential's a"),
    b: readG1(b, "the credential's b"),
    e: scalarFromBytes(e),
    s: scalarFromBytes(s),
    attributes: attrs.map((value) => scalarFromBytes(value)),
  };
}

function signedPoint(issuer: Issuer, nym: G1, s: bigint, attributes: readonly bigint[]): G1 {
  const terms = attributes.map((value, index): Term => [attributeBase(issuer, index), value]);
  return G1.BASE.add(nym).add(sumSecret([issuer.hRand, s], ...terms));
}

function provenCommitment(issuer: Issuer, bytes: Uint8Array): G1 {
  const request = readMessage(CredRequest, bytes);
  const nym = readG1(request.nym, "the request's nym");
  const challenge = scalarFromBytes(request.proofC);
  const response = scalarFromBytes(request.proofS);
  const commitment = recover(times(issuer.hSk, response), nym, challenge);
  if (challenge !== challengeOf(issuer, commitment, nym, request.issuerNonce)) {
    throw new CryptoError('zero knowledge proof is invalid');
  }
  return nym;
}

function challengeOf(issuer: Issuer, commitment: Buffer, nym: G1, nonce: Uint8Array): bigint {
  if (nonce.length === 0 || nonce.length > NONCE_AND_HASH_BYTES) {
    throw new CryptoError(`the issuer's nonce must have 1 to ${NONCE_AND_HASH_BYTES} bytes`);
  }
  const tail = Buffer.concat([nonce, issuer.hash], NONCE_AND_HASH_BYTES);
  return hashToScalar('credRequest', commitment, g1ToBytes(issuer.hSk.point), g1ToBytes(nym), tail);
}
