import type { Logger } from '../../runtime/logging/logger.js';
import { Repeats } from '../../runtime/logging/repeats.js';
import type { Metrics } from '../../runtime/metrics.js';
import { EMPTY } from '../../wire/bytes.js';
import type { OrdererSettings } from '../settings.js';
import { type ExpiryWarnings, holderOf } from './certificates.js';
import type { Member, Receiver, Submission, Transport } from './cluster.js';
import { UnreachableError } from './cluster.js';
import type { Dialer } from './dialer.js';
import { FAILURE_REMINDER_MS, Link } from './link.js';
import { linkMeters, type MessageKind } from './metrics.js';

const MAX_WAITING_TRANSACTIONS = 10_000;
/** A client waits out this pause, so it stays short whatever `General.Backoff` says. */
const MAX_TRANSACTION_PAUSE_MS = 1000;
const FLUSH_MS = 1000;

/** A consenter has a TLS certificate for each end of a connection. */
export type End = 'client' | 'server';

export interface TransportOptions {
  readonly channelId: string;
  readonly receiver: Receiver;
  readonly general: OrdererSettings['General'];
  readonly dialer: Dialer;
  /** Those of the moment, since a renewal may bring others. */
  ownKey(end: End): string | undefined;
  readonly expiries: ExpiryWarnings;
  readonly logger: Logger;
  readonly metrics: Metrics;
  /** Some sender may have lost its place. */
  onMembershipChange(): void;
  /** The last link has closed. */
  onClosed(): void;
}

interface Remote {
  readonly id: bigint;
  readonly address: string;
  readonly serverKey: string;
  /** Made on first use. */
  readonly links: Map<MessageKind, Link>;
}

/** One channel's membership, and the links to its members. */
export class ChannelTransport implements Transport {
  readonly #options: TransportOptions;
  readonly #complaints = new Repeats(FAILURE_REMINDER_MS);
  readonly #closingLinks = new Set<Promise<void>>();
  #remotes = new Map<bigint, Remote>();
  #idsByClientKey = new Map<string, bigint>();
  #tlsRoots: readonly Buffer[] = [];
  #closed = false;

  constructor(options: TransportOptions) {
    this.#options = options;
  }

