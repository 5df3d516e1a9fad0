import type { CallContext } from '../../runtime/grpc/call.js';
import type { GrpcServer } from '../../runtime/grpc/server.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import type { Sender } from '../../runtime/grpc/streams.js';
import type { Counter, Metrics } from '../../runtime/metrics.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import type { Init } from '../../wire/codec.js';
import { DecodeError } from '../../wire/errors.js';
import { Empty, type Envelope, GossipMessage, GossipService } from '../../wire/pb/gossip.js';
import { type Complaints, nameOf } from './complaints.js';
import { type Dialled, type Handshakes, IdentityRefusal, type Introduction } from './handshake.js';
import { type Connection, Link } from './link.js';
import type { Handler, Kind, KnownPeer, Member, Received } from './mesh.js';
import { kindOf, newNonce, Refusal, unsigned } from './messages.js';

const NOT_ACCEPTED =
  'the identity is not accepted: its MSP may be on no channel of that peer, or its certificate ' +
  "revoked or expired; that peer's log says which";

/** The most of `dialTimeout` for which a peer that refuses connections is still a member. */
const MAX_GRACE_MS = 3000;

type Target = Pick<Member, 'id' | 'endpoint'>;

export interface TransportParts {
  readonly self: KnownPeer;
  readonly handshakes: Handshakes;
  readonly settings: Readonly<Record<'sendBuffSize' | 'connTimeout' | 'dialTimeout', number>>;
  readonly metrics: Metrics;
  readonly complaints: Complaints;
  readonly stopped: AbortSignal;
  /** A dial failed and no connection followed soon, or it was answered by `other`. */
  readonly onUnreachable: (target: Target, reason: Error, other?: KnownPeer) => void;
}

/** Carries messages to and from peers that have proved who they are. */
export class Transport {
  readonly #links = new Map<string, Link>();
  /** For the peers whose last dial failed, until they are reported. */
  readonly #graces = new Map<string, NodeJS.Timeout>();
  readonly #handlers = new Map<Kind, readonly Handler<never>[]>();
  readonly #counters: Readonly<Record<'sent' | 'received' | 'overflows', Counter>>;

