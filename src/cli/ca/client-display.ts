// Results as fabric-ca-client prints them, since scripts read them. Most is Go's `%+v`.
import { X509Certificate } from 'node:crypto';
import type { ChangedAffiliation, IdentityWithSecret } from '../../admin/ca/registrar.js';
import type { AffiliationInfo, IdentityInfo } from '../../ca/protocol/answers.js';
import type { Attribute } from '../../ca/protocol/messages.js';
import { type Certificate, certificatePem } from '../../crypto/certificate.js';
import { type Extension, ExtendedKeyUsage, ExtensionId } from '../../crypto/x509/extensions.js';

const ATTRIBUTES_EXTENSION = '1.2.3.4.5.6.7.8.1';
const KEY_USAGES = [
  'Digital Signature',
  'Content Commitment',
  'Key Encipherment',
  'Data Encipherment',
  'Key Agreement',
  'Certificate Sign',
  'CRL Sign',
  'Encipher Only',
  'Decipher Only',
];
const EXTENDED_USAGES = new Map<string, string>([
  [ExtendedKeyUsage.any, 'Any Usage'],
  [ExtendedKeyUsage.serverAuth, 'TLS Web Server Authentication'],
  [ExtendedKeyUsage.clientAuth, 'TLS Web Client Authentication'],
]);

export function identityLine(identity: IdentityInfo | IdentityWithSecret): string {
  const { name, type, affiliation, maxEnrollments: limit, attributes } = identity;
  const secret = 'secret' in identity ? ` Secret: ${identity.secret},` : '';
  return (
    `Name: ${name}, Type: ${type}, Affiliation: ${affiliation}, Max Enrollments: ${limit},` +
    `${secret} Attributes: ${attributeList(attributes)}`
  );
}

export function affiliationLines({ name, affiliations }: AffiliationInfo, indent = ''): string[] {
  const below = affiliations.flatMap((child) => affiliationLines(child, `${indent}   `));
  return [`${indent}affiliation: ${name || '.'}`, ...below];
}

export function affiliationResult(affiliation: ChangedAffiliation): string {
  return `&{AffiliationInfo:${affiliationFields(affiliation)} CAName:${affiliation.caName}}`;
}

function affiliationFields({ name, affiliations, identities }: AffiliationInfo): string {
  const members = identities.map(
    ({ name: id, type, affiliation, attributes, maxEnrollments: limit }) =>
      `{ID:${id} Type:${type} Affiliation:${affiliation} Attributes:${attributeList(attributes)} ` +
      `MaxEnrollments:${limit}}`,
  );
  const children = affiliations.map(affiliationFields);
  return `{Name:${name} Affiliations:[${children.join(' ')}] Identities:[${members.join(' ')}]}`;
}

function attributeList(attributes: readonly Attribute[]): string {
  const items = attributes.map(
    ({ name, value, ecert = false }) => `{Name:${name} Value:${value} ECert:${String(ecert)}}`,
  );
  return `[${items.join(' ')}]`;
}

export function certificateLines(certificate: Certificate): string[] {
  const { version, serialNumber, notBefore, notAfter, extensions, signature } = certificate;
  const view = new X509Certificate(certificatePem(certificate));
  const algorithm = `    Signature Algorithm: ${algorithmName(certificate)}`;
  return [
    'Certificate:',
    '    Data:',
    `        Version: ${version} (0x${version - 1})`,
    `        Serial Number: ${serialNumber} (0x${serialNumber.toString(16)})`,
    algorithm,
    `        Issuer: ${nameText(view.issuer)}`,
    '        Validity',
    `            Not Before: ${timeText(notBefore)}`,
    `            Not After : ${timeText(notAfter)}`,
    `        Subject: ${nameText(view.subject)}`,
    '        Subject Public Key Info:',
    ...indented(12, keyLines(certificate)),
    '        X509v3 extensions:',
    ...extensions.flatMap((extension) =>
      indented(12, extensionLines(extension, certificate, view)),
    ),
    '',
    algorithm,
    ...indented(9, hexLines(signature, 18)),
  ];
}

function algorithmName({ signatureAlgorithm: algorithm }: Certificate): string {
  if (!algorithm) return 'unknown';
  const hash = algorithm.hash?.toUpperCase() ?? '';
  if (algorithm.keyType === 'ed25519') return 'Ed25519';
  return algorithm.keyType === 'ec' ? `ECDSA-${hash}` : `${hash}-RSA`;
}

