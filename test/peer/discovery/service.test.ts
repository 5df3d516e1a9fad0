// Real peers, asked by the `discover` command, by hand and by the fabric-network SDK.
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Gateway } from 'fabric-network';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { tlsCertHashOf, withConnection } from '../../../src/admin/peer/connection.js';
import { sha256 } from '../../../src/wire/bytes.js';
import { DiscoveryService, Request } from '../../../src/wire/pb/discovery.js';
import { ledgerd } from '../../support/config-command.js';
import { type LiveNetwork, startLiveNetwork } from '../../support/live-network.js';
import { createOrganization } from '../../support/organizations.js';

let network: LiveNetwork;
const CHANNEL = ['--channel', 'mychannel'];

beforeAll(async () => {
  network = await startLiveNetwork({
    peers: [2, 1],
    settings: (mspId, index) => ({
      peer: {
        gossip: { externalEndpoint: index === 1 ? '' : undefined },
        tls: { clientAuthRequired: mspId === 'Org1MSP' },
        discovery: { orgMembersAllowedAccess: mspId === 'Org2MSP' },
      },
    }),
  });
  const collections = [{ name: 'ours', policy: "OR('Org1MSP.member')" }];
  await network.define('assets', { collections }, await network.install('assets'));
  await network.acquainted('assets', [first(), second()]);
});
afterAll(() => network.stop());

const first = () => network.peers[0];
const second = () => network.peers[2];

describe('the discover command', () => {
  function flagsOf({ files }, user, { mutual = true } = {}) {
    const [cert, key] = ['cert', 'key'].map((it) => `${user.certificate.serialNumber}.${it}`);
    writeFileSync(join(network.dir, cert), user.credential.certPem);
    writeFileSync(join(network.dir, key), user.credential.keyPem);
    const own = mutual ? ['--tlsCert', files.cert, '--tlsKey', files.key] : [];
    return [
      '--MSP',
      user.mspId,
      '--userCert',
      cert,
      '--userKey',
      key,
      '--peerTLSCA',
      files.ca,
      ...own,
    ];
  }
  const discover = (...args) => ledgerd(network.dir, ['discover', ...args]);
  const ask = (peer, user, ...args) =>
    discover(
      ...flagsOf(peer, user, { mutual: peer === first() }),
      ...args,
      '--server',
      peer.endpoint.address,
    );
  const asClient = (...args) => ask(first(), first().org.client, ...args);
  const pem = (peer) => peer.signer.credential.certPem.toString();

  test('peers lists those that have an external endpoint', async () => {
    const peers = JSON.parse((await asClient('peers', ...CHANNEL)).stdout);
    expect(Object.keys(peers[0]).join()).toBe('MSPID,LedgerHeight,Endpoint,Identity,Chaincodes');
    expect(peers.toSorted((a, b) => a.MSPID.localeCompare(b.MSPID))).toEqual(
      [first(), second()].map((peer) => ({
        MSPID: peer.org.mspId,
        LedgerHeight: expect.any(Number),
        Endpoint: peer.endpoint.address,
        Identity: pem(peer),
        Chaincodes: expect.arrayContaining(['assets', '_lifecycle']),
      })),
    );
  });

  test('config gives the MSPs and the orderers', async () => {
    const { msps, orderers } = JSON.parse((await asClient('config', ...CHANNEL)).stdout);
    expect(Object.keys(msps)).toEqual(['OrdererMSP', 'Org1MSP', 'Org2MSP']);
    expect(msps.Org1MSP.tls_root_certs).toEqual([first().org.tlsCa.certPem.toString('base64')]);
    const port = Number(network.orderer.address.split(':')[1]);
    expect(orderers).toEqual({ OrdererMSP: { endpoint: [{ host: '127.0.0.1', port }] } });
  });

  test('endorsers gives the layouts, or why there is none', async () => {
    const query = ['endorsers', ...CHANNEL, '--chaincode', 'assets', '--collection', 'assets:ours'];
    expect(
      JSON.parse((await asClient(...query, '--noPrivateReads', 'assets')).stdout),
    ).toMatchObject([
      {
        Chaincode: 'assets',
        EndorsersByGroups: { G0: [{ Identity: pem(first()) }], G1: [{ Identity: pem(second()) }] },
        Layouts: [{ quantities_by_group: { G0: 1, G1: 1 } }],
      },
    ]);
    const { code, stderr } = await asClient(...query);
    expect(code).toBe(1);
    expect(stderr).toContain('server returned: failed constructing descriptor for');
    expect(stderr).toContain('(Org2MSP) is ruled out: it is not a member of collection ours');
  });

  test("a local query is for the peer's admins, or its members if it is set so", async () => {
    const listed = JSON.parse((await ask(first(), first().org.admin, 'peers')).stdout);
    expect(listed.map(Object.keys).map(String)).toEqual(Array(2).fill('MSPID,Endpoint,Identity'));
    expect((await asClient('peers')).stderr).toContain('access denied');
    expect((await ask(second(), second().org.client, 'peers')).code).toBe(0);
    expect((await ask(second(), first().org.admin, 'peers')).stderr).toContain('access denied');
  });

  test('saveConfig stands in for the flags', async () => {
    const file = ['--configFile', 'conf.yaml'];
    await discover(...file, ...flagsOf(first(), first().org.client), 'saveConfig');
    const path = join(network.dir, 'conf.yaml');
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(readFileSync(path, 'utf8')).toContain(
      `signerconfig:\n    mspid: Org1MSP\n    identitypath: /`,
    );
    const { stdout } = await discover(
      ...file,
      'config',
      ...CHANNEL,
      '--server',
      first().endpoint.address,
    );
    expect(stdout).toBe((await asClient('config', ...CHANNEL)).stdout);
  });

  test('says that a client certificate has no effect without TLS', async () => {
    const { files, org } = first();
    const flags = [...flagsOf(first(), org.client), '--peerTLSCA', '', '--tlsCert', files.cert];
    const { stderr } = await discover(...flags, '--configFile', 'plain.yaml', 'saveConfig');
    expect(stderr).toBe('--tlsCert and --tlsKey have no effect without --peerTLSCA\n');
  });

  test.each([
    [['config'], 'no channel specified'],
    [['endorsers', ...CHANNEL], 'give --chaincode'],
    [['endorsers', ...CHANNEL, '--chaincode', 'a', '--collection', 'a'], 'takes CHAINCODE:C1,C2'],
    [['endorsers', ...CHANNEL, '--chaincode', 'a', '--collection', 'b:c'], 'specified chaincode b'],
    [['endorsers', ...CHANNEL, '--chaincode', 'a', '--noPrivateReads', 'b'], 'chaincode b is'],
    [['peers', '--userKey', 'absent'], '(--userKey): no such file'],
    [['peers', '--MSP', ''], 'MSPID is mandatory'],
  ])('%j is refused', async (args, message) => {
    expect(await asClient(...args)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(message),
    });
  });
});

