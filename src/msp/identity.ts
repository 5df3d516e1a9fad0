import type { Certificate } from '../crypto/certificate.js';
import type { IdemixThreads } from '../crypto/threads/idemix.js';
import type { Lane } from '../crypto/threads/task-pool.js';
import type { SignatureCheck } from '../crypto/verifier.js';
import type { MSPPrincipal } from '../wire/pb/policies.js';
import type { Signer } from '../wire/signing.js';

/** A verdict: an identity or an MSP configuration is bad. Every peer reaches the same one. */
export class MspError extends Error {
  override name = 'MspError';
}

/** The settings ask for a kind of local MSP, or a provider of keys, that ledgerd cannot run. */
export class UnsupportedMspError extends Error {
  override name = 'UnsupportedMspError';
}

/** An organisational unit, bound to the chain of CAs that vouches for it. */
export interface CertifiedUnit {
  readonly name: string;
  /** The hash of the certificates from the issuing CA up to the root. */
  readonly certifiers: Buffer;
}

/** Somebody as one MSP sees them. No method consults the clock, and verdicts are remembered. */
interface Member {
  readonly mspId: string;
  /** The de-duplication key: equal for any two encodings of one certificate or pseudonym. */
  readonly id: string;
  /** For people: a certificate's common name, or what an anonymous identity discloses. */
  readonly name: string;
  /** The canonical `SerializedIdentity`, which may differ from the bytes that were received. */
  readonly serialized: Buffer;

  /** Checks the chain, revocation and organisational units, or the proof. Throws `MspError`. */
  validate(): void;
  /** Validates too, for the kinds of principal where Fabric does. A malformed one matches nobody. */
  satisfies(principal: MSPPrincipal): boolean;
  /** Why `satisfies` is false, or undefined when it is true. */
  mismatch(principal: MSPPrincipal): string | undefined;
  /** Checks the signature alone, on this thread; it says nothing about the identity's validity. */
  verify(message: Buffer, signature: Buffer): boolean;
}

/** The holder of an X.509 certificate. */
export interface CertifiedIdentity extends Member {
  readonly anonymous: false;
  /** The certificate, with its signature normalised to low-S. */
  readonly certificate: Certificate;
  readonly expiresAt: Date;
  /** Empty when the certificate has no valid chain. */
  readonly organizationalUnits: readonly CertifiedUnit[];
  /** The same check as `verify`, as work for a `SignatureVerifier`. */
  signatureCheck(message: Buffer, signature: Buffer): SignatureCheck;
}

/** An Idemix pseudonym. It never expires, and its checks take milliseconds each. */
export interface AnonymousIdentity extends Member {
  readonly anonymous: true;
  readonly certificate?: undefined;
  readonly expiresAt?: undefined;
  /**
   * Why whoever signs as this identity may pass for another. Fabric takes a proof that was copied from
   * a block and put beside another pseudonym, or has a certificate beside it. Whatever decides a
   * ledger must too, or it would fork, but a node refuses such a client's requests.
   */
  readonly impersonation: string | undefined;
  /**
   * `verify` on other threads, and if the signature holds, the work of `validate` too. The other
   * methods then answer from memory; without this step they give the same verdicts, slowly.
   * A rejection is no verdict: it is a `BusyError`, or the fault of a thread.
   */
  prove(
    message: Buffer,
    signature: Buffer,
    threads: IdemixThreads | undefined,
    lane: Lane,
  ): Promise<boolean>;
}

export type Identity = CertifiedIdentity | AnonymousIdentity;

export interface SigningIdentity extends CertifiedIdentity, Signer {
  readonly serialized: Buffer;
}

export interface IdentityDeserializer {
  /**
   * Reads a `SerializedIdentity`; throws `MspError` and nothing else for bad bytes. As in Fabric,
   * this already refuses an ECDSA-signed certificate without a chain, but it is not `validate`.
   */
  deserialize(serialized: Buffer): Identity;
}
