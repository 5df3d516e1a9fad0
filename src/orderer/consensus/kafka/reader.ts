import { KAFKA } from '../../../channel/orderer.js';
import { MAX_TIMER_MS } from '../../../runtime/backoff.js';
import type { Gauge } from '../../../runtime/metrics.js';
import { blockHeaderHash, buildBlock } from '../../../wire/block.js';
import { EMPTY } from '../../../wire/bytes.js';
import { KafkaMetadata } from '../../../wire/pb/kafka.js';
import { type Batch, BlockCutter } from '../block-cutter.js';
import type { ChainSupport } from '../consensus.js';
import type { Gate } from './gate.js';
import { connectMessage, timeToCutMessage } from './messages.js';
import type { Partition } from './partition.js';
import { Poster } from './poster.js';
import { type Place, Sequencer, type Step } from './sequencer.js';

export interface ReaderOptions {
  readonly support: ChainSupport;
  readonly partition: Partition;
  readonly gate: Gate;
  readonly place: Place;
  readonly signal: AbortSignal;
  /** Told of a block that could not be written, while the reader may be waiting for a record. */
  readonly onFailure: (error: unknown) => void;
}

/** Feeds a partition to the sequencer and does what that asks. It also keeps the batch timeout. */
export class Reader {
  readonly #options: ReaderOptions;
  readonly #sequencer: Sequencer;
  readonly #poster: Poster;
  readonly #persisted: Gauge;
  #lastWrite = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  constructor(options: ReaderOptions) {
    const { support, partition, place, signal } = options;
    const { ledger, rules, logger, metrics } = support;
    const channel = ledger.config.channelId;
    const cutter = new BlockCutter(channel, metrics);
    this.#options = options;
    this.#sequencer = new Sequencer({ ledger, rules, cutter, ...place });
    this.#poster = new Poster(partition, logger, signal);
    this.#persisted = metrics
      .gauge({
        name: 'consensus_kafka_last_offset_persisted',
        help: 'The Kafka offset that the last block records.',
        labels: ['channel'],
      })
      .with({ channel });
  }

  /** Ends when the partition is closed. */
  async run(): Promise<void> {
    const { support, partition, gate, place, signal } = this.#options;
    const { offsets } = place;
    const from = offsets.lastOffsetPersisted + 1n;
    this.#persisted.set(Number(offsets.lastOffsetPersisted));
    // Under a configuration that is out of date, it would acknowledge what is then discarded.
    gate.holdUntil(await this.#poster.insist('CONNECT', connectMessage()));
    gate.open();
    support.logger.info(`Reading the Kafka partition from offset ${from}`);
    try {
      for await (const records of partition.consume(from, (cause) => this.#onOutage(cause))) {
        for (const record of records) {
          signal.throwIfAborted();
          for (const step of this.#sequencer.accept(record)) await this.#take(step, record.offset);
          gate.passed(record.offset);
          if (this.#sequencer.hasPending) this.#timer ??= this.#startTimer();
        }
      }
    } finally {
      clearTimeout(this.#timer);
    }
  }

  async #take(step: Step, offset: bigint): Promise<void> {
    const { support, gate } = this.#options;
    if (step.kind === 'block') {
      await this.#lastWrite;
      this.#write(step.batch, step.offsets);
      // The next record is judged under the new configuration.
      if (step.isConfig) await this.#lastWrite;
    } else if (step.kind === 'resubmit') {
      // One at a time: a copy that overtook an earlier one would have it taken for a duplicate.
      const copy = await this.#poster.resubmit(step.value);
      if (step.isConfig && copy !== undefined) gate.holdUntil(copy);
    } else {
      support.logger.warn(`Discarding the Kafka message at offset ${offset}: ${step.reason}`);
    }
  }

  #write(batch: Batch, offsets: KafkaMetadata): void {
    const { ledger } = this.#options.support;
    const { lastHeader, orderer } = ledger;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const block = buildBlock(lastHeader.number + 1n, blockHeaderHash(lastHeader), batch);
    // Raft would read Kafka's offsets as the IDs of its consenters.
    const metadata = orderer.consensusType === KAFKA ? KafkaMetadata.encode(offsets) : EMPTY;
    this.#lastWrite = ledger.write(block, metadata);
    const record = (): void => this.#persisted.set(Number(offsets.lastOffsetPersisted));
    this.#lastWrite.then(record, this.#options.onFailure);
  }

  #startTimer(): NodeJS.Timeout {
    const { lastHeader, orderer } = this.#options.support.ledger;
    const message = timeToCutMessage(lastHeader.number + 1n);
    const post = (): void =>
      void this.#poster.insist('TIME_TO_CUT', message).catch(() => undefined);
    return setTimeout(post, Math.min(orderer.batchTimeoutMs, MAX_TIMER_MS));
  }

  #onOutage(cause: Error | undefined): void {
    const { support, gate } = this.#options;
    if (cause) {
      support.logger.error(`Cannot read the Kafka partition: ${cause.message}`);
      gate.shut(`cannot read the Kafka partition: ${cause.message}`);
    } else {
      support.logger.info('Reading the Kafka partition again');
      gate.open();
    }
  }
}
