import type { ChannelConfig } from '../channel/config.js';
import { BFT, type OrdererConfig, type OrdererOrganization } from '../channel/orderer.js';
import { coversHost, hostOf, altNamesOf } from '../checks/certificates.js';
import { channelTrust, checkMembership, type KnownChannel } from '../checks/channel.js';
import { checkDisk } from '../checks/disk.js';
import type { Findings } from '../checks/findings.js';
import { checkMsp, type Signer } from '../checks/msp.js';
import { type NodeChecks, Sources } from '../checks/node.js';
import { checkDistinct, type Listener } from '../checks/ports.js';
import {
  checkClientRoots,
  checkKeyPair,
  checkRoots,
  checkTrusted,
  checkTrustedLocally,
  checkUsage,
  type TlsCertificate,
} from '../checks/tls.js';
import { listFolder } from '../ledger/storage/folders.js';
import { channelsFolder } from '../ledger/storage/layout.js';
import { bccspOptions } from '../msp/configured.js';
import type { Msp } from '../msp/msp.js';
import { joinAddress } from '../runtime/address.js';
import { bootstrapFileOf } from './bootstrap-settings.js';
import { checkConsenter, type ClusterIdentity } from './consensus/raft/config/checks.js';
import { RAFT } from './consensus/raft/config/metadata.js';
import type { OrdererSettings } from './settings.js';

/** The consensus types whose configuration lists no consenters. */
const UNCLUSTERED = ['solo', 'kafka'];
const FOLLOWER_DUTIES = { '/Channel/Readers': 'pull blocks from other orderers' };
const CONSENTER_DUTIES = { '/Channel/Orderer/BlockValidation': 'sign blocks that others accept' };
const HTTP_LOSSES = {
  Admin: { severity: 'error', what: 'join or list channels' },
  Operations: { severity: 'warning', what: 'read /metrics or /logspec' },
} as const;

/** Each is missing if it is not configured, or cannot be read. */
interface Credentials {
  readonly signer: Signer | undefined;
  readonly general: TlsCertificate | undefined;
  readonly cluster: ClusterIdentity | undefined;
}

export class OrdererChecks implements NodeChecks {
  readonly blockStore: string;
  readonly #settings: OrdererSettings;
  readonly #sources: Sources;

  constructor(settings: OrdererSettings) {
    this.#settings = settings;
    this.#sources = new Sources(settings.report, 'orderer.yaml');
    this.blockStore = settings.FileLedger.Location;
  }

