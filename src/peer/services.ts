// The peer's gRPC services, each made from the settings.
import { GrpcServer } from '../runtime/grpc/server.js';
import type { AccessControl } from './access.js';
import type { Channels } from './channel.js';
import { Endorser } from './endorse/endorser.js';
import type { SimulationServices } from './endorse/simulation.js';
import { serveDeliver } from './events/deliver.js';
import { type Gateway, serveGateway } from './gateway/gateway.js';
import type { OrdererTransport, PeerNode } from './node.js';
import { peerServerTls } from './settings.js';

/** The channels, and who may use them. */
export interface Guarded {
  readonly channels: Channels;
  readonly access: AccessControl;
}

export function createGrpcServer({ settings, logging, metrics }: PeerNode): GrpcServer {
  const { peer } = settings;
  const { endorserService, deliverService, gatewayService } = peer.limits.concurrency;
  return new GrpcServer({
    address: peer.listenAddress,
    setting: 'peer.listenAddress',
    tls: peerServerTls(settings),
    keepalive: peer.keepalive,
    handshakeTimeoutMs: peer.connectiontimeout,
    maxReceiveBytes: peer.maxRecvMsgSize,
    maxSendBytes: peer.maxSendMsgSize,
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

export function addEndorser(
  server: GrpcServer,
  { settings, msp, signer, verifier, logging, metrics }: PeerNode,
  parts: Guarded & SimulationServices,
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

export function addGateway(
  server: GrpcServer,
  { settings: { peer }, endpoints, logging }: PeerNode,
  {
    endorser,
    transport,
    ...guarded
  }: Guarded & { endorser: Endorser; transport: OrdererTransport },
): Gateway {
  return serveGateway(server, {
    ...guarded,
    endorser: {
      address: endpoints.address,
      mspId: peer.localMspId,
      processOpened: (proposal) => endorser.processOpened(proposal),
    },
    orderers: { ...transport, connectTimeoutMs: peer.gateway.dialTimeout },
    endorsementTimeoutMs: peer.gateway.endorsementTimeout,
    broadcastTimeoutMs: peer.gateway.broadcastTimeout,
    logger: logging.logger('gateway'),
  });
}
