import { join } from 'node:path';
import { parsePemCertificate } from '../crypto/certificate.js';
import { CertificateAuthorities } from '../msp/authorities.js';
import { type PemFile, readMspFolder, readPemFiles } from '../msp/folder.js';
import {
  checkSupported,
  keyPlace,
  type LocalMspOptions,
  locateSigningKey,
  signingCertificate,
} from '../msp/local.js';
import { createMsp } from '../msp/create.js';
import { type Msp, MspType, MspVersion } from '../msp/msp.js';
import { problemOf } from '../msp/verdict.js';
import { FabricMSPConfig } from '../wire/pb/msp.js';
import {
  checkAuthorities,
  type MspFolder,
  readAuthorities,
  readCertificateFiles,
} from './authorities.js';
import { type CertificateFile, checkExpiry, isCurrent, nameOf } from './certificates.js';
import { type Findings, splitAdvice } from './findings.js';
import {
  checkRole,
  checkUnitIssuer,
  checkUnitRules,
  checkUnits,
  nodeUnits,
  type Role,
} from './node-units.js';

const MEND = "mend the file that is named, and let the node's user read it";
const ENROL = "enrol again with the organisation's CA, and put the new certificate here";

export interface MspSubject extends Omit<LocalMspOptions, 'warn'> {
  /** What its signer is meant to be. Without a role, the folder need have no signer. */
  readonly role?: Role | undefined;
  /** What a node has already loaded from the folder, so that it is not all done twice. */
  readonly loaded?: Msp | undefined;
}

/** What further checks can rely on. A part that could not be read is missing. */
export interface CheckedMsp {
  readonly signer?: Signer | undefined;
  readonly tlsCas?: readonly CertificateFile[] | undefined;
}

export interface Signer extends CertificateFile {
  readonly mspId: string;
  readonly pem: Buffer;
}

/** Takes the steps of `loadLocalMsp` one by one, going on past a fault wherever it can. */
export function checkMsp(findings: Findings, subject: MspSubject): CheckedMsp {
  const { dir, role } = subject;
  const warn = (text: string): void => notePassedOver(findings, dir, text);
  const config = findings.attempt('msp', dir, MEND, () => {
    checkSupported(subject);
    return FabricMSPConfig.decode(readMspFolder(dir, subject.mspId, warn).config);
  });
  if (!config) return {};
  const signcerts = join(dir, 'signcerts');
  const isEmpty = (): boolean => readPemFiles(signcerts).length === 0;
  const hasSigner = role !== undefined || !findings.attempt('msp', signcerts, MEND, isEmpty);
  const signer = hasSigner ? checkSigningFiles(findings, { ...subject, warn }) : undefined;
  if (!hasSigner) checkOrganizationFolder(findings, dir, config);

  const folder = readAuthorities(findings, dir, config);
  if (!folder) return { signer };
  const admins = readCertificateFiles(findings, 'admins', join(dir, 'admincerts'));
  const msp = subject.loaded ?? setUp(findings, folder, admins);
  if (msp) {
    findings.ok('chain', dir, 'every CA leads to a root');
    checkUnits(findings, folder);
    checkAdminsRemain(findings, folder, admins);
    if (signer && checkIdentity(findings, folder, msp, signer))
      checkRole(findings, folder, signer, role);
  }
  return { signer, tlsCas: folder.tls };
}

function notePassedOver(findings: Findings, dir: string, text: string): void {
  const { message, remedy } = splitAdvice(text, 'remove or mend the file, or what refers to it');
  const [within = ''] = /^[^\s,:]*/.exec(text.split(dir)[1] ?? '') ?? [];
  findings.warning('msp', dir + within, message, remedy);
}

function checkOrganizationFolder(findings: Findings, dir: string, config: FabricMSPConfig): void {
  findings.ok('msp', dir, "it has no signcerts, so it is checked as an organisation's folder");
  if (config.tlsRootCerts.length > 0) return;
  findings.warning(
    'tls',
    join(dir, 'tlscacerts'),
    "there is no TLS CA, so a channel would trust none of the organisation's nodes over TLS",
    "put the root certificate of the organisation's TLS CA there",
  );
}

