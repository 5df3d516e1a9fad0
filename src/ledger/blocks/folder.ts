// A block store's folder, as the provider and the offline commands both find it.
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { unlessMalformed } from '../../wire/errors.js';
import { Block } from '../../wire/pb/common.js';
import { StorageError } from '../errors.js';
import { listFolder } from '../storage/folders.js';
import { markFormat, type StoreFormat } from '../storage/format.js';
import { keptSnapshotDir, readBase } from './base.js';
import type { IndexScope, IndexSeed } from './block-index.js';

/** Format 2 is format 1 with chains that begin above block 0. A store is marked with the least. */
export const FILES_FORMAT: StoreFormat = { name: 'block store', version: 2 };

export const INDEX_FORMATS: Record<IndexScope, StoreFormat> = {
  numbers: { name: 'block number index', version: 1 },
  transactions: { name: 'block and transaction index', version: 1 },
};
/** What `ledgerd ledger verify` builds, private values included, and leaves if it is interrupted. */
export const VERIFYING_FOLDER = 'verifying';
export const JOIN_BLOCK_FILE = 'join.block';
export const CHANNEL_NAME = /^[a-z][a-z0-9.-]{0,248}$/;

/** Keeps a ledgerd that would look for block 0 from opening the block store in `dir`. */
export function markHasBases(dir: string): Promise<void> {
  return markFormat(dir, FILES_FORMAT);
}

export async function indexSeed(dir: string, signal?: AbortSignal): Promise<IndexSeed | undefined> {
  const base = await readBase(dir);
  if (base === undefined) return undefined;
  const { keptTxIds } = await import('../snapshot/import.js');
  return { base, txIds: () => keptTxIds(keptSnapshotDir(dir, base), signal) };
}

/** The channels in a `chains` folder. */
export async function listChannels(dir: string): Promise<string[]> {
  const entries = await readdir(dir, { withFileTypes: true });
  return entries
    .filter((entry) => !entry.isFile() && CHANNEL_NAME.test(entry.name))
    .map((entry) => entry.name)
    .sort();
}

/** The block that the channel in a folder must grow to, if it has not yet. */
export async function readJoinBlock(dir: string): Promise<Block | undefined> {
  if (!(await listFolder(dir)).includes(JOIN_BLOCK_FILE)) return undefined;
  const path = join(dir, JOIN_BLOCK_FILE);
  const bytes = await readFile(path);
  const block = unlessMalformed(() => Block.decode(bytes));
  if (block) return block;
  throw new StorageError(`${path} is damaged: remove the channel and join it again`);
}
