import { mkdir, open, readdir, rename } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';

/** Makes the creation, renaming or removal of a folder's entries survive a power failure. */
export async function syncFolder(dir: string): Promise<void> {
  const handle = await open(dir, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Creates a folder and any missing parents, durably. Only the owner may enter what it creates. */
export async function makeFolder(dir: string): Promise<void> {
  const path = resolve(dir);
  const first = await mkdir(path, { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = path; made.length >= first.length; made = dirname(made)) {
    await syncFolder(dirname(made));
  }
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
