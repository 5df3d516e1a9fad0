/** What a partition holds at one offset. A record without a value has an empty one. */
export interface PartitionRecord {
  readonly offset: bigint;
  readonly value: Buffer;
}

/** A partition holds the offsets from `oldest` up to, but not including, `next`. */
export interface PartitionBounds {
  readonly oldest: bigint;
  readonly next: bigint;
}

/** The log is not the one that was being read: it was deleted, recreated, cut short or has expired. */
export class PartitionLostError extends Error {
  override readonly name = 'PartitionLostError';
}

/**
 * Hears the cause once fetches have failed for `Kafka.Retry.NetworkTimeouts.ReadTimeout`, and then
 * `undefined` when one succeeds.
 */
export type OnOutage = (cause: Error | undefined) => void;

/** The one Kafka partition of a channel. Errors name their cause, and hold no secret. */
export interface Partition {
  /**
   * Reaches the brokers, under `Kafka.Retry`, and rejects once that gives up or on `close`. A topic
   * that does not exist is created if `mayCreate`, and is otherwise a `PartitionLostError`.
   */
  connect(mayCreate: boolean): Promise<PartitionBounds>;
  /**
   * Resolves to the record's offset once every in-sync replica has it. Calls may overlap. After a
   * rejection, which comes in a bounded time, the record may or may not be in the partition.
   */
  produce(value: Buffer): Promise<bigint>;
  /**
   * Yields every record from offset `from` on, in order, once each, and fetches only a bounded
   * amount ahead. Outlasts outages, and ends on `close`. Throws `PartitionLostError` if the next
   * offset is out of range, or the topic is gone or is another of the same name. A reader may leave
   * its loop, and another may then begin.
   */
  consume(from: bigint, onOutage: OnOutage): AsyncIterable<readonly PartitionRecord[]>;
  /** Rejects, in a bounded time, if a record could not be stored now. */
  checkHealth(): Promise<void>;
  /** Ends whatever is under way. Never rejects; may be repeated. */
  close(): Promise<void>;
}

/** Does no I/O. The topic has the channel's name, and each broker is `host:port`. */
export type OpenPartition = (channelId: string, brokers: readonly string[]) => Partition;
