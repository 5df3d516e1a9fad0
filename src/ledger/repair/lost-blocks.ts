// What a channel remembers of blocks that were synced, and so perhaps delivered, and are gone.
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { StorageError } from '../errors.js';
import { listFolder, moveDurably, syncFolder } from '../storage/folders.js';

const LOST_HEIGHT = 'lost-height';

export interface Loss {
  /** The height that the chain once had. */
  readonly height: bigint;
  /** The file that says so. */
  readonly path: string;
}

/** `dir` holds the channel's block files. */
export async function readLoss(dir: string): Promise<Loss | undefined> {
  if (!(await listFolder(dir)).includes(LOST_HEIGHT)) return undefined;
  const path = join(dir, LOST_HEIGHT);
  const text = (await readFile(path, 'utf8')).trim();
  if (/^\d{1,20}$/.test(text)) return { height: BigInt(text), path };
  throw new StorageError(`${path} should hold a block height: correct it, or delete it`);
}

/** Call it before destroying the evidence. */
export async function noteLoss(dir: string, height: bigint): Promise<void> {
  if (height <= ((await readLoss(dir))?.height ?? 0n)) return;
  const path = join(dir, LOST_HEIGHT);
  await writeFile(`${path}.tmp`, `${height}\n`, { flush: true, mode: 0o600 });
  await moveDurably(`${path}.tmp`, path);
}

export async function forgetLossBelow(dir: string, height: bigint): Promise<void> {
  const loss = await readLoss(dir);
  if (loss && loss.height <= height) await rm(loss.path);
}

/** What is cut off may be the only copy of a block, and nearly whole. */
export async function keepRemains(dir: string, number: bigint, bytes: Buffer): Promise<void> {
  await writeFile(join(dir, `damaged_${number}`), bytes, { flush: true, mode: 0o600 });
  await syncFolder(dir);
}
