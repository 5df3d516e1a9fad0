import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { bootstrapFileOf } from '../../src/orderer/bootstrap-settings.js';
import {
  loadOrdererSettings,
  ordererListener,
  ordererSettings,
} from '../../src/orderer/settings.js';
import {
  loadPeerClientSettings,
  loadPeerSettings,
  peerServerTls,
  peerSettings,
} from '../../src/peer/settings.js';
import { logSettingsReport, type Override } from '../../src/runtime/settings/load.js';
import { capturedLogging, folderWith, tlsAuthority } from '../support/runtime.js';

type Env = Record<string, string>;

function peer(yaml: string | Buffer, env: Env = {}, overrides: Override[] = []) {
  const folder = folderWith({ 'core.yaml': yaml });
  const sources = { env: { FABRIC_CFG_PATH: folder, ...env }, cwd: '/cwd', overrides };
  return { folder, sources, load: () => loadPeerSettings(sources) };
}

function orderer(yaml: string, env: Env = {}) {
  return loadOrdererSettings({ env, cwd: folderWith({ 'orderer.yaml': yaml }) });
}

describe('finding the file', () => {
  it('loads the samples with nothing to report', () => {
    const FABRIC_CFG_PATH = fileURLToPath(new URL('../../sampleconfig', import.meta.url));
    for (const load of [loadPeerSettings, loadOrdererSettings]) {
      const { report } = load({ env: { FABRIC_CFG_PATH }, cwd: '/cwd' });
      expect(report).toMatchObject({ ignored: [], unknown: [] });
    }
  });

  it('says where it looked', () => {
    const cwd = folderWith({ 'core.yaml': '', 'empty/other': '' });
    const load = (FABRIC_CFG_PATH: string) => loadPeerSettings({ env: { FABRIC_CFG_PATH }, cwd });
    expect(load('').peer.mspConfigPath).toBe(join(cwd, 'msp'));
    expect(() => load('gone')).toThrow(`FABRIC_CFG_PATH ${cwd}/gone does not exist`);
    expect(() => load('empty')).toThrow(
      `cannot find core.yaml in ${cwd}/empty; set FABRIC_CFG_PATH`,
    );
  });
});

describe('values', () => {
  it('takes keys in any case, dotted or merged, in any encoding', () => {
    const yaml =
      'x: &tls {ENABLED: yes}\r\nPEER:\r\n  LocalMspID: 007\r\n  tls: {<<: *tls}\r\n  gateway.dialtimeout: 1m30s\r\n';
    expect(peer(Buffer.from(`\ufeff${yaml}`, 'utf16le')).load().peer).toMatchObject({
      localMspId: '007',
      tls: { enabled: true },
      gateway: { dialTimeout: 90_000, broadcastTimeout: 30_000 },
      maxRecvMsgSize: 100 * 2 ** 20,
    });
  });

  it('ranks flags over variables over the file, and remembers which won', () => {
    const { folder, load } = peer(
      'peer: {id: file, address: file:1, localMspId: file, mspConfigPath: a}',
      {
        CORE_PEER_ADDRESS: 'variable:1',
        CORE_PEER_LOCALMSPID: 'variable',
        CORE_PEER_TLS_KEY_FILE: 'k',
      },
      [
        { setting: 'peer.localMspId', flag: '--mspid', value: 'flag' },
        { setting: 'peer.tls.cert.file', flag: '--certfile', value: 'c' },
        { setting: 'peer.id', flag: '--id', value: undefined },
      ],
    );
    const { peer: values, report } = load();
    expect(values).toMatchObject({
      id: 'file',
      address: 'variable:1',
      localMspId: 'flag',
      mspConfigPath: join(folder, 'a'),
      tls: { key: { file: join(folder, 'k') }, cert: { file: '/cwd/c' } },
    });
    expect(
      ['peer.id', 'peer.address', 'peer.localMspId'].map((name) => report.origins.get(name)),
    ).toEqual([join(folder, 'core.yaml'), 'CORE_PEER_ADDRESS', '--mspid']);
  });

  it.each(['[/a, /b]', '["/a","/b"]', '/a /b', '/a,/b'])('reads the list %s', (list) => {
    expect(
      orderer('', { ORDERER_GENERAL_TLS_CLIENTROOTCAS: list }).General.TLS.ClientRootCAs,
    ).toEqual(['/a', '/b']);
  });

  it('keeps the spaces in the path of a file that exists', () => {
    const root = join(folderWith({ 'my certs/ca.crt': '' }), 'my certs/ca.crt');
    expect(orderer(`General.TLS.ClientRootCAs: ${root}`).General.TLS.ClientRootCAs).toEqual([root]);
  });

  it('reads JSON and odd names in variables', () => {
    const { chaincode, operations } = peer('', {
      CORE_CHAINCODE_EXTERNALBUILDERS:
        '[{"Name": "b", "path": "/b", "environmentWhitelist": ["X"]}]',
      CORE_CHAINCODE_SYSTEM: '{"qscc": "disable", "_lifecycle": "enable"}',
      CORE_CHAINCODE_SYSTEM__LIFECYCLE: 'false',
      CORE_CHAINCODE_KEEPALIVE: '15',
      CORE_CHAINCODE_EXECUTETIMEOUT: '0s',
      CORE_CHAINCODE_INSTALLTIMEOUT: '99999h',
      CORE_OPERATIONS_LISTENADDRESS: ':9443',
    }).load();
    expect(chaincode).toMatchObject({
      externalBuilders: [{ name: 'b', path: '/b', propagateEnvironment: ['X'] }],
      system: { _lifecycle: false, cscc: true, qscc: false },
      keepalive: 15_000,
      executetimeout: 30_000,
      installTimeout: 2 ** 31 - 1,
    });
    expect(operations.listenAddress).toBe(':9443');
  });

  it("clears a peer's value with an empty variable, but not an orderer's", () => {
    const { load } = peer('peer.tls.rootcert.file: ca.crt\nvm.endpoint: x', {
      CORE_PEER_TLS_ROOTCERT_FILE: '',
      CORE_VM_ENDPOINT: '',
    });
    expect(load().peer.tls.rootcert.file).toBe('');
    expect(
      orderer('General.TLS.Enabled: true', { ORDERER_GENERAL_TLS_ENABLED: '' }).General.TLS.Enabled,
    ).toBe(true);
  });

  it('finds a builder in the working folder, as Fabric does', () => {
    const cwd = folderWith({
      'builder/bin/detect': '',
      'config/core.yaml': 'chaincode.externalBuilders: [{name: b, path: builder}]',
    });
    const { chaincode } = loadPeerSettings({ env: { FABRIC_CFG_PATH: 'config' }, cwd });
    expect(chaincode.externalBuilders[0]?.path).toBe(join(cwd, 'builder'));
  });

  it('builds settings from typed values', () => {
    const settings = peerSettings(
      { peer: { fileSystemPath: 'data' }, chaincode: { keepalive: 250 } },
      '/base',
    );
    expect(settings).toMatchObject({
      peer: { fileSystemPath: '/base/data', mspConfigPath: '/base/msp' },
      chaincode: { keepalive: 250 },
    });
    const { address } = ordererListener(
      ordererSettings({ General: { ListenAddress: '::1', ListenPort: 0 } }, '/base'),
      'General',
    );
    expect(address).toBe('[::1]:0');
  });
});

