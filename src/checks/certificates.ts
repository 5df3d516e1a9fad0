import { X509Certificate } from 'node:crypto';
import type { Certificate } from '../crypto/certificate.js';
import { isAddress } from '../crypto/x509/alt-names.js';
import { signingProblem } from '../crypto/x509/chain.js';
import { DAY_MS, type Findings, type Severity } from './findings.js';

export interface CertificateFile {
  readonly path: string;
  readonly certificate: Certificate;
}

/** `lapsed` is how grave it is for the certificate to be outside its period. */
export function checkExpiry(
  findings: Findings,
  { path: file, certificate }: CertificateFile,
  remedy: string,
  lapsed: Severity = 'error',
): void {
  const { notBefore, notAfter } = certificate;
  const [now, name, end] = [Date.now(), nameOf(certificate), notAfter.toISOString()];
  const leftMs = notAfter.getTime() - now;
  const lapse = { severity: lapsed, check: 'expiry', file } as const;
  if (leftMs <= 0) {
    findings.add({ ...lapse, message: `${name} expired on ${end}`, remedy });
  } else if (notBefore.getTime() > now) {
    const message = `${name} is not valid until ${notBefore.toISOString()}`;
    findings.add({ ...lapse, message, remedy: "check this host's clock, and the CA's" });
  } else if (leftMs <= findings.noticeMs) {
    const days = Math.ceil(leftMs / DAY_MS);
    const message = `${name} expires within ${days === 1 ? 'a day' : `${days} days`}, at ${end}`;
    findings.warning('expiry', file, message, remedy);
  } else {
    findings.ok('expiry', file, `${name} is valid until ${end}`);
  }
}

export function isCurrent({ notBefore, notAfter }: Certificate): boolean {
  return notBefore.getTime() <= Date.now() && Date.now() < notAfter.getTime();
}

export function issued(ca: Certificate, child: Certificate): boolean {
  return ca.subject.raw.equals(child.issuer.raw) && signingProblem(child, ca) === undefined;
}

export function nameOf({ subject }: Certificate): string {
  return JSON.stringify(subject.commonName || subject.text);
}

/** By Go's rule, which Fabric's nodes and tools apply: the common name does not count. */
export function coversHost({ altNames, raw }: Certificate, host: string): boolean {
  if (isAddress(host)) return new X509Certificate(raw).checkIP(host) !== undefined;
  const name = host.toLowerCase().replace(/\.$/, '');
  const wildcard = name.replace(/^[^.]+\./, '*.');
  return altNames?.domains.some((it) => [name, wildcard].includes(it.toLowerCase())) ?? false;
}

/** Unlike `splitAddress` it refuses nothing, since a channel may hold any text as an address. */
export function hostOf(address: string): string {
  return address.replace(/:\d+$/, '').replace(/[[\]]/g, '');
}

/** Such as `DNS:peer0, IP Address:10.0.0.1`. */
export function altNamesOf({ raw }: Certificate): string {
  return new X509Certificate(raw).subjectAltName ?? 'no host at all (it has no SANs)';
}
