import { join } from 'node:path';
import type { ListenAddress } from '../runtime/address.js';
import {
  buildSettings,
  loadSettings,
  type Conventions,
  type Settings,
  type SettingsSources,
} from '../runtime/settings/load.js';
import { noEffect, refused, type PartialValues, type Values } from '../runtime/settings/schema.js';
import {
  BCCSP,
  LOG_LEVELS,
  METRICS_PROVIDER,
  OBSOLETE,
  TIME_SHIFT,
  MIN_PING_INTERVAL,
  STATSD,
} from '../runtime/settings/sections.js';
import {
  address,
  boolean,
  byteSize,
  choice,
  count,
  duration,
  integer,
  lenient,
  listOf,
  loosePath,
  optionalInterval,
  path,
  records,
  text,
  timeout,
} from '../runtime/settings/types.js';
import { loadCertificates, loadKeyPair, type KeyPair, type ServerTls } from '../runtime/tls.js';
import { IMAGES, NETWORK_ID, VM } from './chaincode/docker/settings.js';
import { completedGossip, DISCOVERY, GOSSIP, PRIVATE_DATA_STORE } from './gossip-settings.js';

export const PEER_CONVENTIONS: Conventions = {
  fileName: 'core',
  variablePrefix: 'CORE_',
  emptyVariableClears: true,
  searchesBeyondConfigPath: false,
};

const PLUGIN = refused(
  'Go plugins cannot be loaded; remove it, and use only the built-in handlers',
);

const MSP_TYPE = 'The kind of the local MSP: bccsp or, for commands only, idemix.';

/** What the `peer` commands need, as well as the node. */
const CLIENT = {
  address: address('0.0.0.0:7051', 'Where others reach this peer, and where commands connect.'),
  localMspId: text('SampleOrg', 'The ID of the local MSP, as channels know it.'),
  localMspType: choice(['bccsp', 'idemix'], MSP_TYPE),
  mspConfigPath: path('msp', 'The local MSP folder.'),
  BCCSP,
  tls: {
    enabled: boolean(false, 'Whether the peer serves TLS, and commands dial it with TLS.'),
    clientAuthRequired: boolean(false, 'Whether clients must show a trusted certificate.'),
    cert: { file: path('', 'The server certificate.') },
    key: { file: path('', "The server certificate's private key.") },
    rootcert: { file: path('', "The server certificate's CA, which is trusted for clients too.") },
    clientRootCAs: { files: listOf(path('', "CAs trusted for clients, besides the channels'.")) },
    clientCert: { file: path('', "The certificate shown when dialling; the server's when empty.") },
    clientKey: { file: path('', "The client certificate's private key.") },
    serverhostoverride: text('', "The name that commands expect in the peer's certificate."),
    handshakeTimeShift: TIME_SHIFT,
  },
  client: { connTimeout: timeout('3s', 'How long commands wait to connect.') },
  keepalive: {
    interval: timeout('2h', 'Time between pings to each client.'),
    timeout: timeout('20s', 'How long a client has to answer a ping.'),
    minInterval: MIN_PING_INTERVAL,
    client: {
      interval: timeout('60s', 'Time between pings to a peer.'),
      timeout: timeout('20s', 'How long a peer has to answer a ping.'),
    },
    deliveryClient: {
      interval: timeout('60s', 'Time between pings to an orderer.'),
      timeout: timeout('20s', 'How long an orderer has to answer a ping.'),
    },
  },
  maxRecvMsgSize: byteSize('100 MB', 'The largest gRPC message accepted.'),
  maxSendMsgSize: byteSize('100 MB', 'The largest gRPC message sent.'),
};

const HANDLERS = {
  authFilters: records(
    [{ name: 'DefaultAuth' }, { name: 'ExpirationCheck' }, { name: 'TimeWindowCheck' }],
    'Checks that a proposal passes, in order, before it is endorsed.',
    {
      name: choice(['DefaultAuth', 'ExpirationCheck', 'TimeWindowCheck'], 'The check.'),
      library: PLUGIN,
    },
    ['name'],
  ),
  decorators: records(
    [{ name: 'DefaultDecorator' }],
    'What may change the input of a chaincode. The default changes nothing.',
    { name: choice(['DefaultDecorator'], 'The decorator.'), library: PLUGIN },
    ['name'],
  ),
  endorsers: {
    escc: { name: choice(['DefaultEndorsement'], 'What signs results.'), library: PLUGIN },
    '*': PLUGIN,
  },
  validators: {
    vscc: { name: choice(['DefaultValidation'], 'What judges endorsements.'), library: PLUGIN },
    '*': PLUGIN,
  },
};