  constructor(private readonly parts: TransportParts) {
    const counter = (name: string, help: string): Counter =>
      parts.metrics.counter({ name: `gossip_comm_${name}`, help }).with({});
    this.#counters = {
      sent: counter('messages_sent', 'Gossip messages sent.'),
      received: counter('messages_received', 'Gossip messages received.'),
      overflows: counter('overflow_count', 'Gossip messages dropped at a full send buffer.'),
    };
  }

  serve(server: GrpcServer): void {
    server.unary(GossipService.ping, () => Empty.create({}));
    server.duplex(GossipService.gossipStream, (...call) => this.#accept(...call));
  }

  on<K extends Kind>(kind: K, handler: Handler<K>): () => void {
    const others = (): Handler<never>[] =>
      (this.#handlers.get(kind) ?? []).filter((it) => it !== handler);
    this.#handlers.set(kind, [...others(), handler]);
    return () => this.#handlers.set(kind, others());
  }

  send(envelope: Envelope, to: readonly Target[]): void {
    if (this.parts.stopped.aborted) return;
    for (const target of to) this.#reach(target).enqueue(envelope);
  }

  sendWithAck(message: Init<GossipMessage>, to: Target, timeoutMs: number): Promise<void> {
    if (this.parts.stopped.aborted) return Promise.reject(new Error('the peer is stopping'));
    const nonce = newNonce();
    const envelope = unsigned({ ...message, nonce });
    const link = this.#reach(to);
    return new Promise((resolve, reject) => {
      const settle = (error?: Error): void => {
        clearTimeout(timer);
        link.acks.delete(nonce);
        if (error) reject(error);
        else resolve();
      };
      const timer = setTimeout(() => {
        settle(new Error(`timed out: no acknowledgement in ${formatDuration(timeoutMs)}`));
      }, timeoutMs);
      link.acks.set(nonce, settle);
      if (!link.enqueue(envelope, true)) settle(new Error('its send buffer is full'));
    });
  }

  isLinked(id: string): boolean {
    return this.#links.has(id);
  }

  disconnect(id: string, reason: Error): void {
    const link = this.#links.get(id);
    this.#links.delete(id);
    link?.close(reason);
  }

  stop(): void {
    for (const id of this.#graces.keys()) this.#endGrace(id);
    for (const id of this.#links.keys()) this.disconnect(id, new Error('the peer is stopping'));
  }

  #link(id: string): Link {
    const { settings, self } = this.parts;
    const link =
      this.#links.get(id) ??
      new Link({
        ...this.#counters,
        capacity: settings.sendBuffSize,
        crossingMs: settings.connTimeout,
        yields: self.id > id,
      });
    this.#links.set(id, link);
    return link;
  }

  #reach(target: Target): Link {
    const link = this.#link(target.id);
    if (!link.isConnected && !link.dialling) void this.#dial(target, link);
    return link;
  }

  async #dial(target: Target, link: Link): Promise<void> {
    const startedAt = performance.now();
    link.dialling = true;
    const outcome = await this.parts.handshakes.dial(target.endpoint).catch((it: Error) => it);
    link.dialling = false;
    const wanted = this.#links.get(target.id) === link;
    if (!(outcome instanceof Error)) {
      if (wanted && outcome.peer.id === target.id) return this.#useDialled(outcome, link, target);
      outcome.close();
    }
    if (!wanted || link.isConnected) return;
    const other = outcome instanceof Error ? undefined : outcome.peer;
    const reason =
      outcome instanceof Error
        ? outcome
        : new Refusal(`another peer, of ${outcome.peer.mspId}, answers at ${target.endpoint}`);
    this.disconnect(target.id, reason);
    if (reason instanceof Refusal) this.parts.onUnreachable(target, reason, other);
    else this.#reportAfterGrace(target, reason, performance.now() - startedAt);
  }

  /**
   * Fabric keeps dialling for `dialTimeout`, and meanwhile its gateway gives the codes on which
   * clients retry. Here only the verdict waits: senders are told at once.
   */
  #reportAfterGrace(target: Target, reason: Error, spentMs: number): void {
    if (this.#graces.has(target.id)) return;
    const graceMs = Math.min(this.parts.settings.dialTimeout, MAX_GRACE_MS);
    const report = (): void => {
      this.#endGrace(target.id);
      this.parts.onUnreachable(target, reason);
    };
    this.#graces.set(target.id, setTimeout(report, Math.max(graceMs - spentMs, 0)));
  }

  #endGrace(id: string): void {
    clearTimeout(this.#graces.get(id));
    this.#graces.delete(id);
  }

  async #useDialled(dialled: Dialled, link: Link, { endpoint }: Target): Promise<void> {
    const { stream, close } = dialled;
    const finish = (): void => {
      stream.end();
      setTimeout(close, this.parts.settings.connTimeout).unref();
    };
    const connection = { send: (it: Envelope) => stream.send(it), close, finish };
    const failure = await this.#use(connection, stream, dialled, link);
    // Fabric's refusals have no code of their own.
    const refusals: readonly Status[] = [Status.UNKNOWN, Status.UNAUTHENTICATED];
    if (failure instanceof StatusError && refusals.includes(failure.code)) {
      this.parts.complaints.note('A peer refused this one', failure, { endpoint });
    }
  }

  async #accept(
    requests: AsyncIterableIterator<Envelope>,
    responses: Sender<Envelope>,
    context: CallContext,
  ): Promise<void> {
    const introduction = await this.#authenticate(requests, responses, context);
    if (introduction.probe || this.parts.stopped.aborted) return;
    await new Promise<void>((close) => {
      const connection = { send: (it: Envelope) => responses.send(it), close };
      void this.#use(connection, requests, introduction, this.#link(introduction.peer.id));
    });
  }

  async #authenticate(...call: Parameters<Handshakes['accept']>): Promise<Introduction> {
    const { handshakes, self, complaints } = this.parts;
    try {
      const introduction = await handshakes.accept(...call);
      if (introduction.probe || introduction.peer.id !== self.id) return introduction;
      throw new Refusal('both peers have the same identity; give each its own certificate');
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof DecodeError)) throw error;
      const host = call[2].remoteAddress.replace(/:\d+$/, '');
      complaints.note('Refused a gossip connection', error, { host });
      const reason = error instanceof IdentityRefusal ? NOT_ACCEPTED : error.message;
      throw new StatusError(Status.UNAUTHENTICATED, `authentication failed: ${reason}`);
    }
  }

  /** Reads a connection to its end, and returns what broke it, if anything did. */
  async #use(
    connection: Connection,
    incoming: AsyncIterable<Envelope>,
    introduction: Introduction,
    link: Link,
  ): Promise<unknown> {
    const { id } = introduction.peer;
    this.#endGrace(id);
    link.attach(connection);
    try {
      for await (const envelope of incoming) {
        if (this.#links.get(id) !== link) break;
        await this.#receive(envelope, introduction, link);
      }
      return undefined;
    } catch (error) {
      return error;
    } finally {
      link.detach(connection);
      const idle = this.#links.get(id) === link && !link.isConnected && !link.dialling;
      if (idle) this.disconnect(id, new Error('the connection was lost'));
    }
  }

  async #receive(envelope: Envelope, { peer, handshake }: Introduction, link: Link): Promise<void> {
    this.#counters.received.add();
    const refuse = (error: unknown): void =>
      this.parts.complaints.note('Refused a gossip message', error, nameOf(peer));
    try {
      const message = GossipMessage.decodeRequest(envelope.payload);
      const { ack, nonce } = message;
      if (ack) return link.acks.get(nonce)?.(ack.error ? new Error(ack.error) : undefined);
      const kind = kindOf(message);
      const reply = (answer: Init<GossipMessage>): void => void link.enqueue(unsigned(answer));
      const received = {
        ...{ content: message[kind], message, envelope, from: peer, handshake, reply },
        ack: (error = '') => reply({ nonce, ack: { error } }),
      } as Received<never>;
      for (const handler of this.#handlers.get(kind) ?? []) {
        try {
          await handler(received);
        } catch (error) {
          refuse(error);
        }
      }
    } catch (error) {
      refuse(error);
    }
  }
}
