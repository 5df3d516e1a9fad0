import { open, rm } from 'node:fs/promises';

import { forgetLossBelow, readLoss } from '../repair/lost-blocks.js';
import { syncFolder } from '../storage/folders.js';
import { BlockFiles, type Position } from './files.js';
import { listBlockFiles, scanHeight } from './scan.js';

/** The greatest height that a chain is known to have had, whether or not its files still do. */
export async function greatestHeight(dir: string): Promise<bigint> {
  const synced = await new BlockFiles(dir).checksums.height();
  const heights = [await scanHeight(dir), synced, (await readLoss(dir))?.height ?? 0n];
  return heights.reduce((left, right) => (left > right ? left : right));
}

/** Deletes all that lies past `end`, last file first, so that what is left is always a chain. */
export async function cutBlockFiles(dir: string, end: Position): Promise<void> {
  const files = new BlockFiles(dir);
  // Blocks that are cut off on purpose must not be taken for lost.
  await files.checksums.cutAt(end);
  await forgetLossBelow(dir, await greatestHeight(dir));
  await syncFolder(dir);
  for (const file of (await listBlockFiles(dir)).reverse()) {
    if (file <= end.file) break;
    await rm(files.path(file));
    await syncFolder(dir);
  }
  const handle = await open(files.path(end.file), 'r+');
  try {
    await handle.truncate(end.offset);
    await handle.sync();
  } finally {
    await handle.close();
  }
}