describe('mistakes', () => {
  it.each([
    ['CORE_PEER_TLS_ENABLED', 'maybe', 'peer.tls.enabled', 'give true or false'],
    [
      'CORE_CHAINCODE_EXECUTETIMEOUT',
      '30 seconds',
      'chaincode.executetimeout',
      'give a number with a unit',
    ],
    ['CORE_PEER_CLIENT_CONNTIMEOUT', '-1s', 'peer.client.connTimeout', 'negative'],
    ['CORE_PEER_LISTENADDRESS', '7051', 'peer.listenAddress', 'give host:port'],
    ['CORE_PEER_MAXRECVMSGSIZE', '2 GB', 'peer.maxRecvMsgSize', 'too large'],
    ['CORE_LEDGER_STATE_TOTALQUERYLIMIT', '1.5', 'ledger.state.totalQueryLimit', 'whole number'],
    ['CORE_METRICS_PROVIDER', 'graphite', 'metrics.provider', 'give disabled or prometheus'],
    [
      'CORE_CHAINCODE_EXTERNALBUILDERS',
      '[{name: b}]',
      'chaincode.externalBuilders',
      'item 1, path is missing',
    ],
    ['CORE_CHAINCODE_EXTERNALBUILDERS', 'b', 'chaincode.externalBuilders', 'expected a list'],
    ['CORE_LEDGER_STATE_STATEDATABASE', 'MongoDB', 'ledger.state.stateDatabase', 'CouchDB'],
    ['CORE_PEER_BCCSP_DEFAULT', 'PLUGIN', 'peer.BCCSP.Default', 'SW or PKCS11'],
    ['CORE_PEER_HANDLERS_AUTHFILTERS', '[{library: a.so}]', 'peer.handlers.authFilters', 'plugins'],
    [
      'CORE_PEER_HANDLERS_VALIDATORS_VSCC_LIBRARY',
      'a.so',
      'peer.handlers.validators.vscc.library',
      'plugins',
    ],
  ])('refuses %s=%s', (variable, value, setting, remedy) => {
    const { load } = peer('', { [variable]: value });
    expect(load).toThrow(`${setting} (from ${variable}): `);
    expect(load).toThrow(remedy);
  });

  it.each([
    ['peer: {tls: true}', /^peer.tls \(from .*core.yaml\): expected a section/],
    ['peer: {id: [a]}', /^peer.id .*not a list/],
    ['- peer', /^the top level/],
    ['peer:\n\tid: a', /core.yaml is not valid YAML: .*line 2/],
    ['peer.handlers.validators.mine: {library: a.so}', /^peer.handlers.validators.mine .*plugins/],
  ])('refuses the file %j', (yaml, message) => {
    expect(peer(yaml).load).toThrow(message);
  });

  it('lets commands work beside a file that a node refuses', () => {
    const { sources } = peer('ledger.state.stateDatabase: MongoDB\npeer.address: peer1:7051');
    expect(loadPeerClientSettings(sources).peer.address).toBe('peer1:7051');
  });

  it('reports ignored and unknown settings by name alone', () => {
    const { report } = peer(
      'peer: {gossip: {skipBlockVerification: true}, events: {address: }, adress: a}\nchaincode.externalBuilders: [{name: b, path: b, env: c}]',
      {
        CORE_LEDGER_BLOCKCHAIN: 'secret',
        CORE_PEER_TSL_ENABLED: '1',
        CORE_DUMPS: '1',
      },
    ).load();
    const { logging, lines } = capturedLogging();
    logSettingsReport(report, logging.logger('settings'));
    expect(lines).toEqual([
      expect.stringMatching(
        /INFO .*no effect .*: peer.gossip.skipBlockVerification, ledger.blockchain\n$/,
      ),
      expect.stringMatching(/INFO .*BLOCKCHAIN has no effect. Fabric defines nothing here.\n$/),
      expect.stringMatching(/WARN .*peer.adress .* is peer.address\n$/),
      expect.stringMatching(/WARN .*CORE_PEER_TSL_ENABLED: .* is CORE_PEER_TLS_ENABLED\n$/),
      expect.stringMatching(/WARN .*chaincode.externalBuilders\[0\].env /),
    ]);
  });

  it('elects a leader if asked to, unless one is fixed as well', () => {
    const elected = 'peer.gossip.useLeaderElection: true';
    expect(peer(elected).load().peer.gossip.orgLeader).toBe(false);
    expect(peer(elected, { CORE_PEER_GOSSIP_ORGLEADER: 'true' }).load).toThrow('fixed or elected');
  });

  it('reads a count of zero as the default', () => {
    expect(peer('peer.gossip.propagatePeerNum: 0').load().peer.gossip.propagatePeerNum).toBe(3);
  });

  it('refuses to require more acknowledgements than there are pushes', () => {
    const policy = 'peer.gossip.pvtData.implicitCollectionDisseminationPolicy';
    expect(peer(`${policy}.requiredPeerCount: 2`).load).toThrow(`${policy}.maxPeerCount (1)`);
  });

  it("derives gossip's timeouts from its pace, unless they are given", () => {
    const timeouts = (yaml) => {
      const { gossip } = peer(`peer.gossip: ${yaml}`).load().peer;
      return [gossip.aliveExpirationTimeout, gossip.reconnectInterval];
    };
    expect(timeouts('{aliveTimeInterval: 1m}')).toEqual([300_000, 300_000]);
    expect(timeouts('{aliveExpirationTimeout: 9s, reconnectInterval: 1s}')).toEqual([9000, 1000]);
  });

  it('asks for a system channel only if the bootstrap method has a block', () => {
    const yaml = 'General: {BootstrapMethod: file, BootstrapFile: }';
    expect(orderer(yaml).report.ignored).toEqual(['General.BootstrapMethod']);
    const named = orderer(yaml, { ORDERER_GENERAL_BOOTSTRAPFILE: '/system.block' });
    expect(bootstrapFileOf(named)).toEqual({
      setting: 'General.BootstrapFile',
      path: '/system.block',
    });
    expect(named.report.ignored).toEqual([]);
    const older = 'GenesisMethod: file, GenesisFile: /a';
    expect(bootstrapFileOf(orderer(`General: {${older}}`))?.path).toBe('/a');
    expect(bootstrapFileOf(orderer(`General: {${older}, BootstrapMethod: none}`))).toBeUndefined();
  });

  it.each(['Kafka: none', 'Kafka.TLS: false', 'Kafka.Retry: 5s', 'Kafka.Verbose: often'])(
    'only warns of %s, since most orderers have no use for Kafka',
    (yaml) => expect(orderer(yaml).report.warnings).toHaveLength(1),
  );

  it('refuses admin TLS that admits anyone, a port in the host, and TLS without a certificate', () => {
    expect(() => orderer('Admin.TLS: {Enabled: true, ClientAuthRequired: false}')).toThrow(
      'must be true',
    );
    expect(() => orderer('General.ListenAddress: 0.0.0.0:7050')).toThrow('General.ListenPort');
    expect(() => peerServerTls(peer('peer.tls.enabled: true').load())).toThrow(
      'peer.tls.cert.file is not set',
    );
  });
});

it("trusts a peer's own TLS CA for clients, besides the listed ones", () => {
  const [own, listed] = [tlsAuthority('own'), tlsAuthority('listed')];
  const folder = folderWith({ ...own.issue(), own: own.root, listed: listed.root });
  const tls = {
    enabled: true,
    clientAuthRequired: true,
    cert: { file: 'certificate' },
    key: { file: 'key' },
    rootcert: { file: 'own' },
    clientRootCAs: { files: ['listed'] },
  };
  const served = peerServerTls(peerSettings({ peer: { tls } }, folder));
  expect(served?.clientRoots).toEqual([listed.root, own.root]);
});
