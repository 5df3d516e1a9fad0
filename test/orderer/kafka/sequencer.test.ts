import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { HsmError } from '../../../src/crypto/errors.js';
import { Rejection } from '../../../src/deliver/rejection.js';
import { CANNOT_SIGN } from '../../../src/orderer/consensus/consensus.js';
import {
  connectMessage,
  regularMessage,
  timeToCutMessage,
} from '../../../src/orderer/consensus/kafka/messages.js';
import { Envelope, HeaderType, Status } from '../../../src/wire/pb/common.js';
import { KafkaMessageRegularClass as Class } from '../../../src/wire/pb/kafka.js';
import { Random } from '../../simulation/random.js';
import { envelopeOf, randomPartition, refuseCrossed, textOf, ToyOrderer } from './toy-orderer.js';

const normal = (text: string, sequence = 0n) =>
  regularMessage(Class.NORMAL, envelopeOf(text), sequence);
const config = (text: string, sequence = 0n) =>
  regularMessage(Class.CONFIG, envelopeOf(text, HeaderType.CONFIG), sequence);
const textsOf = ({ blocks }: ToyOrderer) =>
  blocks.flatMap(({ batch }) => batch.map((it) => textOf(Envelope.decode(it))));

test('random partitions give the blocks, offsets and resubmissions that Fabric 2.5 made of them', () => {
  const recorded = JSON.parse(
    readFileSync(new URL('fabric-digests.json', import.meta.url), 'utf8'),
  ) as string[];
  expect(recorded).toHaveLength(40);
  expect(recorded.map((_, seed) => randomPartition(seed).digest)).toEqual(recorded);
});

test.each([
  [2n, /for block 2, but this orderer is only at block 1/],
  [1n, /for block 1, but this orderer has nothing to put in it/],
])('a time-to-cut for block %i of another chain stops the channel', (number, reason) => {
  expect(() => new ToyOrderer().read(timeToCutMessage(number))).toThrow(reason);
});

test.each([
  [new Rejection(Status.SERVICE_UNAVAILABLE, CANNOT_SIGN), HsmError],
  [new RangeError('a bug'), RangeError],
])('a fault in a check is no verdict on the message: %s', (fault, kind) => {
  const check = () => {
    throw fault;
  };
  const orderer = new ToyOrderer({ check });
  orderer.read(config('first'));
  expect(() => orderer.read(config('second'))).toThrow(kind);
});

/** Three orderers read at their own pace, and crash, losing their latest blocks too. */
function simulate(seed: number, resubmitsFrom: bigint, isFickle: boolean) {
  const random = new Random(seed);
  const check = (envelope: Envelope) => {
    if (!isFickle || random.chance(0.5)) refuseCrossed(envelope);
  };
  const options = { resubmitsFrom, check };
  const orderers = [0, 1, 2].map(() => new ToyOrderer(options));
  const log = [connectMessage()];
  const sent: string[] = [];
  const advance = (orderer: ToyOrderer) => {
    if (log.length > 10_000) throw new Error(`seed ${seed}: the resubmissions do not end`);
    const value = log[Number(orderer.next)];
    for (const step of value ? orderer.read(value) : []) {
      if (step.kind === 'resubmit') log.push(step.value);
    }
  };
  const timeOut = ({ sequencer, blocks }: ToyOrderer) => {
    if (sequencer.hasPending) log.push(timeToCutMessage(BigInt(blocks.length)));
  };
  for (let turn = 0; turn < 400; turn++) {
    const orderer = random.pick(orderers);
    const { blocks, last } = orderer;
    if (random.chance(0.2)) {
      const text = `${random.chance(0.2) ? 'x' : 't'}${turn}`.padEnd(
        random.pick([0, 0, 30, 70]),
        '.',
      );
      sent.push(text);
      log.push(normal(text, last.sequence));
    } else if (random.chance(0.02)) log.push(config(`c${turn}`, last.sequence));
    else if (random.chance(0.1)) timeOut(orderer);
    else if (random.chance(0.03)) {
      const kept = blocks.slice(0, Math.max(1, blocks.length - random.between(0, 2)));
      orderers[orderers.indexOf(orderer)] = new ToyOrderer({ ...options, blocks: kept });
      log.push(connectMessage());
    } else for (let count = random.between(1, 5); count > 0; count--) advance(orderer);
  }
  do {
    orderers.forEach(timeOut);
    while (orderers.some(({ next }) => next < log.length)) orderers.forEach(advance);
  } while (orderers.some(({ sequencer }) => sequencer.hasPending));
  const newcomer = new ToyOrderer(options);
  for (const value of log) newcomer.read(value);
  return { orderers, newcomer, sent };
}

test.each([
  ['with resubmission', 0n, false],
  ['that disagree on a check', 0n, true],
  ['that gain resubmission on the way', 3n, false],
])(
  'orderers %s cut one chain through crashes and updates, and lose nothing',
  (_, from, isFickle) => {
    const outline = ({ blocks }: ToyOrderer) =>
      blocks.map(
        ({ batch, offsets }) =>
          `${offsets.lastOffsetPersisted} ${offsets.lastOriginalOffsetProcessed} ${Buffer.concat(batch).toString('hex')}`,
      );
    for (let seed = 0; seed < 20; seed++) {
      const { orderers, newcomer, sent } = simulate(seed, from, isFickle);
      for (const orderer of orderers)
        expect(outline(orderer), `seed ${seed}`).toEqual(outline(newcomer));
      const ordered = new Set(textsOf(newcomer));
      expect(
        sent.filter((text) => text.startsWith('t') && !ordered.has(text)),
        `seed ${seed}`,
      ).toEqual([]);
    }
  },
);
