// Private data is in no block, but the blocks say what there was, and other peers have it.
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import type { LedgerParts } from '../commit/committer.js';
import { type Judgement, rejudgeBlock } from '../commit/judge.js';
import type { MissingPrivateWrites } from '../commit/request.js';
import { expiryPolicy } from '../private/expiry.js';
import { findPurges } from '../private/private-state.js';
import { listFolder, syncFolder } from '../storage/folders.js';

const MARK = 'lost-private-data';

/** Marks each channel in `chains`, before their private data store starts from nothing. */
export async function noteLostPrivateData(chains: string): Promise<void> {
  for (const name of await listFolder(chains)) {
    const dir = join(chains, name);
    if (!(await listFolder(dir).catch(() => [])).some((it) => it.startsWith('blockfile_')))
      continue;
    await writeFile(join(dir, MARK), '', { mode: 0o600 });
    await syncFolder(dir);
  }
}

/**
 * If the channel is marked, records the private writes of its blocks as missing, with their purges
 * and expiry, so that reconciliation fetches them. Safe to interrupt.
 */
export async function listLostPrivateData(parts: LedgerParts, signal?: AbortSignal): Promise<void> {
  const { blocks, state, privateStore, blockToLive, logger } = parts;
  if (!(await listFolder(blocks.dir)).includes(MARK)) return;
  logger.warn('The private data store was lost; listing what to fetch again from other peers');
  for (let blockNumber = blocks.firstBlock; blockNumber < blocks.height; blockNumber++) {
    signal?.throwIfAborted();
    const judgement = await rejudgeBlock(await blocks.getBlock(blockNumber), state);
    const write = await privateStore.prepare({
      blockNumber,
      held: await privateStore.held(blockNumber),
      missing: privateWritesOf(judgement),
      purges: findPurges(judgement),
      expiryOf: expiryPolicy(blockToLive, blockNumber, judgement.state),
    });
    await write();
  }
  await rm(join(blocks.dir, MARK));
  await syncFolder(blocks.dir);
}

/** None is marked as eligible, so the reconciler asks for those of the peer's present collections. */
function privateWritesOf({ valid }: Judgement): MissingPrivateWrites[] {
  return valid.flatMap(({ txIndex, rwset }) =>
    rwset.flatMap(({ namespace, collections }) =>
      collections
        .filter(({ privateHash }) => privateHash.length > 0)
        .map(({ name }) => ({ txIndex, namespace, collection: name, eligible: false })),
    ),
  );
}
