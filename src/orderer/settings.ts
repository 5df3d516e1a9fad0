import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { joinAddress, type ListenAddress } from '../runtime/address.js';
import {
  buildSettings,
  loadSettings,
  type Conventions,
  type Settings,
  type SettingsSources,
} from '../runtime/settings/load.js';
import { settingError } from '../runtime/settings/resolve.js';
import { noEffect, type PartialValues, type Values } from '../runtime/settings/schema.js';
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
  duration,
  factor,
  integer,
  lenient,
  listOf,
  loosePath,
  optionalInterval,
  path,
  text,
  timeout,
} from '../runtime/settings/types.js';
import { loadCertificates, loadKeyPair, type ServerTls } from '../runtime/tls.js';
import { reportOnBootstrap } from './bootstrap-settings.js';
import { KAFKA } from './consensus/kafka/client/settings.js';

export const ORDERER_CONVENTIONS: Conventions = {
  fileName: 'orderer',
  variablePrefix: 'ORDERER_',
  emptyVariableClears: false,
  searchesBeyondConfigPath: true,
  readsFiles: true,
};

const DEFAULT_SEND_BUFFER_MESSAGES = 100;
/** The cluster has a listener of its own if all of these are set. */
const CLUSTER_LISTENER = [
  'ListenAddress',
  'ListenPort',
  'ServerCertificate',
  'ServerPrivateKey',
] as const;
const CLUSTER_CLIENT = ['ClientCertificate', 'ClientPrivateKey'] as const;

const HTTP_TLS = {
  Enabled: boolean(false, 'Whether the service uses TLS.'),
  Certificate: loosePath('Its certificate.'),
  PrivateKey: loosePath("Its certificate's private key."),
  ClientRootCAs: listOf(loosePath('The CAs trusted for its clients.')),
  RootCAs: noEffect('The service dials no one.'),
  TLSHandshakeTimeShift: TIME_SHIFT,
};

const CLUSTER = {
  ListenAddress: text('', 'The host or IP address of a separate listener for other orderers.'),
  ListenPort: integer(0, "That listener's port.", { max: 65535 }),
  ServerCertificate: loosePath("That listener's certificate."),
  ServerPrivateKey: loosePath("That certificate's private key."),
  ClientCertificate: path('', 'Shown to other orderers; General.TLS.Certificate when empty.'),
  ClientPrivateKey: path('', "That certificate's private key."),
  RootCAs: listOf(path('', "CAs trusted for other orderers, besides the channels'.")),
  DialTimeout: timeout('5s', 'How long connecting to another orderer may take.'),
  RPCTimeout: timeout('7s', 'How long another orderer may leave a message unread.'),
  SendBufferSize: integer(
    DEFAULT_SEND_BUFFER_MESSAGES,
    'Consensus messages queued for each consenter of each channel.',
  ),
  CertExpirationWarningThreshold: duration('168h', 'How long before an expiry warnings begin.'),
  ReplicationPullTimeout: timeout('5s', 'How long to wait for a block that is due.'),
  ReplicationRetryTimeout: timeout('5s', 'The longest pause between attempts to pull blocks.'),
  ReplicationBufferSize: noEffect("gRPC's flow control bounds the blocks that are read ahead."),
  ReplicationMaxRetries: noEffect('Pulling blocks is retried until it succeeds.'),
  ReplicationPolicy: lenient(
    choice(['consensus', 'simple'], "With consensus, the other BFT orderers' headers are watched."),
  ),
  ReplicationBackgroundRefreshInterval: lenient(
    timeout('30s', 'With a system channel, how often to check for being added to a channel.'),
  ),
  TLSHandshakeTimeShift: TIME_SHIFT,
};

const KEY_STORE = {
  ...BCCSP.SW.FileKeyStore,
  KeyStorePath: path('', "Stands in for KeyStore if the local MSP's keystore is empty."),
};

