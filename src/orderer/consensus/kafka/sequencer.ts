import { HsmError } from '../../../crypto/errors.js';
import { Rejection } from '../../../deliver/rejection.js';
import { type OpenedEnvelope, openEnvelope } from '../../../wire/envelope.js';
import { DecodeError, unlessMalformed } from '../../../wire/errors.js';
import { Envelope, HeaderType } from '../../../wire/pb/common.js';
import { ConfigEnvelope } from '../../../wire/pb/config.js';
import {
  KafkaMessage,
  type KafkaMessageRegular,
  KafkaMessageRegularClass as Class,
  type KafkaMetadata,
} from '../../../wire/pb/kafka.js';
import type { Batch, BlockCutter } from '../block-cutter.js';
import { takesOwnBlock } from '../config-messages.js';
import { CANNOT_SIGN, type ChainLedger, type ChainRules } from '../consensus.js';
import { regularMessage } from './messages.js';
import type { PartitionRecord } from './partition.js';

/** What a record asks of the orderer. Each must have taken effect before the next record is given. */
export type Step =
  | { kind: 'block'; batch: Batch; offsets: KafkaMetadata; isConfig: boolean }
  | { kind: 'resubmit'; value: Buffer; isConfig: boolean }
  | { kind: 'discard'; reason: string };

/** Where the last block leaves a reader of the partition. */
export interface Place {
  readonly offsets: KafkaMetadata;
  /** Of the next record, if it had that block cut by not fitting into it. */
  readonly overflowAt?: bigint | undefined;
}

export interface SequencerOptions extends Place {
  readonly ledger: Pick<ChainLedger, 'config' | 'orderer' | 'lastHeader'>;
  readonly rules: Pick<ChainRules, 'recheckTransaction' | 'recheckConfig'>;
  readonly cutter: BlockCutter;
}

/**
 * Turns a partition's records into blocks, without I/O. Every orderer of a channel, Fabric's too,
 * must arrive at the same blocks, so even Fabric's oddities are rules here.
 */
export class Sequencer {
  readonly #options: SequencerOptions;
  /** The highest original offset of the resubmitted messages that were ordered. */
  #processed: bigint;
  /** The original offset of the latest configuration that was resubmitted. */
  #resubmitted: bigint;

  constructor(options: SequencerOptions) {
    this.#options = options;
    this.#processed = options.offsets.lastOriginalOffsetProcessed;
    this.#resubmitted = options.offsets.lastResubmittedConfigOffset;
  }

  /** Whether transactions await a block. */
  get hasPending(): boolean {
    return !this.#options.cutter.isEmpty;
  }

  /** Throws if the record shows that this orderer's blocks are not those of the others. */
  accept({ offset, value }: PartitionRecord): Step[] {
    try {
      const { regular, timeToCut } = KafkaMessage.decode(value);
      if (regular) return this.#regular(regular, offset);
      return timeToCut ? this.#timeToCut(timeToCut.blockNumber, offset) : [];
    } catch (error) {
      if (!(error instanceof Rejection || error instanceof DecodeError)) throw error;
      // That says nothing of the message, which the other orderers may well keep.
      if (error.message.includes(CANNOT_SIGN)) throw new HsmError(CANNOT_SIGN);
      return [{ kind: 'discard', reason: error.message }];
    }
  }

  #timeToCut(number: bigint, offset: bigint): Step[] {
    const { ledger, cutter } = this.#options;
    const next = ledger.lastHeader.number + 1n;
    if (number < next) return [];
    const [batch] = number === next ? cutter.cut() : [];
    if (!batch) {
      const here = number === next ? 'has nothing to put in it' : `is only at block ${next}`;
      throw new Error(
        `the time-to-cut message at offset ${offset} is for block ${number}, but this orderer ` +
          `${here}: the Kafka topic belongs to another chain of this name, or has lost records`,
      );
    }
    // Fabric leaves the third offset out of these blocks.
    return [this.#block(batch, offset, { lastResubmittedConfigOffset: 0n })];
  }

