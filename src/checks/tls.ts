import { type Certificate, parsePemCertificate } from '../crypto/certificate.js';
import { ExtendedKeyUsage } from '../crypto/x509/extensions.js';
import { loadCertificates, loadKeyPair, type NamedFile } from '../runtime/tls.js';
import {
  type CertificateFile,
  checkExpiry,
  coversHost,
  hostOf,
  altNamesOf,
  isCurrent,
  issued,
  nameOf,
} from './certificates.js';
import type { Check, Findings, Severity } from './findings.js';

const REISSUE = 'have the TLS CA issue it again';
/** Far longer than any real chain. It bounds the search among CAs that certify each other. */
const MAX_CHAIN_LENGTH = 8;

export interface TlsCertificate extends CertificateFile {
  /** The certificates that follow it in its file, and are sent with it. */
  readonly intermediates: readonly Certificate[];
}

export interface KeyPairFiles {
  readonly certificate: NamedFile;
  readonly key: NamedFile;
  /** What to blame when a path is not set: the settings file. */
  readonly source: string;
}

/** Returns the certificate, if it can be read, even when its key will not do. */
export function checkKeyPair(
  findings: Findings,
  { certificate: file, key, source }: KeyPairFiles,
): TlsCertificate | undefined {
  const { path, setting } = file;
  const remedy = `give a PEM certificate in ${setting}, and its key in ${key.setting}`;
  const load = (now?: Date): unknown => loadKeyPair(file, key, now);
  if (path === '') return void findings.attempt('tls', source, remedy, load);
  const [certificate, ...intermediates] = readCertificates(findings, file);
  if (!certificate) return undefined;
  // As of the day of issue, so that an expiry is reported once and hides nothing about the key.
  if (findings.attempt('key', key.path || source, remedy, () => load(certificate.notBefore))) {
    findings.ok('key', path, `its private key is ${key.path}`);
  }
  for (const link of [certificate, ...intermediates]) {
    checkExpiry(findings, { path, certificate: link }, `${REISSUE}, with the same key`);
  }
  return { path, certificate, intermediates };
}

/** Reads the CAs that a setting names. */
export function checkRoots(
  findings: Findings,
  paths: readonly string[],
  setting: string,
): CertificateFile[] {
  const roots = paths.flatMap((path) =>
    readCertificates(findings, { path, setting }).map((certificate) => ({ path, certificate })),
  );
  const remedy = "replace it with the CA's renewed certificate";
  for (const root of roots) checkExpiry(findings, root, remedy, 'warning');
  return roots;
}

/** For a listener that knows its clients by these CAs alone. */
export function checkClientRoots(
  findings: Findings,
  paths: readonly string[],
  { setting, source }: { readonly setting: string; readonly source: string },
  loss: { readonly severity: Severity; readonly what: string },
): void {
  checkRoots(findings, paths, setting);
  if (paths.some((path) => path !== '')) return;
  findings.add({
    severity: loss.severity,
    check: 'tls',
    file: source,
    message: `${setting} is empty, so no client can ${loss.what}`,
    remedy: "list the CAs that issue its clients' certificates",
  });
}

export function checkUsage(
  findings: Findings,
  { path, certificate }: CertificateFile,
  usage: 'serverAuth' | 'clientAuth',
  severity: Severity = 'error',
): void {
  const { extendedKeyUsage: usages = [] } = certificate;
  const allowed = [ExtendedKeyUsage.any, ExtendedKeyUsage[usage]];
  if (usages.length === 0 || allowed.some((id) => usages.includes(id))) return;
  const side = usage === 'serverAuth' ? 'server' : 'client';
  const message = `${nameOf(certificate)} is shown as a ${side}'s, but its usages lack ${usage}`;
  const remedy = `${REISSUE}, with the extended key usage ${usage}`;
  findings.add({ severity, check: 'tls', file: path, message, remedy });
}

export interface Trust {
  readonly check: Check;
  readonly severity: Severity;
  readonly cas: readonly Certificate[];
  /** Such as `the CAs of peer.tls.rootcert.file`. */
  readonly whose: string;
}

/** Whether those who trust these CAs would accept the certificate's issuer today. */
export function checkTrusted(findings: Findings, subject: TlsCertificate, trust: Trust): void {
  const { path: file, certificate, intermediates } = subject;
  const { check, severity, cas, whose } = trust;
  const leadsTo = (anchors: readonly Certificate[]): boolean =>
    reaches(certificate, intermediates, anchors);
  if (leadsTo(cas.filter(isCurrent))) return findings.ok(check, file, `it is trusted by ${whose}`);
  const lapsed = cas.find((ca) => leadsTo([ca]));
  const issuer = `its issuer "${certificate.issuer.text}"`;
  const message = lapsed
    ? `it depends on ${nameOf(lapsed)}, among ${whose}, which has expired or is not yet valid`
    : `${issuer} does not lead to ${whose}: ${describeCas(cas, certificate)}`;
  const remedy = lapsed
    ? "put the CA's renewed certificate there"
    : 'use a certificate from one of them, append its intermediates to this file, or add its CA there';
  findings.add({ severity, check, file, message, remedy });
}

/** Only a warning, since others go by what a channel lists. Without CAs, nothing is checked. */
export function checkTrustedLocally(
  findings: Findings,
  subject: TlsCertificate,
  files: readonly CertificateFile[] | undefined,
  whose: string,
): void {
  if (!files?.length) return;
  const cas = files.map(({ certificate }) => certificate);
  checkTrusted(findings, subject, { check: 'tls', severity: 'warning', cas, whose });
}

/** `source` says who tells others to dial the address. */
export function checkName(
  findings: Findings,
  { path: file, certificate }: CertificateFile,
  { address, source }: { readonly address: string; readonly source: string },
  severity: Severity = 'error',
): void {
  const host = hostOf(address);
  if (coversHost(certificate, host)) {
    return findings.ok('names', file, `it is valid for ${address} (${source})`);
  }
  const message = `others dial ${address} (${source}), but it is valid for ${altNamesOf(certificate)}`;
  const remedy = `${REISSUE} with ${host} among its SANs, or advertise a name that it has`;
  findings.add({ severity, check: 'names', file, message, remedy });
}

function readCertificates(findings: Findings, { path, setting }: NamedFile): Certificate[] {
  const remedy = `give a readable file of PEM certificates in ${setting}`;
  const load = (): Certificate[] => loadCertificates([path], setting).map(parsePemCertificate);
  return findings.attempt('tls', path, remedy, load) ?? [];
}

/** As in a handshake, any trusted certificate ends a chain, whether or not it signed itself. */
function reaches(
  leaf: Certificate,
  sent: readonly Certificate[],
  anchors: readonly Certificate[],
): boolean {
  let links = [leaf];
  for (let length = 0; length < MAX_CHAIN_LENGTH && links.length > 0; length++) {
    const below = links;
    const issuesLink = (ca: Certificate): boolean => below.some((link) => issued(ca, link));
    if (anchors.some((ca) => ca.raw.equals(leaf.raw) || issuesLink(ca))) return true;
    links = sent.filter(issuesLink);
  }
  return false;
}

function describeCas(cas: readonly Certificate[], { issuer }: Certificate): string {
  const describe = (ca: Certificate): string =>
    nameOf(ca) + (ca.subject.raw.equals(issuer.raw) ? ' (the same name, but another key)' : '');
  return [...new Set(cas.map(describe))].join(', ') || 'there are none';
}