function keyLines({ publicKey }: Certificate): string[] {
  const { kty, crv = '', x = '', y = '', n = '' } = publicKey?.export({ format: 'jwk' }) ?? {};
  const { modulusLength, publicExponent = 0n } = publicKey?.asymmetricKeyDetails ?? {};
  const number = (label: string, value: string): string[] => [
    `${label}:`,
    ...indented(4, hexLines(Buffer.from(value, 'base64url'), 15)),
  ];
  const key = (name: string, bits: unknown, lines: string[]): string[] => [
    `Public Key Algorithm: ${name}`,
    ...indented(4, [`Public-Key: (${String(bits)} bit)`, ...lines]),
  ];
  if (kty === 'EC')
    return key('ECDSA', crv.slice(2), [...number('X', x), ...number('Y', y), `Curve: ${crv}`]);
  if (kty === 'OKP') return key(crv, 256, number('Key', x));
  if (kty !== 'RSA') return ['Public Key Algorithm: unknown'];
  const exponent = `Exponent: ${publicExponent} (0x${publicExponent.toString(16)})`;
  return key('RSA', modulusLength, [...number('Modulus', n), exponent]);
}

function extensionLines(
  { id, critical, value }: Extension,
  certificate: Certificate,
  view: X509Certificate,
): string[] {
  const titled = (title: string, ...lines: string[]): string[] => [
    `X509v3 ${title}:${critical ? ' critical' : ''}`,
    ...indented(4, lines),
  ];
  const { keyUsage = 0, isCa, subjectKeyId, authorityKeyId } = certificate;
  switch (id) {
    case ExtensionId.keyUsage:
      return titled(
        'Key Usage',
        KEY_USAGES.filter((_, bit) => keyUsage & (0x8000 >> bit)).join(', '),
      );
    case ExtensionId.extendedKeyUsage:
      return titled('Extended Key Usage', usageText(certificate));
    case ExtensionId.basicConstraints:
      return titled(
        'Basic Constraints',
        `CA:${String(isCa).toUpperCase()}${pathText(certificate)}`,
      );
    case ExtensionId.subjectKeyId:
      return titled('Subject Key Identifier', hex(subjectKeyId).toUpperCase());
    case ExtensionId.authorityKeyId:
      return titled('Authority Key Identifier', `keyid:${hex(authorityKeyId).toUpperCase()}`);
    case ExtensionId.altNames:
      return titled('Subject Alternative Name', ...altNameLines(view));
    case ATTRIBUTES_EXTENSION:
      return [`Unknown extension ${id}`, `    ${value.toString()}`];
    default:
      return [`Unknown extension ${id}`];
  }
}

function usageText({ extendedKeyUsage = [] }: Certificate): string {
  return extendedKeyUsage.map((usage) => EXTENDED_USAGES.get(usage) ?? usage).join(', ');
}

function pathText({ basicConstraints }: Certificate): string {
  const maxPathLength = basicConstraints?.maxPathLength ?? Infinity;
  return maxPathLength === Infinity ? '' : `, pathlen:${maxPathLength}`;
}

/** A line for each kind. Node escapes a comma within a name. */
function altNameLines({ subjectAltName = '' }: X509Certificate): string[] {
  return ['DNS:', 'email:', 'IP Address:', 'URI:']
    .map((kind) =>
      subjectAltName
        .split(', ')
        .filter((name) => name.startsWith(kind))
        .join(', '),
    )
    .filter(Boolean);
}

function nameText(name: string | undefined): string {
  return (name ?? '').replace(/\n| \+ /g, ',');
}

function timeText(time: Date): string {
  const [, day, month, year, clock] = time.toUTCString().split(' ');
  return [month, Number(day), clock, year, 'UTC'].join(' ');
}

function hex(bytes: Buffer | undefined): string {
  return bytes?.toString('hex').replace(/..(?!$)/g, '$&:') ?? '';
}

function hexLines(bytes: Buffer, perLine: number): string[] {
  return hex(bytes).match(new RegExp(`.{1,${perLine * 3}}`, 'g')) ?? [];
}

function indented(columns: number, lines: readonly string[]): string[] {
  return lines.map((line) => ' '.repeat(columns) + line);
}
