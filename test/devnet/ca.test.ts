import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { enroll } from '../../src/admin/ca/enroll.js';
import { openRegistrar } from '../../src/admin/ca/registrar.js';
import { choicesOf } from '../../src/cli/dev/choices.js';
import { startDevNetwork } from '../../src/devnet/network.js';
import { Ports } from '../../src/devnet/ports.js';
import { LIMITS, shapeOf } from '../../src/devnet/shape.js';
import { channelHeight, startNetwork } from '../../src/index.js';
import { silentLogging as logging } from '../../src/runtime/logging/logger.js';
import { ledgerd } from '../support/config-command.js';
import { folderWith } from '../support/runtime.js';

async function start(folder, description, reset = false) {
  const options = { folder, firstPort: 0, description, reset, logging, env: {} };
  const network = await startDevNetwork(options);
  onTestFinished(() => network.stop());
  return network;
}

/** Runs commands as a shell would that has sourced an organisation's env file. */
function shellOf(file, cwd) {
  const lines = execFileSync('sh', ['-c', '. "$0"; env', file], { encoding: 'utf8', env: {} });
  const env = Object.fromEntries(
    lines
      .trim()
      .split('\n')
      .map((line) => line.split('=')),
  );
  return async (args, more = {}) => {
    const { code, stdout, stderr } = await ledgerd(cwd, args, { ...env, ...more });
    if (code !== 0) throw new Error(stderr);
    return stdout;
  };
}

test('a folder gains a CA whose users are members at once, and keeps it', async () => {
  const [folder, cwd] = [folderWith(), folderWith()];
  const plain = await start(folder, {});
  expect(plain.connection.caServer).toBeUndefined();
  expect(readFileSync(plain.connection.env, 'utf8')).not.toContain('FABRIC_CA');
  await plain.stop();

  const first = await start(folder, { ca: true });
  const { caServer, env, profile } = first.connection;
  let run = shellOf(env, cwd);
  const client = (...args) => run(['ca', 'client', ...args]);
  const alice = join(cwd, 'alice');
  const getInfo = () =>
    run(['peer', 'channel', 'getinfo', '-c', 'mychannel'], { CORE_PEER_MSPCONFIGPATH: alice });
  const login = ['-u', caServer.url.replace('//', '//alice:pw@')];
  const place = ['--id.affiliation', 'org1.department1'];
  await client('register', '--id.name', 'alice', '--id.secret', 'pw', ...place);
  await client('enroll', ...login, '-M', alice, '--nodeous');
  expect(await getInfo()).toContain('"height":1');

  const { organizations, certificateAuthorities } = JSON.parse(readFileSync(profile.json, 'utf8'));
  const entry = certificateAuthorities[organizations.Org1.certificateAuthorities[0]];
  const tls = { roots: entry.tlsCACerts.pem.map((pem) => Buffer.from(pem)) };
  const [{ enrollId: name, enrollSecret: secret }] = entry.registrar;
  const { ca } = await enroll({ ...entry, tls, login: { name, secret }, mspDir: folderWith() });
  expect(ca.chain).toEqual(readFileSync(first.connection.ca.certificate));
  expect(readFileSync(first.connectionFile, 'utf8')).not.toContain(secret);
  for (const file of [profile.json, profile.yaml, caServer.registrar.secretFile]) {
    expect(statSync(file).mode & 0o077).toBe(0);
  }
  // Without -M, this takes the registrar's place.
  await client('enroll', ...login);
  await first.stop();

  const second = await start(folder, { tls: false });
  expect(second.connection.caServer.url).toMatch(/^http:\/\/localhost:/);
  run = shellOf(env, cwd);
  await client('revoke', '-e', 'alice', '--gencrl');
  const crl = join(caServer.registrar.home, 'msp/crls/crl.pem');
  const where = ['-c', 'mychannel', '-o', second.connection.orderer.address];
  const report = await run(['channel', 'config', 'add-crl', crl, ...where]);
  expect(report).toContain('revokes 2 more certificates of Org1MSP');
  await vi.waitFor(() => expect(getInfo()).rejects.toThrow(/access denied/), { timeout: 50_000 });
  await second.stop();

  await start(folder, {}, true);
  expect(existsSync(join(folder, 'ca'))).toBe(false);
});

test("the library enrols at each organisation's own CA", async () => {
  await using network = await startNetwork({ organizations: 2, ca: true, logging: 'fatal' });
  const { ca, peers, connectionProfile } = network.organization('Org2');
  const registrar = openRegistrar({ ...ca, mspDir: ca.registrar.mspDir });
  const login = { name: 'bob', secret: await registrar.register({ name: 'bob' }) };
  const signer = await network.enroll({ ...login, organization: 'Org2' });
  expect(await channelHeight({ signer, peer: peers[0] }, network.channel)).toBe(1n);
  await expect(network.enroll(login)).rejects.toThrow(/Authentication failure/);
  const foreign = network.organization('Org1').ca;
  expect(readFileSync(connectionProfile, 'utf8')).toContain(foreign.url);
  expect(readFileSync(connectionProfile, 'utf8')).not.toContain(foreign.registrar.secret);
});

test('a flag overrides the file, and silence is left to the folder', () => {
  const cwd = folderWith({ 'ledgerd.yaml': 'ca: true' });
  const asked = (flags, dir = cwd) => choicesOf([], flags, dir).description.ca;
  expect([asked({}), asked({ 'no-ca': true })]).toEqual([true, false]);
  expect([asked({}, folderWith()), asked({ ca: true }, folderWith())]).toEqual([undefined, true]);
  expect(() => asked({ ca: true, 'no-ca': true })).toThrow('not both');
  expect(() => shapeOf({ ca: 'yes' })).toThrow('ca must be true or false');
});

test('the ports of CAs lie beyond those of the largest network', () => {
  const { organizations, peers, orderers } = LIMITS;
  const ports = new Ports(7050, shapeOf({ organizations, peers, orderers }));
  expect([ports.ca(0), ports.ca(1)].flatMap(Object.values)).toEqual([7200, 7201, 7202, 7203]);
  expect(ports.peer(organizations - 1, peers - 1).operations).toBeLessThan(7200);
});
