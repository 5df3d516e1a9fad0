// The peer's gRPC services, each made from the settings.
import type { Cleanup } from '../runtime/cleanup.js';
import { GrpcServer } from '../runtime/grpc/server.js';
import type { AccessControl } from './access.js';
import type { Channels } from './channel.js';
import { Endorser } from './endorse/endorser.js';
import type { Regrowth } from './endorse/regrowth.js';
import type { SimulationServices } from './endorse/simulation.js';
import { serveDeliver } from './events/deliver.js';
import { type Gateway, serveGateway } from './gateway/gateway.js';
import type { MembersOf } from './gossip/channel/members.js';
import { type ChannelGossip, startChannelGossip } from './gossip/channel/start.js';
import { createMesh, type RunnableMesh } from './gossip/start.js';
import type { Resolver } from './lifecycle/resolver.js';
import type { OrdererTransport, PeerNode } from './node.js';
import { PrivateDataExchange } from './private-data/exchange.js';

/** The channels, and who may use them. */
export interface Guarded {
  readonly channels: Channels;
  readonly access: AccessControl;
}

export interface Gossip extends ChannelGossip {
  readonly mesh: RunnableMesh;
}

export function createGrpcServer({ settings, tls, logging, metrics }: PeerNode): GrpcServer {
  const { peer } = settings;
  const { endorserService, deliverService, gatewayService } = peer.limits.concurrency;
  return new GrpcServer({
    address: peer.listenAddress,
    setting: 'peer.listenAddress',
    tls: tls?.server,
    keepalive: peer.keepalive,
    handshakeTimeoutMs: peer.connectiontimeout,
    maxReceiveBytes: peer.maxRecvMsgSize,
    maxSendBytes: peer.maxSendMsgSize,
    receivesBlocks: true,
    concurrency: {
      'protos.Endorser': endorserService,
      'protos.Deliver': deliverService,
      'gateway.Gateway': gatewayService,
    },
    logger: logging.logger('peer.grpc'),
    metrics,
  });
}

/** Keeps the server trusting the TLS CAs of every channel's application organisations. */
export function followClientRoots(server: GrpcServer, channels: Channels): void {
  const update = (): void => {
    const members = channels
      .list()
      .flatMap(({ config }) => [...(config.application?.organizations.values() ?? [])]);
    server.setClientRoots(members.flatMap(({ tlsRoots }) => tlsRoots));
  };
  channels.onOpen((channel) => {
    update();
    channel.onCommit(({ configChanged }) => configChanged && update());
  });
}

/** Membership, and what travels over it: each channel's state, blocks and private data. */
export function addGossip(
  server: GrpcServer,
  node: PeerNode,
  { channels, transport }: { channels: Channels; transport: OrdererTransport },
  cleanup: Cleanup,
): Gossip {
  const mesh = createMesh(node, server, channels);
  cleanup.defer(() => mesh.stop());
  const gossip = startChannelGossip({ node, mesh, channels, transport });
  cleanup.defer(() => gossip.stop());
  const exchange = new PrivateDataExchange(node, { mesh, channels, membersOf: gossip.membersOf });
  cleanup.defer(() => exchange.stop());
  return { ...gossip, mesh };
}

export function addEndorser(
  server: GrpcServer,
  { settings, msp, signer, verifier, logging, metrics }: PeerNode,
  parts: Guarded & SimulationServices & { readonly regrowth: Regrowth },
): Endorser {
  const { handlers, authentication } = settings.peer;
  const endorser = new Endorser({
    ...parts,
    localMsp: msp,
    signer,
    verifier,
    authFilters: handlers.authFilters.map(({ name }) => name),
    timeWindowMs: authentication.timewindow,
    endorsementPlugins: Object.keys(handlers.endorsers),
    logger: logging.logger('endorser'),
    metrics,
  });
  endorser.serve(server);
  return endorser;
}

export function addDeliver(server: GrpcServer, node: PeerNode, guarded: Guarded): void {
  const { tls, authentication } = node.settings.peer;
  serveDeliver(server, {
    ...guarded,
    timeWindowMs: authentication.timewindow,
    mutualTls: tls.enabled && tls.clientAuthRequired,
    logger: node.logging.logger('peer.deliver'),
    metrics: node.metrics,
  });
}

interface GatewayParts extends Guarded {
  readonly definitions: Resolver;
  readonly endorser: Endorser;
  readonly membersOf: MembersOf;
  readonly transport: OrdererTransport;
}

export function addGateway(
  server: GrpcServer,
  { settings: { peer }, logging }: PeerNode,
  { channels, access, definitions, endorser, membersOf, transport }: GatewayParts,
): Gateway {
  const dialling = { ...transport, connectTimeoutMs: peer.gateway.dialTimeout };
  return serveGateway(server, {
    channels,
    access,
    definitions,
    endorser,
    membersOf,
    peers: { ...dialling, keepalive: peer.keepalive.client },
    orderers: dialling,
    endorsementTimeoutMs: peer.gateway.endorsementTimeout,
    broadcastTimeoutMs: peer.gateway.broadcastTimeout,
    logger: logging.logger('gateway'),
  });
}
