import { KAFKA } from '../../../channel/orderer.js';
import { Backoff } from '../../../runtime/backoff.js';
import { messageOf } from '../../../wire/errors.js';
import type { Envelope } from '../../../wire/pb/common.js';
import { KafkaMessageRegularClass as Class } from '../../../wire/pb/kafka.js';
import { ChainState } from '../chain-state.js';
import type { Chain, ChainReport, ChainSupport, ConfigBlock } from '../consensus.js';
import { Gate, unavailable } from './gate.js';
import { regularMessage } from './messages.js';
import { catchUp, proofOfMigration } from './others.js';
import { type Partition, type PartitionBounds, PartitionLostError } from './partition.js';
import { Reader } from './reader.js';
import { resumePlace } from './resume.js';
import type { Place } from './sequencer.js';

const MIGRATION_CHECKS = { initialMs: 1000, maxMs: 10_000 };

/** One orderer at work on one Kafka channel. What it acknowledges is in the partition. */
export class KafkaChain implements Chain {
  readonly #support: ChainSupport;
  readonly #partition: Partition;
  readonly #state = new ChainState();
  readonly #gate = new Gate(this.#state.stopped);
  readonly #ended: Promise<unknown>;

  constructor(support: ChainSupport, partition: Partition) {
    this.#support = support;
    this.#partition = partition;
    const tasks = [this.#run(), this.#watchForMigration()];
    this.#ended = Promise.all(tasks.map((it) => it.catch((error: unknown) => this.#fail(error))));
  }

  async order(envelope: Envelope, configSequence: bigint): Promise<void> {
    const { ledger, rules } = this.#support;
    await this.#gate.enter();
    const { sequence } = ledger.config;
    if (configSequence !== sequence) rules.recheckTransaction(envelope);
    await this.#enqueue(regularMessage(Class.NORMAL, envelope, sequence));
  }

  async configure(envelope: Envelope, configSequence: bigint): Promise<void> {
    const { ledger, rules } = this.#support;
    await this.#gate.enter();
    const { sequence } = ledger.config;
    const transaction = configSequence === sequence ? envelope : rules.recheckConfig(envelope);
    await this.#enqueue(regularMessage(Class.CONFIG, transaction, sequence));
  }

  errored(): AbortSignal {
    return this.#gate.errored;
  }

  /** As in Fabric, an orderer on Kafka is neither a consenter nor a follower. */
  report(): ChainReport {
    return this.#state.report('other');
  }

  async checkHealth(): Promise<void> {
    this.#gate.errored.throwIfAborted();
    await this.#partition.checkHealth();
  }

  async halt(): Promise<void> {
    this.#state.stop();
    await this.#partition.close();
    await this.#ended;
  }

  async #enqueue(value: Buffer): Promise<void> {
    try {
      await this.#partition.produce(value);
    } catch (error) {
      this.#state.stopped.throwIfAborted();
      throw unavailable(`cannot enqueue: ${messageOf(error)}`);
    }
  }

  async #run(): Promise<void> {
    const [support, partition, gate] = [this.#support, this.#partition, this.#gate];
    const signal = this.#state.stopped;
    const onFailure = (error: unknown): void => this.#fail(error);
    try {
      const place = await this.#findPlace();
      if (place) await new Reader({ support, partition, gate, place, signal, onFailure }).run();
      else this.#handOver();
    } catch (error) {
      if (signal.aborted || !(error instanceof PartitionLostError)) throw error;
      gate.shut(error.message);
      const proof = await proofOfMigration(support, false, signal);
      if (!proof) throw explainLoss(error);
      this.#handOver(proof);
    }
  }

  /** Undefined if blocks from the other orderers have taken the channel off Kafka. */
  async #findPlace(): Promise<Place | undefined> {
    const { ledger } = this.#support;
    while (ledger.orderer.consensusType === KAFKA) {
      const bounds = await this.#connect();
      const place = await resumePlace(ledger, this.#partition, bounds);
      // Block 0 fits any topic, even one that was made anew for an old channel.
      if (place && ledger.lastHeader.number > 0n) return place;
      if (await catchUp(this.#support, place !== undefined, this.#state.stopped)) continue;
      if (!place) {
        throw new PartitionLostError(
          `the records before offset ${bounds.oldest} have expired, block ` +
            `${ledger.lastHeader.number + 1n} may be among them, and no other orderer offers it`,
        );
      }
      if (bounds.next === 0n) ledger.requireWhole();
      return place;
    }
    return undefined;
  }

  async #connect(): Promise<PartitionBounds> {
    try {
      return await this.#partition.connect(this.#support.ledger.lastHeader.number === 0n);
    } catch (error) {
      if (error instanceof PartitionLostError) throw error;
      // eslint-disable-next-line preserve-caught-error -- a socket's error would pass for a disk's
      throw new Error(`cannot connect to Kafka: ${messageOf(error)}`);
    }
  }

  /** An orderer that missed a migration, or came after it, would otherwise wait on Kafka for ever. */
  async #watchForMigration(): Promise<void> {
    const signal = this.#state.stopped;
    const backoff = new Backoff(MIGRATION_CHECKS);
    for (await backoff.wait(signal); !signal.aborted; await backoff.wait(signal)) {
      const canRead = !this.#gate.errored.aborted;
      if (canRead && this.#support.ledger.orderer.consensusType === KAFKA) continue;
      const proof = await proofOfMigration(this.#support, canRead, signal);
      if (proof) this.#handOver(proof);
    }
  }

  #handOver(proof?: ConfigBlock): void {
    if (this.#state.stopped.aborted) return;
    this.#support.logger.warn('The other orderers have taken this channel off Kafka: joining them');
    this.#state.stop();
    // The orderer heeds a chain only once `start` has returned it.
    setImmediate(() => this.#support.evicted(proof));
  }

  #fail(error: unknown): void {
    if (this.#state.stopped.aborted) return;
    this.#state.fail(messageOf(error));
    setImmediate(() => this.#support.failed(error));
  }
}

function explainLoss({ message }: PartitionLostError): Error {
  return new Error(
    `the Kafka topic no longer continues this ledger, and to go on could fork it: ${message}. ` +
      'Restore the topic, or start an orderer that has the later blocks; then restart this one',
  );
}
