import { existsSync, readdirSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { coversHost } from '../../src/checks/certificates.js';
import { checkSpace } from '../../src/checks/disk.js';
import { Findings } from '../../src/checks/findings.js';
import * as der from '../../src/crypto/der-writer.js';
import {
  type CertificateTemplate,
  type Credential,
  issueCredential,
} from '../../src/crypto/issuer.js';
import { ExtendedKeyUsage, ExtensionId } from '../../src/crypto/x509/extensions.js';
import { loadOrdererSettings } from '../../src/orderer/settings.js';
import { startOrderer } from '../../src/orderer/start.js';
import { loadPeerSettings } from '../../src/peer/settings.js';
import { startPeer } from '../../src/peer/start.js';
import { listen, splitAddress } from '../../src/runtime/address.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { Block } from '../../src/wire/pb/common.js';
import type { Consenter } from '../../src/wire/pb/config.js';
import { temporaryFolder } from '../support/folders.js';
import { channelWith, ordererOrg, org1 } from '../support/orderer.js';
import { createCa, createOrganization } from '../support/organizations.js';
import { consenterWith, raftChannel } from '../support/raft.js';
import { capturedLogging } from '../support/runtime.js';
import { doctor, LAPSED, matching, put } from './doctor.js';

type Files = Record<string, Buffer | string>;
type Env = Record<string, string>;
type Case = [name: string, files: Files, env: Env, ...expected: RegExp[]];

const CORE = `
peer:
  address: localhost:0
  listenAddress: 127.0.0.1:0
  chaincodeListenAddress: 127.0.0.1:0
  localMspId: Org1MSP
  fileSystemPath: data
  tls: { enabled: true, cert: { file: tls.crt }, key: { file: tls.key } }
`;
const ORDERER = `
General:
  ListenPort: 0
  LocalMSPID: OrdererMSP
  TLS: { Enabled: true, Certificate: tls.crt, PrivateKey: tls.key }
FileLedger: { Location: data }
`;

const tlsFrom = (ca: Credential, changes: Partial<CertificateTemplate> = {}) =>
  issueCredential(
    {
      purpose: 'tls',
      subject: { commonName: 'node' },
      hosts: ['localhost', '127.0.0.1'],
      ...changes,
    },
    ca,
  );
const pair = ({ certPem, keyPem }: Credential, name = 'tls') => ({
  [`${name}.crt`]: certPem,
  [`${name}.key`]: keyPem,
});
const onlyFor = (usage: string) => ({
  extensions: [
    { id: ExtensionId.extendedKeyUsage, critical: false, value: der.sequence(der.oid(usage)) },
  ],
});
const ordererTls = tlsFrom(ordererOrg.tlsCa);

function peerHome(files: Files = {}) {
  const home = temporaryFolder();
  org1.writeMspFolder(join(home, 'msp'), org1.peer);
  put(home, { 'core.yaml': CORE, ...pair(org1.tls()), ...files });
  return home;
}

function ordererHome(files: Files = {}) {
  const home = temporaryFolder();
  ordererOrg.writeMspFolder(join(home, 'msp'), ordererOrg.orderer);
  put(home, { 'orderer.yaml': ORDERER, ...pair(ordererTls), ...files });
  return home;
}

function snapshotOf(dir: string) {
  return readdirSync(dir, { recursive: true, encoding: 'utf8' }).map((name) => {
    const { size, mtimeMs } = statSync(join(dir, name));
    return [name, size, mtimeMs];
  });
}

describe('ledgerd doctor peer', () => {
  const block = Block.encode(channelWith().genesis);
  const tlsIntermediate = createCa('tlsica', org1.tlsCa);
  const chained = tlsFrom(tlsIntermediate);

  test.each<Case>([
    ['nothing in a sound set-up', {}, {}],
    [
      'nothing in a certificate that brings its intermediate',
      { ...pair(chained), 'tls.crt': Buffer.concat([chained.certPem, tlsIntermediate.certPem]) },
      {},
    ],
    [
      'a certificate without its intermediate',
      pair(chained),
      {},
      /^warning tls tls.crt: its issuer "CN=tlsica" does not lead to the local MSP's/,
      /^error channel tls.crt: .*Org1MSP in channel mychannel.* => .*append its intermediates/,
    ],
    [
      'a wrong TLS key and an expiry at once',
      { 'tls.crt': tlsFrom(org1.tlsCa, LAPSED).certPem },
      {},
      /^error key tls.key: .*does not match.* => give the key/,
      /^error expiry tls.crt: "node" expired on 2021/,
    ],
    [
      'a missing file',
      {},
      { CORE_PEER_TLS_CERT_FILE: 'no.crt' },
      /^error tls no.crt: .*no such file/,
    ],
    [
      'a root of the same name',
      { 'ca.crt': createOrganization().tlsCa.certPem },
      { CORE_PEER_TLS_ROOTCERT_FILE: 'ca.crt' },
      /^warning tls tls.crt: .*peer.tls.rootcert.file: .*the same name, but another key/,
    ],
    [
      "a client's certificate on the server",
      pair(tlsFrom(org1.tlsCa, onlyFor(ExtendedKeyUsage.clientAuth))),
      {},
      /^error tls tls.crt: .*lack serverAuth/,
    ],
    [
      'addresses that the certificate lacks',
      {},
      { CORE_PEER_ADDRESS: 'peer0:7051', CORE_PEER_GOSSIP_EXTERNALENDPOINT: '127.0.0.2:7051' },
      /^error names tls.crt: others dial peer0:7051 \(peer.address\).*DNS:localhost.* => .*peer0 among/,
      /^error names tls.crt: .*127.0.0.2:7051 \(peer.gossip.externalEndpoint\)/,
    ],
    [
      'addresses that nobody can dial',
      {},
      { CORE_PEER_GOSSIP_ENDPOINT: '0.0.0.0:7051', CORE_PEER_CHAINCODEADDRESS: '0.0.0.0:7052' },
      /^error names CORE_PEER_GOSSIP_ENDPOINT: /,
      /^error names CORE_PEER_CHAINCODEADDRESS: .* => give a host/,
    ],
    [
      'metrics that nobody can read',
      {
        'core.yaml': `${CORE}operations: {tls: {enabled: true, cert: {file: tls.crt}, key: {file: tls.key}}}`,
      },
      {
        CORE_OPERATIONS_TLS_CERT_FILE: '$HOME/tls.crt',
        CORE_OPERATIONS_TLS_KEY_FILE: '$HOME/tls.key',
      },
      /^warning tls core.yaml: operations.tls.clientRootCAs.files is empty/,
    ],
    [
      'a wrong MSP ID',
      {},
      { CORE_PEER_LOCALMSPID: 'Org1' },
      /^error channel CORE_PEER_LOCALMSPID: .*only Org1MSP, Org2MSP => set it to Org1MSP/,
    ],
    [
      'a channel with another CA under the same ID',
      { 'channel.block': Block.encode(channelWith({ orgs: [createOrganization()] }).genesis) },
      {},
      /^error channel msp.signcerts.cert.pem: channel mychannel refuses it/,
      /^error channel tls.crt: /,
    ],
    ['a file that is no block', { 'channel.block': 'hello' }, {}, /^error channel channel.block: /],
    [
      "Fabric's data",
      { 'data/ledgersData/stateLeveldb/CURRENT': '' },
      {},
      /^error disk data: .*stateLeveldb .*perhaps Fabric's => give this node/,
    ],
    [
      'data of a newer format',
      { 'data/ledgersData/chains/FORMAT': 'ledgerd block store, format 99\n' },
      {},
      /^error disk data: .*format 99.* => run the newer/,
    ],
    [
      'a file for a folder',
      { data: '' },
      { CORE_PEER_FILESYSTEMPATH: 'data/x' },
      /^error disk data: it is a file/,
    ],
    [
      'a misspelling',
      {},
      { CORE_PEER_ADRESS: 'x' },
      /^warning settings CORE_PEER_ADRESS: .*CORE_PEER_ADDRESS/,
    ],
    [
      'every wrong value',
      {},
      {
        FABRIC_LOGGING_SPEC: 'loud',
        CORE_PEER_TLS_ENABLED: 'maybe',
        CORE_PEER_MAXRECVMSGSIZE: 'big',
      },
      /^error settings FABRIC_LOGGING_SPEC: /,
      /^error settings CORE_PEER_TLS_ENABLED: /,
      /^error settings CORE_PEER_MAXRECVMSGSIZE: /,
    ],
  ])('finds %s, and changes nothing', async (_, files, variables, ...expected) => {
    const home = peerHome({ 'channel.block': block, ...files });
    const env = Object.fromEntries(
      Object.entries(variables).map(([name, value]) => [name, value.replace('$HOME', home)]),
    );
    const before = snapshotOf(home);
    const { problems } = await doctor(home, ['peer', '--block', 'channel.block'], env);
    expect(problems).toEqual(matching(...expected));
    expect(snapshotOf(home)).toEqual(before);
  });

  test('finds a port that is taken, and one that is asked for twice', async () => {
    const server = createServer();
    const address = await listen(server, { address: '127.0.0.1:0', setting: '' }, silentLogger);
    onTestFinished(() => void server.close());
    const env = { CORE_PEER_LISTENADDRESS: address, CORE_OPERATIONS_LISTENADDRESS: address };
    expect((await doctor(peerHome(), ['peer'], env)).problems).toEqual(
      matching(
        /^error ports CORE_OPERATIONS_LISTENADDRESS: .*by peer.listenAddress, and by operations/,
        /^error ports CORE_PEER_LISTENADDRESS: .*already in use => stop the process/,
        /^error ports CORE_OPERATIONS_LISTENADDRESS: .*already in use/,
      ),
    );
  });
});

describe('ledgerd doctor orderer', () => {
  const other = tlsFrom(ordererOrg.tlsCa);
  const self = consenterWith(ordererTls, 0);
  const channelOf = (...consenters: (typeof self)[]) => ({
    'channel.block': Block.encode(raftChannel(consenters).genesis),
  });
  const bftOf = (changes: Partial<Consenter>) => {
    const identity = ordererOrg.orderer.credential.certPem;
    const consenters = [{ ...self, id: 1, mspId: ordererOrg.mspId, identity, ...changes }];
    const { genesis } = channelWith({
      capabilities: ['V3_0'],
      ordererEndpoints: ['127.0.0.1:0'],
      orderer: { consensus: { type: 'BFT', consenters } },
    });
    return { 'channel.block': Block.encode(genesis) };
  };
  const separateClient = {
    ORDERER_GENERAL_CLUSTER_CLIENTCERTIFICATE: 'client.crt',
    ORDERER_GENERAL_CLUSTER_CLIENTPRIVATEKEY: 'client.key',
  };
  const { credential: client } = ordererOrg.client;

  test.each<Case>([
    ['nothing for a consenter', {}, {}],
    [
      'nothing for a certificate renewed with its key',
      pair(tlsFrom(ordererOrg.tlsCa, { privateKey: ordererTls.privateKey })),
      {},
    ],
    [
      'a certificate renewed with a new key',
      pair(other),
      {},
      /^error consenter tls.crt: channel mychannel lists 127.0.0.1:0 with another key/,
    ],
    [
      'a follower',
      channelOf(consenterWith(other, 8050)),
      {},
      /^warning consenter tls.crt: no consenter .*127.0.0.1:8050.* only follows/,
    ],
    [
      'a client certificate that the channel does not list',
      pair(other, 'client'),
      separateClient,
      /^error consenter client.crt: .*client certificate with another key/,
    ],
    [
      'a host that the certificate lacks',
      channelOf({ ...self, host: 'orderer9' }),
      {},
      /^error names tls.crt: others dial orderer9:0 \(a consenter of channel mychannel\)/,
      /^warning names tls.crt: .*none of the orderer endpoints/,
    ],
    ['nothing for a BFT consenter, whatever its TLS key', { ...bftOf({}), ...pair(other) }, {}],
    [
      'a BFT consenter with a new signing key',
      bftOf({ identity: client.certPem }),
      {},
      /^error consenter msp.signcerts.cert.pem: .*consenter 1 .* with another signing key/,
    ],
    [
      'a follower of a BFT channel',
      bftOf({ identity: client.certPem, port: 8050 }),
      {},
      /^warning consenter msp.signcerts.cert.pem: no consenter .* only follows/,
    ],
    [
      'a consenter mapping that cannot run',
      bftOf({ id: 0 }),
      {},
      /^error consenter channel.block: .*needs an ID greater than zero/,
    ],
    [
      'Raft without TLS',
      {},
      { ORDERER_GENERAL_TLS_ENABLED: 'false' },
      /^error consenter ORDERER_GENERAL_TLS_ENABLED: .*needs TLS/,
    ],
    [
      "a client's identity",
      { 'msp/signcerts/cert.pem': client.certPem, 'msp/keystore/priv_sk': client.keyPem },
      {},
      /^warning node-ous msp.signcerts.cert.pem: .*has the role client/,
    ],
    [
      'an admin endpoint that trusts nobody',
      {},
      {
        ORDERER_ADMIN_TLS_ENABLED: 'true',
        ORDERER_ADMIN_TLS_CERTIFICATE: 'tls.crt',
        ORDERER_ADMIN_TLS_PRIVATEKEY: 'tls.key',
      },
      /^error tls orderer.yaml: Admin.TLS.ClientRootCAs is empty/,
    ],
  ])('finds %s', async (_, files, env, ...expected) => {
    const home = ordererHome({ ...channelOf(self), ...files });
    const { problems } = await doctor(home, ['orderer', '--block', 'channel.block'], env);
    expect(problems).toEqual(matching(...expected));
  });

  test('reads the channels of a running orderer, and knows its ports', async () => {
    const cwd = ordererHome();
    const { logging } = capturedLogging();
    const orderer = await startOrderer(loadOrdererSettings({ env: {}, cwd }), { logging });
    onTestFinished(() => orderer.stop());
    const { port } = splitAddress(orderer.address);
    await orderer.join(raftChannel([consenterWith(ordererTls, port)]).genesis);
    const { all } = await doctor(cwd, ['orderer'], { ORDERER_GENERAL_LISTENPORT: String(port) });
    expect(all).toContain(`its key is that of consenter 127.0.0.1:${port} of channel mychannel`);
    expect(all).toContain(existsSync('/proc/locks') ? 'is held by this node' : 'is in use');
    expect(all).not.toMatch(/^error/m);
  });

  test('start-up warns of a consenter whose key has changed', async () => {
    const cwd = ordererHome();
    const { logging, lines } = capturedLogging();
    const start = () => startOrderer(loadOrdererSettings({ env: {}, cwd }), { logging });
    const first = await start();
    await first.join(raftChannel([self]).genesis).finally(() => first.stop());
    put(cwd, pair(other));
    const second = await start();
    onTestFinished(() => second.stop());
    await vi.waitUntil(() => lines.some((line) => line.includes('checks')), { timeout: 15_000 });
    expect(lines.filter((line) => line.includes('checks'))).toEqual(
      matching(/WARN.*tls.crt: channel mychannel lists 127.0.0.1:0 with another key/),
    );
  });
});

describe("a peer's start-up", () => {
  function start(cwd: string, env: Env) {
    const { logging, lines } = capturedLogging();
    const peer = startPeer(loadPeerSettings({ env, cwd }), { logging, env: {} });
    return { peer, warnings: () => lines.filter((line) => line.includes('WARN')) };
  }

  test('goes on past what the checks find, and says each thing once', async () => {
    const home = peerHome({ 'msp/cacerts/notes.txt': 'hello' });
    const { peer, warnings } = start(home, { CORE_PEER_GOSSIP_EXTERNALENDPOINT: '127.0.0.2:0' });
    const started = await peer;
    onTestFinished(() => started.stop());
    expect(warnings().join()).not.toContain('others dial');
    await vi.waitUntil(() => warnings().join().includes('others dial'), { timeout: 15_000 });
    expect(warnings()).toEqual(
      matching(/passing over .*notes.txt/, /tls.crt: others dial 127.0.0.2/),
    );
  });

  test('that fails says what else is wrong', async () => {
    const { keyPem } = org1.admin.credential;
    const { peer, warnings } = start(
      peerHome({ 'msp/keystore/priv_sk': keyPem, 'tls.key': keyPem }),
      {},
    );
    await expect(peer).rejects.toThrow('no private key for certificate');
    expect(warnings()).toEqual(matching(/tls.key.* does not match the certificate/));
  });
});

test.each([
  ['Peer0.Example.com.', true],
  ['a.svc', true],
  ['a.b.svc', false],
  ['svc', false],
  ['node', false],
  ['0:0::1', true],
  ['127.0.0.1', false],
])('whether a certificate covers %s is %s', (host, expected) => {
  const { certificate } = tlsFrom(org1.tlsCa, {
    hosts: ['peer0.example.com', '*.svc', '*', '::1'],
  });
  expect(coversHost(certificate, host)).toBe(expected);
});

test.each([
  [63, 'error'],
  [255, 'warning'],
  [256, 'ok'],
])('%i MiB of free space is: %s', (bavail, severity) => {
  const findings = new Findings();
  checkSpace(findings, '/data', { bavail, bsize: 1024 * 1024 });
  expect(findings.all).toMatchObject([{ severity }]);
});
