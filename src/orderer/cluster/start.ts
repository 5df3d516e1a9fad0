import { ConfigError } from '../../channel/errors.js';
import type { GrpcServer } from '../../runtime/grpc/server.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { publishTlsExpiry } from '../../runtime/monitoring/certificates.js';
import type { KeyPair } from '../../runtime/tls.js';
import { ClusterNodeServiceService, ClusterService } from '../../wire/pb/cluster.js';
import type { Signer } from '../../wire/signing.js';
import { createGrpcServer, type Node } from '../services.js';
import { Callers } from './callers.js';
import { EXPIRY_REMINDER_MS, ExpiryWarnings, type Holder, holderOf } from './certificates.js';
import type { Cluster, Receiver, SigningMember, Transport } from './cluster.js';
import { type ClusterCredentials, loadClusterCredentials } from './credentials.js';
import { Dialer } from './dialer.js';
import { type End, PinnedRoster } from './pinned/roster.js';
import { PinnedService } from './pinned/service.js';
import type { Roster } from './roster.js';
import { SignedRoster } from './signed/roster.js';
import { SignedService } from './signed/service.js';
import { ChannelTransport, type OpenChannel } from './transport.js';

/** The cluster, as the node that owns it sees it. */
export interface ClusterNode extends Cluster {
  /** The channels' TLS CAs, which the separate listener trusts for its clients. */
  setClientRoots(roots: readonly Buffer[]): void;
  /** Opens the separate listener, if there is one, once `addServices` has seen it. */
  listen(addServices: (server: GrpcServer) => void): Promise<string | undefined>;
  stop(): Promise<void>;
}

/** Serves the other consenters on the general server, unless the settings give them their own. */
export function createCluster(node: Node, generalServer: GrpcServer): ClusterNode {
  return new LocalCluster(node, generalServer);
}

class LocalCluster implements ClusterNode {
  readonly replication: Dialer;
  readonly #node: Node;
  readonly #logger: Logger;
  readonly #tls: ClusterCredentials | undefined;
  readonly #ownServer: GrpcServer | undefined;
  readonly #transports = new Map<string, OpenChannel>();
  readonly #expiries: ExpiryWarnings;
  readonly #callers: Callers;
  #expiryTimer: NodeJS.Timeout | undefined;
  #stopWatching: (() => void) | undefined;

  constructor(node: Node, generalServer: GrpcServer) {
    const { settings, logging, metrics } = node;
    const logger = logging.logger('orderer.cluster');
    const tls = loadClusterCredentials(settings, generalServer.keyPair, logger);
    const thresholdMs = settings.General.Cluster.CertExpirationWarningThreshold;
    const expiries = new ExpiryWarnings(thresholdMs, logger);
    this.replication = new Dialer(settings, tls && { keyPair: tls.client, roots: tls.roots });
    this.#node = node;
    this.#logger = logger;
    this.#expiries = expiries;
    this.#tls = tls;
    for (const end of ['server', 'client'] as const) {
      tls?.[end].guard((next) => this.#objectionTo(next, end));
      publishTlsExpiry(metrics, `cluster_${end}_tls`, tls?.[end]);
    }
    publishTlsExpiry(metrics, 'server_tls', generalServer.keyPair);
    this.#ownServer = tls?.listener && createGrpcServer(node, tls.listener);
    this.#callers = new Callers(logger, metrics);
    this.#serve(this.#ownServer ?? generalServer);
  }

  requireTls(): void {
    if (this.#tls) return;
    throw new ConfigError(
      'TLS is required for running ordering nodes of cluster type, since consenters know each other ' +
        'by their TLS keys or sessions; set General.TLS.Enabled, or give General.Cluster a listener of its own',
    );
  }

  isSelf(serverCertificate: Buffer): boolean {
    const server = this.#own('server');
    return server !== undefined && holderOf(serverCertificate, 'pem')?.key === server.key;
  }

  open(channelId: string, receiver: Receiver): Transport {
    const roster = new PinnedRoster({
      channelId,
      dialer: this.replication,
      ownKey: (end) => this.#own(end)?.key,
      expiries: this.#expiries,
    });
    return this.#open(channelId, receiver, roster);
  }

  openSigned(channelId: string, receiver: Receiver, signer: Signer): Transport<SigningMember> {
    return this.#open(channelId, receiver, new SignedRoster(channelId, this.replication, signer));
  }

  #open<M, Request>(
    channelId: string,
    receiver: Receiver,
    roster: Roster<M, Request>,
  ): Transport<M> {
    this.requireTls();
    if (this.#transports.get(channelId)?.closed === false) {
      throw new Error(`channel ${channelId} already has a transport`);
    }
    const transport = new ChannelTransport(roster, {
      channelId,
      receiver,
      general: this.#node.settings.General,
      logger: this.#logger.with({ channel: channelId }),
      metrics: this.#node.metrics,
      onMembershipChange: () => this.#callers.review(channelId),
      onClosed: () => {
        if (this.#transports.get(channelId) === transport) this.#transports.delete(channelId);
      },
    });
    this.#transports.set(channelId, transport);
    return transport;
  }

  setClientRoots(roots: readonly Buffer[]): void {
    this.#ownServer?.setClientRoots(roots);
  }

  async listen(addServices: (server: GrpcServer) => void): Promise<string | undefined> {
    this.#checkOwnExpiry();
    this.#expiryTimer = setInterval(() => this.#checkOwnExpiry(), EXPIRY_REMINDER_MS).unref();
    this.#stopWatching = this.#tls?.client.watch();
    if (!this.#ownServer) return undefined;
    addServices(this.#ownServer);
    const address = await this.#ownServer.listen();
    this.#logger.info('Starting cluster listener', { address });
    return address;
  }

  async stop(): Promise<void> {
    clearInterval(this.#expiryTimer);
    this.#stopWatching?.();
    await Promise.all([...this.#transports.values()].map((transport) => transport.close()));
    await this.#ownServer?.stop();
  }

  #serve(server: GrpcServer): void {
    const shared = { channels: this.#transports, callers: this.#callers, expiries: this.#expiries };
    const pinned = new PinnedService(shared);
    const signed = new SignedService(shared, this.#node.settings.General);
    server.duplex(ClusterService.step, (requests, _, context) => pinned.serve(requests, context));
    server.duplex(ClusterNodeServiceService.step, (requests, _, context) =>
      signed.serve(requests, context),
    );
  }

  #own(end: End): Holder | undefined {
    return this.#tls && holderOf(this.#tls[end].certificate, 'pem');
  }

  /** Another key would cut this node off from every channel that knows it by the present one. */
  #objectionTo(next: KeyPair, end: End): string | undefined {
    const key = this.#own(end)?.key;
    if (key === undefined || holderOf(next.certificate, 'pem')?.key === key) return undefined;
    const channels = [...this.#transports].filter(
      ([, { roster }]) => roster instanceof PinnedRoster && roster.names(end, key),
    );
    if (channels.length === 0) return undefined;
    return (
      `bears a new key, but this consenter is known by the present one in ${channels.map(([id]) => id).join(', ')}; ` +
      'renew it with the same key, or put the new certificate in those channels before any restart'
    );
  }

  #checkOwnExpiry(): void {
    const [server, client] = [this.#own('server'), this.#own('client')];
    if (server) this.#expiries.check(server, 'this node');
    if (client) this.#expiries.check(client, "this node's cluster client");
  }
}
