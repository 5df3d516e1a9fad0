import { constants } from 'node:fs';
import {
  cp,
  mkdir,
  mkdtemp,
  open,
  readdir,
  readFile,
  rename,
  rm,
  writeFile,
} from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { JsonFields } from '../json.js';
import { CONNECTION_FILE } from './connection-file.js';
import type { BuildFolders } from './external-builder.js';

export const INFO_FILE = 'build-info.json';
const CONCURRENT_SYNCS = 16;

export interface CachedBuild {
  readonly builderName: string;
  /** The folder that `bin/build` filled. */
  readonly output: string;
  /** The connection.json that `bin/release` gave, for chaincode that the peer dials. */
  readonly connection: JsonFields | undefined;
}

/** What external builders made, as `externalbuilder/builds/<label>-<hash>/`. */
export class BuildCache {
  private readonly builds: string;
  private readonly staging: string;
  private stagingReady: Promise<unknown> | undefined;

  constructor(fileSystemPath: string) {
    this.builds = join(fileSystemPath, 'externalbuilder', 'builds');
    this.staging = join(fileSystemPath, 'externalbuilder', 'staging');
  }

  async find(packageId: string): Promise<CachedBuild | undefined> {
    const folder = this.folderOf(packageId);
    const info = await readJson(join(folder, INFO_FILE));
    if (info === undefined) return undefined;
    return {
      builderName: info.text('builder_name'),
      output: join(folder, 'bld'),
      connection: await readJson(join(folder, 'release', 'chaincode', 'server', CONNECTION_FILE)),
    };
  }

  /** Keeps a finished build. It appears by one rename, so a crash never leaves half of it. */
  async keep(packageId: string, builderName: string, folders: BuildFolders): Promise<void> {
    await (this.stagingReady ??= rm(this.staging, { recursive: true, force: true }));
    await mkdir(this.builds, { recursive: true, mode: 0o750 });
    await mkdir(this.staging, { recursive: true, mode: 0o750 });
    const staged = await mkdtemp(join(this.staging, 'build-'));
    try {
      await move(folders.output, join(staged, 'bld'));
      await move(folders.release, join(staged, 'release'));
      await writeFile(join(staged, INFO_FILE), JSON.stringify({ builder_name: builderName }));
      await syncFiles(staged);
      await this.remove(packageId);
      await rename(staged, this.folderOf(packageId));
    } finally {
      await rm(staged, { recursive: true, force: true });
    }
  }

  async remove(packageId: string): Promise<void> {
    const folder = this.folderOf(packageId);
    await rm(join(folder, INFO_FILE), { force: true });
    await rm(folder, { recursive: true, force: true });
  }

  private folderOf(packageId: string): string {
    return join(this.builds, folderNameOf(packageId));
  }
}

export function folderNameOf(packageId: string): string {
  return packageId.replace(/[<>:"/\\|?*&]/g, '-');
}

async function readJson(path: string): Promise<JsonFields | undefined> {
  try {
    return new JsonFields(path, await readFile(path));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

async function move(from: string, to: string): Promise<void> {
  try {
    await rename(from, to);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EXDEV') throw error;
    await cp(from, to, { recursive: true, verbatimSymlinks: true });
  }
}

export async function syncFiles(folder: string): Promise<void> {
  const entries = await readdir(folder, { withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile());
  await pLimit(CONCURRENT_SYNCS).map(files, async ({ name }) => {
    // Whoever built the tree may still swap a file for a link or a pipe.
    const file = await open(join(folder, name), constants.O_NOFOLLOW | constants.O_NONBLOCK);
    await file.sync().finally(() => file.close());
  });
  for (const entry of entries) {
    if (entry.isDirectory()) await syncFiles(join(folder, entry.name));
  }
}