const PEER = {
  ...CLIENT,
  localMspType: choice(
    ['bccsp'],
    MSP_TYPE,
    'a node needs an X.509 identity; idemix is for clients',
  ),
  id: text('peer0', "The peer's name in its log."),
  networkId: NETWORK_ID,
  listenAddress: address('0.0.0.0:7051', 'Where the peer listens for clients.'),
  addressAutoDetect: boolean(false, "Whether this host's IP address replaces the one in address."),
  chaincodeListenAddress: address(
    '',
    "Where it listens for chaincode; port 7052 of the peer's host when empty.",
  ),
  chaincodeAddress: address(
    '',
    'Where chaincode is told to connect; where it is listened for when empty.',
  ),
  fileSystemPath: path('/var/hyperledger/production', 'The folder for ledgers and chaincode.'),
  connectiontimeout: timeout('5s', 'How long a client has to finish its TLS handshake.'),
  authentication: {
    timewindow: duration('15m', "How far a request's timestamp may be from the peer's clock."),
  },
  gateway: {
    enabled: boolean(true, 'Whether the Gateway service is served.'),
    endorsementTimeout: timeout('30s', 'How long the gateway waits for an endorsement.'),
    broadcastTimeout: timeout('30s', 'How long the gateway waits for an orderer to accept.'),
    dialTimeout: timeout('2m', 'How long the gateway waits to connect.'),
  },
  deliveryclient: {
    connTimeout: timeout('3s', 'How long to wait to connect to an orderer.'),
    minimalReconnectInterval: timeout('100ms', 'The first delay after failing to pull blocks.'),
    reConnectBackoffThreshold: timeout('1h', 'The longest delay between attempts to pull blocks.'),
    addressOverrides: records(
      [],
      "Replacements for orderer addresses in channels' configurations.",
      {
        from: text('', 'The address in the configuration.'),
        to: address('', 'The address to dial instead.'),
        caCertsFile: loosePath('The TLS CAs to trust there.'),
      },
      ['from', 'to'],
    ),
    reconnectTotalTimeThreshold: timeout(
      '1h',
      'How long an elected leader tries to reach an orderer before it stands down.',
    ),
    blockGossipEnabled: boolean(
      true,
      "Whether blocks pulled are passed on to the organisation's peers.",
    ),
    blockCensorshipTimeoutKey: lenient(
      duration('30s', 'How long a BFT orderer may withhold a block that another has shown.'),
    ),
    policy: lenient(
      choice(['cluster', 'simple'], "With cluster, the other BFT orderers' headers are watched."),
    ),
  },
  limits: {
    concurrency: {
      endorserService: integer(2500, 'The most Endorser calls at once; 0 for no limit.'),
      deliverService: integer(2500, 'The most Deliver streams at once; 0 for no limit.'),
      gatewayService: integer(500, 'The most Gateway calls at once; 0 for no limit.'),
      qscc: OBSOLETE,
    },
  },
  handlers: HANDLERS,
  validatorPoolSize: integer(0, 'Threads that check signatures; 0 for one a core, up to 8.'),
  gossip: GOSSIP,
  discovery: DISCOVERY,
  logging: LOG_LEVELS,
  adminService: OBSOLETE,
  committer: OBSOLETE,
  endorser: OBSOLETE,
  events: OBSOLETE,
  gomaxprocs: OBSOLETE,
  profile: {
    enabled: lenient(
      boolean(false, 'Whether CPU and heap profiles are served, to anyone who connects.'),
    ),
    listenAddress: lenient(text('0.0.0.0:6060', 'Where they are served.')),
  },
};

