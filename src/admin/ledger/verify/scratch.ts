import { rm } from 'node:fs/promises';
import { join } from 'node:path';

import { VERIFYING_FOLDER } from '../../../ledger/blocks/folder.js';
import { openDatabase } from '../../../ledger/storage/database.js';
import { type Batch, Partition } from '../../../ledger/storage/partition.js';
import type { Cleanup } from '../../../runtime/cleanup.js';

export type Scratch = (name: string) => Promise<Partition>;

/** Nothing in it has to survive a crash, so it has no savepoint and is never synced. */
class ScratchPartition extends Partition {
  override async write(_: bigint, fill: (batch: Batch) => void | Promise<void>): Promise<void> {
    const batch = this.database.batch();
    try {
      await fill(batch);
      await batch.write();
    } finally {
      await batch.close();
    }
  }
}

/**
 * Makes empty databases beside a node's own, where there is room and where private data may lie.
 * `cleanup` deletes them, and if that never runs, the next call or the node's next start does.
 */
export async function openScratch(
  store: string,
  channelId: string,
  cleanup: Cleanup,
): Promise<Scratch> {
  const root = join(store, VERIFYING_FOLDER);
  const remove = (): Promise<void> => rm(root, { recursive: true, force: true });
  await remove();
  cleanup.defer(remove);
  return async (name) => {
    const database = await openDatabase(join(root, name), { name: 'scratch copy', version: 1 });
    cleanup.defer(() => database.close());
    return new ScratchPartition(database, channelId);
  };
}
