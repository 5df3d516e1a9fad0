import { Rejection } from '../../../deliver/rejection.js';
import { Status } from '../../../wire/pb/common.js';
import { Conditions } from '../conditions.js';

const BOOTING = 'backing Kafka cluster has not completed booting; try again later';
const BEHIND = 'the orderer is catching up with the Kafka partition; try again later';
/** How long a client waits for a chain that is starting, or for a resubmitted configuration. */
const MAX_WAIT_MS = 3000;

/** Says whether clients may use a Kafka chain, and holds broadcasts back until they may. */
export class Gate {
  readonly #stopped: AbortSignal;
  readonly #conditions = new Conditions();
  #usable = new AbortController();
  #hasOpened = false;
  #readOffset = -1n;
  #awaitedOffset = -1n;

  constructor(stopped: AbortSignal) {
    this.#stopped = stopped;
    this.#usable.abort(unavailable(BOOTING));
    stopped.addEventListener('abort', () => {
      this.#usable.abort(stopped.reason);
      this.#conditions.review();
    });
  }

  /** Aborted, with a `Rejection`, while the partition is not being read. */
  get errored(): AbortSignal {
    return this.#stopped.aborted ? this.#stopped : this.#usable.signal;
  }

  open(): void {
    if (this.#usable.signal.aborted) this.#usable = new AbortController();
    this.#hasOpened = true;
    this.#conditions.review();
  }

  shut(reason: string): void {
    this.#usable.abort(unavailable(reason));
    this.#conditions.review();
  }

  /** Holds broadcasts back until `offset` is read, since the configuration may change by then. */
  holdUntil(offset: bigint): void {
    this.#awaitedOffset = offset;
  }

  /** Told after each record has taken effect. */
  passed(offset: bigint): void {
    const wasHeld = this.#isHeld;
    this.#readOffset = offset;
    if (wasHeld) this.#conditions.review();
  }

  /** Rejects with `Rejection`. */
  async enter(): Promise<void> {
    const isDecided = (): boolean =>
      this.#stopped.aborted || (this.#hasOpened && (this.errored.aborted || !this.#isHeld));
    await this.#conditions.until(isDecided, MAX_WAIT_MS);
    this.errored.throwIfAborted();
    if (this.#isHeld) throw unavailable(BEHIND);
  }

  get #isHeld(): boolean {
    return this.#readOffset < this.#awaitedOffset;
  }
}

export function unavailable(reason: string): Rejection {
  return new Rejection(Status.SERVICE_UNAVAILABLE, reason);
}
