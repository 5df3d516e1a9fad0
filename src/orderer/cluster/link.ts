import { setMaxListeners } from 'node:events';
import { Backoff, type BackoffOptions } from '../../runtime/backoff.js';
import type { DuplexStream, GrpcClient } from '../../runtime/grpc/client.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { Repeats } from '../../runtime/logging/repeats.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import { messageOf } from '../../wire/errors.js';
import { UnreachableError } from './cluster.js';
import type { LinkMeters } from './metrics.js';

/** A refusal comes only after a message, so a stream counts as accepted once it has lasted. */
const ACCEPTED_AFTER_MS = 1000;
/** A node that is up but refuses the stream may join the channel at any moment. */
const MAX_PAUSE_AFTER_REFUSAL_MS = 1000;
export const FAILURE_REMINDER_MS = 10 * 60 * 1000;

export type Stream<Request> = DuplexStream<Request, unknown>;

export interface LinkOptions<Request> {
  /** The other end, for messages, such as `consenter 2 at orderer2:7050`. */
  readonly name: string;
  /** In messages. */
  readonly capacity: number;
  readonly sendTimeoutMs: number;
  readonly backoff: BackoffOptions;
  /** Whether what is offered during the pause after a failure waits for the next attempt. */
  readonly isPatient: boolean;
  readonly logger: Logger;
  readonly meters: LinkMeters;
  dial(signal: AbortSignal): Promise<GrpcClient>;
  /** Starts the call, and sends whatever must come first. */
  open(client: GrpcClient, signal: AbortSignal): Stream<Request>;
  /** The stream broke or never opened. */
  onFailure?(): void;
}

interface Parcel<Request> {
  readonly request: Request;
  /** Only the first call counts. */
  readonly settle?: (failure?: UnreachableError) => void;
}

/**
 * A bounded queue to one node, with a connection and a stream of its own, so that nothing else can
 * delay it. It connects when it has something to send. A failure empties the queue.
 */
export class Link<Request> {
  readonly #options: LinkOptions<Request>;
  readonly #backoff: Backoff;
  readonly #failures = new Repeats(FAILURE_REMINDER_MS);
  readonly #overflows = new Repeats(FAILURE_REMINDER_MS);
  /** In order. A parcel leaves once it has been written. */
  readonly #queue = new Set<Parcel<Request>>();
  readonly #aborted = new AbortController();
  #closing = false;
  #worker: Promise<void> | undefined;
  /** Set while the worker waits for a parcel. */
  #wake: (() => void) | undefined;
  /** Set while the worker waits after a failure. */
  #endPause: (() => void) | undefined;

  constructor(options: LinkOptions<Request>) {
    this.#options = options;
    this.#backoff = new Backoff(options.backoff);
    options.meters.queueCapacity.set(options.capacity);
  }

  /** For a message that is worthless when late. False if it was dropped. */
  offer(request: Request): boolean {
    if ((this.#endPause && !this.#options.isPatient) || this.#isFull()) {
      this.#options.meters.dropped.add();
      return false;
    }
    this.#enqueue({ request });
    return true;
  }

  /** Waits its turn, and resolves once the message has been written. */
  deliver(request: Request, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw this.#unreachable(messageOf(signal.reason));
      if (this.#isFull()) {
        this.#options.meters.dropped.add();
        throw this.#unreachable(this.#overflow());
      }
      const withdraw = (): void => {
        this.#remove(parcel);
        reject(this.#unreachable(messageOf(signal?.reason)));
      };
      const parcel: Parcel<Request> = {
        request,
        settle: (failure) => {
          signal?.removeEventListener('abort', withdraw);
          if (failure) reject(failure);
          else resolve();
        },
      };
      // Every waiting message may share one signal.
      if (signal) setMaxListeners(0, signal);
      signal?.addEventListener('abort', withdraw);
      this.#enqueue(parcel);
    });
  }

  /** There is reason to think that the other end is back. */
  retryNow(): void {
    this.#endPause?.();
  }