function checkSigningFiles(
  findings: Findings,
  options: MspSubject & LocalMspOptions,
): Signer | undefined {
  const { dir, mspId } = options;
  const folder = join(dir, 'signcerts');
  const file = findings.attempt('msp', folder, MEND, () => signingCertificate(options));
  if (!file) return undefined;
  const { path, pem } = file;
  const certificate = findings.attempt('msp', path, ENROL, () => parsePemCertificate(pem));
  if (!certificate) return undefined;
  const signer = { mspId, path, pem, certificate };
  const place = options.loaded
    ? keyPlace(options)
    : findings.attempt('key', path, ENROL, () => locateSigningKey(signer, options));
  if (place) findings.ok('key', path, `its private key is in ${place}`);
  checkExpiry(findings, signer, "renew it with the organisation's CA, and restart what uses it");
  return signer;
}

/** Sets the MSP up a part at a time, since its own errors do not know of files. */
function setUp(findings: Findings, folder: MspFolder, admins: readonly PemFile[]): Msp | undefined {
  const { dir, config } = folder;
  const authorities = checkAuthorities(findings, folder);
  if (!authorities || !checkUnitRules(findings, folder, authorities)) return undefined;
  const remedy = "list only admins' certificates that this MSP's CAs issued and did not revoke";
  const accepted = admins.filter(({ path, pem }) =>
    findings.attempt('admins', path, remedy, () => mspOf({ ...config, admins: [pem] })),
  );
  if (accepted.length < config.admins.length) return undefined;
  return findings.attempt('admins', join(dir, 'admincerts'), remedy, () => mspOf(config));
}

function checkAdminsRemain(
  findings: Findings,
  folder: MspFolder,
  admins: readonly CertificateFile[],
): void {
  const { dir } = folder;
  const remedy = 'renew it, and list the new one here and in every channel';
  for (const admin of admins) checkExpiry(findings, admin, remedy, 'warning');
  const unit = nodeUnits(folder).find(({ role }) => role === 'admin');
  const who = [
    ...admins
      .map(({ certificate }) => certificate)
      .filter(isCurrent)
      .map(nameOf),
    ...(unit ? [`whoever has OU ${JSON.stringify(unit.name)}`] : []),
  ];
  if (who.length > 0) return findings.ok('admins', dir, `its admins are: ${who.join(', ')}`);
  findings.error(
    'admins',
    join(dir, 'admincerts'),
    'no admin has a certificate that is valid today, so nobody can administer this MSP',
    'put a current certificate there, or enable NodeOUs with an AdminOUIdentifier',
  );
}

function checkIdentity(findings: Findings, folder: MspFolder, msp: Msp, signer: Signer): boolean {
  const { path, pem, certificate } = signer;
  const problem = problemOf(() => void msp.identityOf(pem).validate());
  if (problem !== undefined && !checkChain(findings, folder, signer)) return false;
  findings.ok('chain', path, `it was issued by "${certificate.issuer.text}" and is not revoked`);
  if (problem === undefined) return true;
  const remedy = `mend ${join(folder.dir, 'config.yaml')}, or enrol with the right type`;
  if (checkUnitIssuer(findings, folder, signer)) findings.error('node-ous', path, problem, remedy);
  return false;
}

function checkChain(findings: Findings, { config }: MspFolder, { path, pem }: Signer): boolean {
  const authorities = new CertificateAuthorities(config);
  const remedy = `put its issuer's chain in cacerts and intermediatecerts, or ${ENROL}`;
  const chain = findings.attempt('chain', path, remedy, () =>
    authorities.identityChain(authorities.read(pem)),
  );
  if (!chain) return false;
  const problem = problemOf(() => void authorities.checkNotRevoked(chain));
  if (problem !== undefined) findings.error('chain', path, problem, ENROL);
  return problem === undefined;
}

function mspOf(config: FabricMSPConfig): Msp {
  return createMsp({ type: MspType.x509, config: FabricMSPConfig.encode(config) }, MspVersion.V3_0);
}
