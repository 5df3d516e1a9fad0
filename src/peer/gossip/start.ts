import { setMaxListeners } from 'node:events';
import type { GrpcServer } from '../../runtime/grpc/server.js';
import type { Init } from '../../wire/codec.js';
import type { Envelope, GossipMessage, PeerTime } from '../../wire/pb/gossip.js';
import type { Channels } from '../channel.js';
import type { PeerNode } from '../node.js';
import { Announcer } from './alive.js';
import { Complaints, nameOf } from './complaints.js';
import { Handshakes } from './handshake.js';
import { Identities } from './identities.js';
import { PulledIdentities } from './identity-pull.js';
import { Membership } from './membership.js';
import type { Handler, Kind, KnownPeer, Member, Mesh } from './mesh.js';
import { isSignedBy, signed } from './messages.js';
import { Puller } from './pull.js';
import { Roster } from './roster.js';
import { Seeds } from './seeds.js';
import { Transport } from './transport.js';

/** How often in `aliveExpirationTimeout` silence and expired certificates are looked for. */
const CHECKS_PER_TIMEOUT = 10;

type MeshNode = Omit<PeerNode, 'verifier'>;
type MeshChannels = Pick<Channels, 'list' | 'onOpen'>;
type Target = Pick<Member, 'id' | 'endpoint'>;

export interface RunnableMesh extends Mesh {
  /** Contacts other peers. Call it once the server listens, and the endpoints have their ports. */
  start(): void;
  stop(): void;
}

/** Adds the Gossip service to a server that is not listening yet. */
export function createMesh(
  node: MeshNode,
  server: GrpcServer,
  channels: MeshChannels,
): RunnableMesh {
  return new GossipMesh(node, server, channels);
}

class GossipMesh implements RunnableMesh {
  readonly #stopping = new AbortController();
  readonly #timers: NodeJS.Timeout[] = [];
  readonly #complaints: Complaints;
  readonly #identities: Identities;
  readonly #announcer: Announcer;
  readonly #roster: Roster;
  readonly #transport: Transport;
  readonly #membership: Membership;
  readonly #pulled: PulledIdentities;
  readonly #seeds: Seeds;
  #puller: Puller | undefined;

  constructor(
    private readonly node: MeshNode,
    server: GrpcServer,
    channels: MeshChannels,
  ) {
    const stopped = this.#stopping.signal;
    setMaxListeners(0, stopped);
    const logger = node.logging.logger('gossip');
    const complaints = (this.#complaints = new Complaints(logger));
    const roster = (this.#roster = new Roster(logger));
    const identities = (this.#identities = new Identities(node, channels, (peer, reason) =>
      this.#drop(peer, reason),
    ));
    const { self } = identities;
    const announcer = (this.#announcer = new Announcer(self, node));
    const handshakes = new Handshakes(node, channels, identities, stopped);
    const settings = node.settings.peer.gossip;
    const parts = { node, self, settings, channels, complaints, roster, identities, handshakes };
    const transport = (this.#transport = new Transport({
      ...parts,
      metrics: node.metrics,
      stopped,
      onUnreachable: (target, reason, other) => this.#unreachable(target, reason, other),
    }));
    const membership = (this.#membership = new Membership({ ...parts, announcer, transport }));
    const onIdentified = (peer: KnownPeer): void => membership.identified(peer);
    this.#pulled = new PulledIdentities({ ...parts, logger, onIdentified });
    this.#seeds = new Seeds({ ...parts, membership });
    transport.serve(server);
    channels.onOpen((channel) => {
      this.#reconfigure();
      channel.onCommit(({ configChanged }) => configChanged && this.#reconfigure());
    });
  }

  start(): void {
    const settings = this.node.settings.peer.gossip;
    const puller = (this.#puller = new Puller(this, settings, this.#pulled));
    this.#roster.subscribe((member, alive) => alive && puller.pullFrom([member]));
    this.#timers.push(
      setInterval(() => this.#membership.announce(), settings.aliveTimeInterval),
      setInterval(() => this.#membership.synchronize(), settings.pullInterval),
      setInterval(() => this.#membership.reconnect(), settings.reconnectInterval),
      setInterval(() => this.#expire(), settings.aliveExpirationTimeout / CHECKS_PER_TIMEOUT),
    );
    this.#announcer.renew();
    this.#seeds.update();
  }

  stop(): void {
    this.#stopping.abort();
    for (const timer of this.#timers) clearInterval(timer);
    this.#puller?.stop();
    this.#puller = undefined;
    this.#seeds.stop();
    this.#transport.stop();
  }

  get self(): Member {
    return this.#announcer.current;
  }

  members(): readonly Member[] {
    return this.#roster.alive();
  }

  member(id: string): Member | undefined {
    return this.#roster.member(id);
  }

  known(id: string): KnownPeer | undefined {
    return this.#identities.get(id);
  }

  onMembership(listener: (member: Member, alive: boolean) => void): () => void {
    return this.#roster.subscribe(listener);
  }

  on<K extends Kind>(kind: K, handler: Handler<K>): () => void {
    return this.#transport.on(kind, handler);
  }

  send(envelope: Envelope, to: readonly Target[]): void {
    this.#transport.send(envelope, to);
  }

  sendWithAck(message: Init<GossipMessage>, to: Target, timeoutMs: number): Promise<void> {
    return this.#transport.sendWithAck(message, to, timeoutMs);
  }

  sign(message: Init<GossipMessage>): Envelope {
    return signed(message, this.node.signer);
  }

  verify(envelope: Envelope, id: string): boolean {
    const peer = this.#identities.get(id);
    return peer !== undefined && isSignedBy(envelope, peer);
  }

  now(): PeerTime {
    return this.#announcer.now();
  }

  #reconfigure(): void {
    if (this.#puller === undefined) return;
    this.#identities.revalidate();
    this.#seeds.update();
  }

  #expire(): void {
    this.#membership.expire((member) => this.#seeds.includes(member));
    this.#identities.sweep(
      (id) => this.#roster.get(id) !== undefined || this.#transport.isLinked(id),
    );
  }

  /** `reason` is absent for an identity that is merely out of use. */
  #drop(peer: KnownPeer, reason: string | undefined): void {
    this.#pulled.forget(peer);
    if (reason === undefined) return;
    this.#complaints.note('Dropped a peer', reason, nameOf(peer));
    this.#transport.disconnect(peer.id, new Error(reason));
    this.#roster.forget(peer.id, 'its identity is no longer valid');
  }

  #unreachable({ id, endpoint }: Target, reason: Error, other: KnownPeer | undefined): void {
    const { self } = this.#identities;
    if (other && other.id !== self.id && other.mspId === this.known(id)?.mspId) {
      // The peer has a new certificate, and so a new PKI-ID.
      this.#roster.forget(id, reason.message);
      this.#membership.greet([{ id: other.id, mspId: other.mspId, endpoint }]);
    } else if (this.member(id)) {
      this.#complaints.note('Could not reach a peer', reason, { endpoint });
      this.#roster.markDead(id, 'it cannot be reached');
    }
  }
}
