import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { certificatePem, parsePemCertificate, usableKey } from '../../crypto/certificate.js';
import { issueCredential, type Issuer } from '../../crypto/issuer.js';
import { generatePrivateKey, keyIdentifier } from '../../crypto/keys.js';
import { FileKeyStore } from '../../crypto/software/keystore.js';
import { readPemFiles } from '../../msp/folder.js';
import type { MemberPlan, OrgPlan } from './plan.js';
import { createTree, type Tree, under } from './tree.js';

const NODE_OU_ROLES = ['Client', 'Peer', 'Admin', 'Orderer'];

interface Organization extends OrgPlan {
  readonly dir: string;
  readonly ca: Issuer;
  readonly tlsCa: Issuer;
}

/** Writes whatever the organisation's folder lacks, and says whether its CA is new. */
export function writeOrganization(plan: OrgPlan, dir: string, onMember: () => void): boolean {
  const created = !isFilled(join(dir, 'ca'));
  const org: Organization = {
    ...plan,
    dir,
    ca: authority(plan, dir, 'ca', plan.caName),
    tlsCa: authority(plan, dir, 'tlsca', `tls${plan.caName}`),
  };
  ensure(memberDir(org, org.admin), () => memberTree(org, org.admin, {}));
  const admins = org.nodeOUs ? {} : adminCertificate(org);
  ensure(join(dir, 'msp'), () => mspTree(org, admins));
  for (const member of org.members) {
    ensure(memberDir(org, member), () => memberTree(org, member, admins));
    onMember();
  }
  return created;
}

function isFilled(dir: string): boolean {
  return existsSync(dir) && readdirSync(dir).length > 0;
}

function ensure(dir: string, contents: () => Tree): void {
  if (!isFilled(dir)) createTree(dir, contents());
}

/** A CA is never replaced once anything trusts it, since that would orphan its certificates. */
function authority(plan: OrgPlan, orgDir: string, folder: string, name: string): Issuer {
  const dir = join(orgDir, folder);
  if (isFilled(dir) || isFilled(join(orgDir, 'msp'))) return loadAuthority(dir, orgDir);
  const ca = issueCredential({
    purpose: 'ca',
    subject: { ...plan.subject, organization: plan.domain, commonName: name },
    privateKey: generatePrivateKey(plan.caAlgorithm),
  });
  createTree(dir, { [`${name}-cert.pem`]: ca.certPem, priv_sk: ca.keyPem });
  return ca;
}

function loadAuthority(dir: string, orgDir: string): Issuer {
  for (const { pem } of readPemFiles(dir)) {
    if (!pem.includes('BEGIN CERTIFICATE')) continue;
    const certificate = parsePemCertificate(pem);
    const privateKey = new FileKeyStore(dir).find(keyIdentifier(usableKey(certificate)));
    if (privateKey?.type === 'private') return { certificate, privateKey };
  }
  throw new Error(
    `${dir} does not hold a CA certificate with its private key: ` +
      `restore them, or remove ${orgDir} to generate the organisation afresh`,
  );
}

function memberDir({ dir }: Organization, { role, name }: MemberPlan): string {
  return join(dir, role === 'peer' || role === 'orderer' ? `${role}s` : 'users', name);
}

function adminCertificate(org: Organization): Tree {
  const dir = join(memberDir(org, org.admin), 'msp', 'signcerts');
  const [file] = readPemFiles(dir);
  if (file === undefined) throw new Error(`${dir} holds no certificate: restore the admin's`);
  return { [`${org.admin.name}-cert.pem`]: file.pem };
}

/** Without NodeOUs, a node trusts the organisation's admins, and a user is its own admin. */
function memberTree(org: Organization, member: MemberPlan, orgAdmins: Tree): Tree {
  const { role, name, hosts, algorithm } = member;
  const subject = { ...org.subject, commonName: name };
  const units = [...(subject.organizationalUnits ?? []), ...(org.nodeOUs ? [role] : [])];
  const signing = issueCredential(
    {
      purpose: 'signing',
      subject: { ...subject, organizationalUnits: units },
      privateKey: generatePrivateKey(algorithm),
    },
    org.ca,
  );
  const privateKey = generatePrivateKey(algorithm);
  const tls = issueCredential({ purpose: 'tls', subject, hosts, privateKey }, org.tlsCa);
  const isNode = role === org.kind;
  const own = { [`${name}-cert.pem`]: signing.certPem };
  const tlsName = isNode ? 'server' : 'client';
  return {
    ...under('msp', mspTree(org, isNode ? orgAdmins : own)),
    ...under('msp/signcerts', own),
    'msp/keystore/priv_sk': signing.keyPem,
    'tls/ca.crt': certificatePem(org.tlsCa.certificate),
    [`tls/${tlsName}.crt`]: tls.certPem,
    [`tls/${tlsName}.key`]: tls.keyPem,
  };
}

function mspTree({ ca, tlsCa, caName, nodeOUs }: Organization, admins: Tree): Tree {
  const caFile = `cacerts/${caName}-cert.pem`;
  return {
    'admincerts/': '',
    [caFile]: certificatePem(ca.certificate),
    [`tlscacerts/tls${caName}-cert.pem`]: certificatePem(tlsCa.certificate),
    ...(nodeOUs ? { 'config.yaml': nodeOUsYaml(caFile) } : under('admincerts', admins)),
  };
}

export function nodeOUsYaml(caFile: string): string {
  const certificate = /^[\w./-]+$/.test(caFile) ? caFile : JSON.stringify(caFile);
  const identifiers = NODE_OU_ROLES.flatMap((role) => [
    `    ${role}OUIdentifier:`,
    `        Certificate: ${certificate}`,
    `        OrganizationalUnitIdentifier: ${role.toLowerCase()}`,
  ]);
  return ['NodeOUs:', '    Enable: true', ...identifiers, ''].join('\n');
}