  /** Gives what is queued `graceMs` to be read by the other end. Nothing may be added afterwards. */
  async close(graceMs: number): Promise<void> {
    this.#closing = true;
    const timer = setTimeout(() => this.#aborted.abort(), graceMs);
    if (graceMs === 0) this.#aborted.abort();
    this.#wake?.();
    this.#endPause?.();
    await this.#worker;
    clearTimeout(timer);
  }

  #isFull(): boolean {
    if (this.#queue.size < this.#options.capacity) return false;
    if (this.#overflows.isNews('')) {
      this.#options.logger.warn(`Dropping messages for ${this.#options.name}: ${this.#overflow()}`);
    }
    return true;
  }

  #overflow(): string {
    return `send queue overflown; ${this.#options.capacity} messages are waiting`;
  }

  #enqueue(parcel: Parcel<Request>): void {
    this.#queue.add(parcel);
    this.#options.meters.queueLength.set(this.#queue.size);
    this.#wake?.();
    this.#worker ??= this.#work();
  }

  #remove(parcel: Parcel<Request>): void {
    this.#queue.delete(parcel);
    this.#options.meters.queueLength.set(this.#queue.size);
  }

  async #work(): Promise<void> {
    const { meters } = this.#options;
    meters.workers.add(1);
    do {
      let longestPauseMs = Infinity;
      try {
        const client = await this.#options.dial(this.#aborted.signal);
        longestPauseMs = MAX_PAUSE_AFTER_REFUSAL_MS;
        await this.#converse(client);
      } catch (error) {
        await this.#recover(messageOf(error), longestPauseMs);
      }
    } while (this.#queue.size > 0);
    meters.workers.add(-1);
    this.#worker = undefined;
  }

  /** Ends only by throwing why the stream did. */
  async #converse(client: GrpcClient): Promise<never> {
    const { connections, streams } = this.#options.meters;
    const over = new AbortController();
    const accepted = setTimeout(() => this.#recovered(), ACCEPTED_AFTER_MS);
    connections.add(1);
    streams.add(1);
    try {
      const stream = this.#options.open(client, this.#aborted.signal);
      const ended = endOf(stream);
      return await Promise.race([ended, this.#write(stream, over.signal).then(() => ended)]);
    } finally {
      over.abort();
      this.#wake?.();
      clearTimeout(accepted);
      client.close();
      connections.add(-1);
      streams.add(-1);
    }
  }

  async #write(stream: Stream<Request>, over: AbortSignal): Promise<void> {
    while (!over.aborted) {
      const [parcel] = this.#queue;
      if (parcel) await this.#writeOne(stream, parcel);
      else if (this.#closing) return stream.end();
      else await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  async #writeOne(stream: Stream<Request>, parcel: Parcel<Request>): Promise<void> {
    const { sendTimeoutMs, meters } = this.#options;
    const startedAt = performance.now();
    let timer: NodeJS.Timeout | undefined;
    await new Promise((resolve, reject) => {
      const expire = (): void =>
        reject(
          new Error(`rpc timeout expired: a message took over ${formatDuration(sendTimeoutMs)}`),
        );
      timer = setTimeout(expire, sendTimeoutMs).unref();
      stream.flush(parcel.request).then(resolve, reject);
    }).finally(() => clearTimeout(timer));
    meters.sendTime.observe((performance.now() - startedAt) / 1000);
    this.#remove(parcel);
    parcel.settle?.();
  }

  #recovered(): void {
    this.#backoff.reset();
    if (this.#failures.clear()) this.#options.logger.info(`Reached ${this.#options.name} again`);
  }

  async #recover(reason: string, longestPauseMs: number): Promise<void> {
    const { name, logger, meters } = this.#options;
    const failure = this.#unreachable(this.#closing ? 'the link to it was closed' : reason);
    meters.dropped.add(this.#queue.size);
    for (const parcel of this.#queue) parcel.settle?.(failure);
    this.#queue.clear();
    meters.queueLength.set(0);
    if (this.#closing) return;
    if (this.#failures.isNews(reason)) logger.warn(`Cannot reach ${name}: ${reason}`);
    const paused = this.#pause(Math.min(this.#backoff.next(), longestPauseMs));
    this.#options.onFailure?.();
    await paused;
  }

  #pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#endPause = undefined;
        resolve();
      };
      const timer = setTimeout(end, ms);
      this.#endPause = end;
    });
  }

  #unreachable(reason: string): UnreachableError {
    return new UnreachableError(`cannot send to ${this.#options.name}: ${reason}`);
  }
}

async function endOf(stream: AsyncIterator<unknown>): Promise<never> {
  while (!(await stream.next()).done);
  throw new Error('it ended the stream');
}
