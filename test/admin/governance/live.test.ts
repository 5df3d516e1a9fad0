// One solo network is taken, in order, through a channel's life.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { assign } from '../../../src/admin/governance/assign.js';
import { propose, signedBy } from '../../../src/admin/governance/proposal.js';
import { fetchConfig, submitUpdate } from '../../../src/admin/governance/submit.js';
import { adminOf, ledgerd } from '../../support/config-command.js';
import { type LiveNetwork, startLiveNetwork, until } from '../../support/live-network.js';
import { createOrganization } from '../../support/organizations.js';

type Admin = ReturnType<typeof adminOf>;

const org3 = createOrganization('Org3MSP');
let net: LiveNetwork;
let one: Admin, two: Admin, three: Admin, orderer: Admin;
let ordererFlags: string[];
let tlsFlags: string[];

beforeAll(async () => {
  net = await startLiveNetwork();
  const { ca, cert, key } = net.orderer.files;
  tlsFlags = ['--tls', '--clientauth', '--certfile', cert, '--keyfile', key];
  ordererFlags = ['-c', 'mychannel', '-o', net.orderer.address, '--cafile', ca, ...tlsFlags];
  const as = (org: typeof org3) => adminOf(org, net.dir, ordererFlags);
  [one, two] = [as(net.peers[0].org), as(net.peers[1].org)];
  [three, orderer] = [as(org3), as(net.ordererOrg)];
});
afterAll(() => net.stop());

/** As Org2's admin, with the settings of `peer`. */
function withSettings(...args: string[]) {
  const { files, endpoint } = net.peers[1];
  const tls = {
    enabled: true,
    clientAuthRequired: true,
    rootcert: { file: files.ca },
    clientCert: { file: files.cert },
    clientKey: { file: files.key },
  };
  const peer = { address: endpoint.address, localMspId: 'Org2MSP', mspConfigPath: two.dir, tls };
  writeFileSync(join(net.dir, 'core.yaml'), JSON.stringify({ peer }));
  return ledgerd(net.dir, args);
}

it("submits an orderer admin's change with no core.yaml, and waits for it", async () => {
  const text = await orderer.does('set', 'BatchTimeout=20ms', 'MaxMessageCount=7');
  expect(text).toContain('In force: configuration 1 of mychannel, in block 1.');
  expect(await one.does('show', 'MaxMessageCount')).toBe('7\n');
});

it('submits nothing in a dry run, or without the signatures', async () => {
  expect(await orderer.does('set', 'MaxMessageCount=8', '--dry-run')).toContain('Approved');
  expect(await one.fails('set', 'MaxMessageCount=8')).toMatch(/needs 'OrdererMSP.admin'[^]*--out/);
  expect(await one.does('show', 'MaxMessageCount')).toBe('7\n');
});

it('finds the orderer through the peer of core.yaml', async () => {
  const config = (...args: string[]) =>
    withSettings('channel', 'config', ...args, '-c', 'mychannel', ...tlsFlags);
  await until(async () => expect((await config('show', 'MaxMessageCount')).stdout).toBe('7\n'));
  expect((await config('set', 'Org2MSP/AnchorPeers=p:1')).stdout).toContain('In force');
  expect((await config('show', 'Org2MSP/AnchorPeers')).stdout).toBe('p:1\n');
});

it('adds an organisation by a file that goes round', async () => {
  expect(await three.fails('show')).toContain('FORBIDDEN');
  await one.does('add-org', three.dir, '--id', 'Org3MSP', '--out', 'org3.tx');
  expect(await one.fails('submit', 'org3.tx')).toContain("still needs 'Org2MSP.admin'");
  expect(await two.does('submit', 'org3.tx')).toContain('In force: configuration 3');
  expect(await two.does('submit', 'org3.tx')).toContain('In force already');
  expect(await three.does('show', 'Org3MSP/Admins')).toBe("OR('Org3MSP.admin')\n");
});

it('writes a file that peer channel signs and submits', async () => {
  await one.does('set', 'ACLs/qscc/GetChainInfo=Admins', '--out', 'acl.tx', '--unsigned');
  await one.does('sign', 'acl.tx');
  expect((await withSettings('peer', 'channel', 'signconfigtx', '-f', 'acl.tx')).code).toBe(0);
  expect(await three.does('diff', 'acl.tx')).toMatch(/of Org1MSP\n.*of Org2MSP\nApproved/);
  const update = await withSettings('peer', 'channel', 'update', '-f', 'acl.tx', ...ordererFlags);
  expect(update.code).toBe(0);
  await until(async () => expect(await one.does('show', 'GetChainInfo')).toBe('Admins\n'));
});

it('says that a file is out of date', async () => {
  await orderer.does('set', 'MaxMessageCount=9', '--out', 'stale.tx');
  await orderer.does('set', 'MaxMessageCount=10');
  expect(await orderer.fails('submit', 'stale.tx')).toContain('version');
});

it('finds its own block when another update came between', async () => {
  const { ca, cert, key } = net.orderer.files;
  const keyPair = { certificate: readFileSync(cert), key: readFileSync(key) };
  const endpoint = { address: net.orderer.address, tls: { roots: [readFileSync(ca)], keyPair } };
  const signer = net.ordererOrg.admin;
  const access = {
    channelId: 'mychannel',
    source: { signer, orderer: endpoint },
    timeoutMs: 20_000,
  };
  const { config } = await fetchConfig(access);
  const proposal = propose(
    config,
    assign([{ path: 'BatchTimeout', action: 'set', text: '9ms' }], ''),
  );
  await orderer.does('set', 'MaxMessageCount=11');
  const transaction = signedBy(proposal?.transaction ?? Buffer.of(), [signer]);
  const block = await submitUpdate(access, endpoint, config, transaction);
  expect(block?.config.sequence).toBe(config.sequence + 2n);
});

it('lets an organisation see itself out', async () => {
  const text = await three.does('remove-org', 'Org3MSP', one.cosigner);
  expect(text).toContain('can no longer read the channel');
  expect(await one.fails('show', 'Org3MSP')).toContain('there is no Org3MSP');
});

it('enters and leaves maintenance', async () => {
  expect(await orderer.fails('set', 'State=maintenance', 'BatchTimeout=1s')).toContain(
    'on its own',
  );
  expect(await orderer.does('set', 'State=maintenance')).toContain('In force');
  expect(await orderer.does('set', 'State=normal')).toContain('In force');
});
