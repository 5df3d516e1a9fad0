import { accessSync, constants, existsSync, statfsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { FILES_FORMAT } from '../ledger/blocks/folder.js';
import { refuseForeignDatabase } from '../ledger/storage/database.js';
import { checkFormat } from '../ledger/storage/format.js';
import type { Findings } from './findings.js';

const MIB = 1024 * 1024;
/** One block file, and four of them. */
const MIN_FREE_BYTES = 64 * MIB;
const LOW_FREE_BYTES = 256 * MIB;

export interface DataFolder {
  readonly path: string;
  readonly setting: string;
  /** The folders inside it that hold a LevelDB, once the node has run. */
  readonly databases?: readonly string[];
  /** The folder that holds `chains/` and `index/`. */
  readonly blockStore?: string;
}

/** Creates nothing: a folder that is missing is judged by the nearest one above it. */
export async function checkDisk(findings: Findings, folder: DataFolder): Promise<void> {
  const { path, setting, databases = [], blockStore } = folder;
  let nearest = path;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  if (!checkWritable(findings, nearest, folder)) return;
  checkSpace(findings, path, statfsSync(nearest));
  const remedy = `give this node a folder of its own in ${setting}`;
  try {
    for (const dir of databases.map((name) => join(path, name)).filter(existsSync)) {
      if (!checkWritable(findings, dir, folder)) return;
      await refuseForeignDatabase(dir);
    }
    if (blockStore !== undefined) await checkFormat(blockStore, FILES_FORMAT);
  } catch (error) {
    findings.refusal('disk', path, remedy, error);
  }
}

export function checkSpace(
  findings: Findings,
  path: string,
  { bavail, bsize }: { readonly bavail: number; readonly bsize: number },
): void {
  const free = bavail * bsize;
  const amount = `${Math.floor(free / MIB)} MiB`;
  if (free >= LOW_FREE_BYTES)
    return findings.ok('disk', path, `it is writable, with ${amount} free`);
  findings.add({
    severity: free < MIN_FREE_BYTES ? 'error' : 'warning',
    check: 'disk',
    file: path,
    message: `only ${amount} are free, and a channel stops when it cannot write a block`,
    remedy: 'free some space, or enlarge the volume',
  });
}

function checkWritable(findings: Findings, dir: string, { path, setting }: DataFolder): boolean {
  const stats = statSync(dir);
  if (!stats.isDirectory()) {
    const message = `it is a file, and ${setting} needs the folder ${path}`;
    findings.error('disk', dir, message, `move the file away, or change ${setting}`);
    return false;
  }
  try {
    accessSync(dir, constants.W_OK | constants.X_OK);
    return true;
  } catch (error) {
    const user = process.getuid?.() ?? 'of the node';
    const [reason, remedy] =
      (error as NodeJS.ErrnoException).code === 'EROFS'
        ? ['it is mounted read-only', `mount a writable volume at ${path}`]
        : [
            `it belongs to user ${stats.uid}`,
            `create ${path} if need be, and chown -R it to user ${user}`,
          ];
    findings.error('disk', dir, `user ${user} cannot write there (${setting}): ${reason}`, remedy);
    return false;
  }
}
