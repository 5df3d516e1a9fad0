import { describe, expect, it } from 'vitest';
import { ChannelConfig } from '../../src/channel/config.js';
import { isConfigBlock, lastConfigIndex } from '../../src/wire/block.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { Envelope, HeaderType, Status } from '../../src/wire/pb/common.js';
import { Capabilities } from '../../src/wire/pb/config.js';
import { BatchSize, ConsensusType, ConsensusTypeState } from '../../src/wire/pb/orderer.js';
import { computeUpdate, groupAt, setValue, signUpdate } from '../support/channel.js';
import {
  batchSizeUpdate,
  consensusUpdate,
  expiredClient,
  launchChannel,
  ordererOrg,
  ordererUpdate,
  org1,
  org2,
  org2Removal,
  seek,
  stranger,
  textsOf,
  transaction,
} from '../support/orderer.js';

const OK = { status: Status.SUCCESS, info: '' };
const MAINTENANCE = { state: ConsensusTypeState.STATE_MAINTENANCE };
const refused = (status: Status, info: RegExp) => ({
  status,
  info: expect.stringMatching(info) as string,
});
const ofType = (type: HeaderType) =>
  buildEnvelope({ type, channelId: 'mychannel' }, Buffer.of(1), org1.client);

describe('transactions', () => {
  it('orders a long stream exactly as it was sent', async () => {
    const { broadcast, blocks } = await launchChannel({
      orderer: { batchSize: { maxMessageCount: 10 } },
    });
    const texts = Array.from({ length: 400 }, (_, i) => `tx${i}`);
    expect(await broadcast(...texts.map((text) => transaction(text)))).toEqual(texts.map(() => OK));
    expect((await blocks(1n, 40n)).flatMap(textsOf)).toEqual(texts);
  });

  it('cuts a partial block at the batch timeout', async () => {
    const orderer = { batchTimeoutMs: 10, batchSize: { maxMessageCount: 100 } };
    const { broadcast, block } = await launchChannel({ orderer });
    for (const number of [1n, 2n]) {
      await broadcast(transaction('alone'));
      expect(textsOf(await block(number))).toEqual(['alone']);
    }
  });

  it.each([
    ['nothing', () => Envelope.create({}), Status.BAD_REQUEST, /could not determine channel ID/],
    [
      'garbage',
      () => Envelope.create({ payload: Buffer.of(0xff) }),
      Status.BAD_REQUEST,
      /could not determine/,
    ],
    [
      'an unknown channel',
      () => transaction('', org1.client, 'other'),
      Status.BAD_REQUEST,
      /^channel does not exist$/,
    ],
    [
      'a CONFIG',
      () => ofType(HeaderType.CONFIG),
      Status.BAD_REQUEST,
      /cannot be processed directly/,
    ],
    [
      'a system channel message',
      () => ofType(HeaderType.ORDERER_TRANSACTION),
      Status.BAD_REQUEST,
      /no longer supported/,
    ],
    [
      'a malformed update',
      () => ofType(HeaderType.CONFIG_UPDATE),
      Status.BAD_REQUEST,
      /error applying config update/,
    ],
    [
      'too many bytes, before asking who sent them',
      () => transaction('x'.repeat(9000), stranger.client),
      Status.BAD_REQUEST,
      /exceeds maximum allowed 8000 bytes/,
    ],
    [
      'an expired identity',
      () => transaction('', expiredClient),
      Status.BAD_REQUEST,
      /identity expired on 2002/,
    ],
    [
      'a stranger',
      () => transaction('', stranger.client),
      Status.FORBIDDEN,
      /StrangerMSP.*permission denied$/,
    ],
    [
      'a member who is no writer',
      () => transaction('', org1.peer),
      Status.FORBIDDEN,
      /'Writers'.*permission denied$/,
    ],
    [
      "another message's signature",
      () => ({ ...transaction('a'), signature: transaction('b').signature }),
      Status.FORBIDDEN,
      /does not verify/,
    ],
  ])('refuses %s, and orders nothing sent after it', async (_, bad, status, info) => {
    const batchSize = { maxMessageCount: 2, absoluteMaxBytes: 8000, preferredMaxBytes: 8000 };
    const { broadcast, block } = await launchChannel({ orderer: { batchSize } });
    expect(await broadcast(transaction('before'), bad(), transaction('after'))).toEqual([
      OK,
      refused(status, info),
    ]);
    await broadcast(transaction('next'));
    expect(textsOf(await block(1n))).toEqual(['before', 'next']);
  });

  it('lets an expired identity in when told not to check', async () => {
    const General = { Authentication: { NoExpirationChecks: true } };
    const { broadcast, deliver } = await launchChannel({}, { General });
    expect(await broadcast(transaction('', expiredClient))).toEqual([OK]);
    expect(await deliver(seek(1n, 1n, {}, expiredClient))).toEqual([1, 'SUCCESS']);
  });
});

