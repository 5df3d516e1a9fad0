import { randomBytes } from 'node:crypto';
import {
  chmod,
  lchown,
  mkdir,
  readdir,
  readFile,
  realpath,
  rename,
  writeFile,
} from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Logger } from '../../../runtime/logging/logger.js';
import { folderNameOf, INFO_FILE, syncFiles } from '../launch/build-cache.js';
import type { Language } from '../platform.js';
import { handOver, mayEnter, mayReplaceIn, mayWrite, removeTree, syncAs } from './account.js';
import type { Account } from './account.js';
import { exists } from './recipe.js';
import type { Command } from './recipe.js';

/** Chaincode's user may pass through the peer's folders, but neither list nor change them. */
const PASSABLE = 0o711;
const OUTPUT = 'bld';
/** Nothing else is removed from `work/`, which may have been someone's folder already. */
const SCRATCH_NAME = /^[0-9a-f]{12}$/;

/** A finished build. */
export interface Program {
  readonly language: Language;
  /** What it was built for. It is of no use where that differs. */
  readonly target: string;
  readonly start: Command;
  /** The folder that `start` runs in. */
  readonly output: string;
}

/** The native builder's folder: `builds/<label>-<hash>/`, `work/` and `home-<uid>/`. */
export class Workspace {
  private readonly builds: string;
  private readonly work: string;
  private cleared: Promise<unknown> | undefined;

  constructor(
    private readonly root: string,
    private readonly account: Account | undefined,
    private readonly logger: Logger,
  ) {
    this.builds = join(root, 'builds');
    this.work = join(root, 'work');
  }

  /** Makes the folders, and refuses ones that chaincode's user cannot reach, or could replace. */
  async open(): Promise<void> {
    const { root, account } = this;
    if (!(await exists(root))) await makePassable(root);
    const exposed = account && (await this.changeableBy(account));
    if (exposed) {
      throw new Error(
        `chaincode.native.user can change ${exposed}, and so what the peer does in it as root: ` +
          'give the folder to root, with mode 711',
      );
    }
    for (const folder of [this.builds, this.work]) await makePassable(folder);
    if (account && !(await mayEnter(account, this.work))) {
      throw new Error(
        `chaincode.native.user cannot reach ${root}: set chaincode.native.folder to a folder ` +
          "outside the peer's data, below folders that the user may enter",
      );
    }
  }

  async find(packageId: string): Promise<Program | undefined> {
    const folder = join(this.builds, folderNameOf(packageId));
    try {
      const info = JSON.parse(await readFile(join(folder, INFO_FILE), 'utf8')) as Program;
      return { ...info, output: join(folder, OUTPUT) };
    } catch (error) {
      const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      if (missing || error instanceof SyntaxError) return undefined;
      throw error;
    }
  }

  /** Keeps a program that was built in `scratch`. It appears by one rename: whole, or not at all. */
  async keep(packageId: string, { output, ...info }: Program): Promise<Program> {
    const folder = join(this.builds, folderNameOf(packageId));
    const staged = await this.scratch();
    try {
      await writeFile(join(staged, INFO_FILE), JSON.stringify(info));
      await syncFiles(staged);
      await (this.account ? syncAs(this.account, output) : syncFiles(output));
      await rename(output, join(staged, OUTPUT));
      await this.evict(folder);
      await rename(staged, folder);
    } catch (error) {
      await this.discard(staged);
      throw error;
    }
    return { ...info, output: join(folder, OUTPUT) };
  }

  forget(packageId: string): Promise<void> {
    return this.evict(join(this.builds, folderNameOf(packageId)));
  }

  /** A new folder that only the peer may change. What an earlier peer left is removed first. */
  async scratch(): Promise<string> {
    await makePassable(this.builds);
    await makePassable(this.work);
    await (this.cleared ??= this.clear());
    const folder = join(this.work, randomBytes(6).toString('hex'));
    await makePassable(folder);
    return folder;
  }

  /** Gives folders that the peer has filled to chaincode's user. */
  async handOver(...folders: string[]): Promise<void> {
    if (this.account) for (const folder of folders) await handOver(folder, this.account);
  }

  /** A home for the toolchains' caches and settings. */
  async home(): Promise<string> {
    const folder = join(this.root, `home-${this.account?.uid ?? process.geteuid?.()}`);
    await mkdir(folder, { recursive: true, mode: 0o700 });
    if (this.account) await lchown(folder, this.account.uid, this.account.gid);
    return folder;
  }

  /** Never rejects. */
  async discard(folder: string): Promise<void> {
    await removeTree(folder).catch((error: unknown) => {
      this.logger.warn(`Could not remove ${folder}`, { error });
    });
  }

  /** A folder in which the account could put a link in the place of one of the peer's. */
  private async changeableBy(account: Account): Promise<string | undefined> {
    for (const folder of [this.root, this.builds, this.work]) {
      if (await mayWrite(account, folder)) return folder;
    }
    for (const folder of new Set([this.root, await realpath(this.root)].flatMap(foldersAbove))) {
      if (await mayReplaceIn(account, folder)) return folder;
    }
    return undefined;
  }

  private async clear(): Promise<void> {
    for (const name of await readdir(this.work)) {
      if (SCRATCH_NAME.test(name)) await this.discard(join(this.work, name));
    }
  }

  /** Moved aside first, so that a crash cannot leave half of an old build in place. */
  private async evict(folder: string): Promise<void> {
    if (!(await exists(folder))) return;
    const aside = await this.scratch();
    await rename(folder, aside);
    await this.discard(aside);
  }
}

function foldersAbove(path: string): string[] {
  const parent = dirname(path);
  return parent === path ? [] : [parent, ...foldersAbove(parent)];
}

async function makePassable(folder: string): Promise<void> {
  await mkdir(folder, { recursive: true, mode: PASSABLE });
  await chmod(folder, PASSABLE);
}