  get receiver(): Receiver {
    return this.#options.receiver;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** The member whose client certificate bears this key. */
  identify(clientKey: string): bigint | undefined {
    return this.#idsByClientKey.get(clientKey);
  }

  /** Whether some member is known by this key. */
  names(end: End, key: string): boolean {
    if (end === 'client') return this.#idsByClientKey.has(key);
    return [...this.#remotes.values()].some(({ serverKey }) => serverKey === key);
  }

  /** The member has just connected, so it is probably listening too. */
  heardFrom(id: bigint): void {
    for (const link of this.#remotes.get(id)?.links.values() ?? []) link.retryNow();
  }

  configure(members: readonly Member[], tlsRoots: readonly Buffer[]): void {
    if (this.#closed) return;
    const previous = this.#remotes;
    // A connection may rest on a CA that has gone, and only a new handshake can tell.
    const trustsAsMuch = this.#tlsRoots.every((old) => tlsRoots.some((root) => root.equals(old)));
    this.#tlsRoots = tlsRoots;
    this.#remotes = new Map();
    this.#idsByClientKey = new Map();
    for (const member of members) {
      this.#admit(member, trustsAsMuch ? previous.get(member.id) : undefined);
    }
    for (const [id, old] of previous) {
      const successor = this.#remotes.get(id);
      // The last messages to a removed member are what tells it so.
      if (successor !== old) this.#retire(old, successor ? 0 : FLUSH_MS);
    }
    this.#options.onMembershipChange();
  }

  send(to: bigint, payload: Buffer, metadata: Buffer = EMPTY): boolean {
    const consensusRequest = { channel: this.#options.channelId, payload, metadata };
    const link = this.#link(to, 'consensus');
    if (link) return link.offer({ consensusRequest });
    if (!this.#closed) this.#complain(`Dropping messages: ${this.#unknown(to)}`);
    return false;
  }

  submit(to: bigint, submission: Submission, signal?: AbortSignal): Promise<void> {
    const { envelope: payload, configSequence: lastValidationSeq } = submission;
    const submitRequest = { channel: this.#options.channelId, lastValidationSeq, payload };
    const link = this.#link(to, 'transaction');
    if (link) return link.deliver({ submitRequest }, signal);
    const reason = this.#closed ? 'the channel has stopped' : this.#unknown(to);
    return Promise.reject(new UnreachableError(reason));
  }

  async close(): Promise<void> {
    this.configure([], []);
    this.#closed = true;
    await Promise.all(this.#closingLinks);
    this.#options.onClosed();
  }

  #admit({ id, address, ...member }: Member, known: Remote | undefined): void {
    const options = this.#options;
    const clientKey = holderOf(member.clientCertificate, 'pem')?.key;
    const serverKey = holderOf(member.serverCertificate, 'pem')?.key;
    if (clientKey === undefined || serverKey === undefined) {
      this.#complain(`Leaving out consenter ${id} at ${address}: a TLS certificate is unreadable`);
      return;
    }
    if (serverKey === options.ownKey('server') && clientKey !== options.ownKey('client')) {
      this.#complain(
        'The other consenters will refuse this node: the channel has another client TLS key for it; ' +
          'check General.Cluster.ClientCertificate',
      );
    }
    const isUnchanged = known?.address === address && known.serverKey === serverKey;
    this.#remotes.set(id, isUnchanged ? known : { id, address, serverKey, links: new Map() });
    this.#idsByClientKey.set(clientKey, id);
  }

  #retire({ links }: Remote, graceMs: number): void {
    for (const link of links.values()) {
      const closing = link.close(graceMs).then(() => void this.#closingLinks.delete(closing));
      this.#closingLinks.add(closing);
    }
  }

  #link(id: bigint, kind: MessageKind): Link | undefined {
    const remote = this.#remotes.get(id);
    if (remote && !remote.links.has(kind)) remote.links.set(kind, this.#createLink(remote, kind));
    return remote?.links.get(kind);
  }

  #createLink({ id, address, serverKey }: Remote, kind: MessageKind): Link {
    const { channelId, general, dialer, expiries, receiver, logger, metrics } = this.#options;
    const { BaseDelay: initialMs, Multiplier: factor, MaxDelay } = general.Backoff;
    const name = `consenter ${id} at ${address}`;
    const isConsensus = kind === 'consensus';
    const maxMs = isConsensus ? MaxDelay : Math.min(MaxDelay, MAX_TRANSACTION_PAUSE_MS);
    const objection = (certificate: Buffer): string | undefined => {
      const holder = holderOf(certificate, 'der');
      if (holder?.key !== serverKey) {
        return `the server's certificate (${holder?.name ?? 'unreadable'}) does not bear the key that the channel has for this consenter`;
      }
      expiries.check(holder, name);
      return undefined;
    };
    return new Link({
      name,
      capacity: isConsensus ? general.Cluster.SendBufferSize : MAX_WAITING_TRANSACTIONS,
      sendTimeoutMs: general.Cluster.RPCTimeout,
      backoff: { initialMs, factor, maxMs },
      logger: logger.with({ stream: kind }),
      meters: linkMeters(metrics, channelId, address, kind),
      dial: (signal) => dialer.dial({ address, tlsRoots: this.#tlsRoots }, signal, objection),
      ...(isConsensus && { onFailure: () => receiver.onUnreachable(id) }),
    });
  }

  #unknown(id: bigint): string {
    return `node ${id} doesn't exist in channel ${this.#options.channelId}'s membership`;
  }

  #complain(message: string): void {
    if (this.#complaints.isNews(message)) this.#options.logger.warn(message);
  }
}
