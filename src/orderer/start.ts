import type { ChannelConfig } from '../channel/config.js';
import { BFT, KAFKA } from '../channel/orderer.js';
import type { NodeChecks } from '../checks/node.js';
import { type CheckedHost, type Loaded, startChecked } from '../checks/start-up.js';
import { IdentityExpiries } from '../crypto/expiry.js';
import { pooledVerifier } from '../crypto/verifier.js';
import { BlockStoreProvider } from '../ledger/blocks/provider.js';
import { DatabaseKeeper } from '../ledger/repair/keeper.js';
import { loadConfiguredMsp } from '../msp/configured.js';
import type { KeyUpkeep, LocalMsp } from '../msp/local.js';
import { Cleanup } from '../runtime/cleanup.js';
import type { GrpcServer } from '../runtime/grpc/server.js';
import { startHttpServer } from '../runtime/http.js';
import { type Logging, silentLogger } from '../runtime/logging/logger.js';
import { createMetrics } from '../runtime/metrics.js';
import { withPublishedExpiry } from '../runtime/monitoring/certificates.js';
import { logSettingsReport } from '../runtime/settings/load.js';
import type { Block } from '../wire/pb/common.js';
import type { Signer } from '../wire/signing.js';
import { bootstrapFileOf } from './bootstrap-settings.js';
import { Channels } from './channels.js';
import { type ClusterNode, createCluster } from './cluster/start.js';
import { BftConsensus } from './consensus/bft/bft.js';
import type { Consensus, ConsensusTypes } from './consensus/consensus.js';
import { KafkaConsensus } from './consensus/kafka/kafka.js';
import { RAFT } from './consensus/raft/config/metadata.js';
import { RaftConsensus } from './consensus/raft/raft.js';
import { forgetRemoved } from './consensus/select.js';
import { solo } from './consensus/solo/solo.js';
import { serveOperations } from './operations.js';
import { ParticipationApi } from './participation/api.js';
import { openJoinBlock } from './participation/join-block.js';
import { createGrpcServer, type Node, serveBroadcast, serveDeliver } from './services.js';
import { ordererListener, type OrdererSettings } from './settings.js';

export interface Orderer {
  /** Where Broadcast and Deliver are served. Each address has the real port in place of port 0. */
  readonly address: string;
  readonly adminAddress: string;
  readonly operationsAddress: string;
  channelIds(): string[];
  /** Does what `osnadmin channel join` does. */
  join(block: Block): Promise<void>;
  /** Resolves once what was acknowledged is in a block on disk, or with the channel's leader. */
  stop(): Promise<void>;
}

/** Starts an orderer, or fails having left nothing running. */
export function startOrderer(settings: OrdererSettings, host: CheckedHost): Promise<Orderer> {
  const checks = async (): Promise<NodeChecks> =>
    new (await import('./checks.js')).OrdererChecks(settings);
  return startChecked(checks, host, (loaded) => start(settings, host.logging, loaded));
}

function start(settings: OrdererSettings, logging: Logging, loaded: Loaded): Promise<Orderer> {
  return Cleanup.onFailure(async (cleanup) => {
    const logger = logging.logger('orderer');
    logSettingsReport(settings.report, logging.logger('settings'));
    const node = { settings, logging, metrics: await createMetrics(settings.Metrics.Provider) };
    const { msp, signer, keyChecks, closeKey } = loadIdentity(node);
    cleanup.defer(closeKey);
    loaded.msp = msp;
    const server = createGrpcServer(node);
    const cluster = createCluster(node, server);
    const channels = await openChannels(node, signer, { server, cluster, loaded }, cleanup);

    serveBroadcast(server, channels, node);
    serveDeliver(server, channels, node);
    await cluster.listen((own) => serveDeliver(own, channels, node));
    const addresses = {
      address: await server.listen(),
      adminAddress: await serveAdmin(node, channels, cleanup),
      // Last, so that an answer from /healthz means that the rest is ready.
      operationsAddress: await serveOperations({ ...node, signer, keyChecks }, channels, cleanup),
    };
    logger.info('Beginning to serve requests', addresses);
    return {
      ...addresses,
      channelIds: () => channels.ids(),
      join: async (block) => void (await channels.join(openJoinBlock(block))),
      stop: () => cleanup.run(),
    };
  });
}

