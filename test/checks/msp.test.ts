import { renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { type Credential, issueCredential } from '../../src/crypto/issuer.js';
import { loadLocalMsp } from '../../src/msp/local.js';
import { ledgerd } from '../support/config-command.js';
import { issueCrl } from '../support/crl.js';
import { temporaryFolder } from '../support/folders.js';
import { createCa, createOrganization } from '../support/organizations.js';
import { daysFromNow, doctor, LAPSED, matching, put } from './doctor.js';

const org = createOrganization();
const twin = createOrganization();
const intermediate = createCa('ica', org.ca);
const secondRoot = createCa('second');

const signerFiles = ({ certPem, keyPem }: Credential) => ({
  'signcerts/cert.pem': certPem,
  'keystore/priv_sk': keyPem,
});
const enrolled = (ca: Credential, ...organizationalUnits: string[]) =>
  issueCredential({ purpose: 'signing', subject: { commonName: 'n', organizationalUnits } }, ca);
const unitsFrom = (path: string) =>
  `NodeOUs:\n  Enable: true\n${['Peer', 'Admin']
    .map(
      (role) =>
        `  ${role}OUIdentifier: {Certificate: ${path}, OrganizationalUnitIdentifier: ${role.toLowerCase()}}\n`,
    )
    .join('')}`;

function homeWith(files: Record<string, Buffer | string> = {}, of = org) {
  const home = temporaryFolder();
  put(of.writeMspFolder(join(home, 'msp'), of.peer), files);
  return home;
}

describe('ledgerd doctor msp', () => {
  test.each<[string, Record<string, Buffer | string>, ...RegExp[]]>([
    ['nothing in a sound folder', {}],
    [
      'nothing under an intermediate CA that config.yaml names',
      {
        'intermediatecerts/ica.pem': intermediate.certPem,
        'config.yaml': unitsFrom('intermediatecerts/ica.pem'),
        ...signerFiles(enrolled(intermediate, 'peer')),
      },
    ],
    [
      "another's key",
      { 'keystore/priv_sk': org.admin.credential.keyPem },
      /^error key msp.signcerts.cert.pem: .*priv_sk: it does not match.* => put the key/,
    ],
    [
      'a CA that was generated again',
      signerFiles(twin.peer.credential),
      /^error chain msp.signcerts.cert.pem: .*right name but another key.* => put its issuer/,
    ],
    [
      'a missing intermediate',
      signerFiles(enrolled(intermediate, 'peer')),
      /^error chain msp.signcerts.cert.pem: .*issuer "CN=ica"/,
    ],
    [
      'an intermediate without its root',
      { 'intermediatecerts/stray.pem': createCa('stray', secondRoot).certPem },
      /^error chain msp.intermediatecerts.stray.pem: .*CN=second/,
    ],
    [
      'a TLS CA that is no CA',
      { 'tlscacerts/leaf.pem': org.tls().certPem },
      /^error chain msp.tlscacerts.leaf.pem: .*CA attribute/,
    ],
    [
      'a bundle of CAs',
      { 'cacerts/ca.pem': Buffer.concat([org.ca.certPem, secondRoot.certPem]) },
      /^warning chain msp.cacerts.ca.pem: only the first/,
    ],
    [
      'a revoked signer',
      { 'crls/crl.pem': issueCrl(org.ca, [org.peer.certificate.serialNumber]) },
      /^error chain msp.signcerts.cert.pem: .*revoked => enrol again/,
    ],
    [
      'an expired signer, and its wrong key too',
      { 'signcerts/cert.pem': org.enroll('peer', 'old', LAPSED).credential.certPem },
      /^error key /,
      /^error expiry msp.signcerts.cert.pem: .*expired on 2021-01-01.* => renew/,
    ],
    [
      'a signer from the future',
      signerFiles(org.enroll('peer', 'new', { notBefore: daysFromNow(2) }).credential),
      /^error expiry .*not valid until.* => check this host's clock/,
    ],
    [
      'a signer that expires soon',
      signerFiles(org.enroll('peer', 'p', { notAfter: daysFromNow(9.5) }).credential),
      /^warning expiry msp.signcerts.cert.pem: .*within 10 days/,
    ],
    [
      'an expired CA',
      { 'cacerts/old.pem': createCa('old', undefined, LAPSED).certPem },
      /^warning expiry msp.cacerts.old.pem: "old" expired/,
    ],
    [
      'NodeOUs tied to the root, where an intermediate issues',
      {
        'intermediatecerts/ica.pem': intermediate.certPem,
        ...signerFiles(enrolled(intermediate, 'peer')),
      },
      /^error node-ous msp.config.yaml: .*AdminOUIdentifier.* => .*: intermediatecerts.ica.pem$/,
      /^error node-ous msp.config.yaml: NodeOUs.PeerOU.*issued by "ica" => .*intermediatecerts.ica/,
    ],
    [
      'NodeOUs tied to the other of two roots',
      { 'cacerts/second.pem': secondRoot.certPem, ...signerFiles(enrolled(secondRoot, 'peer')) },
      /^error node-ous msp.config.yaml: .* => set its Certificate to cacerts.second.pem/,
    ],
    [
      'NodeOUs tied to the TLS CA',
      { 'config.yaml': unitsFrom('tlscacerts/tlsca.pem') },
      /^error node-ous msp.config.yaml: .*not in root or intermediate.* => .*: cacerts.ca.pem$/,
    ],
    [
      'a signer without a role',
      signerFiles(enrolled(org.ca, 'sales')),
      /^error node-ous msp.signcerts.cert.pem: .*does not have an OU.* => mend msp.config.yaml/,
    ],
    [
      'no admins',
      { 'config.yaml': '' },
      /^error admins msp.admincerts: .*must be declared.* => put a certificate in admincerts/,
    ],
    [
      "another organisation's admin",
      {
        'admincerts/a.pem': org.admin.credential.certPem,
        'admincerts/b.pem': twin.admin.credential.certPem,
      },
      /^error admins msp.admincerts.b.pem: .*unknown authority/,
    ],
    [
      'only expired admins',
      {
        'config.yaml': '',
        'admincerts/a.pem': org.enroll('admin', 'a', LAPSED).credential.certPem,
      },
      /^warning expiry msp.admincerts.a.pem/,
      /^error admins msp.admincerts: no admin has a certificate that is valid today/,
    ],
    [
      'a stray file',
      { 'cacerts/notes.txt': 'hello' },
      /^warning msp msp.cacerts.notes.txt: passing/,
    ],
    [
      'bad YAML',
      { 'config.yaml': 'NodeOUs: [' },
      /^error msp msp: msp.config.yaml is not valid YAML/,
    ],
  ])('finds %s', async (_, files, ...expected) => {
    const { problems } = await doctor(homeWith(files), ['msp', 'msp']);
    expect(problems).toEqual(matching(...expected));
  });

  test("takes a folder without signcerts for an organisation's, unless a role is asked for", async () => {
    const home = homeWith();
    for (const name of ['signcerts', 'tlscacerts'])
      rmSync(join(home, 'msp', name), { recursive: true });
    expect((await doctor(home, ['msp', 'msp'])).problems).toEqual(
      matching(/^warning tls msp.tlscacerts/),
    );
    expect((await doctor(home, ['msp', 'msp', '--role', 'peer'])).problems).toEqual(
      matching(/^error msp msp.signcerts: no signing certificate/),
    );
  });

  test('heeds --role, --keystore and --days', async () => {
    const home = homeWith();
    renameSync(join(home, 'msp/keystore'), join(home, 'keys'));
    const flags = ['--keystore=keys', '--role=admin', '--days=4000'];
    expect((await doctor(home, ['msp', 'msp', ...flags])).problems).toEqual(
      matching(/^warning expiry msp.signcerts/, /^warning node-ous .*has the role peer.* admin/),
    );
  });

  test('prints the file and the remedy, and no control characters', async () => {
    const soon = org.enroll('peer', 'p', { notAfter: daysFromNow(0.5) }).credential;
    const home = homeWith({ ...signerFiles(soon), 'cacerts/\x1b[2J': 'x' });
    const run = (...flags: string[]) => ledgerd(home, ['doctor', 'msp', 'msp', ...flags]);
    const { code, stdout } = await run();
    expect(code).toBe(0);
    expect(stdout).toMatch(
      /^warning {2}\S+cert.pem \[expiry]\n {9}.*within a day.*\n {9}Remedy: renew/m,
    );
    expect(stdout).toMatch(/\n0 errors, 2 warnings, \d+ in order/);
    expect(stdout).not.toContain('\x1b');
    expect(stdout).not.toContain('keystore');
    expect((await run('-v')).stdout).toContain('its private key is in the keystore');
    expect((await run('--strict')).code).toBe(1);
  });

  test.each([
    '',
    'ca',
    'msp',
    'msp x --days soon',
    'msp x --role king',
    'peer --block',
    'peer --jsno',
  ])('exits with 2 for the usage "%s"', async (line) => {
    const args = ['doctor', ...line.split(' ').filter(Boolean)];
    expect(await ledgerd(temporaryFolder(), args)).toMatchObject({ code: 2, stdout: '' });
  });
});

test('of several signing certificates, the first that can sign is used', () => {
  const old = org.enroll('peer', 'old', LAPSED).credential;
  const dir = join(
    homeWith({
      'signcerts/a.pem': org.admin.credential.certPem,
      'signcerts/b.pem': old.certPem,
      'keystore/old_sk': old.keyPem,
    }),
    'msp',
  );
  const warnings: string[] = [];
  const { signer } = loadLocalMsp({ dir, mspId: org.mspId, warn: (text) => warnings.push(text) });
  expect(signer.id).toBe(org.peer.id);
  expect(warnings).toEqual(matching(/a.pem: the signer is .*cert.pem/, /b.pem: the signer is/));
});
