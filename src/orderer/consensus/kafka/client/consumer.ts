import type { RecordsBatch } from '@platformatic/kafka';
import { sleep } from '../../../../runtime/backoff.js';
import { messageOf } from '../../../../wire/errors.js';
import { type OnOutage, PartitionLostError, type PartitionRecord } from '../partition.js';
import type { Context } from './connection.js';
import { hasCode } from './errors.js';
import { fetchBatches, type Leader, offsetAt } from './requests.js';
import { LeaderLink, type Topic } from './topic.js';

/** Marks the end of a Kafka transaction, and holds nothing of an orderer's. */
const CONTROL_BATCH = 0b100000;

type BatchMark = Pick<RecordsBatch, 'firstOffset' | 'partitionLeaderEpoch' | 'crc'>;

/** Reads a partition from one offset on. It belongs to no consumer group, and commits nothing. */
export class Consumer {
  readonly #link: LeaderLink;
  #next: bigint;
  #last: BatchMark | undefined;

  constructor(
    private readonly topic: Topic,
    private readonly context: Context,
    from: bigint,
  ) {
    this.#link = new LeaderLink(topic);
    this.#next = from;
  }

  async *records(onOutage: OnOutage): AsyncGenerator<readonly PartitionRecord[]> {
    try {
      for (;;) {
        const batches = await this.#fetchThroughOutage(onOutage);
        if (!batches) return;
        const records = batches.flatMap((batch) => this.#take(batch));
        if (records.length > 0) yield records;
      }
    } finally {
      this.#link.close();
    }
  }

  /** Undefined once closed. A change of leader costs one failure, so the first has no pause. */
  async #fetchThroughOutage(onOutage: OnOutage): Promise<RecordsBatch[] | undefined> {
    const { signal, settings } = this.context;
    const { Consumer, NetworkTimeouts } = settings.Retry;
    const outageAt = performance.now() + NetworkTimeouts.ReadTimeout;
    let reported: string | undefined;
    for (let pauseMs = 0; ; pauseMs = Consumer.RetryBackoff) {
      try {
        signal.throwIfAborted();
        const batches = await this.#link.use((leader, isNew) => this.#fetch(leader, isNew));
        if (reported !== undefined) onOutage(undefined);
        return batches;
      } catch (error) {
        if (error instanceof PartitionLostError) throw error;
        if (signal.aborted) return undefined;
        const reason = messageOf(error);
        this.context.trace(`Cannot read from offset ${this.#next}: ${reason}`);
        const isNews = performance.now() >= outageAt && reason !== reported;
        if (isNews) onOutage(new Error((reported = reason)));
        await sleep(pauseMs, signal);
      }
    }
  }

  async #fetch(leader: Leader, isNew: boolean): Promise<RecordsBatch[]> {
    if (isNew) await this.#checkHistory(leader);
    return this.#fetchAt(leader, this.#next);
  }

  #fetchAt(leader: Leader, offset: bigint): Promise<RecordsBatch[]> {
    return fetchBatches(leader, offset).catch((error: unknown) => {
      if (!hasCode(error, 'OFFSET_OUT_OF_RANGE')) throw error;
      throw this.topic.lose(`does not hold offset ${offset}: it has expired or was cut short`);
    });
  }

  /**
   * A leader that was elected uncleanly, or lost the end of its log in a crash, may have put other
   * records at offsets that were read already. So a new leader must show the last batch again.
   */
  async #checkHistory(leader: Leader): Promise<void> {
    const last = this.#last;
    if (!last || (await offsetAt(leader, 'oldest')) > last.firstOffset) return;
    const [found] = await this.#fetchAt(leader, last.firstOffset);
    if (found && isSame(found, last)) return;
    if (found) throw this.topic.lose(`has other records at offset ${last.firstOffset} than it had`);
    // Either the log ends before the next offset, which this finds, or the leader is catching up.
    await this.#fetchAt(leader, this.#next);
    throw new Error(
      `the leader of ${this.topic.name} does not have offset ${last.firstOffset} yet`,
    );
  }

  #take(batch: RecordsBatch): PartitionRecord[] {
    const { firstOffset, partitionLeaderEpoch, crc, attributes } = batch;
    const records = batch.records
      .map(({ offsetDelta, value }) => ({ offset: firstOffset + BigInt(offsetDelta), value }))
      .filter(({ offset }) => offset >= this.#next);
    for (const { offset } of records) {
      if (offset !== this.#next) throw this.#compacted();
      this.#next++;
    }
    if (this.#next <= firstOffset + BigInt(batch.lastOffsetDelta)) throw this.#compacted();
    this.#last = { firstOffset, partitionLeaderEpoch, crc };
    return attributes & CONTROL_BATCH ? [] : records;
  }

  #compacted(): PartitionLostError {
    return this.topic.lose(`lacks offset ${this.#next}: its cleanup.policy must not be compact`);
  }
}

function isSame(a: BatchMark, b: BatchMark): boolean {
  return (
    a.firstOffset === b.firstOffset &&
    a.partitionLeaderEpoch === b.partitionLeaderEpoch &&
    a.crc === b.crc
  );
}
