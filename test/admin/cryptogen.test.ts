import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { run } from '../../src/cli/cryptogen.js';
import { readMspFolder } from '../../src/msp/folder.js';
import { loadLocalMsp } from '../../src/msp/local.js';
import { createMsp } from '../../src/msp/create.js';
import { MspVersion } from '../../src/msp/msp.js';
import { MSPPrincipal, MSPRole, MSPRoleType } from '../../src/wire/pb/policies.js';
import { temporaryFolder } from '../support/folders.js';
import { SAVED_FORMS } from '../support/saved-forms.js';

const ORG = 'crypto-config/peerOrganizations/a.com';

async function cryptogen(cwd: string, args: string[], org?: string) {
  if (org !== undefined) writeFileSync(join(cwd, 'c.yaml'), `PeerOrgs:\n  - {${org}}`);
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  const flags = org === undefined ? [] : ['--config=c.yaml'];
  await run([...args, ...flags], { cwd, env: {}, stdin, stdout, stderr });
  return { stdout: String(stdout.read() ?? ''), stderr: String(stderr.read() ?? '') };
}

function filesIn(dir: string): Map<string, string> {
  const names = readdirSync(dir, { recursive: true, encoding: 'utf8' }).sort();
  const files = names.filter((name) => statSync(join(dir, name)).isFile());
  return new Map(files.map((name) => [name, readFileSync(join(dir, name), 'utf8')]));
}

/** The roles that the organisation's public MSP gives to a member's local identity. */
function rolesOf(orgDir: string, member: string): string[] {
  const msp = createMsp(readMspFolder(join(orgDir, 'msp'), 'A'), MspVersion.V3_0);
  const { signer } = loadLocalMsp({ dir: join(orgDir, member, 'msp'), mspId: 'A' });
  return (['MEMBER', 'ADMIN', 'CLIENT', 'PEER', 'ORDERER'] as const).filter((name) => {
    const principal = MSPRole.encode({ mspIdentifier: 'A', role: MSPRoleType[name] });
    return msp.deserialize(signer.serialized).satisfies(MSPPrincipal.create({ principal }));
  });
}

test("the default configuration gives Fabric's tree, with listed admins", async () => {
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, 't.yaml'), (await cryptogen(cwd, ['showtemplate'])).stdout);
  const output = await cryptogen(cwd, ['generate', '--config', 't.yaml', '--output', 'out']);
  expect(output).toEqual({ stdout: 'org1.example.com\norg2.example.com\n', stderr: '' });

  const dir = join(cwd, 'out/ordererOrganizations/example.com');
  const node = 'orderers/orderer.example.com';
  expect([...filesIn(join(dir, node)).keys()]).toEqual([
    'msp/admincerts/Admin@example.com-cert.pem',
    'msp/cacerts/ca.example.com-cert.pem',
    'msp/keystore/priv_sk',
    'msp/signcerts/orderer.example.com-cert.pem',
    'msp/tlscacerts/tlsca.example.com-cert.pem',
    'tls/ca.crt',
    'tls/server.crt',
    'tls/server.key',
  ]);
  expect(statSync(join(dir, node, 'tls/server.key')).mode & 0o777).toBe(0o600);
  expect(rolesOf(dir, node)).toEqual(['MEMBER']);
  expect(rolesOf(dir, 'users/Admin@example.com')).toEqual(['MEMBER', 'ADMIN']);
});

test('renders templates, subjects, roles and algorithms', async () => {
  const cwd = temporaryFolder();
  await cryptogen(
    cwd,
    ['generate'],
    `Domain: a.com, EnableNodeOUs: yes,
     CA: {Country: DE, PostalCode: 01234, OrganizationalUnit: Ledgers},
     Users: {Count: 1, PublicKeyAlgorithm: ed25519},
     Template: {Count: 1, Start: 7, Hostname: '{{ .Prefix }}{{printf "%02d" .Index}}',
                SANS: ["alt.{{.CommonName}}", 127.0.0.1]}`,
  );
  const dir = join(cwd, ORG);
  const read = (path: string) => new X509Certificate(readFileSync(join(dir, path)));
  const tls = read('peers/peer07.a.com/tls/server.crt');
  expect(tls.subjectAltName).toBe(
    'DNS:peer07.a.com, DNS:peer07, DNS:alt.peer07.a.com, IP Address:127.0.0.1',
  );
  expect(tls.subject).toBe(
    'C=DE\nST=California\nL=San Francisco\npostalCode=01234\nOU=Ledgers\nCN=peer07.a.com',
  );
  expect(tls.verify(read('tlsca/tlsca.a.com-cert.pem').publicKey)).toBe(true);
  expect(read('users/User1@a.com/tls/client.crt').publicKey.asymmetricKeyType).toBe('ed25519');
  expect(rolesOf(dir, 'peers/peer07.a.com')).toEqual(['MEMBER', 'PEER']);
  expect(rolesOf(dir, 'users/User1@a.com')).toEqual(['MEMBER', 'CLIENT']);
  expect(rolesOf(dir, 'users/Admin@a.com')).toEqual(['MEMBER', 'ADMIN']);
});

