import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { StorageError } from '../../ledger/errors.js';
import { listFolder, moveDurably } from '../../ledger/storage/folders.js';

const FILE = 'created-below';

/**
 * The number of the system channel's first block whose channel may not have been created yet. It
 * tells a creation that a crash cut short from a channel that was lost, which under solo must not
 * begin again at block 0. `dir` holds the system channel's block files.
 */
export async function readBookmark(dir: string): Promise<bigint> {
  if (!(await listFolder(dir)).includes(FILE)) return 0n;
  const path = join(dir, FILE);
  const text = (await readFile(path, 'utf8')).trim();
  if (/^\d{1,20}$/.test(text)) return BigInt(text);
  throw new StorageError(`${path} should hold a block number: correct it, or delete it`);
}

export async function writeBookmark(dir: string, number: bigint): Promise<void> {
  const path = join(dir, FILE);
  await writeFile(`${path}.tmp`, String(number), { flush: true, mode: 0o600 });
  await moveDurably(`${path}.tmp`, path);
}
