import { expect, it } from 'vitest';
import { Backoff, sleep } from '../../src/runtime/backoff.js';
import { Cleanup } from '../../src/runtime/cleanup.js';

it('cleans up in reverse, once, past a failing step', async () => {
  const steps: string[] = [];
  const cleanup = new Cleanup();
  cleanup.defer(() => steps.push('store'));
  cleanup.defer(() => Promise.reject(new Error('stuck')));
  cleanup.defer(() => sleep(1).then(() => steps.push('server')));
  await expect(Promise.all([cleanup.run(), cleanup.run()])).rejects.toThrow('stuck');
  expect(steps).toEqual(['server', 'store']);
});

it('undoes a start that fails, and reports its cause', async () => {
  const steps: string[] = [];
  const starting = Cleanup.onFailure(async (cleanup) => {
    cleanup.defer(() => steps.push('store'));
    cleanup.defer(() => Promise.reject(new Error('aftermath')));
    throw new Error('busy port');
  });
  await expect(starting).rejects.toThrow('busy port');
  expect(steps).toEqual(['store']);
});

it('backs off up to a limit, until reset', () => {
  const backoff = new Backoff({ initialMs: 100, maxMs: 350 });
  expect([1, 2, 3, 4].map(() => backoff.next())).toEqual([100, 200, 350, 350]);
  backoff.reset();
  expect(backoff.next()).toBe(100);
});

it('wakes a sleeper on abort', async () => {
  const controller = new AbortController();
  const waiting = new Backoff({ initialMs: Infinity, maxMs: Infinity }).wait(controller.signal);
  expect(await Promise.race([waiting, sleep(10).then(() => 'asleep')])).toBe('asleep');
  controller.abort();
  await waiting;
});
