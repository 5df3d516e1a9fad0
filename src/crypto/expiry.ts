import { LRUCache } from 'lru-cache';
import { DecodeError } from '../wire/errors.js';
import { SerializedIdentity } from '../wire/pb/msp.js';
import { certificateExpiry } from './certificate.js';
import { CryptoError } from './errors.js';

const MAX_CACHED_BYTES = 4 * 1024 * 1024;

/** When serialized identities expire, for the checks where proposals and broadcasts enter. */
export class IdentityExpiries {
  readonly #cache = new LRUCache<string, Date>({
    maxSize: MAX_CACHED_BYTES,
    sizeCalculation: (_, key) => key.length,
  });

  /** Undefined unless the identity holds an X.509 certificate; judging that is up to its MSP. */
  expiresAt(serializedIdentity: Buffer): Date | undefined {
    const key = serializedIdentity.toString('latin1');
    const cached = this.#cache.get(key);
    if (cached !== undefined) return cached;
    try {
      const { idBytes } = SerializedIdentity.decode(serializedIdentity);
      const notAfter = certificateExpiry(idBytes);
      this.#cache.set(key, notAfter);
      return notAfter;
    } catch (error) {
      if (error instanceof DecodeError || error instanceof CryptoError) return undefined;
      throw error;
    }
  }
}