const GENERAL = {
  ListenAddress: text('127.0.0.1', 'The host or IP address to listen on, without a port.'),
  ListenPort: integer(7050, 'The port to listen on; 0 for any free port.', { max: 65535 }),
  TLS: {
    Enabled: boolean(false, 'Whether the orderer serves TLS.'),
    Certificate: path('', 'The server certificate.'),
    PrivateKey: path('', "The server certificate's private key."),
    RootCAs: noEffect('As in Fabric, General.Cluster.RootCAs vouch for other orderers.'),
    ClientAuthRequired: boolean(false, 'Whether clients must show a trusted certificate.'),
    ClientRootCAs: listOf(path('', "CAs trusted for clients, besides the channels'.")),
    TLSHandshakeTimeShift: TIME_SHIFT,
  },
  Keepalive: {
    ServerInterval: timeout('2h', 'Time between pings to each client.'),
    ServerTimeout: timeout('20s', 'How long a client has to answer a ping.'),
    ServerMinInterval: MIN_PING_INTERVAL,
  },
  ConnectionTimeout: timeout('5s', 'How long a client has to finish its TLS handshake.'),
  MaxRecvMsgSize: byteSize('100 MB', 'The largest gRPC message accepted.'),
  MaxSendMsgSize: byteSize('100 MB', 'The largest gRPC message sent.'),
  Throttling: {
    Rate: integer(0, 'Transactions a second, shared among clients; 0 for no limit.'),
    InactivityTimeout: timeout('5s', 'How long a silent client keeps its share.'),
  },
  LocalMSPDir: path('msp', 'The local MSP folder.'),
  LocalMSPID: text('SampleOrg', 'The ID of the local MSP, as channels know it.'),
  BCCSP: { ...BCCSP, SW: { ...BCCSP.SW, FileKeyStore: KEY_STORE } },
  Authentication: {
    TimeWindow: duration('15m', "How far a request's timestamp may be from the orderer's clock."),
    NoExpirationChecks: boolean(false, 'Whether expired identities are let in, to renew them.'),
  },
  BootstrapMethod: choice(
    ['none', 'file'],
    'With file, an orderer without channels joins the system channel.',
  ),
  BootstrapFile: path(
    'genesisblock',
    "The system channel's genesis block, or its latest config block.",
  ),
  GenesisMethod: text('', 'The older name of BootstrapMethod.'),
  GenesisFile: path('', 'The older name of BootstrapFile.'),
  Cluster: CLUSTER,
  Backoff: {
    BaseDelay: timeout('100ms', 'The pause after a first failure to reach a consenter.'),
    Multiplier: factor(1.6, 'How much each pause exceeds the one before.'),
    MaxDelay: timeout('1s', 'The longest pause. It ends early if that consenter calls.'),
  },
  Profile: {
    Enabled: lenient(
      boolean(false, 'Whether CPU and heap profiles are served, to anyone who connects.'),
    ),
    Address: lenient(text('0.0.0.0:6060', 'Where they are served.')),
  },
  GenesisProfile: OBSOLETE,
  LedgerType: OBSOLETE,
  LogLevel: LOG_LEVELS,
  LogFormat: noEffect('FABRIC_LOGGING_FORMAT sets the format.'),
};

/** Also the source of the tables in docs/configuration.md. */
export const ORDERER_SCHEMA = {
  General: GENERAL,
  FileLedger: {
    Location: path('/var/hyperledger/production/orderer', 'The folder for ledgers.'),
    Prefix: OBSOLETE,
  },
  Admin: {
    ListenAddress: address('127.0.0.1:0', 'Where the channel participation API listens.'),
    TLS: {
      ...HTTP_TLS,
      ClientAuthRequired: boolean(true, 'Must be true with TLS: whoever connects is an admin.'),
    },
  },
  ChannelParticipation: {
    Enabled: boolean(true, 'Whether channels can be joined, listed and removed.'),
    MaxRequestBodySize: byteSize('1 MB', 'The largest request to join a channel.'),
  },
  Operations: {
    ListenAddress: address('127.0.0.1:0', 'Where the operations service listens.'),
    TLS: {
      ...HTTP_TLS,
      ClientAuthRequired: boolean(false, 'Whether every path needs a client certificate.'),
    },
  },
  Metrics: {
    Provider: METRICS_PROVIDER,
    Statsd: {
      Network: STATSD.network,
      Address: STATSD.address,
      Prefix: STATSD.prefix,
      WriteInterval: lenient(timeout('30s', 'How often metrics are sent.')),
    },
  },
  Consensus: {
    WALDir: loosePath("The folder for Raft's logs; etcdraft/wal in the ledger folder when empty."),
    SnapDir: noEffect('Snapshots are kept with the log, in Consensus.WALDir.'),
    EvictionSuspicion: timeout('10m', 'Time without a leader before checking for eviction.'),
    TickIntervalOverride: optionalInterval("Replaces every channel's TickInterval, unless 0."),
    Type: noEffect("Each channel's configuration names its consensus type."),
  },
  RAMLedger: OBSOLETE,
  Kafka: KAFKA,
  Debug: noEffect('Requests are not traced to files.'),
};

/** orderer.yaml, under its own keys. Durations are milliseconds, sizes bytes, and paths absolute. */
export type OrdererSettings = Settings<typeof ORDERER_SCHEMA>;
export type OrdererSettingsInit = PartialValues<Values<typeof ORDERER_SCHEMA>>;

