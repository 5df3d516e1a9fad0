import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { bootstrapFileOf } from '../../src/orderer/bootstrap-settings.js';
import { loadOrdererSettings } from '../../src/orderer/settings.js';
import { loadPeerClientSettings, loadPeerSettings } from '../../src/peer/settings.js';
import { parseYaml } from '../../src/runtime/yaml.js';
import { folderWith } from '../support/runtime.js';

type Env = Record<string, string>;

const peer = (yaml: string | Buffer, env: Env = {}) =>
  loadPeerSettings({ env, cwd: folderWith({ 'core.yaml': yaml }) });
const orderer = (yaml: string, env: Env = {}) =>
  loadOrdererSettings({ env, cwd: folderWith({ 'orderer.yaml': yaml }) });
const warnings = ({ report }) => report.warnings.map(({ message }) => message);

describe('a file as people save it', () => {
  const clean = '# Zürich\npeer:\n  id: a\n  tls:\n    enabled: true\n';

  it.each([
    ['UTF-16BE', Buffer.from(`\ufeff${clean}`, 'utf16le').swap16()],
    ['two marks', `\ufeff\ufeff${clean}`],
    ['a mark where two files were joined', `metrics:\n\ufeff${clean}`],
    ['CR', clean.replaceAll('\n', '\r')],
    ['line ends converted twice', clean.replaceAll('\n', '\r\r\n')],
    ['Latin-1 in a comment', Buffer.from(clean, 'latin1')],
    ['no-break spaces', clean.replaceAll('  ', '\u00a0 ').replaceAll(': ', ':\u00a0')],
    ['empty documents', `---\n# rendered\n---\n${clean}---\n`],
    ['two merges', 'x-a: &a {id: a}\nx-b: &b {tls.enabled: on}\npeer:\n  <<: *a\n  <<: *b'],
    ['JSON with tabs', JSON.stringify({ peer: { id: 'a', tls: { enabled: true } } }, null, '\t')],
  ])('reads %s', (_, text) => {
    expect(peer(text)).toMatchObject({
      peer: { id: 'a', tls: { enabled: true } },
      report: { warnings: [] },
    });
  });

  it.each([
    ['peer:\n  id: b\n  id: a', 'the key on line 3 is given twice'],
    ['peer.id: a\n---\npeer.id: b', 'a second document begins on line 2'],
  ])('takes %j with a warning, where a reader without warnings refuses it', (text, problem) => {
    const settings = peer(text);
    expect(settings.peer.id).toBe('a');
    expect(warnings(settings)).toEqual([expect.stringContaining(problem)]);
    expect(() => parseYaml(text, 'f')).toThrow(problem);
  });

  it('warns of a value in a legacy code page', () => {
    const settings = peer(Buffer.from('\npeer.id: Zürich', 'latin1'));
    expect(settings.peer.id).toBe('Z\ufffdrich');
    expect(warnings(settings)).toEqual([expect.stringMatching(/line 2 .* not UTF-8/)]);
  });

  it('refuses an alias inside its own anchor', () => {
    expect(() => peer('vm: &a\n  b: *a')).toThrow('the alias on line 2 is inside its own anchor');
  });
});

