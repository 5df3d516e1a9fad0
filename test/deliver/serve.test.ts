import { Readable } from 'node:stream';
import { setImmediate as settle } from 'node:timers/promises';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { FOREVER } from '../../src/deliver/seek.js';
import { DeliverHandler, type DeliverSource } from '../../src/deliver/serve.js';
import { silentLogger as logger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics as metrics } from '../../src/runtime/metrics.js';
import { buildBlock } from '../../src/wire/block.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { Envelope, HeaderType, Status } from '../../src/wire/pb/common.js';
import { SeekInfo } from '../../src/wire/pb/orderer.js';
import { toTimestamp } from '../../src/wire/time.js';
import {
  expiredClient,
  launchChannel,
  org1,
  org2,
  org2Removal,
  seek,
  stranger,
  transaction,
  nextOf,
} from '../support/orderer.js';

const GENESIS_ONLY = SeekInfo.encode({ start: { oldest: {} }, stop: { oldest: {} } });

function request(data: Buffer, header: object = {}, signer = org1.client) {
  return buildEnvelope(
    { type: HeaderType.DELIVER_SEEK_INFO, channelId: 'mychannel', ...header },
    data,
    signer,
  );
}

async function launchThreeBlocks() {
  const orderer = await launchChannel();
  await orderer.broadcast(transaction('1'), transaction('2'));
  await orderer.blocks(1n, 2n);
  return orderer;
}

describe('seeking', () => {
  it('answers each kind of request as Fabric does', async () => {
    const { deliver } = await launchThreeBlocks();
    const minutes = (count: number) => ({ timestamp: toTimestamp(Date.now() + count * 60_000) });
    const cases: [string, Envelope, (number | string)[]][] = [
      ['all', seek('oldest', 'newest'), [0, 1, 2, 'SUCCESS']],
      ['newest', seek('newest', 'newest'), [2, 'SUCCESS']],
      ['a range', seek(1n, 2n), [1, 2, 'SUCCESS']],
      ['a stop of oldest means one block', seek(1n, 'oldest'), [1, 'SUCCESS']],
      ['backwards', seek(2n, 1n), ['BAD_REQUEST']],
      ['beyond the next block', seek(4n, 1n), ['NOT_FOUND']],
      ['not ready', seek(2n, 9n, { failIfNotReady: true }), [2, 'NOT_FOUND']],
      ['no stop', request(SeekInfo.encode({ start: { oldest: {} } })), ['BAD_REQUEST']],
      ['no stop, from a stranger', request(Buffer.of(), {}, stranger.client), ['FORBIDDEN']],
      ['an empty start', request(SeekInfo.encode({ start: {}, stop: {} })), ['NOT_FOUND']],
      ['a malformed seek', request(Buffer.of(0xff), {}, stranger.client), ['BAD_REQUEST']],
      ['an unknown channel', request(Buffer.of(0xff), { channelId: 'other' }), ['NOT_FOUND']],
      ['no header', Envelope.create({}), ['BAD_REQUEST']],
      ['no timestamp', request(GENESIS_ONLY, { timestamp: undefined }), ['BAD_REQUEST']],
      ['too old', request(GENESIS_ONLY, minutes(-20)), ['BAD_REQUEST']],
      ['too new', request(GENESIS_ONLY, minutes(20)), ['BAD_REQUEST']],
      ['within the window', request(GENESIS_ONLY, minutes(-10)), [0, 'SUCCESS']],
      ['expired', seek(0n, 0n, {}, expiredClient), ['FORBIDDEN']],
      ['forged', { ...seek(0n, 0n), signature: seek(0n, 0n).signature }, ['FORBIDDEN']],
    ];
    for (const [name, envelope, answer] of cases)
      expect(await deliver(envelope), name).toEqual(answer);
  });

  it('takes requests on one stream until one fails', async () => {
    const { deliver } = await launchThreeBlocks();
    expect(await deliver(seek(2n, 2n), seek(0n, 0n), seek(2n, 1n), seek(0n, 0n))).toEqual([
      2,
      'SUCCESS',
      0,
      'SUCCESS',
      'BAD_REQUEST',
    ]);
  });

  it('leaves out transactions on request, but not a configuration', async () => {
    const { blocks } = await launchThreeBlocks();
    const headers = await blocks(0n, 1n, { headersOnly: true });
    expect(headers.map(({ data }) => data.data.length)).toEqual([1, 0]);
    expect(headers.map(({ metadata }) => metadata)).toEqual(
      (await blocks(0n, 1n)).map(({ metadata }) => metadata),
    );
  });

  it('cuts off a reader before the block that removes it, and no other reader', async () => {
    const { openDeliver, broadcast, config } = await launchChannel();
    const streams = [org1, org2].map(({ peer }) => openDeliver(seek(0n, FOREVER, {}, peer)));
    await Promise.all(streams.map(nextOf));
    await broadcast(org2Removal(config));
    expect(await Promise.all(streams.map(nextOf))).toEqual([1, 'FORBIDDEN']);
  });
});