const CHAINCODE = {
  mode: choice(['net', 'dev'], 'With dev, chaincode that you start yourself may register.'),
  externalBuilders: records(
    [],
    'Builders to offer each package to, in order.',
    {
      name: text('', "The builder's name."),
      path: loosePath('The folder that holds its bin folder.'),
      propagateEnvironment: listOf(text('', "The peer's variables that its programs get.")),
      environmentWhitelist: listOf(text('', 'The older name of propagateEnvironment.')),
    },
    ['name', 'path'],
  ),
  native: {
    enabled: boolean(false, "Whether this host's toolchains build chaincode. It is no sandbox."),
    user: text('', "Who builds and runs it, as a name or uid:gid; the peer's own user when empty."),
    folder: path('', 'Where its builds are kept; native under peer.fileSystemPath when empty.'),
    propagateEnvironment: listOf(text('', "Further variables of the peer's that it gets.")),
  },
  installTimeout: timeout('300s', 'How long an installation, with its build, may take.'),
  startuptimeout: timeout('300s', 'How long chaincode has to start and register.'),
  executetimeout: timeout('30s', 'How long one invocation may take.'),
  keepalive: optionalInterval('Time between keep-alive messages to chaincode; 0 for none.'),
  system: {
    _lifecycle: boolean(true, 'Whether chaincode can be installed and defined.'),
    cscc: boolean(true, 'Whether channels can be joined and listed.'),
    lscc: boolean(true, 'Whether chaincode can be installed and instantiated as in Fabric 1.x.'),
    qscc: boolean(true, 'Whether blocks and transactions can be queried.'),
    '*': noEffect('There is no other system chaincode.'),
  },
  runtimeParams: {
    useWriteBatch: boolean(true, 'Whether chaincode may send its writes in batches.'),
    maxSizeWriteBatch: count(1000, 'The most writes in a batch.'),
    useGetMultipleKeys: boolean(true, 'Whether chaincode may read many keys in one message.'),
    maxSizeGetMultipleKeys: count(1000, 'The most keys in such a read.'),
  },
  id: noEffect('Only chaincode itself reads it.'),
  ...IMAGES,
  logging: {
    level: text('info', "The level of a launched chaincode's own log."),
    shim: text('warning', "The level of its shim's log."),
    format: text('', 'The format of its log, for the shims that take one.'),
  },
  car: OBSOLETE,
  deploytimeout: OBSOLETE,
  systemPlugins: OBSOLETE,
};

/** Lenient, since a peer on LevelDB starts whatever they hold. */
const COUCHDB = {
  couchDBAddress: lenient(text('127.0.0.1:5984', 'The host:port of CouchDB, over plain HTTP.')),
  username: lenient(text('', 'An administrator of CouchDB.')),
  password: lenient(text('', "That administrator's password.")),
  maxRetries: lenient(integer(3, 'How often a failed request for a client is repeated.')),
  maxRetriesOnStartup: lenient(integer(10, 'How often the first request is repeated.')),
  requestTimeout: lenient(timeout('35s', 'How long CouchDB has to answer a request.')),
  internalQueryLimit: lenient(
    count(1000, 'The most documents in one request of a query or range.'),
  ),
  maxBatchUpdateSize: lenient(count(500, 'The most documents in one bulk read or write.')),
  createGlobalChangesDB: lenient(boolean(false, 'Whether `_global_changes` is created.')),
  cacheSize: lenient(integer(64, 'The mebibytes of documents kept in memory; 0 for none.')),
  warmIndexesAfterNBlocks: OBSOLETE,
};

const LEDGER = {
  blockchain: noEffect('Fabric defines nothing here.'),
  state: {
    stateDatabase: choice(
      ['goleveldb', 'leveldb', 'CouchDB'],
      'The state database. A change rebuilds the state.',
    ),
    totalQueryLimit: integer(100_000, 'The most results that one query returns.'),
    couchDBConfig: COUCHDB,
  },
  history: { enableHistoryDatabase: boolean(true, "Whether each key's history is indexed.") },
  pvtdataStore: PRIVATE_DATA_STORE,
  snapshots: {
    rootDir: lenient(
      path('', 'Where snapshots go; snapshots under peer.fileSystemPath when empty.'),
    ),
  },
};

/** Also the source of the tables in docs/configuration.md. */
export const PEER_SCHEMA = {
  peer: PEER,
  chaincode: CHAINCODE,
  ledger: LEDGER,
  operations: {
    listenAddress: address('127.0.0.1:0', 'Where the operations service listens.'),
    tls: {
      enabled: boolean(false, 'Whether it serves TLS, which guards /logspec and /metrics.'),
      cert: { file: loosePath('Its certificate.') },
      key: { file: loosePath("Its certificate's private key.") },
      clientAuthRequired: boolean(false, 'Whether every path needs a client certificate.'),
      clientRootCAs: { files: listOf(loosePath('The CAs trusted for its clients.')) },
    },
  },
  metrics: {
    provider: METRICS_PROVIDER,
    statsd: { ...STATSD, writeInterval: lenient(timeout('10s', 'How often metrics are sent.')) },
  },
  vm: VM,
  logging: LOG_LEVELS,
  logging_level: LOG_LEVELS,
  orderer: noEffect('As in Fabric, only flags say how commands reach an orderer.'),
};

