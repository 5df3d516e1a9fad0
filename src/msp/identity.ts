import type { Certificate } from '../crypto/certificate.js';
import type { SignatureCheck } from '../crypto/verifier.js';
import type { MSPPrincipal } from '../wire/pb/policies.js';
import type { Signer } from '../wire/signing.js';

/** A verdict: an identity or an MSP configuration is bad. Every peer reaches the same one. */
export class MspError extends Error {
  override name = 'MspError';
}

/**
 * An MSP that Fabric may well accept but ledgerd cannot run. It is not an `MspError`, since
 * judging the configuration invalid would fork the ledger: the channel must stop instead.
 */
export class UnsupportedMspError extends Error {
  override name = 'UnsupportedMspError';
}

/** An organisational unit, bound to the chain of CAs that vouches for it. */
export interface CertifiedUnit {
  readonly name: string;
  /** The hash of the certificates from the issuing CA up to the root. */
  readonly certifiers: Buffer;
}

/** A certificate as one MSP sees it. No method consults the clock, and verdicts are remembered. */
export interface Identity {
  readonly mspId: string;
  /** The de-duplication key: equal for any two encodings of one certificate under one MSP ID. */
  readonly id: string;
  /** The certificate, with its signature normalised to low-S. */
  readonly certificate: Certificate;
  /** The canonical `SerializedIdentity`, which may differ from the bytes that were received. */
  readonly serialized: Buffer;
  readonly expiresAt: Date;
  /** Empty when the certificate has no valid chain. */
  readonly organizationalUnits: readonly CertifiedUnit[];

  /** Checks the chain, revocation and organisational units. Throws `MspError`. */
  validate(): void;
  /** Validates too, for the kinds of principal where Fabric does. A malformed one matches nobody. */
  satisfies(principal: MSPPrincipal): boolean;
  /** Why `satisfies` is false, or undefined when it is true. */
  mismatch(principal: MSPPrincipal): string | undefined;
  /** Checks the signature alone, on this thread; it says nothing about the identity's validity. */
  verify(message: Buffer, signature: Buffer): boolean;
  /** The same check as `verify`, as work for a `SignatureVerifier`. */
  signatureCheck(message: Buffer, signature: Buffer): SignatureCheck;
}

export interface SigningIdentity extends Identity, Signer {
  readonly serialized: Buffer;
}

export interface IdentityDeserializer {
  /**
   * Reads a `SerializedIdentity`; throws `MspError` and nothing else for bad bytes. As in Fabric,
   * this already refuses an ECDSA-signed certificate without a chain, but it is not `validate`.
   */
  deserialize(serialized: Buffer): Identity;
}
