import { LRUCache } from 'lru-cache';
import { digest } from './hash.js';
import type { SignatureCheck } from './verifier.js';

/** Several seconds of a busy peer's endorsements, in about 2 MB. */
const MAX_REMEMBERED = 8192;
/** Of the largest curve, in DER. */
const MAX_SIGNATURE_BYTES = 139;

interface Known extends Pick<SignatureCheck, 'key' | 'hash'> {
  readonly fingerprint: string;
}

/** The latest signatures that this node has made, which need no second check. */
export class KnownSignatures {
  #bySignature: LRUCache<string, Known> | undefined;

  add({ key, hash, message, suffix, signature }: SignatureCheck): void {
    if (signature.length > MAX_SIGNATURE_BYTES) return;
    this.#bySignature ??= new LRUCache({ max: MAX_REMEMBERED });
    const known = { key, hash, fingerprint: fingerprintOf(message, suffix) };
    this.#bySignature.set(signature.toString('latin1'), known);
  }

  /** True only for the very same key, hash, message and signature. */
  has({ key, hash, message, suffix, signature }: SignatureCheck): boolean {
    if (signature.length > MAX_SIGNATURE_BYTES) return false;
    const known = this.#bySignature?.peek(signature.toString('latin1'));
    if (known === undefined || known.hash !== hash) return false;
    // Comparing keys of two types leaves an error in OpenSSL, which an unrelated call then throws.
    if (known.key.asymmetricKeyType !== key.asymmetricKeyType) return false;
    return known.key.equals(key) && known.fingerprint === fingerprintOf(message, suffix);
  }
}

function fingerprintOf(message: Buffer, suffix: Buffer | undefined): string {
  return digest('sha256', suffix ? Buffer.concat([message, suffix]) : message).toString('latin1');
}