  get listeners(): Listener[] {
    const { General, Admin, Operations } = this.#settings;
    const grpc = {
      General,
      ...(this.#hasClusterListener && { 'General.Cluster': General.Cluster }),
    };
    const http = {
      'Admin.ListenAddress': Admin.ListenAddress,
      'Operations.ListenAddress': Operations.ListenAddress,
      ...(General.Profile.Enabled && { 'General.Profile.Address': General.Profile.Address }),
    };
    return [
      ...Object.entries(grpc).map(([section, { ListenAddress, ListenPort }]) => ({
        address: joinAddress(ListenAddress, ListenPort),
        setting: `${section}.ListenAddress and ${section}.ListenPort`,
        source: this.#sources.of(`${section}.ListenPort`),
      })),
      ...Object.entries(http).map((entry) => this.#sources.listener(...entry)),
    ];
  }

  async run(findings: Findings, channels: readonly KnownChannel[], loaded?: Msp): Promise<void> {
    const { General, Consensus } = this.#settings;
    const { LocalMSPDir: dir, LocalMSPID: mspId, BCCSP } = General;
    const bccsp = bccspOptions(BCCSP);
    const msp = checkMsp(findings, { dir, mspId, bccsp, role: 'orderer', loaded });
    const general = this.#checkListener(findings, 'General');
    if (general) checkTrustedLocally(findings, general, msp.tlsCas, "the local MSP's TLS CAs");
    const cluster = this.#checkCluster(findings, general);
    this.#checkListener(findings, 'Admin');
    this.#checkListener(findings, 'Operations');
    for (const channel of [
      ...ownChannels(channels, mspId),
      ...(await this.#bootstrapChannel(findings)),
    ]) {
      await this.#checkChannel(findings, channel, { signer: msp.signer, general, cluster });
    }
    checkDistinct(findings, this.listeners);
    const { blockStore } = this;
    const ledger = { path: blockStore, setting: 'FileLedger.Location' };
    await checkDisk(findings, { ...ledger, databases: ['index'], blockStore });
    await checkDisk(findings, { path: Consensus.WALDir, setting: 'Consensus.WALDir' });
  }

  /** The system channel that the next start will join, if any. */
  async #bootstrapChannel(findings: Findings): Promise<KnownChannel[]> {
    const file = bootstrapFileOf(this.#settings);
    if (!file || (await listFolder(channelsFolder(this.blockStore))).length > 0) return [];
    const { readBootstrapBlock } = await import('./system-channel/bootstrap.js');
    const remedy = 'make it with configtxgen -outputBlock, from a profile with Consortiums';
    const start = findings.attempt('channel', file.path, remedy, () => readBootstrapBlock(file));
    return start ? [{ config: start.config, file: file.path }] : [];
  }

  get #hasClusterListener(): boolean {
    return this.#settings.General.Cluster.ServerCertificate !== '';
  }

  #checkListener(
    findings: Findings,
    section: 'General' | 'Admin' | 'Operations',
  ): TlsCertificate | undefined {
    const { TLS } = this.#settings[section];
    if (!TLS.Enabled) return undefined;
    const files = this.#sources.keyPair(
      [`${section}.TLS.Certificate`, TLS.Certificate],
      [`${section}.TLS.PrivateKey`, TLS.PrivateKey],
    );
    const server = checkKeyPair(findings, files);
    if (server) checkUsage(findings, server, 'serverAuth');
    const setting = `${section}.TLS.ClientRootCAs`;
    if (section !== 'General') {
      const where = { setting, source: this.#sources.of(setting) };
      checkClientRoots(findings, TLS.ClientRootCAs, where, HTTP_LOSSES[section]);
    } else if (TLS.ClientAuthRequired) {
      checkRoots(findings, TLS.ClientRootCAs, setting);
    }
    return server;
  }

  /** Chooses certificates as `loadClusterCredentials` does. */
  #checkCluster(
    findings: Findings,
    general: TlsCertificate | undefined,
  ): ClusterIdentity | undefined {
    const { Cluster, ListenPort, TLS } = this.#settings.General;
    if (!TLS.Enabled && !this.#hasClusterListener) return undefined;
    const pair = (
      end: 'Client' | 'Server',
      otherwise?: TlsCertificate,
    ): TlsCertificate | undefined => {
      const [certificate, key] = [`${end}Certificate`, `${end}PrivateKey`] as const;
      if (Cluster[certificate] === '') return otherwise;
      const files = this.#sources.keyPair(
        [`General.Cluster.${certificate}`, Cluster[certificate]],
        [`General.Cluster.${key}`, Cluster[key]],
      );
      return checkKeyPair(findings, files);
    };
    const server = pair('Server', general);
    const client = pair('Client', general ?? server);
    checkRoots(findings, Cluster.RootCAs, 'General.Cluster.RootCAs');
    if (server) checkUsage(findings, server, 'serverAuth');
    const isVerified = this.#hasClusterListener || TLS.ClientAuthRequired;
    if (client) checkUsage(findings, client, 'clientAuth', isVerified ? 'error' : 'warning');
    const port = this.#hasClusterListener ? Cluster.ListenPort : ListenPort;
    return server && { server, client, port };
  }