describe('the service', () => {
  function send(
    queries,
    { signer = second().org.client, endpoint = second().endpoint, ...claims } = {},
  ) {
    const authentication = {
      clientIdentity: signer.serialized,
      clientTlsCertHash: tlsCertHashOf(endpoint),
      ...claims,
    };
    const payload = Request.encode({ authentication, queries });
    return withConnection(endpoint, (client) =>
      client.unary(DiscoveryService.discover, { payload, signature: signer.sign(payload) }),
    );
  }
  const channel = 'mychannel';
  const config = { channel, configQuery: {} };

  test('answers each query in its place', async () => {
    const endorsers = (...interests) => ({ channel, ccQuery: { interests } });
    const { results } = await send([
      config,
      { channel: 'absent', configQuery: {} },
      { configQuery: {} },
      { channel, localPeers: {} },
      endorsers(),
      endorsers({}),
      endorsers({ chaincodes: [{}] }),
    ]);
    expect(results.map(({ error }) => error?.content)).toEqual([
      undefined,
      'access denied',
      'unknown or missing request type: this query needs a channel',
      'unknown or missing request type',
      'chaincode query must have at least one chaincode interest',
      'chaincode interest must contain at least one chaincode',
      'chaincode name in interest cannot be empty',
    ]);
  });

  test('filters peers, and hands out no secret part', async () => {
    const filter = { chaincodes: [{ name: 'assets', collectionNames: ['ours'] }] };
    const { results } = await send([{ channel, peerQuery: { filter } }], {
      endpoint: first().endpoint,
    });
    const { peersByOrg } = results[0].members;
    expect([...peersByOrg.keys()]).toEqual(['Org1MSP']);
    expect(peersByOrg.get('Org1MSP').peers).toMatchObject([
      { membershipInfo: { secretEnvelope: undefined } },
    ]);
  });

  test('tells nothing to those who may not write to the channel', async () => {
    for (const signer of [
      createOrganization('Org2MSP').admin,
      network.ordererOrg.admin,
      second().signer,
    ])
      expect((await send([config], { signer })).results[0].error?.content).toBe('access denied');
  });

  test("under mutual TLS, serves Fabric's discover, which hashes its whole PEM file", async () => {
    const { endpoint, org } = first();
    const pem = String(endpoint.tls.keyPair.certificate);
    const files = [pem, pem.replaceAll('\n', '\r\n'), pem + String(org.tlsCa.certPem)];
    for (const clientTlsCertHash of [undefined, ...files.map((it) => sha256(it))]) {
      const { results } = await send([config], { endpoint, clientTlsCertHash });
      expect(results[0].configResult).toBeDefined();
    }
  });

  test('refuses a request that names nobody, or is too large', async () => {
    await expect(send([config], { clientIdentity: undefined })).rejects.toThrow(
      "identity wasn't supplied",
    );
    await expect(send(Array(101).fill(config))).rejects.toThrow('over 100 queries');
  });
});

test('fabric-network 2.2, told of one peer, finds the other organisation and the orderer', async () => {
  const { org, endpoint } = first();
  const identity = (certificate, privateKey) => ({
    type: 'X.509',
    mspId: org.mspId,
    credentials: { certificate: String(certificate), privateKey: String(privateKey) },
  });
  const profile = {
    name: 'test',
    client: { organization: 'Org1' },
    organizations: { Org1: { mspid: org.mspId, peers: ['peer0'] } },
    peers: {
      peer0: {
        url: `grpcs://${endpoint.address.replace('127.0.0.1', 'localhost')}`,
        tlsCACerts: { pem: String(org.tlsCa.certPem) },
      },
    },
  };
  const { certificate, key } = endpoint.tls.keyPair;
  const gateway = new Gateway();
  onTestFinished(() => gateway.disconnect());
  await gateway.connect(profile, {
    identity: identity(org.client.credential.certPem, org.client.credential.keyPem),
    tlsInfo: { certificate: String(certificate), key: String(key) },
    discovery: { enabled: true, asLocalhost: true },
  });
  const channel = await gateway.getNetwork('mychannel');
  const contract = channel.getContract('assets');
  // The policy needs both organisations, and the SDK waits for a valid commit.
  expect(String(await contract.submitTransaction('put', 'colour', 'red'))).toBe('red');
  expect(String(await contract.evaluateTransaction('get', 'colour'))).toBe('red');
  expect(channel.getChannel().getEndorsers('Org2MSP')).toHaveLength(1);
});
