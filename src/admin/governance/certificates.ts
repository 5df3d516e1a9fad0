import { type Certificate, certificatePem, parsePemCertificate } from '../../crypto/certificate.js';
import { CryptoError } from '../../crypto/errors.js';
import { signingProblem } from '../../crypto/x509/chain.js';
import { readTextFile } from '../../runtime/files.js';
import { sha256 } from '../../wire/bytes.js';

const FINGERPRINT_DIGITS = 16;

/** Enough of a SHA-256 for a person to compare. */
export function fingerprint(bytes: Buffer): string {
  return `sha256 ${sha256(bytes).toString('hex').slice(0, FINGERPRINT_DIGITS)}`;
}

export function tryCertificate(pem: Buffer): Certificate | undefined {
  try {
    return parsePemCertificate(pem);
  } catch (error) {
    if (error instanceof CryptoError) return undefined;
    throw error;
  }
}

export function haveSameKey(a: Buffer, b: Buffer): boolean {
  const [first, second] = [a, b].map((pem) => tryCertificate(pem)?.rawPublicKey);
  return Boolean(first && second?.equals(first));
}

export function isIssuedBy(pem: Buffer, authorities: readonly Buffer[]): boolean {
  const certificate = tryCertificate(pem);
  return authorities
    .map(tryCertificate)
    .some((ca) => certificate && ca && signingProblem(certificate, ca) === undefined);
}

/** One line that tells a certificate, or any other bytes, from the rest. */
export function describeCertificate(pem: Buffer): string {
  const certificate = tryCertificate(pem);
  if (!certificate) return `${pem.length} bytes (${fingerprint(pem)})`;
  const { subject, notAfter, raw } = certificate;
  return `${subject.commonName || subject.text} (expires ${dayOf(notAfter)}, ${fingerprint(raw)})`;
}

export function dayOf(time: Date): string {
  return time.toISOString().slice(0, 'yyyy-mm-dd'.length);
}

/** The file's first certificate alone, so that a key beside it never reaches the ledger. */
export function readCertificate(path: string): Buffer {
  const [first] = readPemBlocks(path, 'CERTIFICATE');
  const certificate = tryCertificate(first);
  if (!certificate) throw new Error(`the certificate in ${path} is malformed`);
  return certificatePem(certificate);
}

/** The blocks of one type, without whatever else the file holds. */
export function readPemBlocks(path: string, type: string): [Buffer, ...Buffer[]] {
  const pattern = new RegExp(`-----BEGIN ${type}-----[^-]*-----END ${type}-----`, 'g');
  const blocks = readTextFile(path, 'a PEM file').match(pattern) ?? [];
  const [first, ...others] = blocks.map((block) => Buffer.from(`${block}\n`));
  if (!first) throw new Error(`${path} holds no PEM block of type ${type}`);
  return [first, ...others];
}
