// A project's files at one moment. Builds work on these, so a save cannot change one half-way.
import type { Stats } from 'node:fs';
import { mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Language } from '../../peer/chaincode/platform.js';
import { sha256 } from '../../wire/bytes.js';
import { RECORD_FILE } from '../record.js';
import type { Project } from './project.js';

const MAX_FILES = 50_000;
const MAX_SOURCE_BYTES = 512 * 1024 * 1024;
/** What Vim, Emacs, JetBrains' editors, sed and others leave beside a file while they save it. */
const EDITOR_FILE =
  /^(?:\.#|#.*#$|4913$|\.DS_Store$|\.goutputstream-|sed\w{6}$)|(?:~|\.sw[a-x]|\.kate-swp|\.crswap|\.bak|\.tmp(?:\.[\d.]+)?|___jb_\w+___)$/;
/** Prose, and files at the top that the network's own output may go to: each build would cause the next. */
const NOT_CODE = /\.md$|^(?:[^/]*\.(?:out|txt)|[^/.]+)$/;
const DATA_FOLDER_MARK = '.ledgerd-lock';
const HIDDEN_OR_INSTALLED = /(?:^|\/)(?:\.(?!mvn$)[^/]*|node_modules)$/;
const PRODUCTS: Record<Language, RegExp | undefined> = {
  node: /^coverage$/,
  java: /^(?!(?:.*\/)?src\/)(?:.*\/)?(?:target|build|out|bin)$/,
  golang: undefined,
};
/** Git, for one, rewrites a file within a tick of a coarse clock. */
const CLOCK_TICK_MS = 2000;

export interface SourceFile {
  readonly content: Buffer;
  readonly hash: string;
  readonly mode: number;
  readonly modifiedMs: number;
}

/** By path from the project's root, with forward slashes. */
export type Files = ReadonlyMap<string, SourceFile>;

export interface Scan {
  readonly files: Files;
  /** Absolute paths of the folders that were read. */
  readonly folders: readonly string[];
}

interface Known extends SourceFile {
  /** Undefined for a file so fresh that it could change again under the same stamp. */
  readonly stamp: string | undefined;
}

interface Walk {
  readonly files: Map<string, Known>;
  readonly folders: string[];
  totalBytes: number;
}

/** Reads a project again and again, but of its files only those that have been touched. */
export class Scanner {
  private known: ReadonlyMap<string, Known> = new Map();

  /** `workFolder` is left out, should it be inside the project, as is any network's data folder. */
  constructor(
    private readonly project: Project,
    private readonly workFolder: string,
  ) {}

  async scan(): Promise<Scan> {
    const walk: Walk = { files: new Map(), folders: [], totalBytes: 0 };
    await this.readFolder('', walk);
    this.known = walk.files;
    return walk;
  }

  /** Whether anything that happens at a path, from the root, can be ignored. */
  ignores(name: string): boolean {
    return EDITOR_FILE.test(name.slice(name.lastIndexOf('/') + 1)) || name.endsWith('.log');
  }

  private async readFolder(name: string, walk: Walk): Promise<void> {
    const folder = join(this.project.root, name);
    const entries = await readdir(folder, { withFileTypes: true });
    const holds = (wanted: string): boolean => entries.some((entry) => entry.name === wanted);
    if (holds(DATA_FOLDER_MARK)) {
      if (name !== '') return;
      // The mark alone is what a start leaves that was refused here.
      if (holds(RECORD_FILE) || dirname(this.workFolder) === folder) {
        throw new Error(`${folder} holds a network's data too: give that a folder of its own`);
      }
    }
    walk.folders.push(folder);
    for (const entry of entries) {
      const inner = name === '' ? entry.name : `${name}/${entry.name}`;
      if (entry.isDirectory()) {
        if (!this.skipsFolder(inner)) await this.readFolder(inner, walk).catch(unlessGone);
      } else if (!this.ignores(inner)) {
        await this.readEntry(inner, walk).catch(unlessGone);
      }
    }
  }

  private skipsFolder(name: string): boolean {
    const { root, language } = this.project;
    if (HIDDEN_OR_INSTALLED.test(name) || PRODUCTS[language]?.test(name)) return true;
    return join(root, name) === this.workFolder;
  }

  private async readEntry(name: string, walk: Walk): Promise<void> {
    const { root } = this.project;
    const stats = await stat(join(root, name));
    if (!stats.isFile()) return;
    walk.totalBytes += stats.size;
    if (walk.files.size >= MAX_FILES || walk.totalBytes > MAX_SOURCE_BYTES) {
      throw new Error(
        `${root} holds more than ${MAX_FILES} files or ${MAX_SOURCE_BYTES} bytes: ` +
          'give the chaincode a folder of its own',
      );
    }
    const known = this.known.get(name);
    const isSame = known?.stamp === stampOf(stats);
    walk.files.set(name, isSame ? known : await load(join(root, name), stats));
  }
}

/** Equal for equal names and contents, and for equal `context`. */
export function digestOf(files: Files, context = ''): string {
  const lines = [...files].map(([name, { hash }]) => `${hash} ${name}`).sort();
  return sha256(Buffer.from([context, ...lines].join('\0'))).toString('hex', 0, 12);
}

/** The names of the files that were added, changed or removed, if they call for a build. */
export function changesBetween(before: Files, after: Files, countsTouches: boolean): string[] {
  const names = new Set([...after.keys(), ...before.keys()]);
  const differs = (name: string): boolean =>
    before.get(name)?.hash !== after.get(name)?.hash ||
    (countsTouches && before.get(name)?.modifiedMs !== after.get(name)?.modifiedMs);
  return [...names].filter((name) => differs(name) && !NOT_CODE.test(name)).sort();
}

export function filterFiles(files: Files, keeps: (name: string) => boolean): Files {
  return new Map([...files].filter(([name]) => keeps(name)));
}

export async function writeFiles(files: Files, folder: string): Promise<void> {
  await mkdir(folder, { recursive: true });
  for (const [name, { content, mode }] of files) {
    await mkdir(dirname(join(folder, name)), { recursive: true });
    await writeFile(join(folder, name), content, { mode: mode | 0o600 });
  }
}

async function load(path: string, stats: Stats): Promise<Known> {
  const isSettled = Date.now() - stats.ctimeMs > CLOCK_TICK_MS;
  const content = await readFile(path);
  return {
    content,
    hash: sha256(content).toString('hex'),
    mode: stats.mode & 0o777,
    modifiedMs: stats.mtimeMs,
    stamp: isSettled ? stampOf(stats) : undefined,
  };
}

function stampOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

/** What vanishes in the middle of a scan causes another. A link may also lead nowhere. */
function unlessGone(error: NodeJS.ErrnoException): void {
  if (!['ENOENT', 'ENOTDIR', 'ELOOP'].includes(error.code ?? '')) throw error;
}
