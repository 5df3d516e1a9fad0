import { setImmediate as settle } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { readAhead } from '../../src/orderer/broadcast/read-ahead.js';
import { SharedRate, Throttle } from '../../src/orderer/broadcast/throttle.js';
import { BlockCutter, messageBytes } from '../../src/orderer/consensus/block-cutter.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { Envelope } from '../../src/wire/pb/common.js';
import { org1 } from '../support/orderer.js';

function counting(limit: number, failure?: Error) {
  const source = {
    taken: 0,
    async *[Symbol.asyncIterator]() {
      while (source.taken < limit) yield await Promise.resolve(source.taken++);
      if (failure) throw failure;
    },
  };
  return source;
}

describe('readAhead', () => {
  const same = (items: number[]) => Promise.resolve(items);
  const roomy = { maxItems: 9, maxBytes: 9, maxBatchItems: 2 };

  it.each([
    ['items', { maxItems: 5, maxBytes: 1000 }, 5],
    ['bytes', { maxItems: 1000, maxBytes: 30 }, 3],
  ])('stops reading at its limit in %s', async (_, limits, taken) => {
    const source = counting(100);
    const results = readAhead(source, same, () => 10, { ...roomy, ...limits });
    await results.next();
    await settle();
    expect(source.taken).toBe(taken);
    await results.return();
    await settle();
    expect(source.taken).toBe(taken);
  });

  it('keeps the order when later items finish first, and reports a broken source last', async () => {
    const slowFirst = async (items: number[]) => (items[0] === 0 ? settle(items) : items);
    const source = counting(3, new Error('hung up'));
    const seen: number[][] = [];
    const drain = async () => {
      for await (const item of readAhead(source, slowFirst, () => 1, roomy)) seen.push(item);
    };
    await expect(drain()).rejects.toThrow('hung up');
    expect(seen).toEqual([[0, 1], [2]]);
  });

  it('does not hold an item back until its batch is full', async () => {
    async function* lone() {
      yield 7;
      await new Promise(() => undefined);
    }
    const results = readAhead(lone(), same, () => 1, roomy);
    expect((await results.next()).value).toEqual([7]);
    await results.return();
  });
});

describe('throttling', () => {
  const options = { rate: 10, inactivityTimeoutMs: 5000 };

  it("allows a second's worth at once, then spaces messages out", () => {
    const rate = new SharedRate(options);
    const delays = Array.from({ length: 12 }, () => rate.charge('a', 0));
    expect(delays).toEqual([...Array<number>(10).fill(0), 100, 200]);
  });

  it('halves a share while a second caller is active', () => {
    const rate = new SharedRate(options);
    const burstAt = (nowMs: number) =>
      Array.from({ length: 10 }, () => rate.charge('a', nowMs)).filter((ms) => ms === 0).length;
    rate.charge('b', 0);
    expect(burstAt(0)).toBe(5);
    expect(burstAt(6000)).toBe(10);
  });

  it('holds a message back until its time or the end of the call', async () => {
    const call = new AbortController();
    const throttle = new Throttle({ ...options, rate: 1 / 3600 });
    const next = throttle.pace(counting(1), org1.tls().certificate.raw, call.signal).next();
    expect(await Promise.race([next, settle('waiting')])).toBe('waiting');
    call.abort();
    expect((await next).value).toBe(0);
  });
});

describe('BlockCutter', () => {
  const size = { maxMessageCount: 4, preferredMaxBytes: 100, absoluteMaxBytes: 1000 };
  const ofBytes = (bytes: number) => ({
    payload: Buffer.alloc(bytes - 1),
    signature: Buffer.of(1),
  });

  it('keeps the order, and fills each batch as far as the limits allow', () => {
    const property = fc.property(fc.array(fc.integer({ min: 2, max: 130 })), (sizes) => {
      const cutter = new BlockCutter('c', disabledMetrics);
      const cut = [...sizes.flatMap((bytes) => cutter.add(ofBytes(bytes), size)), ...cutter.cut()];
      const batches = cut.map((batch) =>
        batch.map((bytes) => messageBytes(Envelope.decode(bytes))),
      );
      expect(batches.flat()).toEqual(sizes);
      for (const [index, batch] of batches.entries()) {
        const total = batch.reduce((a, b) => a + b);
        const following = batches[index + 1]?.[0] ?? Infinity;
        expect(batch.length === 1 || (batch.length <= 4 && total <= 100)).toBe(true);
        expect(batch.length === 4 || total + following > 100).toBe(true);
      }
    });
    fc.assert(property, { seed: 7 });
  });

  it('cuts an oversized transaction at once, and alone', () => {
    const cutter = new BlockCutter('c', disabledMetrics);
    expect(cutter.add(ofBytes(100), size)).toEqual([]);
    expect(cutter.add(ofBytes(101), size).map((batch) => batch.length)).toEqual([1, 1]);
  });

  it('leaves out bytes that were smuggled in beside the payload', () => {
    const plain = Envelope.encode(ofBytes(5));
    const padded = Envelope.decode(Buffer.concat([plain, Buffer.of(0x1a, 2, 7, 7)]));
    const cutter = new BlockCutter('c', disabledMetrics);
    cutter.add(padded, size);
    expect(cutter.cut()).toEqual([[plain]]);
  });
});