export function loadOrdererSettings(sources: SettingsSources): OrdererSettings {
  return checked(loadSettings(ORDERER_SCHEMA, ORDERER_CONVENTIONS, sources));
}

/** Completes some values with defaults. Relative paths start from `baseDir`. */
export function ordererSettings(values: OrdererSettingsInit, baseDir: string): OrdererSettings {
  return checked(buildSettings(ORDERER_SCHEMA, values, baseDir));
}

/** The address and TLS of the gRPC server, the admin endpoint or the operations service. */
export function ordererListener(
  settings: OrdererSettings,
  section: 'General' | 'Admin' | 'Operations',
): ListenAddress & { tls?: ServerTls } {
  const { ListenAddress, TLS } = settings[section];
  const where =
    section === 'General'
      ? {
          address: joinAddress(ListenAddress, settings.General.ListenPort),
          setting: 'General.ListenAddress and General.ListenPort',
        }
      : { address: ListenAddress, setting: `${section}.ListenAddress` };
  if (!TLS.Enabled) return where;
  const keyPair = loadKeyPair(
    { path: TLS.Certificate, setting: `${section}.TLS.Certificate` },
    { path: TLS.PrivateKey, setting: `${section}.TLS.PrivateKey` },
  );
  const checksClients = TLS.ClientAuthRequired || section === 'Operations';
  const clientRoots = checksClients
    ? loadCertificates(TLS.ClientRootCAs, `${section}.TLS.ClientRootCAs`)
    : [];
  return { ...where, tls: { keyPair, clientAuthRequired: TLS.ClientAuthRequired, clientRoots } };
}

function checked(settings: OrdererSettings): OrdererSettings {
  const { General, FileLedger, Consensus } = settings;
  checkAddresses(settings);
  checkTogether(settings, CLUSTER_LISTENER);
  checkTogether(settings, CLUSTER_CLIENT);
  checkAdministration(settings);
  const { SW } = General.BCCSP;
  const KeyStore = keyStoreOf(settings);
  const SendBufferSize = General.Cluster.SendBufferSize || DEFAULT_SEND_BUFFER_MESSAGES;
  const WALDir = Consensus.WALDir || join(FileLedger.Location, 'etcdraft', 'wal');
  return {
    ...settings,
    General: {
      ...General,
      Cluster: { ...General.Cluster, SendBufferSize },
      BCCSP: { ...General.BCCSP, SW: { ...SW, FileKeyStore: { ...SW.FileKeyStore, KeyStore } } },
    },
    Consensus: { ...Consensus, WALDir },
    report: reportOnBootstrap(settings),
  };
}

function keyStoreOf({ General }: OrdererSettings): string {
  const { KeyStore, KeyStorePath } = General.BCCSP.SW.FileKeyStore;
  if (KeyStore || !KeyStorePath) return KeyStore;
  const own = join(General.LocalMSPDir, 'keystore');
  return existsSync(own) && readdirSync(own).length > 0 ? '' : KeyStorePath;
}

function refusal({ report }: OrdererSettings, name: string, problem: string): Error {
  return settingError(name, report.origins.get(name), problem);
}

function checkAddresses(settings: OrdererSettings): void {
  const { General } = settings;
  const sections = { General, 'General.Cluster': General.Cluster };
  for (const [name, { ListenAddress }] of Object.entries(sections)) {
    if (!/^[^:]*:\d+$/.test(ListenAddress)) continue;
    const problem = `give only the host here, and the port in ${name}.ListenPort`;
    throw refusal(settings, `${name}.ListenAddress`, problem);
  }
}

function checkTogether(
  settings: OrdererSettings,
  keys: readonly (keyof OrdererSettings['General']['Cluster'])[],
): void {
  const [given] = keys.filter((key) => settings.General.Cluster[key]);
  const missing = keys.filter((key) => !settings.General.Cluster[key]);
  if (given === undefined || missing.length === 0) return;
  const problem = `${keys.join(', ')} should be defined altogether; set ${missing.join(' and ')} too, or none of them`;
  throw refusal(settings, `General.Cluster.${given}`, problem);
}

function checkAdministration(settings: OrdererSettings): void {
  const { Admin } = settings;
  if (Admin.TLS.Enabled && !Admin.TLS.ClientAuthRequired) {
    throw refusal(
      settings,
      'Admin.TLS.ClientAuthRequired',
      'it must be true when Admin.TLS.Enabled is, or anyone could remove a channel',
    );
  }
}
