import type { Cleanup } from '../../runtime/cleanup.js';
import { completeUpdates, type LedgerParts } from '../commit/committer.js';
import { rejudgeBlock } from '../commit/judge.js';
import { PrivateStore } from '../private/private-store.js';
import type { StateSnapshot } from '../state/database.js';
import { LevelState } from '../state/leveldb.js';
import { openDatabase } from '../storage/database.js';
import { Partition } from '../storage/partition.js';
import { importState } from './import-state.js';

interface PastStateOptions {
  /** For a database of its own, which the caller deletes. */
  readonly dir: string;
  readonly height: bigint;
  /** Where to begin, if not where the chain does. */
  readonly from?: Pick<LedgerParts['blocks'], 'base' | 'snapshotDir'>;
  readonly progress?: (step: string) => void;
  readonly signal: AbortSignal | undefined;
  /** Is given what closes it. */
  readonly cleanup: Cleanup;
}

const PROGRESS_EVERY_BLOCKS = 10_000n;

/** The public and hashed state at an earlier height, worked out again from the chain's beginning. */
export async function pastState(
  { blocks, blockToLive, logger }: LedgerParts,
  { dir, height, from = blocks, progress, signal, cleanup }: PastStateOptions,
): Promise<StateSnapshot> {
  const database = await openDatabase(dir, { name: 'state for a snapshot', version: 1 });
  cleanup.defer(() => database.close());
  const state = await LevelState.open(new Partition(database, 'state'), logger);
  cleanup.defer(() => state.close());
  // An empty store, so that no private value is written outside the ledger's own folders.
  const privateStore = await PrivateStore.open(new Partition(database, 'private'));
  let keys = 0;
  const onKeys = (count: number): void => progress?.(`${(keys += count)} keys`);
  await importState({ blocks: from, state, privateStore, blockToLive }, signal, onKeys);
  const first = await state.height();
  for (let number = first; number < height; number++) {
    signal?.throwIfAborted();
    if (progress) progress(`block ${number} of ${height - 1n}`);
    else if ((number - first) % PROGRESS_EVERY_BLOCKS === 0n) {
      logger.info('Replaying blocks for a snapshot', { block: number, height });
    }
    const judgement = await rejudgeBlock(await blocks.getBlock(number), state);
    await completeUpdates(judgement, [], blockToLive);
    await state.apply(judgement.state.updates, number + 1n);
  }
  const view = state.snapshot();
  cleanup.defer(() => view.close());
  return view;
}
