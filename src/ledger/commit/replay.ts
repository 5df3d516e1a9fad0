import type { Logger } from '../../runtime/logging/logger.js';
import { StorageError } from '../errors.js';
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
export async function replay(parts: LedgerParts, signal?: AbortSignal): Promise<void> {
  const { blocks, state, history, privateStore, blockToLive, logger } = parts;
  const { height, firstBlock } = blocks;
  const stateFrom = await resumeState(parts, signal);
  const historyFrom = history
    ? ((await resumePoint(history, firstBlock, height, logger.with({ database: 'history' }))) ??
      firstBlock)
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
  if (blocks.base)
    await (await import('../snapshot/import-private.js')).importMissing(parts, signal);
}

/** A state that starts again does so from nothing, or from the snapshot that the chain begins at. */
async function resumeState(parts: LedgerParts, signal: AbortSignal | undefined): Promise<bigint> {
  const { blocks, state } = parts;
  const logger = parts.logger.with({ database: 'state' });
  const lowest = blocks.base?.stateHeight ?? 0n;
  if (lowest > blocks.height) {
    throw new StorageError(
      `the block files of channel ${blocks.channelId} end at height ${blocks.height}, below that ` +
        `of its snapshot, ${lowest}: restore them from a backup, or join the channel again`,
    );
  }
  const savepoint = await resumePoint(state, lowest, blocks.height, logger);
  if (savepoint === undefined && blocks.base) {
    logger.info('Building the state from a snapshot', { block: lowest - 1n });
    await (await import('../snapshot/import-state.js')).importState(parts, signal);
  }
  return savepoint ?? lowest;
}

/**
 * Undefined once the database has been cleared: one that is ahead of the blocks cannot be wound back,
 * and one below `lowest` has no blocks to catch up from.
 */
async function resumePoint(
  database: Derived,
  lowest: bigint,
  height: bigint,
  logger: Logger,
): Promise<bigint | undefined> {
  const savepoint = await database.height();
  if (savepoint > 0n && savepoint >= lowest && savepoint <= height) return savepoint;
  if (savepoint > height) {
    logger.warn('A database is ahead of the block files; rebuilding it', { savepoint, height });
  }
  await database.clear();
  return undefined;
}
