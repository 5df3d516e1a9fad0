// Lets commands find an ephemeral network where they look for a lasting one.
import { mkdirSync, readFileSync, rmdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CONNECTION_FILE, replaceFile, writerOf } from '../../devnet/folder.js';
import type { DevNetwork } from '../../devnet/network.js';
import type { Cleanup } from '../../runtime/cleanup.js';

/**
 * Copies the network's connection.json into `folder` until `cleanup` puts things back. It returns
 * false if the folder is read-only, or leads to another network that is running.
 */
export function postSign(network: DevNetwork, folder: string, cleanup: Cleanup): boolean {
  const file = join(folder, CONNECTION_FILE);
  const earlier = attempt(() => readFileSync(file));
  const owner = writerOf(file);
  if (owner && attempt(() => process.kill(owner, 0))) return false;
  try {
    const isNew = mkdirSync(folder, { recursive: true }) !== undefined;
    if (isNew) cleanup.defer(() => attempt(() => rmdirSync(folder)));
    replaceFile(file, readFileSync(network.connectionFile));
  } catch {
    return false;
  }
  cleanup.defer(() => {
    if (writerOf(file) !== process.pid) return;
    if (earlier) replaceFile(file, earlier);
    else rmSync(file, { force: true });
  });
  return true;
}

/** For a look at a folder that anyone may have changed, where failure is an answer too. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