describe('an open request', () => {
  afterEach(() => void vi.useRealTimers());

  /** A chain of three blocks that grows when told to. */
  function open(envelope: Envelope) {
    const [call, consensus] = [new AbortController(), new AbortController()];
    const blocks = {
      height: 3n,
      grow: () => undefined as unknown,
      getBlock: vi.fn((number: bigint) => Promise.resolve(buildBlock(number, Buffer.of(), []))),
      waitForHeight: (_: bigint, signal: AbortSignal) =>
        new Promise<void>((resolve, reject) => {
          blocks.grow = () => resolve(void blocks.height++);
          signal.addEventListener('abort', () => reject(signal.reason as Error));
        }),
    };
    const refusal = vi.fn(() => undefined);
    const source: DeliverSource<unknown> = {
      blocks,
      refusal,
      configSequence: () => 0n,
      render: (block) => Number(block.header?.number),
      errored: () => consensus.signal,
    };
    const handler = new DeliverHandler({ timeWindowMs: 60_000, mutualTls: false, metrics, logger });
    const service = {
      dataType: 'block',
      source: () => source,
      status: (status: Status) => Status[status],
    } as const;
    const responses = handler.serve(service, Readable.from([envelope]), {
      remoteAddress: '',
      signal: call.signal,
    });
    return { next: async () => (await responses.next()).value, blocks, refusal, call, consensus };
  }

  it('reads a block only when asked, and judges the policy once', async () => {
    const { next, blocks, refusal } = open(seek(0n, FOREVER));
    expect([await next(), await next()]).toEqual([0, 1]);
    await settle();
    expect(blocks.getBlock).toHaveBeenCalledTimes(2);
    expect(refusal).toHaveBeenCalledTimes(1);
  });

  it('waits for the next commit', async () => {
    const { next, blocks } = open(seek('next-commit', FOREVER));
    const first = next();
    await settle();
    blocks.grow();
    expect(await first).toBe(3);
  });

  it.each([
    [false, 'SERVICE_UNAVAILABLE'],
    [true, 3],
  ])('with bestEffort %s, answers %s when consensus is lost', async (bestEffort, answer) => {
    const { next, blocks, consensus } = open(seek(3n, FOREVER, { bestEffort }));
    const first = next();
    await settle();
    consensus.abort(new Error('no leader'));
    await settle();
    blocks.grow();
    expect(await first).toBe(answer);
  });

  it('stops waiting when the client leaves', async () => {
    const { next, call } = open(seek(3n, FOREVER));
    const first = next();
    await settle();
    call.abort(new Error('gone'));
    await expect(first).rejects.toThrow('gone');
  });

  it('ends when the identity expires', async () => {
    const { next } = open(seek(0n, FOREVER));
    expect(await next()).toBe(0);
    vi.setSystemTime(org1.client.expiresAt.getTime() + 1);
    expect(await next()).toBe('FORBIDDEN');
  });

  it('does not pass off a fault of the disk as a status', async () => {
    const { next, blocks } = open(seek(0n, 0n));
    blocks.getBlock.mockRejectedValue(new Error('I/O error'));
    await expect(next()).rejects.toThrow('I/O error');
  });
});
