import type { KeyObject } from 'node:crypto';
import { ownCopy } from '../wire/bytes.js';
import { constructed, DerReader, primitive, Tag } from './der-reader.js';
import * as der from './der-writer.js';
import { CryptoError } from './errors.js';
import { decodePem, encodePem } from './pem.js';
import {
  isSignedBy,
  readAlgorithm,
  signatureAlgorithmOf,
  type SignedObject,
} from './x509/algorithm.js';
import {
  type Extension,
  type ExtensionFields,
  interpretExtensions,
  readExtensions,
} from './x509/extensions.js';
import { type Name, parseName } from './x509/name.js';
import { parsePublicKey } from './x509/public-key.js';
import { readTime } from './x509/time.js';

/** Parsing takes over 100 times a certificate's size in memory, if it has many small parts. */
const MAX_UNVOUCHED_BYTES = 64 * 1024;

export interface Certificate extends SignedObject, Readonly<ExtensionFields> {
  readonly raw: Buffer;
  readonly version: number;
  readonly serialNumber: bigint;
  readonly issuer: Name;
  readonly subject: Name;
  readonly notBefore: Date;
  readonly notAfter: Date;
  /** The DER `SubjectPublicKeyInfo`. */
  readonly rawPublicKey: Buffer;
  /** Undefined unless the key is ECDSA, Ed25519 or RSA. */
  readonly publicKey: KeyObject | undefined;
  readonly isCa: boolean;
  readonly extensions: readonly Extension[];
}

/** Accepts what Go's `x509.ParseCertificate` accepts, and throws `CryptoError` for the rest. */
export function parseCertificate(raw: Buffer): Certificate {
  const { algorithm, ...signed } = readSigned(raw);
  return { raw, ...signed, ...readBody(bodyOf(signed), algorithm) };
}

/** Parses the first PEM block. As in Fabric, its label does not matter. */
export function parsePemCertificate(pem: Buffer): Certificate {
  return parseCertificate(firstBlock(pem));
}

/** For a certificate that anyone may have sent: a large one is read only if a CA signed it. */
export function parsePresentedCertificate(pem: Buffer, cas: readonly Certificate[]): Certificate {
  const raw = ownCopy(firstBlock(pem));
  if (raw.length <= MAX_UNVOUCHED_BYTES) return parseCertificate(raw);
  const signed = readSigned(raw);
  if (cas.some(({ publicKey }) => isSignedBy(signed, publicKey))) return parseCertificate(raw);
  throw new CryptoError(
    `x509: certificate signed by unknown authority (no CA signed its ${raw.length} bytes)`,
  );
}

/** Reads no more of a certificate than leads to its expiry, so it is safe at any size. */
export function certificateExpiry(pem: Buffer): Date {
  const body = bodyOf(readSigned(firstBlock(pem)));
  readVersion(body);
  // The serial number, the signature algorithm and the issuer.
  for (const tag of [Tag.integer, Tag.sequence, Tag.sequence]) body.element(tag);
  return readValidity(body).notAfter;
}

export function certificatePem(certificate: Certificate): Buffer {
  return encodePem('CERTIFICATE', certificate.raw);
}

export function usableKey({ publicKey }: Certificate): KeyObject {
  if (publicKey !== undefined) return publicKey;
  throw new CryptoError("the certificate's public key is not ECDSA, Ed25519 or RSA");
}

/** The same certificate under another encoding of its issuer's signature. */
export function withSignature(certificate: Certificate, signature: Buffer): Certificate {
  if (signature.equals(certificate.signature)) return certificate;
  const outer = new DerReader(certificate.raw, 'certificate').enter();
  const [body, algorithm] = [outer.element().raw, outer.element().raw];
  return {
    ...certificate,
    signature: ownCopy(signature),
    raw: ownCopy(der.sequence(body, algorithm, der.bitString(signature))),
  };
}

function firstBlock(pem: Buffer): Buffer {
  const block = decodePem(pem);
  if (block === undefined) throw new CryptoError('could not decode the PEM structure');
  return block.bytes;
}

function readSigned(raw: Buffer): SignedObject & { readonly algorithm: Buffer } {
  const input = new DerReader(raw, 'certificate');
  const outer = input.enter();
  if (!input.done) throw new CryptoError('x509: trailing data');
  const signedBytes = outer.element(Tag.sequence).raw;
  const algorithm = outer.element(Tag.sequence).raw;
  const reader = new DerReader(algorithm, 'signature algorithm');
  if (algorithm.length > MAX_UNVOUCHED_BYTES) throw reader.malformed();
  const signatureAlgorithm = signatureAlgorithmOf(readAlgorithm(reader));
  return { signedBytes, algorithm, signatureAlgorithm, signature: outer.alignedBits() };
}

function bodyOf({ signedBytes }: SignedObject): DerReader {
  return new DerReader(signedBytes, 'certificate').enter();
}

function readBody(
  body: DerReader,
  outerAlgorithm: Buffer,
): Omit<Certificate, 'raw' | keyof SignedObject> {
  const version = readVersion(body);
  const serialNumber = body.integer();
  if (serialNumber < 0n) throw new CryptoError('x509: negative serial number');
  if (!body.element(Tag.sequence).raw.equals(outerAlgorithm)) {
    throw new CryptoError("x509: inner and outer signature algorithm identifiers don't match");
  }
  const issuer = parseName(body.element(Tag.sequence).raw);
  const period = readValidity(body);
  const subject = parseName(body.element(Tag.sequence).raw);
  const rawPublicKey = body.element(Tag.sequence).raw;
  const key = { rawPublicKey, publicKey: parsePublicKey(rawPublicKey) };
  const extensions = readTail(body, version);
  const fields = interpretExtensions(extensions);
  const isCa = fields.basicConstraints?.isCa ?? false;
  return { version, serialNumber, issuer, subject, ...period, ...key, isCa, extensions, ...fields };
}

function readValidity(body: DerReader): Pick<Certificate, 'notBefore' | 'notAfter'> {
  const validity = new DerReader(body.content(Tag.sequence), 'validity');
  return { notBefore: readTime(validity), notAfter: readTime(validity) };
}

function readVersion(body: DerReader): number {
  if (!body.nextIs(constructed(0))) return 1;
  const field = body.enter(constructed(0));
  const version = field.int64() + 1;
  if (!field.done || version < 1 || version > 3) throw new CryptoError('x509: invalid version');
  return version;
}

/** Passes over the unique IDs of version 2 and returns the extensions of version 3. */
function readTail(body: DerReader, version: number): Extension[] {
  if (version === 1) return [];
  body.optional(primitive(1));
  body.optional(primitive(2));
  if (version === 2 || !body.nextIs(constructed(3))) return [];
  return readExtensions(body.enter(constructed(3)));
}
