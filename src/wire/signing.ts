import { randomBytes } from 'node:crypto';
import type { SignatureHeader } from './pb/common.js';

export const NONCE_BYTES = 24;

export interface Signer {
  /** The encoded `SerializedIdentity` that verifiers know this signer by. */
  readonly serialized: Buffer;
  sign(message: Buffer): Buffer;
}

/** A claim, not yet checked, that a serialized identity signed some bytes. */
export interface SignedData {
  readonly identity: Buffer;
  readonly data: Buffer;
  readonly signature: Buffer;
}

export function newSignatureHeader(signer: Signer): SignatureHeader {
  return { creator: signer.serialized, nonce: randomBytes(NONCE_BYTES) };
}
