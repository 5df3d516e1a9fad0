import { mkdir, open, readdir, rename } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';

const SYNC_REFUSALS: readonly string[] = ['EACCES', 'EPERM', 'EROFS', 'EINVAL', 'ENOTSUP'];

/** Makes the creation, renaming or removal of a folder's entries survive a power failure. */
export async function syncFolder(dir: string): Promise<void> {
  const handle = await open(dir, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/**
 * Creates a folder and any missing parents, durably. Only the owner may enter what it creates. One
 * that exists is synced, since a process may have died between changing it and syncing it.
 */
export async function makeFolder(dir: string): Promise<void> {
  const path = resolve(dir);
  const first = await mkdir(path, { recursive: true, mode: 0o700 });
  if (first === undefined) return syncWhereAllowed([path, dirname(path)]);
  for (let made = path; made.length >= first.length; made = dirname(made)) {
    await syncFolder(dirname(made));
  }
}

/** Syncs every folder above `dir`: a process that died may have created any of them. */
export function syncAncestors(dir: string): Promise<void> {
  const ancestors: string[] = [];
  for (let path = resolve(dir); path !== dirname(path); path = dirname(path)) {
    ancestors.push(dirname(path));
  }
  return syncWhereAllowed(ancestors);
}

/** A folder that this process may not read or sync is not one that it made. */
async function syncWhereAllowed(dirs: readonly string[]): Promise<void> {
  const unlessRefused = (error: NodeJS.ErrnoException): void => {
    if (!SYNC_REFUSALS.includes(error.code ?? '')) throw error;
  };
  await Promise.all(dirs.map((dir) => syncFolder(dir).catch(unlessRefused)));
}

export async function moveDurably(from: string, to: string): Promise<void> {
  await rename(from, to);
  await Promise.all([...new Set([dirname(to), dirname(from)])].map(syncFolder));
}

/** The names in a folder, sorted; none if it does not exist. */
export async function listFolder(dir: string): Promise<string[]> {
  try {
    return (await readdir(dir)).sort();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return [];
    throw error;
  }
}
