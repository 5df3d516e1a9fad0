import { Backoff } from '../../../runtime/backoff.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import { messageOf } from '../../../wire/errors.js';
import { connectMessage } from './messages.js';
import type { Partition } from './partition.js';

const PAUSES = { initialMs: 50, maxMs: 5000 };
/** A record that is refused this often, while others are taken, never will be. */
const MAX_REFUSALS = 3;

/** Posts the orderer's own records, which no client would send again. Rejects only on `signal`. */
export class Poster {
  readonly #partition: Partition;
  readonly #logger: Logger;
  readonly #signal: AbortSignal;

  constructor(partition: Partition, logger: Logger, signal: AbortSignal) {
    this.#partition = partition;
    this.#logger = logger;
    this.#signal = signal;
  }

  /** Tries until the record is stored, and returns its offset. */
  async insist(what: string, value: Buffer): Promise<bigint> {
    const backoff = new Backoff(PAUSES);
    for (;;) {
      const offset = await this.#attempt(what, value);
      if (offset !== undefined) return offset;
      await backoff.wait(this.#signal);
    }
  }

  /** Outlasts an outage, but not brokers that refuse this one record, which would stall the channel. */
  async resubmit(value: Buffer): Promise<bigint | undefined> {
    const backoff = new Backoff(PAUSES);
    for (let refusals = 0; refusals < MAX_REFUSALS; refusals++) {
      const offset = await this.#attempt('a message that was checked again', value);
      if (offset !== undefined) return offset;
      await backoff.wait(this.#signal);
      await this.insist('CONNECT', connectMessage());
    }
    this.#logger.error('Dropped a message that the brokers will not take a second time');
    return undefined;
  }

  async #attempt(what: string, value: Buffer): Promise<bigint | undefined> {
    this.#signal.throwIfAborted();
    try {
      return await this.#partition.produce(value);
    } catch (error) {
      this.#signal.throwIfAborted();
      this.#logger.warn(`Cannot post ${what}: ${messageOf(error)}`);
      return undefined;
    }
  }
}