test.each(['extend', 'generate'])('%s adds members and changes no existing file', async (verb) => {
  const cwd = temporaryFolder();
  const dir = join(cwd, ORG);
  await cryptogen(cwd, ['generate'], 'Domain: a.com, Template: {Count: 1}');
  const before = [...filesIn(dir)];
  await cryptogen(cwd, [verb], 'Domain: a.com, Template: {Count: 2}, Users: {Count: 1}');
  expect([...filesIn(dir)]).toEqual(expect.arrayContaining(before));
  expect(rolesOf(dir, 'peers/peer1.a.com')).toEqual(['MEMBER']);
  expect(rolesOf(dir, 'users/User1@a.com')).toEqual(['MEMBER']);
});

test.each(['ca', 'ca/priv_sk'])('does not replace a CA whose %s is lost', async (path) => {
  const cwd = temporaryFolder();
  await cryptogen(cwd, ['generate'], 'Domain: a.com');
  rmSync(join(cwd, ORG, path), { recursive: true });
  await expect(cryptogen(cwd, ['extend'], 'Domain: a.com')).rejects.toThrow('restore them');
});

test.each([
  ['EnableNodeOU: true', 'PeerOrgs[0].EnableNodeOU has no effect. Did you mean EnableNodeOUs?'],
  ['CA: {SANS: [localhost]}', "CA.SANS has no effect: a CA's certificate names no hosts"],
  ['Specs: [{Hostname: a, Country: DE}]', 'Specs[0].Country has no effect: a node'],
  ['Domain: a.com', 'given twice'],
])('warns of %s', async (keys, warning) => {
  const { stderr } = await cryptogen(temporaryFolder(), ['generate'], `Domain: a.com, ${keys}`);
  expect(stderr).toContain(warning);
});

test.each(SAVED_FORMS)("reads a deployment's forms from a file with %s", async (_, save) => {
  const cwd = temporaryFolder();
  const yaml = `peerOrgs:
  - domain: a.com
    specs:
      - &node { hostname: 1000, sans: ['*', '*.{{.Domain}}', 10.0.0.1, '::1'] }
      - { <<: *node, hostname: 007 }
    template: { count: 1, hostname: "{{.Index}}.peer" }
`;
  writeFileSync(join(cwd, 'c.yaml'), save(yaml));
  expect((await cryptogen(cwd, ['generate', '--config=c.yaml'])).stderr).toBe('');
  const peers = join(cwd, ORG, 'peers');
  expect(readdirSync(peers).sort()).toEqual(['0.peer.a.com', '007.a.com', '1000.a.com']);
  const tls = new X509Certificate(readFileSync(join(peers, '1000.a.com/tls/server.crt')));
  expect(tls.subjectAltName).toBe(
    'DNS:1000.a.com, DNS:1000, DNS:*, DNS:*.a.com, IP Address:10.0.0.1, IP Address:0:0:0:0:0:0:0:1',
  );
});

test('shows its progress on a terminal, and clears it', async () => {
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, 'c.yaml'), 'PeerOrgs: [{Domain: a.com, Users: {Count: 51}}]');
  const [stdin, stdout] = [new PassThrough(), new PassThrough()];
  const stderr = Object.assign(new PassThrough(), { isTTY: true });
  await run(['generate', '--config=c.yaml'], { cwd, env: {}, stdin, stdout, stderr });
  expect(String(stderr.read())).toBe('\r\x1b[KMade 50 of 51 nodes and users\r\x1b[K');
});

test.each([
  ['Name: A', 'needs a Domain'],
  ['Domain: ..', 'cannot name a folder'],
  ['Domain: a.com, Specs: [{CommonName: x/y}]', 'cannot name a folder'],
  ['Domain: a.com, Specs: [{}]', 'needs a Hostname'],
  ['Domain: a.com, Specs: [{Hostname: bücher}]', 'Punycode'],
  ['Domain: a.com, Specs: peer0', 'Specs must be a list'],
  ['Domain: a.com, Users: {Count: -1}', 'PeerOrgs[0].Users.Count must be a whole number'],
  ['Domain: a.com, Users: {Count: 99999}', 'over the limit'],
  ['Domain: a.com, CA: {PublicKeyAlgorithm: rsa}', 'use ecdsa or ed25519'],
  ['Domain: a.com, Template: {Count: 1, Hostname: "{{.Nope}}"}', 'it can use {{.Prefix}}'],
  ['Domain: a.com, Template: {Count: 1, Hostname: "{{.Index"}', 'unclosed'],
])('refuses {%s} and writes nothing', async (org, expected) => {
  const cwd = temporaryFolder();
  await expect(cryptogen(cwd, ['generate'], org)).rejects.toThrow(expected);
  expect(readdirSync(cwd)).toEqual(['c.yaml']);
});