describe('a value as deployments write it', () => {
  it.each(['1.048576e+06', '1_048_576', '0x100000', '1m', '1024 KiB'])('reads size %s', (size) => {
    expect(peer(`peer.maxRecvMsgSize: ${size}`).peer.maxRecvMsgSize).toBe(2 ** 20);
  });

  it.each(['[/a /b]', '[ "/a" "/b" ]', '[/a,\n/b,]', "'/a' '/b'"])('reads the list %j', (list) => {
    const { General } = orderer('', { ORDERER_GENERAL_CLUSTER_ROOTCAS: list });
    expect(General.Cluster.RootCAs).toEqual(['/a', '/b']);
  });

  it('keeps spaces that are quoted or between commas, and IPv6 brackets', () => {
    const roots = (list: string) =>
      orderer('', { ORDERER_GENERAL_CLUSTER_ROOTCAS: list }).General.Cluster.RootCAs;
    expect(roots('["/a b"]')).toEqual(['/a b']);
    expect(roots('[/a b, /c]')).toEqual(['/a b', '/c']);
    expect(roots('[]')).toEqual([]);
    const { gossip } = peer('', { CORE_PEER_GOSSIP_BOOTSTRAP: '[::1]:1 [::2]:2' }).peer;
    expect(gossip.bootstrap).toEqual(['[::1]:1', '[::2]:2']);
  });

  it('drops the space and carriage return around a variable', () => {
    expect(peer('', { CORE_PEER_LOCALMSPID: ' Org1MSP\r' }).peer.localMspId).toBe('Org1MSP');
  });

  it('counts a bare duration in nanoseconds, unless no one could mean that', () => {
    expect(peer('chaincode.executetimeout: 90000000000').chaincode.executetimeout).toBe(90_000);
    const settings = peer('', { CORE_CHAINCODE_EXECUTETIMEOUT: '90000' });
    expect(settings.chaincode.executetimeout).toBe(30_000);
    expect(warnings(settings)).toEqual([expect.stringContaining('write 90000s or 90000ms')]);
  });

  const key = '-----BEGIN PRIVATE KEY-----\nsecret';
  it.each([
    ['CORE_PEER_TLS_KEY_FILE', key],
    ['CORE_OPERATIONS_TLS_KEY_FILE', key],
    ['CORE_PEER_TLS_CLIENTROOTCAS_FILES', key],
    ['CORE_PEER_TLS_CLIENTKEY_FILE', `${btoa(key)}secret`],
    ['CORE_CHAINCODE_EXTERNALBUILDERS', JSON.stringify([{ name: 'a', path: key }])],
  ])('warns of PEM text in %s, and keeps none of it', (variable, value) => {
    const settings = peer('', { [variable]: value });
    expect(warnings(settings)).toEqual([expect.stringMatching(`${variable}.* PEM text`)]);
    expect(JSON.stringify(settings)).not.toContain('secret');
  });

  it.each([
    'peer.profile: false',
    'peer.profile.enabled: maybe',
    'peer.keepalive.minInterval: 1 minute',
    'metrics.statsd.writeInterval: often',
    'metrics.statsd: none',
  ])('does without %s, with a warning', (yaml) => {
    expect(warnings(peer(yaml))).toEqual([expect.stringContaining('The default is used')]);
  });

  it('puts no wider address in place of a wrong one for profiles', () => {
    expect(peer('peer.profile.listenAddress: localhost').peer.profile.listenAddress).toBe(
      'localhost',
    );
  });

  it('names every wrong value at once', () => {
    const load = () => peer('peer.tls.enabled: maybe', { CORE_PEER_LISTENADDRESS: '7051' });
    expect(load).toThrow(/^peer.tls.enabled .*\npeer.listenAddress .*$/);
  });

  it("takes either name of an orderer's key store", () => {
    const { SW } = orderer('General.BCCSP.SW.FileKeyStore.KeyStorePath: /keys').General.BCCSP;
    expect(SW.FileKeyStore.KeyStore).toBe('/keys');
  });

  it("prefers the keys in the orderer's MSP folder to KeyStorePath", () => {
    const yaml = 'General.BCCSP.SW.FileKeyStore.KeyStorePath: /keys';
    const cwd = folderWith({ 'orderer.yaml': yaml, 'msp/keystore/priv_sk': '' });
    expect(loadOrdererSettings({ env: {}, cwd }).General.BCCSP.SW.FileKeyStore.KeyStore).toBe('');
  });
});

describe("an orderer's value in a file of its own", () => {
  const files = { id: 'OrgMSP\r\n', 'ca.pem': '-----BEGIN CERTIFICATE-----', der: '0\x01secret' };
  const load = (yaml: string, env: Env = {}) =>
    loadOrdererSettings({ env, cwd: folderWith({ ...files, 'orderer.yaml': yaml }) });

  it.each([
    ['General: {LocalMSPID: {File: id}, Cluster.RootCAs.file: ca.pem}', {}],
    ['', { ORDERER_GENERAL_LOCALMSPID_FILE: 'id', ORDERER_GENERAL_CLUSTER_ROOTCAS_FILE: 'ca.pem' }],
  ])('is read from %j and %j', (yaml, env) => {
    expect(load(yaml, env)).toMatchObject({
      General: { LocalMSPID: 'OrgMSP', Cluster: { RootCAs: [expect.stringMatching(/ca.pem$/)] } },
      report: { warnings: [] },
    });
  });

  it.each([
    ['General.LocalMSPID: SampleOrg', 'id', 'has a value already'],
    ['', 'gone', 'no such file'],
    ['', 'der', 'one line of UTF-8 text'],
  ])('passes over a variable beside %j that names %s', (yaml, file, reason) => {
    const settings = load(yaml, { ORDERER_GENERAL_LOCALMSPID_FILE: file });
    expect(settings.General.LocalMSPID).toBe('SampleOrg');
    expect(warnings(settings)).toEqual([expect.stringContaining(reason)]);
  });

  it('is refused if the settings name a file that is missing', () => {
    expect(() => load('General.LocalMSPID.File: gone')).toThrow(/LocalMSPID .*no such file/);
  });
});