function loadIdentity({ settings, logging }: Node): LocalMsp & KeyUpkeep {
  const { LocalMSPDir, LocalMSPID, BCCSP } = settings.General;
  // The start-up checks report the files that are passed over.
  return loadConfiguredMsp(LocalMSPDir, LocalMSPID, BCCSP, silentLogger, logging.logger('bccsp'));
}

/** What follows the channels' configurations. */
interface ConfigAudience {
  readonly server: GrpcServer;
  readonly cluster: ClusterNode;
  readonly loaded: Loaded;
}

async function openChannels(
  node: Node,
  signer: Signer,
  audience: ConfigAudience,
  cleanup: Cleanup,
): Promise<Channels> {
  const { settings, logging, metrics } = node;
  const { Authentication, Cluster } = settings.General;
  const { server, cluster } = audience;
  const logger = logging.logger('ledger');
  const consensusTypes = consensusTypesOf(node, cluster, signer);
  const forget = forgetRemoved(consensusTypes);
  const keeper = new DatabaseKeeper(logger);
  const place = { dir: settings.FileLedger.Location, index: 'numbers' } as const;
  const stores = await BlockStoreProvider.open({ ...place, keeper, forget, logger, metrics });
  cleanup.defer(() => stores.close());
  // These stop after the channels, since a leader needs them to hand over.
  cleanup.defer(() => server.stop());
  cleanup.defer(() => cluster.stop());
  const verifier = pooledVerifier();
  cleanup.defer(() => verifier.stop());
  const channels = new Channels({
    stores,
    keeper,
    signer,
    verifier,
    expiries: Authentication.NoExpirationChecks ? undefined : new IdentityExpiries(),
    consensusTypes,
    pulling: cluster.replication,
    replicationPolicy: Cluster.ReplicationPolicy,
    trackingIntervalMs: Cluster.ReplicationBackgroundRefreshInterval,
    onConfigs: (configs): void => announce(configs, audience),
    logging,
    metrics,
  });
  cleanup.defer(() => channels.stop());
  await channels.resume();
  const file = bootstrapFileOf(settings);
  if (file) await (await import('./system-channel/bootstrap.js')).bootstrap(file, channels, logger);
  return channels;
}

function consensusTypesOf(node: Node, cluster: ClusterNode, signer: Signer): ConsensusTypes {
  const { Consensus: settings } = node.settings;
  return new Map<string, Consensus>([
    ['solo', solo],
    [RAFT, new RaftConsensus(cluster, settings)],
    [BFT, new BftConsensus(cluster, signer, settings.WALDir)],
    [KAFKA, KafkaConsensus.of(node)],
  ]);
}

function announce(configs: ChannelConfig[], { server, cluster, loaded }: ConfigAudience): void {
  const roots = configs.flatMap(({ tlsRoots }) => tlsRoots);
  for (const listener of [server, cluster]) listener.setClientRoots(roots);
  loaded.configs = configs;
}

async function serveAdmin(node: Node, channels: Channels, cleanup: Cleanup): Promise<string> {
  const { Enabled: enabled, MaxRequestBodySize: maxBodyBytes } = node.settings.ChannelParticipation;
  const api = new ParticipationApi(channels, { enabled, maxBodyBytes });
  const logger = node.logging.logger('orderer.admin');
  const where = { ...ordererListener(node.settings, 'Admin'), logger };
  const listener = withPublishedExpiry(node.metrics, 'admin_tls', where);
  const admin = await startHttpServer(listener, (request) => api.handle(request));
  cleanup.defer(() => admin.stop());
  return admin.address;
}
