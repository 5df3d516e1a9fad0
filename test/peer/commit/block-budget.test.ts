import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { BlockBudget } from '../../../src/peer/commit/block-budget.js';

const MB = 1024 * 1024;

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function admissions(budget, sizes) {
  const releases = new Map();
  sizes.forEach((bytes, at) => budget.take(bytes).then((release) => releases.set(at, release)));
  const admitted = () => vi.advanceTimersByTimeAsync(0).then(() => [...releases.keys()]);
  return { releases, admitted };
}

test('admits blocks in order as room is returned, and any one block when none is held', async () => {
  const { releases, admitted } = admissions(new BlockBudget(), [10 * MB, 90 * MB, 1 * MB]);
  expect(await admitted()).toEqual([0]);
  releases.get(0)();
  releases.get(0)();
  expect(await admitted()).toEqual([0, 1]);
  releases.get(1)();
  expect(await admitted()).toEqual([0, 1, 2]);
});

test('a small block passes those that wait', async () => {
  const { admitted } = admissions(new BlockBudget(), [16 * MB, 16 * MB, 1000]);
  expect((await admitted()).sort()).toEqual([0, 2]);
});

test('a block that stalls gives up its room', async () => {
  const { admitted } = admissions(new BlockBudget(), [16 * MB, 16 * MB, 16 * MB]);
  await vi.advanceTimersByTimeAsync(2000);
  expect(await admitted()).toEqual([0, 1]);
});