/** core.yaml, under its own keys. Durations are milliseconds, sizes bytes, and paths absolute. */
export type PeerSettings = Settings<typeof PEER_SCHEMA>;
export type PeerSettingsInit = PartialValues<Values<typeof PEER_SCHEMA>>;

/** The part of core.yaml that the `peer` commands read. A PeerSettings is one too. */
export type PeerClientSettings = Settings<{ peer: typeof CLIENT }>;

export function loadPeerSettings(sources: SettingsSources): PeerSettings {
  return completed(loadSettings(PEER_SCHEMA, PEER_CONVENTIONS, sources));
}

/** Passes over what only a node reads, so that commands work beside any Fabric peer's file. */
export function loadPeerClientSettings(sources: SettingsSources): PeerClientSettings {
  const schema = { ...PEER_SCHEMA, peer: { ...PEER_SCHEMA.peer, ...CLIENT } };
  return loadSettings(schema, PEER_CONVENTIONS, sources, { peer: CLIENT });
}

/** Completes some values with defaults. Relative paths start from `baseDir`. */
export function peerSettings(values: PeerSettingsInit, baseDir: string): PeerSettings {
  return completed(buildSettings(PEER_SCHEMA, values, baseDir));
}

/** The TLS of the peer's own listener, or undefined if it has none. */
export function peerServerTls({ peer: { tls } }: PeerClientSettings): ServerTls | undefined {
  if (!tls.enabled) return undefined;
  const keyPair = serverKeyPair(tls, 'peer.tls');
  const clientRoots = tls.clientAuthRequired
    ? [
        ...loadCertificates(tls.clientRootCAs.files, 'peer.tls.clientRootCAs.files'),
        ...loadCertificates([tls.rootcert.file], 'peer.tls.rootcert.file'),
      ]
    : [];
  return { keyPair, clientAuthRequired: tls.clientAuthRequired, clientRoots };
}

/** What the peer shows when it dials: its client certificate, or else its server certificate. */
export function peerClientKeyPair({ peer: { tls } }: PeerClientSettings): KeyPair {
  if (tls.clientCert.file === '' && tls.clientKey.file === '')
    return serverKeyPair(tls, 'peer.tls');
  return loadKeyPair(
    { path: tls.clientCert.file, setting: 'peer.tls.clientCert.file' },
    { path: tls.clientKey.file, setting: 'peer.tls.clientKey.file' },
  );
}

/** The address and TLS for `startOperations`. */
export function peerOperationsListener({
  operations,
}: PeerSettings): ListenAddress & { tls?: ServerTls } {
  const where = { address: operations.listenAddress, setting: 'operations.listenAddress' };
  if (!operations.tls.enabled) return where;
  const { clientAuthRequired, clientRootCAs } = operations.tls;
  const keyPair = serverKeyPair(operations.tls, 'operations.tls');
  const clientRoots = loadCertificates(clientRootCAs.files, 'operations.tls.clientRootCAs.files');
  return { ...where, tls: { keyPair, clientAuthRequired, clientRoots } };
}

function serverKeyPair(tls: Record<'cert' | 'key', { file: string }>, section: string): KeyPair {
  return loadKeyPair(
    { path: tls.cert.file, setting: `${section}.cert.file` },
    { path: tls.key.file, setting: `${section}.key.file` },
  );
}

function completed(settings: PeerSettings): PeerSettings {
  const { peer, chaincode, ledger, report } = settings;
  const rootDir = ledger.snapshots.rootDir || join(peer.fileSystemPath, 'snapshots');
  const externalBuilders = chaincode.externalBuilders.map((builder) => ({
    ...builder,
    propagateEnvironment: [...builder.propagateEnvironment, ...builder.environmentWhitelist],
  }));
  return {
    ...settings,
    peer: { ...peer, gossip: completedGossip(peer.gossip, report) },
    chaincode: { ...chaincode, externalBuilders },
    ledger: { ...ledger, snapshots: { rootDir } },
  };
}
