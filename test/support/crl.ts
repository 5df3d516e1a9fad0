import type { Issuer } from '../../src/crypto/issuer.js';
import { writeCrl } from '../../src/crypto/x509/writer.js';

/** A PEM revocation list of the given serial numbers. */
export function issueCrl(issuer: Issuer, serialNumbers: readonly bigint[]): Buffer {
  const now = new Date();
  return writeCrl(issuer.privateKey, {
    issuer: issuer.certificate,
    thisUpdate: now,
    nextUpdate: issuer.certificate.notAfter,
    revoked: serialNumbers.map((serialNumber) => ({ serialNumber, revokedAt: now })),
  });
}
