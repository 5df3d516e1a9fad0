import type { Logger } from '../../runtime/logging/logger.js';
import { completeUpdates, type LedgerParts } from './committer.js';
import { rejudgeBlock } from './judge.js';

interface Derived {
  height(): Promise<bigint>;
  clear(): Promise<void>;
}

const PROGRESS_EVERY_BLOCKS = 1000n;

/**
 * Brings the state and the history up to the block store from their savepoints. Each block is one
 * atomic step, so this may be interrupted and run again.
 */
export async function replay(parts: LedgerParts): Promise<void> {
  const { blocks, state, history, privateStore, blockToLive, logger } = parts;
  const { height } = blocks;
  const stateFrom = await resumePoint(state, height, logger.with({ database: 'state' }));
  const historyFrom = history
    ? await resumePoint(history, height, logger.with({ database: 'history' }))
    : height;
  const first = stateFrom < historyFrom ? stateFrom : historyFrom;
  for (let number = first; number < height; number++) {
    if (height > 1n && (number - first) % PROGRESS_EVERY_BLOCKS === 0n) {
      logger.info('Replaying blocks into the state and history', { block: number, height });
    }
    const judgement = await rejudgeBlock(await blocks.getBlock(number), state);
    if (number >= stateFrom) {
      await completeUpdates(judgement, await privateStore.held(number), blockToLive);
      await state.apply(judgement.state.updates, number + 1n, judgement.codes.length - 1);
    }
    if (number >= historyFrom) await history?.add(number, judgement.valid);
  }
}

/** A database that is ahead of the blocks cannot be wound back, so it starts again from nothing. */
async function resumePoint(database: Derived, height: bigint, logger: Logger): Promise<bigint> {
  const savepoint = await database.height();
  if (savepoint > 0n && savepoint <= height) return savepoint;
  if (savepoint > height) {
    logger.warn('A database is ahead of the block files; rebuilding it', { savepoint, height });
  }
  await database.clear();
  return 0n;
}