describe('an unknown name', () => {
  it.each([
    ['peer.listenAdress: a', 'peer.listenAddress'],
    ['peer.tls.cert.path: a', 'peer.tls.cert.file'],
    ['peer.gossip.tls: {enabled: true}', 'peer.tls'],
    ['localMspId: a', 'peer.localMspId'],
    ['peer.externalEndpoint: a', 'peer.gossip.externalEndpoint'],
    ['chaincode.externalBuilders: [{name: a, path: b, propagateEnv: c}]', 'propagateEnvironment'],
  ])('in %j is nearest to %s', (yaml, nearest) => {
    expect(warnings(peer(yaml))).toEqual([
      expect.stringMatching(`from .*core.yaml.* nearest known name is ${nearest}$`),
    ]);
  });

  it.each([
    ['CORE_PEER_MSGCONFIGPATH', 'CORE_PEER_MSPCONFIGPATH'],
    ['CORE_PEER_LOCAL_MSP_ID', 'CORE_PEER_LOCALMSPID'],
    ['CORE_PEER_localMspId', 'CORE_PEER_LOCALMSPID'],
    ['CORE_PEERS_ADDRESS', 'CORE_PEER_ADDRESS'],
    ['CORE_PEER_TLS_ROOTCERT', 'CORE_PEER_TLS_ROOTCERT_FILE'],
    ['ORDERER_GENRAL_LISTENPORT', 'ORDERER_GENERAL_LISTENPORT'],
    ['ORDERER_LOCALMSPID', 'ORDERER_GENERAL_LOCALMSPID'],
    ['FABRIC_LOGGING_LEVEL', 'FABRIC_LOGGING_SPEC'],
  ])('%s points to %s, without its value', (variable, nearest) => {
    const load = variable.startsWith('CORE') ? peer : orderer;
    const [warning, ...others] = warnings(load('', { [variable]: 'hidden' }));
    expect(warning).toMatch(new RegExp(`^${variable}\\b.* ${nearest}$`));
    expect([warning.includes('hidden'), others]).toEqual([false, []]);
  });

  it('is not what scripts and Kubernetes set, under the same prefix', () => {
    const env = {
      ORDERER_CA: 'ca.pem',
      ORDERER_TYPE: 'raft',
      ORDERER_PORT: 'tcp://10.0.0.1:7050',
      ORDERER_ADMIN_PORT: 'tcp://10.0.0.1:7053',
      ORDERER_ADMIN_PORT_7053_TCP_ADDR: '10.0.0.1',
      ORDERER_OPERATIONS_SERVICE_HOST: '10.0.0.1',
    };
    expect(warnings(orderer('', env))).toEqual([]);
  });

  it('concerns commands only if it is near a setting that they read', () => {
    const env = { CORE_PEER_ADRESS: 'a', CORE_PEER_GOSSIP_BOOTSTRP: 'b', CORE_CHAINCODE_MODE: 'c' };
    const settings = loadPeerClientSettings({ env, cwd: folderWith({ 'core.yaml': '' }) });
    expect(warnings(settings)).toEqual([expect.stringContaining('CORE_PEER_ADRESS')]);
  });
});

describe('what older releases had', () => {
  it('is known to a peer, and reported', () => {
    const { report } = peer('peer: {gomaxprocs: -1, adminService: }\nchaincode.car.runtime: a', {
      CORE_LOGGING_LEVEL: 'debug',
      CORE_PEER_GOSSIP_SKIPHANDSHAKE: 'true',
    });
    expect(report).toMatchObject({
      ignored: ['peer.gomaxprocs', 'chaincode.car', 'logging', 'peer.gossip.skipHandshake'],
      warnings: [],
    });
  });

  it("includes the index warming of Fabric 2.2's core.yaml", () => {
    const key = 'ledger.state.couchDBConfig.warmIndexesAfterNBlocks';
    expect(peer(`${key}: 1`).report).toMatchObject({ ignored: [key], warnings: [] });
  });

  it('lets an orderer start, and says that it makes no system channel', () => {
    const settings = orderer(
      'General: {GenesisMethod: provisional, GenesisFile: genesisblock}\nRAMLedger.HistorySize: 9',
      { ORDERER_GENERAL_LEDGERTYPE: 'ram', ORDERER_GENERAL_LOGLEVEL: 'debug' },
    );
    expect(settings.report.ignored).toEqual([
      'RAMLedger',
      ...['LedgerType', 'LogLevel', 'GenesisMethod', 'GenesisFile'].map((key) => `General.${key}`),
    ]);
    expect(warnings(settings)).toEqual([expect.stringContaining('no system channel is made')]);
  });

  it('finds a genesis block that lies under the default name', () => {
    const cwd = folderWith({ 'orderer.yaml': 'General.GenesisMethod: file', genesisblock: '' });
    const settings = loadOrdererSettings({ env: {}, cwd });
    expect(bootstrapFileOf(settings)?.path).toBe(join(cwd, 'genesisblock'));
  });

  it('warns an orderer that has no way to join a channel', () => {
    expect(warnings(orderer('ChannelParticipation.Enabled: false'))).toEqual([
      expect.stringContaining('set it to true'),
    ]);
  });
});