  #regular(message: KafkaMessageRegular, offset: bigint): Step[] {
    const { config, orderer } = this.#options.ledger;
    const { class: kind, configSeq, originalOffset } = message;
    const envelope = Envelope.decode(message.payload);
    if (kind === Class.UNKNOWN || !orderer.capabilities.resubmission) {
      return this.#checkInPlace(envelope, offset);
    }
    if (!(kind in Class)) return [{ kind: 'discard', reason: `its class is ${kind}` }];
    const isConfig = kind === Class.CONFIG;
    if (originalOffset !== 0n) {
      // Every orderer resubmits, and the first copy counts.
      if (originalOffset <= this.#processed) return [];
      if (isConfig && originalOffset > this.#resubmitted) this.#resubmitted = originalOffset;
    }
    if (configSeq < config.sequence) return [this.#resubmit(envelope, kind, offset)];
    const processed = originalOffset === 0n ? this.#processed : originalOffset;
    return isConfig
      ? this.#configure(envelope, offset, processed)
      : this.#order(envelope, offset, processed);
  }

  /** Fabric 1.0 cannot tell a resubmitted message from a new one, so beside it none is. */
  #checkInPlace(envelope: Envelope, offset: bigint): Step[] {
    const { rules } = this.#options;
    const message = openEnvelope(envelope);
    const type: HeaderType = message.channelHeader.type;
    if (type === HeaderType.CONFIG_UPDATE) {
      return [{ kind: 'discard', reason: 'not expecting message of type ConfigUpdate' }];
    }
    if (takesOwnBlock(type)) {
      rules.recheckConfig(envelope);
      if (type === HeaderType.CONFIG && this.#isOvertaken(message)) {
        // Its update still holds, but not its result. Fabric cuts the batch, and then crashes.
        const reason = 'another update has overtaken it; send it again';
        return [...this.#cutBefore(offset), { kind: 'discard', reason }];
      }
      return this.#configure(envelope, offset, this.#processed);
    }
    rules.recheckTransaction(envelope);
    return this.#order(envelope, offset, this.#processed);
  }

  #isOvertaken({ data }: OpenedEnvelope): boolean {
    const result = unlessMalformed(() => ConfigEnvelope.decode(data))?.config;
    return result !== undefined && result.sequence <= this.#options.ledger.config.sequence;
  }

  /** Orderers may disagree on a check, which reads the clock. The partition settles it. */
  #resubmit(envelope: Envelope, kind: Class, offset: bigint): Step {
    const { ledger, rules } = this.#options;
    const isConfig = kind === Class.CONFIG;
    if (!isConfig) rules.recheckTransaction(envelope);
    const renewed = isConfig ? rules.recheckConfig(envelope) : envelope;
    if (isConfig) this.#resubmitted = offset;
    const value = regularMessage(kind, renewed, ledger.config.sequence, offset);
    return { kind: 'resubmit', value, isConfig };
  }

  #order(envelope: Envelope, offset: bigint, processed: bigint): Step[] {
    const { ledger, cutter, overflowAt } = this.#options;
    // With any unknown fields that a Fabric orderer let in, since they are in its block.
    const batches = cutter.add(envelope, ledger.orderer.batchSize, Envelope.encode(envelope));
    const own = cutter.isEmpty ? batches.pop() : undefined;
    const steps = batches.map((earlier) => this.#block(earlier, offset - 1n));
    // Fabric forgets a message that overflows one batch and waits in the next, and so orders a
    // second copy of it. An orderer that restarts in between must forget it too, or it would fork.
    const hasOverflowed = steps.length > 0 || offset === overflowAt;
    if (own || !hasOverflowed) this.#processed = processed;
    return own ? [...steps, this.#block(own, offset)] : steps;
  }

  #configure(envelope: Envelope, offset: bigint, processed: bigint): Step[] {
    const steps = this.#cutBefore(offset);
    this.#processed = processed;
    return [...steps, { ...this.#block([Envelope.encode(envelope)], offset), isConfig: true }];
  }

  #cutBefore(offset: bigint): Step[] {
    return this.#options.cutter.cut().map((batch) => this.#block(batch, offset - 1n));
  }

  #block(
    batch: Batch,
    lastOffsetPersisted: bigint,
    overrides: Partial<KafkaMetadata> = {},
  ): Step & { kind: 'block' } {
    const offsets = {
      lastOffsetPersisted,
      lastOriginalOffsetProcessed: this.#processed,
      lastResubmittedConfigOffset: this.#resubmitted,
      ...overrides,
    };
    return { kind: 'block', batch, offsets, isConfig: false };
  }
}
