import type { Counter } from '../../runtime/metrics.js';
import type { Envelope } from '../../wire/pb/gossip.js';

/** Waiting for one peer. A single message may be larger. */
const MAX_QUEUED_BYTES = 64 * 1024 * 1024;

/** One stream, past its handshake. */
export interface Connection {
  readonly send: (envelope: Envelope) => Promise<void>;
  readonly close: () => void;
  /** Closes once what was sent has arrived. Only the end that dialled has it. */
  readonly finish?: () => void;
}

export interface LinkOptions {
  readonly capacity: number;
  /** Two connections made within this time of each other crossed on the way. */
  readonly crossingMs: number;
  /** Whether this end gives up its own connection when two cross. */
  readonly yields: boolean;
  readonly sent: Counter;
  readonly overflows: Counter;
}

/**
 * The way to one peer: a send buffer, and the connection that drains it. When both ends dial at
 * once, both connections are read until one end gives up its own. Fabric always does, at once.
 */
export class Link {
  dialling = false;
  /** Who waits for an acknowledgement, by nonce. */
  readonly acks = new Map<bigint, (error?: Error) => void>();
  readonly #queue: Envelope[] = [];
  #queuedBytes = 0;
  #accepted: Connection | undefined;
  #dialled: Connection | undefined;
  #dialledAt = 0;
  #crossing: NodeJS.Timeout | undefined;
  #draining = false;

  constructor(private readonly options: LinkOptions) {}

  get isConnected(): boolean {
    return this.#current !== undefined;
  }

  /** False if the buffer is full. What a sender waits for is limited only by its bytes. */
  enqueue(envelope: Envelope, awaited = false): boolean {
    const { length } = this.#queue;
    const bytes = this.#queuedBytes + envelope.payload.length;
    if ((length >= this.options.capacity && !awaited) || (length > 0 && bytes > MAX_QUEUED_BYTES)) {
      this.options.overflows.add();
      return false;
    }
    this.#queue.push(envelope);
    this.#queuedBytes = bytes;
    void this.#drain();
    return true;
  }

  attach(connection: Connection): void {
    const now = performance.now();
    if (connection.finish) {
      this.detach(this.#dialled);
      this.#dialled = connection;
      this.#dialledAt = now;
    } else {
      this.detach(this.#accepted);
      // It would not dial if it still had the older connection.
      if (now - this.#dialledAt > this.options.crossingMs) this.detach(this.#dialled);
      this.#accepted = connection;
    }
    if (this.#accepted && this.#dialled && this.options.yields) {
      this.#crossing = setTimeout(() => this.#yield(), this.options.crossingMs);
    }
    void this.#drain();
  }

  /** Closes a connection, and stops using it. */
  detach(connection: Connection | undefined): void {
    if (connection === undefined) return;
    if (connection === this.#dialled) this.#dialled = undefined;
    if (connection === this.#accepted) this.#accepted = undefined;
    if (!this.#dialled || !this.#accepted) clearTimeout(this.#crossing);
    connection.close();
  }

  close(reason: Error): void {
    this.detach(this.#dialled);
    this.detach(this.#accepted);
    for (const settle of this.acks.values()) settle(reason);
  }

  get #current(): Connection | undefined {
    return this.#dialled ?? this.#accepted;
  }

  #yield(): void {
    const own = this.#dialled;
    this.#dialled = undefined;
    own?.finish?.();
  }

  async #drain(): Promise<void> {
    if (this.#draining) return;
    this.#draining = true;
    for (let connection = this.#current; connection; connection = this.#current) {
      const envelope = this.#queue.shift();
      if (envelope === undefined) break;
      this.#queuedBytes -= envelope.payload.length;
      try {
        await connection.send(envelope);
        this.options.sent.add();
      } catch {
        // Its reader reports why. One that is finishing must not be cut short.
        if (connection === this.#current) this.detach(connection);
      }
    }
    this.#draining = false;
  }
}