  async #checkChannel(
    findings: Findings,
    channel: KnownChannel,
    credentials: Credentials,
  ): Promise<void> {
    const { config, file } = channel;
    const remedy = "change the channel's configuration, or serve it with a Fabric orderer";
    const orderer = findings.attempt('channel', file, remedy, () => config.requireOrdererSupport());
    if (!orderer) return;
    const type = orderer.consensusType;
    if (![RAFT, BFT, ...UNCLUSTERED].includes(type)) {
      const message = `channel ${config.channelId} orders with ${type}, which ledgerd does not have`;
      return findings.error('channel', file, message, remedy);
    }
    if (type === 'kafka') {
      const { checkKafkaClient } = await import('./consensus/kafka/client/checks.js');
      await checkKafkaClient(findings, this.#settings.Kafka, (name) => this.#sources.of(name));
    }
    const { signer, general } = credentials;
    const isClustered = !UNCLUSTERED.includes(type);
    const orders =
      !isClustered || (await this.#checkConsenter(findings, channel, orderer, credentials));
    if (!signer) return;
    const own = checkMembership(findings, config, signer, {
      organizations: [...orderer.organizations.values()],
      setting: 'General.LocalMSPID',
      source: this.#sources.of('General.LocalMSPID'),
      // No one signature meets a BFT channel's block policy.
      duties: {
        ...(isClustered && FOLLOWER_DUTIES),
        ...(orders && type !== BFT && CONSENTER_DUTIES),
      },
    });
    if (own && general && orders) checkEndpoints(findings, config, own, general);
  }

  /** Whether this orderer is one of the channel's consenters. */
  async #checkConsenter(
    findings: Findings,
    channel: KnownChannel,
    orderer: OrdererConfig,
    { signer, cluster }: Credentials,
  ): Promise<boolean> {
    const isBft = orderer.consensusType === BFT;
    if (cluster && isBft) {
      const { checkBftConsenter } = await import('./consensus/bft/config/checks.js');
      return !!signer && checkBftConsenter(findings, channel, orderer, { signer, cluster });
    }
    if (cluster) return checkConsenter(findings, channel, orderer, cluster);
    if (this.#settings.General.TLS.Enabled || this.#hasClusterListener) return false;
    findings.error(
      'consenter',
      this.#sources.of('General.TLS.Enabled'),
      `channel ${channel.config.channelId} orders with ${isBft ? BFT : 'Raft'}, which needs TLS`,
      'set General.TLS.Enabled, or give General.Cluster a listener of its own',
    );
    return false;
  }
}

/** A system channel also brings channels that only other organisations order. */
function ownChannels(channels: readonly KnownChannel[], mspId: string): readonly KnownChannel[] {
  if (!channels.some(({ config }) => config.isSystemChannel)) return channels;
  const isOwn = (organization: OrdererOrganization): boolean => organization.mspId === mspId;
  return channels.filter(
    ({ config }) =>
      config.isSystemChannel || [...(config.orderer?.organizations.values() ?? [])].some(isOwn),
  );
}

/** Peers and clients reach an orderer at an address that its organisation gives in the channel. */
function checkEndpoints(
  findings: Findings,
  config: ChannelConfig,
  own: OrdererOrganization,
  general: TlsCertificate,
): void {
  checkTrusted(findings, general, channelTrust(config, [own]));
  const addresses =
    own.endpoints.length > 0 ? own.endpoints : config.ordererEndpoints.map((it) => it.address);
  const covered = addresses.filter((address) => coversHost(general.certificate, hostOf(address)));
  const source = `orderer endpoints of channel ${config.channelId}`;
  if (covered.length > 0) {
    return findings.ok('names', general.path, `it is valid for ${covered.join(', ')} (${source})`);
  }
  findings.warning(
    'names',
    general.path,
    `it is valid for ${altNamesOf(general.certificate)}, and so for none of the ${source} ` +
      `(${addresses.join(', ')}): peers cannot pull blocks from this orderer`,
    `add its address to the OrdererEndpoints of ${own.mspId}, or one of those hosts to its SANs`,
  );
}
