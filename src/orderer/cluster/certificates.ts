import { parseCertificate, parsePemCertificate } from '../../crypto/certificate.js';
import type { Certificate } from '../../crypto/certificate.js';
import { CryptoError } from '../../crypto/errors.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { Repeats } from '../../runtime/logging/repeats.js';

export const EXPIRY_REMINDER_MS = 60 * 60 * 1000;

/** What the cluster needs of a TLS certificate. */
export interface Holder {
  /** Equal for two certificates exactly when they bear the same public key. */
  readonly key: string;
  readonly name: string;
  readonly expiresAt: Date;
}

/** Undefined if the certificate cannot be read. */
export function holderOf(certificate: Buffer, encoding: 'pem' | 'der'): Holder | undefined {
  let parsed: Certificate;
  try {
    parsed = encoding === 'pem' ? parsePemCertificate(certificate) : parseCertificate(certificate);
  } catch (error) {
    if (error instanceof CryptoError) return undefined;
    throw error;
  }
  const { rawPublicKey, subject, notAfter } = parsed;
  return { key: rawPublicKey.toString('base64'), name: subject.text, expiresAt: notAfter };
}

/** Warns of certificates in use that are about to expire. It is cheap enough for every message. */
export class ExpiryWarnings {
  readonly #thresholdMs: number;
  readonly #logger: Logger;
  // A little short, so that a check on the hour is never too early.
  readonly #repeats = new Repeats(EXPIRY_REMINDER_MS - 1000);

  constructor(thresholdMs: number, logger: Logger) {
    this.#thresholdMs = thresholdMs;
    this.#logger = logger;
  }

  check({ key, name, expiresAt }: Holder, whose: string): void {
    const leftMs = expiresAt.getTime() - Date.now();
    if (leftMs > this.#thresholdMs || !this.#repeats.isNews(key)) return;
    this.#logger.warn(
      `The TLS certificate of ${whose} ${leftMs > 0 ? 'expires' : 'expired'} on ${expiresAt.toISOString()}; ` +
        'renewing it with the same key needs no change to any channel',
      { subject: name },
    );
  }
}
