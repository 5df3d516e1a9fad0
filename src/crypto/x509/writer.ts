import type { KeyObject } from 'node:crypto';
import { type Certificate, parseCertificate } from '../certificate.js';
import { constructed, primitive, Tag } from '../der-reader.js';
import * as der from '../der-writer.js';
import { publicKeyInfo } from '../keys.js';
import { encodePem } from '../pem.js';
import { type ObjectSigner, signObject } from './algorithm.js';
import { CRL_PEM_TYPE } from './crl.js';
import { encodeExtensions, type Extension, ExtensionId } from './extensions.js';
import { encodeTime } from './time.js';

export interface CertificateBody {
  readonly serialNumber: bigint;
  /** The names are DER. */
  readonly issuer: Buffer;
  readonly subject: Buffer;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly publicKey: KeyObject;
  readonly extensions: readonly Extension[];
}

export interface Revocation {
  readonly serialNumber: bigint;
  readonly revokedAt: Date;
}

export interface CrlBody {
  readonly issuer: Certificate;
  readonly thisUpdate: Date;
  readonly nextUpdate: Date;
  readonly revoked: readonly Revocation[];
}

export interface BasicConstraints {
  readonly isCa: boolean;
  /** How many CAs may stand below this one; `Infinity` for no limit. */
  readonly maxPathLength: number;
}

/** Reads back what it wrote, so a certificate that Fabric would refuse is a `CryptoError`. */
export function writeCertificate(
  key: KeyObject | ObjectSigner,
  body: CertificateBody,
): Certificate {
  const raw = signObject(key, (algorithm) =>
    der.sequence(
      der.element(constructed(0), der.integer(2n)),
      der.integer(body.serialNumber),
      algorithm,
      body.issuer,
      der.sequence(encodeTime(body.notBefore), encodeTime(body.notAfter)),
      body.subject,
      publicKeyInfo(body.publicKey),
      der.element(constructed(3), encodeExtensions(body.extensions)),
    ),
  );
  return parseCertificate(raw);
}

/** A revocation list as PEM. */
export function writeCrl(key: KeyObject | ObjectSigner, body: CrlBody): Buffer {
  const entries = body.revoked.map(({ serialNumber, revokedAt }) =>
    der.sequence(der.integer(serialNumber), encodeTime(revokedAt)),
  );
  const extensions = authorityKeyId(body.issuer);
  const raw = signObject(key, (algorithm) =>
    der.sequence(
      der.integer(1n),
      algorithm,
      body.issuer.subject.raw,
      encodeTime(body.thisUpdate),
      encodeTime(body.nextUpdate),
      // Joined first: a long list would overflow the stack as arguments.
      ...(entries.length > 0 ? [der.sequence(Buffer.concat(entries))] : []),
      ...(extensions.length > 0 ? [der.element(constructed(0), encodeExtensions(extensions))] : []),
    ),
  );
  return encodePem(CRL_PEM_TYPE, raw);
}

export function plainExtension(id: string, value: Buffer): Extension {
  return { id, critical: false, value };
}

/** The key usage and the extended key usage, each only if it has something to say. */
export function usageExtensions(mask: number, extended: readonly string[]): Extension[] {
  const extensions: Extension[] = [];
  if (mask !== 0) {
    extensions.push({ id: ExtensionId.keyUsage, critical: true, value: encodeKeyUsage(mask) });
  }
  if (extended.length > 0) {
    const usages = der.sequence(...extended.map(der.oid));
    extensions.push(plainExtension(ExtensionId.extendedKeyUsage, usages));
  }
  return extensions;
}

export function basicConstraints({ isCa, maxPathLength }: BasicConstraints): Extension {
  const limit = Number.isFinite(maxPathLength) ? [der.integer(BigInt(maxPathLength))] : [];
  const value = isCa ? der.sequence(der.boolean(true), ...limit) : der.sequence();
  return { id: ExtensionId.basicConstraints, critical: true, value };
}

export function subjectKeyId(keyId: Buffer): Extension {
  return plainExtension(ExtensionId.subjectKeyId, der.element(Tag.octetString, keyId));
}

export function authorityKeyId(issuer: Certificate | undefined): Extension[] {
  const keyId = issuer?.subjectKeyId;
  if (keyId === undefined) return [];
  const value = der.sequence(der.element(primitive(0), keyId));
  return [plainExtension(ExtensionId.authorityKeyId, value)];
}

/** DER drops the zero bits at the end. */
function encodeKeyUsage(mask: number): Buffer {
  const [high, low] = [mask >> 8, mask & 0xff];
  const last = low === 0 ? high : low;
  return der.bitString(low === 0 ? Buffer.of(high) : Buffer.of(high, low), Math.log2(last & -last));
}
