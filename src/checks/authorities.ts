// The CAs and revocation lists of an MSP folder.
import { join } from 'node:path';
import { parsePemCertificate } from '../crypto/certificate.js';
import { parseRevocationList } from '../crypto/x509/crl.js';
import { CertificateAuthorities } from '../msp/authorities.js';
import { readPemFiles } from '../msp/folder.js';
import { messageOf } from '../wire/errors.js';
import type { FabricMSPConfig } from '../wire/pb/msp.js';
import { type CertificateFile, checkExpiry, nameOf } from './certificates.js';
import type { Check, Findings } from './findings.js';

const RENEW_CA =
  "renew the CA's certificate with the same key, and put it here and in every channel";

export interface MspFolder {
  readonly dir: string;
  readonly config: FabricMSPConfig;
  /** The CAs that vouch for identities. */
  readonly signing: readonly CertificateFile[];
  readonly tls: readonly CertificateFile[];
}

/** Undefined if one of them cannot be parsed. */
export function readAuthorities(
  findings: Findings,
  dir: string,
  config: FabricMSPConfig,
): MspFolder | undefined {
  const read = (...folders: string[]): CertificateFile[] =>
    folders.flatMap((folder) => readCertificateFiles(findings, 'chain', join(dir, folder)));
  const signing = read('cacerts', 'intermediatecerts');
  const tls = config.tlsRootCerts.length > 0 ? read('tlscacerts', 'tlsintermediatecerts') : [];
  const all = [...signing, ...tls];
  // An old CA is often kept beside its successor. What it issued is judged on its own.
  for (const ca of all) checkExpiry(findings, ca, RENEW_CA, 'warning');
  const { rootCerts, intermediateCerts, tlsRootCerts, tlsIntermediateCerts } = config;
  const given = [rootCerts, intermediateCerts, tlsRootCerts, tlsIntermediateCerts].flat();
  return all.length < given.length ? undefined : { dir, config, signing, tls };
}

/** Returns them as the MSP would use them, or blames the file that keeps it from doing so. */
export function checkAuthorities(
  findings: Findings,
  { dir, config, signing, tls }: MspFolder,
): CertificateAuthorities | undefined {
  if (!checkRevocationLists(findings, dir)) return undefined;
  try {
    return new CertificateAuthorities(config);
  } catch (error) {
    const message = messageOf(error);
    const blamed = (message.startsWith('TLS') ? tls : signing).find(({ certificate }) =>
      message.includes(`is not valid ("${certificate.subject.text}")`),
    );
    const remedy =
      'keep only self-signed CAs in cacerts and tlscacerts, and in intermediatecerts and ' +
      'tlsintermediatecerts only CAs that lead to those and are not revoked';
    findings.error('chain', blamed?.path ?? dir, message, remedy);
    return undefined;
  }
}

/** The certificates of one of the folders that a channel's configuration embeds whole. */
export function readCertificateFiles(
  findings: Findings,
  check: Check,
  folder: string,
): (CertificateFile & { readonly pem: Buffer })[] {
  return readPemFiles(folder).flatMap(({ path, pem }) => {
    const remedy = 'replace the file with a PEM certificate, or remove it';
    const certificate = findings.attempt(check, path, remedy, () => parsePemCertificate(pem));
    if (!certificate) return [];
    if (pem.toString('latin1').split('-----BEGIN CERTIFICATE').length > 2) {
      const message = `only the first of its certificates, ${nameOf(certificate)}, is read`;
      findings.warning(check, path, message, 'give each certificate a file of its own');
    }
    return [{ path, certificate, pem }];
  });
}

function checkRevocationLists(findings: Findings, dir: string): boolean {
  const remedy = "replace the file with the CA's revocation list in PEM format, or remove it";
  return readPemFiles(join(dir, 'crls'))
    .map(({ path, pem }) => findings.attempt('chain', path, remedy, () => parseRevocationList(pem)))
    .every((list) => list !== undefined);
}
