import { type KeyObject, randomBytes } from 'node:crypto';
import { type Certificate, certificatePem, parseCertificate } from './certificate.js';
import { constructed, primitive, Tag, toUnsigned } from './der-reader.js';
import * as der from './der-writer.js';
import { generatePrivateKey, keyIdentifier, privateKeyPem, publicKeyInfo } from './keys.js';
import { encodePem } from './pem.js';
import { signObject } from './x509/algorithm.js';
import { encodeAltNames } from './x509/alt-names.js';
import { CRL_PEM_TYPE } from './x509/crl.js';
import {
  encodeExtensions,
  ExtendedKeyUsage,
  type Extension,
  ExtensionId,
  KeyUsage,
} from './x509/extensions.js';
import { encodeName, type NameFields } from './x509/name.js';
import { encodeTime } from './x509/time.js';

const MINUTE_MS = 60_000;
const LIFETIME_MS = 3650 * 24 * 60 * MINUTE_MS;
/** Certificates start in the past, so that a machine whose clock lags accepts them. */
const BACKDATING_MS = 5 * MINUTE_MS;
const SERIAL_NUMBER_BYTES = 16;

/** A certificate with its private key. */
export interface Credential {
  readonly certificate: Certificate;
  readonly privateKey: KeyObject;
  readonly certPem: Buffer;
  readonly keyPem: Buffer;
}

export type Issuer = Pick<Credential, 'certificate' | 'privateKey'>;

/** `signing` is for an MSP identity, and `tls` serves both ends of a connection. */
export type Purpose = 'ca' | 'signing' | 'tls';

export interface CertificateTemplate {
  readonly purpose: Purpose;
  readonly subject: NameFields;
  /** DNS names and IP addresses. */
  readonly hosts?: readonly string[];
  /** By default a new P-256 key. */
  readonly privateKey?: KeyObject;
  /** By default five minutes ago. */
  readonly notBefore?: Date;
  /** By default 3,650 days after `notBefore`. */
  readonly notAfter?: Date;
  /** Added to the purpose's extensions, replacing any of the same ID. */
  readonly extensions?: readonly Extension[];
}

const { digitalSignature, keyEncipherment, certSign, crlSign } = KeyUsage;
const { clientAuth, serverAuth } = ExtendedKeyUsage;

const USAGES: Readonly<Record<Purpose, { key: number; extended: readonly string[] }>> = {
  ca: {
    key: digitalSignature | keyEncipherment | certSign | crlSign,
    extended: [clientAuth, serverAuth],
  },
  signing: { key: digitalSignature, extended: [] },
  tls: { key: digitalSignature | keyEncipherment, extended: [serverAuth, clientAuth] },
};

/** Issues a certificate as Fabric's cryptogen lays one out; without an issuer it signs itself. */
export function issueCredential(template: CertificateTemplate, issuer?: Issuer): Credential {
  const privateKey = template.privateKey ?? generatePrivateKey('p256');
  const subject = encodeName(template.subject);
  const notBefore = template.notBefore ?? defaultStart();
  const notAfter = template.notAfter ?? new Date(notBefore.getTime() + LIFETIME_MS);
  const raw = signObject(issuer?.privateKey ?? privateKey, (algorithm) =>
    der.sequence(
      der.element(constructed(0), der.integer(2n)),
      der.integer(toUnsigned(randomBytes(SERIAL_NUMBER_BYTES))),
      algorithm,
      issuer?.certificate.subject.raw ?? subject,
      der.sequence(encodeTime(notBefore), encodeTime(notAfter)),
      subject,
      publicKeyInfo(privateKey),
      der.element(constructed(3), encodeExtensions(extensionsFor(template, privateKey, issuer))),
    ),
  );
  const certificate = parseCertificate(raw);
  const certPem = certificatePem(certificate);
  return { certificate, privateKey, certPem, keyPem: privateKeyPem(privateKey) };
}

export function createTlsAuthority(name: string): Credential {
  return issueCredential({ purpose: 'ca', subject: { commonName: name } });
}

export function issueTlsCredential(
  ca: Issuer,
  name: string,
  hosts: readonly string[] = [],
): Credential {
  return issueCredential({ purpose: 'tls', subject: { commonName: name }, hosts }, ca);
}

/** A PEM revocation list of the given serial numbers. */
export function issueCrl(issuer: Issuer, serialNumbers: readonly bigint[]): Buffer {
  const now = encodeTime(new Date());
  const entries = serialNumbers.map((serial) => der.sequence(der.integer(serial), now));
  const raw = signObject(issuer.privateKey, (algorithm) =>
    der.sequence(
      der.integer(1n),
      algorithm,
      issuer.certificate.subject.raw,
      now,
      encodeTime(issuer.certificate.notAfter),
      ...(entries.length > 0 ? [der.sequence(...entries)] : []),
      der.element(constructed(0), encodeExtensions(authorityKeyId(issuer))),
    ),
  );
  return encodePem(CRL_PEM_TYPE, raw);
}

function defaultStart(): Date {
  return new Date(Math.round(Date.now() / MINUTE_MS) * MINUTE_MS - BACKDATING_MS);
}

function extensionsFor(template: CertificateTemplate, key: KeyObject, by?: Issuer): Extension[] {
  const { purpose, hosts = [], extensions: overrides = [] } = template;
  const usage = USAGES[purpose];
  const isCa = purpose === 'ca';
  const extensions = [critical(ExtensionId.keyUsage, encodeKeyUsage(usage.key))];
  if (usage.extended.length > 0) {
    const usages = der.sequence(...usage.extended.map(der.oid));
    extensions.push(plain(ExtensionId.extendedKeyUsage, usages));
  }
  const constraints = isCa ? der.sequence(der.boolean(true)) : der.sequence();
  extensions.push(critical(ExtensionId.basicConstraints, constraints));
  if (isCa) {
    const keyId = der.element(Tag.octetString, keyIdentifier(key));
    extensions.push(plain(ExtensionId.subjectKeyId, keyId));
  }
  extensions.push(...authorityKeyId(by));
  if (hosts.length > 0) extensions.push(plain(ExtensionId.altNames, encodeAltNames(hosts)));
  return [...extensions.filter(({ id }) => !overrides.some((it) => it.id === id)), ...overrides];
}

function authorityKeyId(issuer: Issuer | undefined): Extension[] {
  const keyId = issuer?.certificate.subjectKeyId;
  if (keyId === undefined) return [];
  return [plain(ExtensionId.authorityKeyId, der.sequence(der.element(primitive(0), keyId)))];
}

/** Every usage that is issued lies in the first byte, and DER drops the zero bits at its end. */
function encodeKeyUsage(mask: number): Buffer {
  const byte = mask >> 8;
  return der.bitString(Buffer.of(byte), Math.log2(byte & -byte));
}

function plain(id: string, value: Buffer): Extension {
  return { id, critical: false, value };
}

function critical(id: string, value: Buffer): Extension {
  return { id, critical: true, value };
}