describe('configuration updates', () => {
  it('gives an update its own block, and cuts by it from then on', async () => {
    const { broadcast, blocks, config } = await launchChannel({
      orderer: { batchSize: { maxMessageCount: 5 } },
    });
    await broadcast(
      transaction('a'),
      batchSizeUpdate(config, 2),
      transaction('b'),
      transaction('c'),
    );
    const chain = await blocks(1n, 3n);
    expect(chain.map((block) => (isConfigBlock(block) ? 'config' : textsOf(block)))).toEqual([
      ['a'],
      'config',
      ['b', 'c'],
    ]);
    expect(chain.map(lastConfigIndex)).toEqual([0n, 2n, 2n]);
  });

  it('judges what was sent behind an update by the new configuration', async () => {
    const { broadcast, config } = await launchChannel();
    expect(await broadcast(org2Removal(config), transaction('', org2.client))).toEqual([
      OK,
      refused(Status.FORBIDDEN, /permission denied/),
    ]);
  });

  it('accepts only one of two rival updates', async () => {
    const { broadcast, deliver, config } = await launchChannel();
    const answers = await Promise.all(
      [2, 3].map((count) => broadcast(batchSizeUpdate(config, count))),
    );
    expect(
      answers
        .flat()
        .map(({ status }) => status)
        .sort(),
    ).toEqual([Status.SUCCESS, Status.BAD_REQUEST]);
    expect(await deliver(seek('newest', 'newest'))).toEqual([1, 'SUCCESS']);
  });

  it('refuses an update that the channel could not live with', async () => {
    const { broadcast, config } = await launchChannel();
    const future = Capabilities.encode({ capabilities: new Map([['V9_9', {}]]) });
    expect(await broadcast(ordererUpdate(config, 'Capabilities', future))).toEqual([
      refused(Status.BAD_REQUEST, /not compatible.*V9_9 is required but not supported/),
    ]);
    expect(await broadcast(consensusUpdate(config, { type: 'etcdraft' }))).toEqual([
      refused(Status.BAD_REQUEST, /not in maintenance mode/),
    ]);
  });

  it('refuses an update whose resulting configuration is too large for a block', async () => {
    const bytes = batchSizeUpdate((await launchChannel()).config, 2).payload.length + 1000;
    const batchSize = { maxMessageCount: 1, absoluteMaxBytes: bytes, preferredMaxBytes: bytes };
    const { broadcast, config } = await launchChannel({ orderer: { batchSize } });
    expect(await broadcast(batchSizeUpdate(config, 2))).toEqual([
      refused(Status.BAD_REQUEST, /did not pass final checks: message payload is/),
    ]);
  });
});

describe('maintenance mode', () => {
  it('shuts out transactions and application readers until it ends', async () => {
    const { broadcast, deliver, block, config } = await launchChannel();
    expect(await broadcast(consensusUpdate(config, MAINTENANCE))).toEqual([OK]);
    expect(await broadcast(transaction('', ordererOrg.admin))).toEqual([
      refused(Status.SERVICE_UNAVAILABLE, /maintenance mode/),
    ]);
    expect(await deliver(seek(0n, 0n))).toEqual(['FORBIDDEN']);

    const paused = ChannelConfig.fromBlock(await block(1n));
    expect(await broadcast(org2Removal(paused))).toEqual([
      refused(Status.FORBIDDEN, /initial checks/),
    ]);
    expect(await broadcast(consensusUpdate(paused, { ...MAINTENANCE, type: 'kafka' }))).toEqual([
      refused(Status.BAD_REQUEST, /from solo to kafka, transition not supported/),
    ]);
    expect(await broadcast(consensusUpdate(paused, { ...MAINTENANCE, type: 'pbft' }))).toEqual([
      refused(Status.BAD_REQUEST, /consensus type "pbft" is not supported/),
    ]);
    expect(await broadcast(consensusUpdate(paused, {}), transaction(''))).toEqual([OK, OK]);
  });

  it('is entered by an update that does nothing else', async () => {
    const { broadcast, config } = await launchChannel();
    const value = ConsensusType.encode({ type: 'solo', ...MAINTENANCE });
    const wide = computeUpdate(config, (root) => {
      setValue(groupAt(root, 'Orderer'), 'ConsensusType', value);
      setValue(
        groupAt(root, 'Orderer'),
        'BatchSize',
        BatchSize.encode({ ...config.orderer?.batchSize, maxMessageCount: 77 }),
      );
    });
    for (const [update, info] of [
      [signUpdate(wide, [ordererOrg.admin]), /change ConsensusType.State on its own/],
      [
        consensusUpdate(config, { ...MAINTENANCE, type: 'BFT' }),
        /change ConsensusType.Type from solo to BFT/,
      ],
      [
        consensusUpdate(config, { ...MAINTENANCE, metadata: Buffer.of(1) }),
        /change ConsensusType.Metadata/,
      ],
    ] as const) {
      expect(await broadcast(update)).toEqual([refused(Status.BAD_REQUEST, info)]);
    }
  });

  it('needs its capability', async () => {
    const { broadcast, config } = await launchChannel({ orderer: { capabilities: ['V1_1'] } });
    expect(await broadcast(consensusUpdate(config, MAINTENANCE))).toEqual([
      refused(Status.BAD_REQUEST, /capability is disabled/),
    ]);
  });
});
