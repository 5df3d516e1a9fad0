// The NodeOUs of an MSP folder's config.yaml, against the CAs that really issue identities.
import { join, relative } from 'node:path';
import { type Certificate, parseCertificate } from '../crypto/certificate.js';
import { decodePem } from '../crypto/pem.js';
import type { CertificateAuthorities } from '../msp/authorities.js';
import { UnitRules } from '../msp/units.js';
import { problemOf } from '../msp/verdict.js';
import type { MspFolder } from './authorities.js';
import { type CertificateFile, issued, nameOf } from './certificates.js';
import type { Findings } from './findings.js';

export const ROLES = ['peer', 'orderer', 'admin', 'client'] as const;
export type Role = (typeof ROLES)[number];

interface NodeUnit {
  readonly role: Role;
  readonly name: string;
  /** The only CA that may grant it, if one is named. */
  readonly ca: Certificate | undefined;
}

/** Whether the MSP can be set up with them. */
export function checkUnitRules(
  findings: Findings,
  folder: MspFolder,
  authorities: CertificateAuthorities,
): boolean {
  const certifiersOf = (pem: Buffer): Buffer => authorities.certifierChain(pem)[0].raw;
  const problem = problemOf(() => void new UnitRules(folder.config, 'all', certifiersOf));
  if (problem === undefined) return true;
  findings.error('node-ous', fileOf(folder), problem, nameAnIssuer(folder));
  return false;
}

/** Finds roles that the MSP accepts, but that nobody could hold. */
export function checkUnits(findings: Findings, folder: MspFolder): void {
  const units = nodeUnits(folder);
  const barren = units.filter(({ ca }) => ca && certifiesOthers(ca, folder));
  if (barren.length > 0) {
    const message =
      `${barren.map(keyOf).join(', ')}: the Certificate is a CA with intermediates below it, ` +
      'which may issue no identity, so nobody can hold the role';
    findings.error('node-ous', fileOf(folder), message, nameAnIssuer(folder));
  } else if (units.length > 0) {
    const roles = units.map(({ role }) => role).join(', ');
    findings.ok('node-ous', fileOf(folder), `NodeOUs tell apart: ${roles}`);
  } else {
    findings.ok('node-ous', folder.dir, 'NodeOUs are off, so only member and admin policies apply');
  }
}

/** Whether the CA that issued a certificate may grant the role that it claims. */
export function checkUnitIssuer(
  findings: Findings,
  folder: MspFolder,
  { certificate }: CertificateFile,
): boolean {
  const issuer = folder.signing.find((ca) => issued(ca.certificate, certificate));
  const [unit] = claimedUnits(folder, certificate);
  if (!issuer || !unit?.ca || unit.ca.signedBytes.equals(issuer.certificate.signedBytes)) {
    return true;
  }
  findings.error(
    'node-ous',
    fileOf(folder),
    `${keyOf(unit)} reserves OU ${JSON.stringify(unit.name)} for the CA ${nameOf(unit.ca)}, but ` +
      `${nameOf(certificate)} was issued by ${nameOf(issuer.certificate)}`,
    `set its Certificate to ${relative(folder.dir, issuer.path)}, here and in every channel`,
  );
  return false;
}

/** For an identity that is valid, and so claims just one role if NodeOUs are on. */
export function checkRole(
  findings: Findings,
  folder: MspFolder,
  { path, certificate }: CertificateFile,
  wanted: Role | undefined,
): void {
  const [unit] = claimedUnits(folder, certificate);
  if (!unit) return;
  const has = `${nameOf(certificate)} has the role ${unit.role}`;
  if (wanted === undefined || unit.role === wanted) return findings.ok('node-ous', path, has);
  findings.warning(
    'node-ous',
    path,
    `${has}, so it meets no policy that asks for the role ${wanted}`,
    `use the MSP folder of an identity that was enrolled with the type ${wanted}`,
  );
}

export function nodeUnits({ config, signing }: MspFolder): NodeUnit[] {
  const section = config.fabricNodeOus;
  if (!section?.enable) return [];
  return ROLES.flatMap((role) => {
    const unit = section[`${role}OuIdentifier`];
    if (!unit) return [];
    const raw = decodePem(unit.certificate)?.bytes;
    const known = raw && signing.find(({ certificate }) => certificate.raw.equals(raw));
    const ca = raw && (known?.certificate ?? parseCertificate(raw));
    return [{ role, name: unit.organizationalUnitIdentifier, ca }];
  });
}

function claimedUnits(folder: MspFolder, { subject }: Certificate): NodeUnit[] {
  return nodeUnits(folder).filter(({ name }) => subject.organizationalUnits.includes(name));
}

function certifiesOthers(ca: Certificate, { signing }: MspFolder): boolean {
  return signing.some(
    ({ certificate }) =>
      !certificate.rawPublicKey.equals(ca.rawPublicKey) && issued(ca, certificate),
  );
}

function nameAnIssuer(folder: MspFolder): string {
  const paths = folder.signing
    .filter(({ certificate }) => !certifiesOthers(certificate, folder))
    .map(({ path }) => relative(folder.dir, path));
  return `set Certificate to the CA that issues the identities: ${paths.join(' or ')}`;
}

function keyOf({ role }: NodeUnit): string {
  return `NodeOUs.${role.charAt(0).toUpperCase()}${role.slice(1)}OUIdentifier`;
}

function fileOf({ dir }: MspFolder): string {
  return join(dir, 'config.yaml');
}
