// The sequencer on a channel whose rules fit in a few lines, and whose messages are texts.
import { Rejection } from '../../../src/deliver/rejection.js';
import { BlockCutter } from '../../../src/orderer/consensus/block-cutter.js';
import { regularMessage, timeToCutMessage } from '../../../src/orderer/consensus/kafka/messages.js';
import {
  Sequencer,
  type SequencerOptions,
} from '../../../src/orderer/consensus/kafka/sequencer.js';
import { disabledMetrics } from '../../../src/runtime/metrics.js';
import { EMPTY, sha256 } from '../../../src/wire/bytes.js';
import {
  ChannelHeader,
  Envelope,
  HeaderType,
  Payload,
  Status,
} from '../../../src/wire/pb/common.js';
import {
  KafkaMessage,
  KafkaMessageRegularClass as Class,
  KafkaMetadata,
} from '../../../src/wire/pb/kafka.js';
import { Random } from '../../simulation/random.js';

export interface ToyBlock {
  readonly batch: Buffer[];
  readonly offsets: KafkaMetadata;
  readonly overflowAt?: bigint | undefined;
  /** Of the configuration in force after it. */
  readonly sequence: bigint;
}

const GENESIS: ToyBlock = {
  batch: [],
  offsets: KafkaMetadata.create({ lastOffsetPersisted: -1n }),
  sequence: 0n,
};

export function envelopeOf(text: string, type = HeaderType.ENDORSER_TRANSACTION): Envelope {
  const header = { channelHeader: ChannelHeader.encode({ type }) };
  return { payload: Payload.encode({ header, data: Buffer.from(text) }), signature: EMPTY };
}

export function textOf({ payload }: Envelope) {
  return Payload.decode(payload).data.toString();
}

function typeOf({ payload }: Envelope): HeaderType {
  return ChannelHeader.decode(Payload.decode(payload).header?.channelHeader ?? EMPTY).type;
}

/** A text that begins with `x` fails when it is checked again. */
export function refuseCrossed(envelope: Envelope) {
  if (textOf(envelope).startsWith('x')) throw new Rejection(Status.FORBIDDEN, 'crossed out');
}

/** Each configuration has another batch size, and resubmission is on from `resubmitsFrom`. */
export class ToyOrderer {
  readonly blocks: ToyBlock[];
  readonly sequencer: Sequencer;
  next: bigint;

  constructor({ blocks = [GENESIS], resubmitsFrom = 0n, check = refuseCrossed } = {}) {
    this.blocks = blocks;
    const sequence = () => this.last.sequence;
    const ledger = {
      get config() {
        return { sequence: sequence() };
      },
      get orderer() {
        const batchSize = {
          maxMessageCount: 1 + (Number(sequence() + 2n) % 5),
          preferredMaxBytes: 60,
        };
        return { batchSize, capabilities: { resubmission: sequence() >= resubmitsFrom } };
      },
      get lastHeader() {
        return { number: BigInt(blocks.length - 1) };
      },
    } as SequencerOptions['ledger'];
    const recheckConfig = (envelope: Envelope) => {
      check(envelope);
      const stem = (it: Envelope) => textOf(it).replace(/'+$/, '');
      const isCopy = ({ batch: [first] }: ToyBlock) =>
        first && stem(Envelope.decode(first)) === stem(envelope);
      if (blocks.some(isCopy)) throw new Rejection(Status.BAD_REQUEST, 'applied already');
      return envelopeOf(`${textOf(envelope)}'`, typeOf(envelope));
    };
    const rules = { recheckTransaction: check, recheckConfig };
    const { offsets, overflowAt } = this.last;
    const cutter = new BlockCutter('toy', disabledMetrics);
    this.sequencer = new Sequencer({ ledger, rules, cutter, offsets, overflowAt });
    this.next = offsets.lastOffsetPersisted + 1n;
  }

  get last() {
    return this.blocks.at(-1) ?? GENESIS;
  }

  read(value: Buffer) {
    const offset = this.next++;
    const steps = this.sequencer.accept({ offset, value });
    for (const step of steps) {
      if (step.kind !== 'block') continue;
      const first = Envelope.decode(step.batch[0] ?? EMPTY);
      const isUpdate = step.isConfig && typeOf(first) === HeaderType.CONFIG;
      const sequence = this.last.sequence + (isUpdate ? 1n : 0n);
      const overflowAt = step.offsets.lastOffsetPersisted < offset ? offset : undefined;
      this.blocks.push({ batch: step.batch, offsets: step.offsets, overflowAt, sequence });
    }
    return steps;
  }
}

/** Records of every kind, sensible or not, and a digest of the blocks and resubmissions that result. */
export function randomPartition(seed: number) {
  const random = new Random(seed);
  const resubmitsFrom = random.pick([0n, 0n, 3n]);
  const orderer = new ToyOrderer({ resubmitsFrom });
  const records: Buffer[] = [];
  const trace: string[] = [];
  const hex = (...parts: Buffer[]) => parts.map((part) => part.toString('hex')).join(' ');
  while (records.length < 200) {
    const value = randomRecord(random, orderer);
    records.push(value);
    for (const step of orderer.read(value)) {
      if (step.kind === 'resubmit') trace.push(`resubmit ${hex(step.value)}\n`);
      if (step.kind !== 'block') continue;
      const kind = step.isConfig ? 'config' : 'block';
      trace.push(`${kind} ${hex(KafkaMetadata.encode(step.offsets), ...step.batch)}\n`);
    }
  }
  const digest = sha256(Buffer.from(trace.join(''))).toString('hex', 0, 8);
  return { resubmitsFrom, records, digest };
}

function randomRecord(random: Random, { sequencer, blocks, last, next }: ToyOrderer) {
  if (random.chance(0.1))
    return timeToCutMessage(BigInt(blocks.length - (sequencer.hasPending ? 0 : 1)));
  if (random.chance(0.05)) return Buffer.from(random.pick(['1a00', '', 'ff', '0a030a01ff']), 'hex');
  const { CONFIG, CONFIG_UPDATE, ORDERER_TRANSACTION, ENDORSER_TRANSACTION } = HeaderType;
  const type = random.chance(0.15)
    ? random.pick([CONFIG, CONFIG, ORDERER_TRANSACTION, CONFIG_UPDATE])
    : ENDORSER_TRANSACTION;
  const usual = type === CONFIG || type === ORDERER_TRANSACTION ? Class.CONFIG : Class.NORMAL;
  const kind = random.chance(0.1) ? random.pick([Class.UNKNOWN, 7 as Class]) : usual;
  const text = `${random.chance(0.1) ? 'x' : ''}${next}`.padEnd(
    random.pick([0, 0, 10, 22, 30, 52, 70]),
    '.',
  );
  const configSeq = last.sequence - (last.sequence > 0n && random.chance(0.25) ? 1n : 0n);
  const originalOffset = random.chance(0.4)
    ? BigInt(Math.max(0, Number(next) - random.between(1, 8)))
    : 0n;
  const envelope = envelopeOf(text, type);
  if (configSeq < last.sequence || random.chance(0.9))
    return regularMessage(kind, envelope, configSeq, originalOffset);
  const payload = Envelope.encode({ ...envelope, unknownFields: Buffer.of(0x78, 1) });
  return KafkaMessage.encode({ regular: { payload, class: kind, configSeq, originalOffset } });
}
