import type { KeyObject } from 'node:crypto';
import { constructed, DerReader, primitive, Tag } from './der-reader.js';
import * as der from './der-writer.js';
import { CryptoError } from './errors.js';
import { decodePem, encodePem } from './pem.js';
import { readAlgorithm, signatureAlgorithmOf, type SignedObject } from './x509/algorithm.js';
import {
  type Extension,
  type ExtensionFields,
  interpretExtensions,
  readExtensions,
} from './x509/extensions.js';
import { type Name, parseName } from './x509/name.js';
import { parsePublicKey } from './x509/public-key.js';
import { readTime } from './x509/time.js';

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
  const input = new DerReader(raw, 'certificate');
  const outer = input.enter();
  if (!input.done) throw new CryptoError('x509: trailing data');
  const signedBytes = outer.element(Tag.sequence).raw;
  const algorithm = outer.element(Tag.sequence).raw;
  const identifier = readAlgorithm(new DerReader(algorithm, 'signature algorithm'));
  return {
    raw,
    signedBytes,
    signatureAlgorithm: signatureAlgorithmOf(identifier),
    signature: outer.alignedBits(),
    ...readBody(new DerReader(signedBytes, 'certificate').enter(), algorithm),
  };
}

/** Parses the first PEM block. As in Fabric, its label does not matter. */
export function parsePemCertificate(pem: Buffer): Certificate {
  const block = decodePem(pem);
  if (block === undefined) throw new CryptoError('could not decode the PEM structure');
  return parseCertificate(block.bytes);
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
    signature,
    raw: der.sequence(body, algorithm, der.bitString(signature)),
  };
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
  const validity = new DerReader(body.content(Tag.sequence), 'validity');
  const period = { notBefore: readTime(validity), notAfter: readTime(validity) };
  const subject = parseName(body.element(Tag.sequence).raw);
  const rawPublicKey = body.element(Tag.sequence).raw;
  const key = { rawPublicKey, publicKey: parsePublicKey(rawPublicKey) };
  const extensions = readTail(body, version);
  const fields = interpretExtensions(extensions);
  const isCa = fields.basicConstraints?.isCa ?? false;
  return { version, serialNumber, issuer, subject, ...period, ...key, isCa, extensions, ...fields };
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
