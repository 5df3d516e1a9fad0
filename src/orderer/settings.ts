import { existsSync } from 'node:fs';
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
  METRICS_PROVIDER,
  MIN_PING_INTERVAL,
  PROFILE,
  reportProvider,
  STATSD,
} from '../runtime/settings/sections.js';
import {
  address,
  boolean,
  byteSize,
  choice,
  duration,
  integer,
  listOf,
  loosePath,
  path,
  text,
  timeout,
} from '../runtime/settings/types.js';
import { loadCertificates, loadKeyPair, type ServerTls } from '../runtime/tls.js';

const CONVENTIONS: Conventions = {
  fileName: 'orderer',
  variablePrefix: 'ORDERER_',
  emptyVariableClears: false,
  searchesBeyondConfigPath: true,
};

const CLUSTER = noEffect('The only consensus type is solo, which has no cluster.');
const OBSOLETE = noEffect('Fabric has dropped it too.');

const HTTP_TLS = {
  Enabled: boolean(false, 'Whether the service uses TLS.'),
  Certificate: loosePath('Its certificate.'),
  PrivateKey: loosePath("Its certificate's private key."),
  ClientRootCAs: listOf(loosePath('The CAs trusted for its clients.')),
  RootCAs: noEffect('The service dials no one.'),
};

const GENERAL = {
  ListenAddress: text('127.0.0.1', 'The host or IP address to listen on, without a port.'),
  ListenPort: integer(7050, 'The port to listen on; 0 for any free port.', { max: 65535 }),
  TLS: {
    Enabled: boolean(false, 'Whether the orderer serves TLS.'),
    Certificate: path('', 'The server certificate.'),
    PrivateKey: path('', "The server certificate's private key."),
    RootCAs: CLUSTER,
    ClientAuthRequired: boolean(false, 'Whether clients must show a trusted certificate.'),
    ClientRootCAs: listOf(path('', "CAs trusted for clients, besides the channels'.")),
    TLSHandshakeTimeShift: CLUSTER,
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
  BCCSP,
  Authentication: {
    TimeWindow: duration('15m', "How far a request's timestamp may be from the orderer's clock."),
    NoExpirationChecks: boolean(false, 'Whether expired identities are let in, to renew them.'),
  },
  BootstrapMethod: choice(
    ['none', 'file'],
    'With file, a system channel is asked for and refused.',
  ),
  BootstrapFile: path('genesisblock', "The system channel's genesis block."),
  GenesisMethod: text('', 'The older name of BootstrapMethod.'),
  GenesisFile: path('', 'The older name of BootstrapFile.'),
  Cluster: CLUSTER,
  Backoff: CLUSTER,
  Profile: PROFILE,
  GenesisProfile: OBSOLETE,
  LedgerType: OBSOLETE,
  LogLevel: OBSOLETE,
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
  Metrics: { Provider: METRICS_PROVIDER, Statsd: STATSD },
  Consensus: CLUSTER,
  Kafka: CLUSTER,
  Debug: noEffect('Requests are not traced to files.'),
};

/** orderer.yaml, under its own keys. Durations are milliseconds, sizes bytes, and paths absolute. */
export type OrdererSettings = Settings<typeof ORDERER_SCHEMA>;
export type OrdererSettingsInit = PartialValues<Values<typeof ORDERER_SCHEMA>>;

export function loadOrdererSettings(sources: SettingsSources): OrdererSettings {
  return checked(loadSettings(ORDERER_SCHEMA, CONVENTIONS, sources));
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
  const { General, Admin, Metrics, report } = settings;
  const refuse = (name: string, problem: string): Error =>
    settingError(name, report.origins.get(name), problem);
  if (/^[^:]*:\d+$/.test(General.ListenAddress)) {
    throw refuse(
      'General.ListenAddress',
      'give only the host here, and the port in General.ListenPort',
    );
  }
  if (Admin.TLS.Enabled && !Admin.TLS.ClientAuthRequired) {
    throw refuse(
      'Admin.TLS.ClientAuthRequired',
      'it must be true when Admin.TLS.Enabled is, or anyone could remove a channel',
    );
  }
  const bootstrap = systemChannelSetting(settings);
  if (bootstrap) {
    throw refuse(
      bootstrap,
      'a system channel is not supported; set General.BootstrapMethod to none, and join channels with osnadmin',
    );
  }
  const ignored = [
    ...report.ignored,
    ...(General.BootstrapMethod === 'file' ? ['General.BootstrapMethod'] : []),
  ];
  return {
    ...settings,
    report: reportProvider({ ...report, ignored }, 'Metrics.Provider', Metrics.Provider),
  };
}

/** Fabric 2's sample file says `file` but names no block, and so asks for nothing. */
function systemChannelSetting({ General, report }: OrdererSettings): string | undefined {
  const namesBlock =
    report.origins.has('General.BootstrapFile') ||
    General.GenesisFile !== '' ||
    existsSync(General.BootstrapFile);
  if (report.origins.has('General.BootstrapMethod')) {
    return General.BootstrapMethod === 'file' && namesBlock ? 'General.BootstrapMethod' : undefined;
  }
  return ['', 'none'].includes(General.GenesisMethod) ? undefined : 'General.GenesisMethod';
}
