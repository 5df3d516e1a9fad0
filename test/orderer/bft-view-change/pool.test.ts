import { describe, expect, it } from 'vitest';
import { REMEMBERED_REQUESTS, RequestPool } from '../../../src/orderer/consensus/bft/core/pool.js';
import { SETTINGS } from './host.js';

const request = (id: string, size = 10) => ({ id, bytes: Buffer.alloc(size) });
const ids = (requests: readonly { id: string }[]) => requests.map(({ id }) => id).join('');
const NOTHING = { forward: [], complain: false, removed: 0 };

/** One request for each letter, a second apart. */
function poolOf(letters: string) {
  const pool = new RequestPool(SETTINGS);
  for (const [index, id] of letters.split('').entries()) pool.add(request(id), index * 1000);
  return pool;
}

describe('the request pool', () => {
  it('is bounded in count and in bytes', () => {
    expect(poolOf('abcde').add(request('f'), 0)).toBe('full');
    const pool = new RequestPool(SETTINGS, 100);
    const answers = [81, 80, 21, 20].map((size) => pool.add(request(`${size}`, size), 0));
    expect(answers).toEqual(['too-large', 'added', 'full', 'added']);
    pool.drop('80');
    expect([pool.size, pool.bytes]).toEqual([1, 20]);
  });

  it('refuses a copy of what it holds or has seen decided, but not of what it dropped', () => {
    const pool = poolOf('abc');
    pool.decided(['b', 'x']);
    pool.drop('c');
    const answers = ['a', 'b', 'x', 'c'].map((id) => pool.add(request(id), 0));
    expect(answers).toEqual(['duplicate', 'duplicate', 'duplicate', 'added']);
  });

  it('forgets the oldest decisions', () => {
    const pool = poolOf('');
    pool.decided(Array.from({ length: 2 * REMEMBERED_REQUESTS + 1 }, (_, index) => `${index}`));
    expect(pool.add(request(`${REMEMBERED_REQUESTS - 1}`), 0)).toBe('added');
    expect(pool.add(request(`${REMEMBERED_REQUESTS}`), 0)).toBe('duplicate');
  });

  it('batches the oldest, by count and by bytes, and keeps them', () => {
    const pool = poolOf('abcd');
    expect([pool.hasFullBatch(), ids(pool.batch()), pool.size]).toEqual([true, 'abc', 4]);
    pool.decided(['a', 'c', 'd']);
    pool.add(request('e', 80), 0);
    expect(pool.hasFullBatch()).toBe(false);
    pool.add(request('f', 11), 0);
    expect([pool.hasFullBatch(), ids(pool.batch())]).toEqual([true, 'be']);
  });

  it('is not blocked by a request that a new limit has outgrown', () => {
    const pool = poolOf('ab');
    pool.configure({ ...SETTINGS, requestBatchMaxBytes: 5 });
    expect(ids(pool.batch())).toBe('a');
  });

  it('forwards, complains and gives up, once each and in turn, however long it was paused', () => {
    const pool = poolOf('ab');
    expect(pool.expire(1999)).toEqual(NOTHING);
    expect(ids(pool.expire(2000).forward)).toBe('a');
    expect(pool.expire(1e6)).toEqual({ ...NOTHING, forward: [request('b')], complain: true });
    expect(pool.expire(1e6 + 19_999)).toEqual(NOTHING);
    expect(pool.expire(1e6 + 180_000)).toEqual({ ...NOTHING, complain: true, removed: 1 });
    expect([ids(pool.all()), pool.add(request('a'), 2e6)]).toEqual(['b', 'added']);
  });

  it('does not complain of what was decided', () => {
    const pool = poolOf('abc');
    pool.expire(3000);
    pool.decided(['b', 'a', 'c']);
    pool.add(request('d'), 50_000);
    expect(pool.expire(51_000)).toEqual(NOTHING);
    expect(ids(pool.expire(52_000).forward)).toBe('d');
  });

  it('starts every timer afresh for a new leader', () => {
    const pool = poolOf('ab');
    pool.expire(2000);
    pool.stopTimers();
    expect(pool.expire(1e6)).toEqual(NOTHING);
    pool.restartTimers(1e6);
    expect(pool.expire(1e6 + 1999)).toEqual(NOTHING);
    expect(pool.expire(1e6 + 2000)).toEqual({ ...NOTHING, forward: pool.all() });
  });
});
