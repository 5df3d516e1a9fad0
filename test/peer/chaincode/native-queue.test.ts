import { setImmediate } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import {
  BuildQueue,
  MAX_RUNNING_BUILDS,
  MAX_WAITING_BUILDS,
} from '../../../src/peer/chaincode/native/queue.js';

async function fullQueue(signal = new AbortController().signal) {
  const queue = new BuildQueue();
  const ends = [];
  const build = () => new Promise((resolve, reject) => ends.push({ resolve, reject }));
  const running = Array.from({ length: MAX_RUNNING_BUILDS }, () => queue.run(build, signal));
  await setImmediate();
  return { queue, ends, running };
}

test('a build waits for a place, which even a failure frees', async () => {
  const { queue, ends, running } = await fullQueue();
  const build = vi.fn(async () => 'built');
  const waiting = queue.run(build, new AbortController().signal);
  await setImmediate();
  expect(build).not.toHaveBeenCalled();
  ends[0].reject(new Error('broken'));
  await expect(running[0]).rejects.toThrow('broken');
  expect(await waiting).toBe('built');
});

test('an abort ends a wait at once, but not a build that has begun', async () => {
  const stopping = new AbortController();
  const { queue, ends, running } = await fullQueue(stopping.signal);
  const build = vi.fn();
  const waiting = queue.run(build, stopping.signal);
  stopping.abort(new Error('stopping'));
  await expect(waiting).rejects.toThrow('stopping');
  ends[0].resolve('cleaned up');
  expect(await running[0]).toBe('cleaned up');
  await setImmediate();
  expect(build).not.toHaveBeenCalled();
});

test('a build is refused when too many wait', async () => {
  const { queue } = await fullQueue();
  const add = () => queue.run(vi.fn(), new AbortController().signal);
  for (let count = 0; count < MAX_WAITING_BUILDS; count++) void add();
  await expect(add()).rejects.toThrow('100 builds are already waiting');
});
