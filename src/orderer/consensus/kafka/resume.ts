import { isConfigBlock, type WholeBlock, wholeBlock } from '../../../wire/block.js';
import { EMPTY } from '../../../wire/bytes.js';
import { unlessMalformed } from '../../../wire/errors.js';
import { Envelope } from '../../../wire/pb/common.js';
import { KafkaMessage, KafkaMetadata } from '../../../wire/pb/kafka.js';
import { consenterMetadataOf } from '../../channel-ledger.js';
import { messageBytes } from '../block-cutter.js';
import { createsChannel } from '../config-messages.js';
import type { ChainLedger } from '../consensus.js';
import { type Partition, type PartitionBounds, PartitionLostError } from './partition.js';
import type { Place } from './sequencer.js';

const AT_GENESIS: KafkaMetadata = {
  lastOffsetPersisted: -1n,
  lastOriginalOffsetProcessed: 0n,
  lastResubmittedConfigOffset: 0n,
};

/** What the records around the end of the last block say of it. */
interface Traces {
  /** Of its last transaction. */
  transaction?: { offset: bigint; originalOffset: bigint };
  wasTimedOut?: boolean;
  endsInResubmission?: boolean;
}

/**
 * The place after the last block, or undefined if the records that follow it have expired. An
 * offset alone would fit any log that is long enough, so the block's last transaction must be where
 * the ledger says. Throws `PartitionLostError` if it is not.
 */
export async function resumePlace(
  ledger: ChainLedger,
  partition: Partition,
  { oldest, next }: PartitionBounds,
): Promise<Place | undefined> {
  const { number } = ledger.lastHeader;
  if (number === 0n) return oldest === 0n ? { offsets: AT_GENESIS } : undefined;
  // A block that changes the consensus type records none, even if it changes it back to Kafka.
  const { consenterMetadata: metadata } = ledger;
  const recorded = metadata.length > 0 ? KafkaMetadata.decode(metadata) : undefined;
  const last = recorded?.lastOffsetPersisted ?? next - 1n;
  if (last >= next) {
    const problem = `block ${number} was cut at offset ${last}, but the partition ends before ${next}`;
    throw new PartitionLostError(problem);
  }
  if (last + 1n < oldest) return undefined;
  const block = wholeBlock(await ledger.blocks.getBlock(number));
  const earlier = await offsetsBefore(ledger);
  const first = earlier.lastOffsetPersisted + 1n;
  const span = {
    oldest: first > oldest ? first : oldest,
    next: last + 1n < next ? last + 2n : next,
  };
  const { transaction, wasTimedOut, endsInResubmission } = await trace(partition, span, block);
  if (first >= oldest && !(transaction && transaction.offset <= last)) {
    const problem = `offsets ${first} to ${last} do not hold the transactions of block ${number}`;
    throw new PartitionLostError(problem);
  }
  if (!recorded) return transaction && { offsets: offsetsAfter(transaction, earlier) };
  if (wasTimedOut || isComplete(block, ledger)) return { offsets: recorded };
  if (last >= oldest) return { offsets: recorded, overflowAt: last + 1n };
  // What cut the block has expired, and only a resubmitted message needs to know.
  return endsInResubmission ? undefined : { offsets: recorded };
}

/** Those of the latest block before the last that records any. */
async function offsetsBefore({ blocks, lastHeader }: ChainLedger): Promise<KafkaMetadata> {
  for (let number = lastHeader.number - 1n; number > 0n; number--) {
    const block = await blocks.getBlock(number);
    const metadata = consenterMetadataOf(block);
    if (metadata.length > 0) return KafkaMetadata.decode(metadata);
    if (!isConfigBlock(block)) break;
  }
  return AT_GENESIS;
}

function offsetsAfter(
  { offset, originalOffset }: NonNullable<Traces['transaction']>,
  earlier: KafkaMetadata,
): KafkaMetadata {
  return {
    lastOffsetPersisted: offset,
    lastOriginalOffsetProcessed: originalOffset || earlier.lastOriginalOffsetProcessed,
    lastResubmittedConfigOffset: originalOffset || earlier.lastResubmittedConfigOffset,
  };
}

/** Whether its own last transaction had the block cut. */
function isComplete(block: WholeBlock, { orderer }: ChainLedger): boolean {
  const { maxMessageCount, preferredMaxBytes } = orderer.batchSize;
  const envelope = lastEnvelopeOf(block);
  if (block.data.data.length >= maxMessageCount || messageBytes(envelope) > preferredMaxBytes)
    return true;
  return isConfigBlock(block) || unlessMalformed(() => createsChannel(envelope)) === true;
}

function lastEnvelopeOf({ data }: WholeBlock): Envelope {
  return Envelope.decode(data.data.at(-1) ?? EMPTY);
}

async function trace(
  partition: Partition,
  span: PartitionBounds,
  block: WholeBlock,
): Promise<Traces> {
  const traces: Traces = {};
  if (span.oldest >= span.next) return traces;
  const { payload } = lastEnvelopeOf(block);
  for await (const records of partition.consume(span.oldest, () => undefined)) {
    for (const { offset, value } of records) {
      const { regular, timeToCut } = unlessMalformed(() => KafkaMessage.decode(value)) ?? {};
      const envelope = regular && unlessMalformed(() => Envelope.decode(regular.payload));
      const originalOffset = regular?.originalOffset ?? 0n;
      if (envelope?.payload.equals(payload)) traces.transaction ??= { offset, originalOffset };
      traces.wasTimedOut ||= timeToCut?.blockNumber === block.header.number;
      if (offset + 1n >= span.next) return { ...traces, endsInResubmission: originalOffset !== 0n };
    }
  }
  throw new Error('the Kafka partition was closed');
}
