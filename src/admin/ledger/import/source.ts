// The folders of a stopped Fabric node. Nothing here opens one of their files for writing.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { constants, createReadStream, existsSync } from 'node:fs';
import { chmod, copyFile, open, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, relative, sep } from 'node:path';

import { listFolder, makeFolder } from '../../../ledger/storage/folders.js';
import type { Cleanup } from '../../../runtime/cleanup.js';
import type { Progress } from '../progress.js';

const FLOCK_REFUSED = 1;

/**
 * Shares the lock that a running node holds on one of its databases, so that none starts until
 * `cleanup` runs. Node.js has no flock(2), but a lock that a child takes on our descriptor outlives
 * the child. Returns false if there is no way to tell.
 */
export async function keepStopped(role: string, lock: string, cleanup: Cleanup): Promise<boolean> {
  if (!existsSync(lock)) return false;
  const file = await open(lock, 'r');
  cleanup.defer(() => file.close());
  const child = spawn('flock', ['-n', '-s', '0'], { stdio: [file.fd, 'ignore', 'ignore'] });
  const [code] = (await once(child, 'exit').catch((): unknown[] => [])) as unknown[];
  if (code !== FLOCK_REFUSED) return code === 0;
  throw new Error(`Fabric's ${role} is running: it holds ${lock}. Stop it. Nothing was changed`);
}

/** One SHA-256 over the names and contents of all files in the folders. */
export async function fingerprint(folders: readonly string[], progress: Progress): Promise<string> {
  const all = createHash('sha256');
  for (const [position, folder] of folders.entries()) {
    for await (const path of filesIn(folder)) {
      progress(`Hashing ${path}`);
      const contents = createHash('sha256');
      for await (const chunk of createReadStream(path)) contents.update(chunk as Buffer);
      all.update(`${position}/${relative(folder, path)}\0`).update(contents.digest());
    }
  }
  return all.digest('hex');
}

/** The copies are their owner's to write, whatever the originals' modes. */
export async function copyFolder(from: string, to: string, progress: Progress): Promise<void> {
  for await (const path of filesIn(from)) {
    progress(`Copying ${path}`);
    const copy = join(to, relative(from, path));
    await makeFolder(dirname(copy));
    await copyFile(path, copy, constants.COPYFILE_FICLONE);
    await chmod(copy, 0o600);
  }
}

/** Whether `path` is `folder` or lies in it, through any links. Neither need exist. */
export async function isWithin(path: string, folder: string): Promise<boolean> {
  return relative(await resolved(folder), await resolved(path)).split(sep)[0] !== '..';
}

async function resolved(path: string): Promise<string> {
  return existsSync(path) ? realpath(path) : join(await resolved(dirname(path)), basename(path));
}

async function* filesIn(folder: string): AsyncGenerator<string, void> {
  for (const name of await listFolder(folder)) {
    // A volume's own folder, which only root may read.
    if (name === 'lost+found') continue;
    const path = join(folder, name);
    const found = await stat(path);
    if (found.isDirectory()) yield* filesIn(path);
    else if (found.isFile()) yield path;
  }
}
