import type { Context } from './connection.js';
import { BrokerError, hasCode } from './errors.js';
import { append } from './requests.js';
import { pausesOf, retrying, TOO_LARGE } from './retry.js';
import { LeaderLink, type Topic } from './topic.js';

/** Half of a broker's default `message.max.bytes`, which limits a whole batch. */
const MAX_BATCH_BYTES = 512 * 1024;
const MAX_BATCH_RECORDS = 1000;
/** Fabric's limit. A broker hangs up, without a reason, on a request of over 100 MiB. */
const MAX_RECORD_BYTES = 99 * 1024 * 1024;
const MAX_WAITING_BYTES = 256 * 1024 * 1024;

interface Waiting {
  readonly value: Buffer;
  resolve(offset: bigint): void;
  reject(error: unknown): void;
}

/** Stores records in the order given. One batch is in flight, and the next gathers meanwhile. */
export class Producer {
  readonly #link: LeaderLink;
  readonly #waiting: Waiting[] = [];
  #waitingBytes = 0;
  #isSending = false;

  constructor(
    private readonly topic: Topic,
    private readonly context: Context,
  ) {
    this.#link = new LeaderLink(topic);
  }

  produce(value: Buffer): Promise<bigint> {
    return new Promise((resolve, reject) => {
      this.context.signal.throwIfAborted();
      if (value.length > MAX_RECORD_BYTES) {
        throw new BrokerError(`a message for Kafka may have ${MAX_RECORD_BYTES} bytes at most`);
      }
      if (this.#waitingBytes + value.length > MAX_WAITING_BYTES) {
        throw new BrokerError('too many messages are waiting for Kafka; try again');
      }
      this.#waiting.push({ value, resolve, reject });
      this.#waitingBytes += value.length;
      if (!this.#isSending) void this.#drain();
    });
  }

  async #drain(): Promise<void> {
    this.#isSending = true;
    while (this.#waiting.length > 0) {
      const batch = this.#takeBatch();
      await this.#store(batch).catch((error: unknown) => {
        // Those behind would each wait out the same outage.
        for (const record of [...batch, ...this.#waiting.splice(0)]) record.reject(error);
        this.#waitingBytes = 0;
      });
    }
    this.#isSending = false;
  }

  #takeBatch(): Waiting[] {
    let [count, bytes] = [0, 0];
    for (const { value } of this.#waiting) {
      if (count === MAX_BATCH_RECORDS || (count > 0 && bytes + value.length > MAX_BATCH_BYTES))
        break;
      [count, bytes] = [count + 1, bytes + value.length];
    }
    this.#waitingBytes -= bytes;
    return this.#waiting.splice(0, count);
  }

  /** A batch that is too large is halved, until only the records that are too large are refused. */
  async #store(batch: readonly Waiting[]): Promise<void> {
    try {
      const first = await this.#append(batch.map(({ value }) => value));
      batch.forEach((record, index) => record.resolve(first + BigInt(index)));
    } catch (error) {
      if (!hasCode(error, ...TOO_LARGE)) throw error;
      if (batch.length === 1) return batch[0]?.reject(error);
      await this.#store(batch.slice(0, batch.length >> 1));
      await this.#store(batch.slice(batch.length >> 1));
    }
  }

  #append(values: readonly Buffer[]): Promise<bigint> {
    const { Producer, NetworkTimeouts } = this.context.settings.Retry;
    this.context.metrics.produced(this.topic.name, values);
    return retrying(this.context, pausesOf(Producer), () =>
      this.#link.use((leader) => append(leader, values, Math.ceil(NetworkTimeouts.ReadTimeout))),
    );
  }
}
