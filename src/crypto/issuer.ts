import { type KeyObject, randomBytes } from 'node:crypto';
import { type Certificate, certificatePem } from './certificate.js';
import { toUnsigned } from './der-reader.js';
import { generatePrivateKey, keyIdentifier, privateKeyPem } from './keys.js';
import { encodeAltNames } from './x509/alt-names.js';
import { ExtendedKeyUsage, type Extension, ExtensionId, KeyUsage } from './x509/extensions.js';
import { encodeName, type NameFields } from './x509/name.js';
import {
  authorityKeyId,
  basicConstraints,
  plainExtension,
  subjectKeyId,
  usageExtensions,
  writeCertificate,
} from './x509/writer.js';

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
  const certificate = writeCertificate(issuer?.privateKey ?? privateKey, {
    serialNumber: toUnsigned(randomBytes(SERIAL_NUMBER_BYTES)),
    issuer: issuer?.certificate.subject.raw ?? subject,
    notBefore,
    notAfter,
    subject,
    publicKey: privateKey,
    extensions: extensionsFor(template, privateKey, issuer),
  });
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

function defaultStart(): Date {
  return new Date(Math.round(Date.now() / MINUTE_MS) * MINUTE_MS - BACKDATING_MS);
}

function extensionsFor(template: CertificateTemplate, key: KeyObject, by?: Issuer): Extension[] {
  const { purpose, hosts = [], extensions: overrides = [] } = template;
  const usage = USAGES[purpose];
  const isCa = purpose === 'ca';
  const extensions = [
    ...usageExtensions(usage.key, usage.extended),
    basicConstraints({ isCa, maxPathLength: Infinity }),
    ...(isCa ? [subjectKeyId(keyIdentifier(key))] : []),
    ...authorityKeyId(by?.certificate),
    ...(hosts.length > 0 ? [plainExtension(ExtensionId.altNames, encodeAltNames(hosts))] : []),
  ];
  return [...extensions.filter(({ id }) => !overrides.some((it) => it.id === id)), ...overrides];
}
