import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { type Answer, Failure } from '../../../src/peer/gateway/answers.js';
import { type Candidate, Canvass, type Quorum } from '../../../src/peer/gateway/canvass.js';
import { Punctuality } from '../../../src/peer/gateway/punctuality.js';
import { seat } from '../../../src/peer/gateway/seating.js';
import { Status } from '../../../src/runtime/grpc/status.js';
import { ProposalResponse } from '../../../src/wire/pb/peer.js';

const [self, a1, a2, b1, b2, c1] = ['self', 'a1', 'a2', 'b1', 'b2', 'c1'].map((id): Candidate => ({
  id,
  isSelf: id === 'self',
  mspId: id,
  endpoint: id,
}));
const BROKEN = new Failure(Status.ABORTED, 'broken');
const says = (text: string) => ProposalResponse.create({ payload: Buffer.from(text) });

/** Each layout lists groups, once for each peer that it needs of them. */
function quorum(groups: Candidate[][], ...layouts: number[][]): Quorum {
  const count = (layout: number[]) =>
    new Map(layout.map((group) => [group, layout.filter((it) => it === group).length]));
  return { peers: [...new Set(groups.flat())], groups, layouts: layouts.map(count) };
}

/** A peer answers in 10 ms and like the others, unless it is given a delay or an answer. */
async function canvass(
  wanted: Quorum,
  behaviour: Record<string, number | Answer> = {},
  { punctuality = new Punctuality(), signal = new AbortController().signal } = {},
) {
  const startedAt = performance.now();
  const asked: string[] = [];
  const signals = new Map<string, AbortSignal>();
  const ask = ({ id }: Candidate, unwanted) => {
    asked.push(`${id}@${performance.now() - startedAt}`);
    signals.set(id, unwanted);
    const given = behaviour[id] ?? 10;
    const [delay, answer] = typeof given === 'number' ? [given, says('same')] : [10, given];
    return new Promise<Answer>((resolve) => delay < Infinity && setTimeout(resolve, delay, answer));
  };
  const run = new Canvass(ask, punctuality, signal);
  const outcome = run.collect(wanted).then((replies) => ({
    replies: replies?.map(({ peer }) => peer.id),
    tookMs: performance.now() - startedAt,
  }));
  const closed = outcome.finally(() => run.close());
  const [result] = await Promise.all([closed, vi.runAllTimersAsync()]);
  return { ...result, asked, signals, failed: run.setbacks.map(({ peer }) => peer.id) };
}

describe('a canvass', () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  it('asks the best peers of the smallest layout, all at once, and no others', async () => {
    expect(
      await canvass(quorum([[a1, a2], [b1, b2], [c1]], [0, 0, 2], [1, 2], [0, 1])),
    ).toMatchObject({ asked: ['a1@0', 'b1@0'], replies: ['a1', 'b1'], tookMs: 10 });
  });

  it('replaces a peer that fails, within its group and then by another layout', async () => {
    const wanted = quorum([[a1], [b1, b2], [c1]], [0, 1], [0, 2]);
    expect(await canvass(wanted, { b1: BROKEN, b2: BROKEN })).toMatchObject({
      asked: ['a1@0', 'b1@0', 'b2@10', 'c1@20'],
      replies: ['a1', 'c1'],
      failed: ['b1', 'b2'],
    });
  });

  it('replaces a peer that disagrees', async () => {
    const result = await canvass(quorum([[a1], [b1, b2]], [0, 1]), { b1: says('other') });
    expect(result).toMatchObject({ replies: ['a1', 'b2'], failed: ['b1'] });
  });

  it('goes round a stalled peer, calls it off, and avoids it for a while', async () => {
    const options = { punctuality: new Punctuality() };
    const wanted = quorum([[a1], [b1], [c1]], [0, 1], [0, 2]);
    const first = await canvass(wanted, { b1: Infinity }, options);
    expect(first).toMatchObject({ replies: ['a1', 'c1'], tookMs: 510 });
    expect(first.signals.get('b1')?.aborted).toBe(true);
    expect(await canvass(wanted, {}, options)).toMatchObject({ asked: ['a1@0', 'c1@0'] });
    vi.advanceTimersByTime(10_000);
    expect(await canvass(wanted, {}, options)).toMatchObject({ asked: ['a1@0', 'b1@0'] });
  });

  it('waits for a slow peer that it needs, or that beats its stand-in', async () => {
    expect(await canvass(quorum([[a1]], [0]), { a1: 9000 })).toMatchObject({ replies: ['a1'] });
    expect(await canvass(quorum([[a1, a2]], [0]), { a1: 700, a2: Infinity })).toMatchObject({
      asked: ['a1@0', 'a2@500'],
      replies: ['a1'],
      tookMs: 700,
    });
  });

  it('has more patience with a peer that is usually slow', async () => {
    const options = { punctuality: new Punctuality() };
    await canvass(quorum([[a1]], [0]), { a1: 800 }, options);
    const { asked } = await canvass(quorum([[a1, a2]], [0]), { a1: 1500 }, options);
    expect(asked).toEqual(['a1@0']);
  });

  it('leaves a slow call on this peer to its own organisation', async () => {
    const { asked } = await canvass(quorum([[self], [b1]], [0], [1]), { self: 9000 });
    expect(asked).toEqual(['self@0']);
    const shared = await canvass(quorum([[self, a1], [b1]], [0], [1]), { self: Infinity });
    expect(shared.replies).toEqual(['a1']);
  });

  it('hears out prompt peers once all is lost, but not a stalled one', async () => {
    const wanted = quorum([[a1], [b1], [c1]], [0, 1, 2]);
    expect(await canvass(wanted, { a1: BROKEN, b1: BROKEN, c1: Infinity })).toMatchObject({
      replies: undefined,
      failed: ['a1', 'b1'],
      tookMs: 500,
    });
  });

  it('ends when the client leaves', async () => {
    const client = new AbortController();
    setTimeout(() => client.abort(new Error('gone')), 100);
    await expect(canvass(quorum([[a1]], [0]), { a1: Infinity }, client)).rejects.toThrow('gone');
  });
});

describe('seating', () => {
  it('fills a layout with distinct peers whenever that can be done', () => {
    const peers = [0, 1, 2, 3, 4];
    const possible = ([group, ...rest]: number[][], taken: number[]): boolean =>
      !group || group.some((peer) => !taken.includes(peer) && possible(rest, [...taken, peer]));
    const demand = fc.tuple(fc.subarray(peers), fc.integer({ min: 1, max: 2 }));
    const property = fc.property(fc.array(demand, { minLength: 1, maxLength: 4 }), (demands) => {
      const layout = new Map(demands.map(([, quantity], index) => [index, quantity]));
      const seats = demands.flatMap(([group, quantity]) => Array<number[]>(quantity).fill(group));
      const groups = demands.map(([group]) => group);
      const seated = seat(layout, groups, peers);
      expect(new Set(seated).size).toBe(possible(seats, []) ? seats.length : 0);
      seated?.forEach((peer, index) => expect(seats[index]).toContain(peer));
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});
