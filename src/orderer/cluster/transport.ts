import type { BackoffOptions } from '../../runtime/backoff.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { Repeats } from '../../runtime/logging/repeats.js';
import type { Metrics } from '../../runtime/metrics.js';
import { EMPTY } from '../../wire/bytes.js';
import type { OrdererSettings } from '../settings.js';
import type { Receiver, Submission, Transport } from './cluster.js';
import { UnreachableError } from './cluster.js';
import { FAILURE_REMINDER_MS, Link } from './link.js';
import { linkMeters, type MessageKind } from './metrics.js';
import type { Contact, Roster } from './roster.js';

const MAX_WAITING_TRANSACTIONS = 10_000;
/** Messages wait out this pause, so it stays short whatever `General.Backoff` says. */
const MAX_WAITED_PAUSE_MS = 1000;
const FLUSH_MS = 1000;

export interface TransportOptions {
  readonly channelId: string;
  readonly receiver: Receiver;
  readonly general: OrdererSettings['General'];
  readonly logger: Logger;
  readonly metrics: Metrics;
  /** Some sender may have lost its place. */
  onMembershipChange(): void;
  /** The last link has closed. */
  onClosed(): void;
}

interface Remote<Request> extends Contact {
  /** Made on first use. */
  readonly links: Map<MessageKind, Link<Request>>;
}

/** A transport, as the serving end sees it. */
export interface OpenChannel {
  readonly roster: object;
  readonly receiver: Receiver;
  readonly closed: boolean;
  /** The member has just connected, so it is probably listening too. */
  heardFrom(id: bigint): void;
  close(): Promise<void>;
}

/** The links to one channel's members. */
export class ChannelTransport<M, Request> implements Transport<M>, OpenChannel {
  readonly roster: Roster<M, Request>;
  readonly #options: TransportOptions;
  readonly #complaints = new Repeats(FAILURE_REMINDER_MS);
  readonly #closingLinks = new Set<Promise<void>>();
  #remotes = new Map<bigint, Remote<Request>>();
  #tlsRoots: readonly Buffer[] = [];
  #closed = false;

  constructor(roster: Roster<M, Request>, options: TransportOptions) {
    this.roster = roster;
    this.#options = options;
  }

  get receiver(): Receiver {
    return this.#options.receiver;
  }

  get closed(): boolean {
    return this.#closed;
  }

  heardFrom(id: bigint): void {
    for (const link of this.#remotes.get(id)?.links.values() ?? []) link.retryNow();
  }

  configure(members: readonly M[], tlsRoots: readonly Buffer[]): void {
    if (this.#closed) return;
    const previous = this.#remotes;
    // A connection may rest on a CA that has gone, and only a new handshake can tell.
    const trustsAsMuch = this.#tlsRoots.every((old) => tlsRoots.some((root) => root.equals(old)));
    this.#tlsRoots = tlsRoots;
    this.#remotes = new Map();
    for (const contact of this.roster.replace(members, (problem) => this.#complain(problem))) {
      const known = trustsAsMuch ? previous.get(contact.id) : undefined;
      const isUnchanged = known?.address === contact.address && known.key === contact.key;
      this.#remotes.set(contact.id, isUnchanged ? known : { ...contact, links: new Map() });
    }
    for (const [id, old] of previous) {
      const successor = this.#remotes.get(id);
      // The last messages to a removed member are what tells it so.
      if (successor !== old) this.#retire(old, successor ? 0 : FLUSH_MS);
    }
    this.#options.onMembershipChange();
  }

  send(to: bigint, payload: Buffer, metadata: Buffer = EMPTY): boolean {
    const link = this.#link(to, 'consensus');
    if (link) return link.offer(this.roster.consensusRequest(payload, metadata));
    if (!this.#closed) this.#complain(`Dropping messages: ${this.#unknown(to)}`);
    return false;
  }

  submit(to: bigint, submission: Submission, signal?: AbortSignal): Promise<void> {
    const link = this.#link(to, 'transaction');
    if (link) return link.deliver(this.roster.submitRequest(submission), signal);
    const reason = this.#closed ? 'the channel has stopped' : this.#unknown(to);
    return Promise.reject(new UnreachableError(reason));
  }

  async close(): Promise<void> {
    this.configure([], []);
    this.#closed = true;
    await Promise.all(this.#closingLinks);
    this.#options.onClosed();
  }

  #retire({ links }: Remote<Request>, graceMs: number): void {
    for (const link of links.values()) {
      const closing = link.close(graceMs).then(() => void this.#closingLinks.delete(closing));
      this.#closingLinks.add(closing);
    }
  }

  #link(id: bigint, kind: MessageKind): Link<Request> | undefined {
    const remote = this.#remotes.get(id);
    if (remote && !remote.links.has(kind)) remote.links.set(kind, this.#createLink(remote, kind));
    return remote?.links.get(kind);
  }

  #createLink(contact: Contact, kind: MessageKind): Link<Request> {
    const { channelId, general, receiver, logger, metrics } = this.#options;
    const { id, address } = contact;
    const isConsensus = kind === 'consensus';
    const isPatient = !isConsensus || this.roster.valuesLateMessages;
    return new Link({
      name: `consenter ${id} at ${address}`,
      capacity: isConsensus ? general.Cluster.SendBufferSize : MAX_WAITING_TRANSACTIONS,
      sendTimeoutMs: general.Cluster.RPCTimeout,
      backoff: this.#backoff(isPatient),
      isPatient,
      logger: logger.with({ stream: kind }),
      meters: linkMeters(metrics, channelId, address, kind),
      dial: (signal) => this.roster.dial(contact, this.#tlsRoots, signal),
      open: (client, signal) => this.roster.open(client, signal, contact),
      ...(isConsensus && { onFailure: () => receiver.onUnreachable(id) }),
    });
  }

  #backoff(isWaitedOut: boolean): BackoffOptions {
    const { BaseDelay: initialMs, Multiplier: factor, MaxDelay } = this.#options.general.Backoff;
    const maxMs = isWaitedOut ? Math.min(MaxDelay, MAX_WAITED_PAUSE_MS) : MaxDelay;
    return { initialMs, factor, maxMs };
  }

  #unknown(id: bigint): string {
    return `node ${id} doesn't exist in channel ${this.#options.channelId}'s membership`;
  }

  #complain(message: string): void {
    if (this.#complaints.isNews(message)) this.#options.logger.warn(message);
  }
}
