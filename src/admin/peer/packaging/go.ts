import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, posix, resolve } from 'node:path';
import { promisify } from 'node:util';
import { messageOf } from '../../../wire/errors.js';
import { isFolder, METADATA_FOLDER, nameIn, sourcesIn } from './sources.js';
import type { SourceFiles, Sources } from './sources.js';

const LIST_TIMEOUT_MS = 180_000;
const MAX_LISTING_BYTES = 256 * 1024 * 1024;
/** What `go list` calls the kinds of file that a build may need. */
const FILE_KINDS = [
  'GoFiles',
  'CgoFiles',
  'CFiles',
  'HFiles',
  'SFiles',
  'IgnoredGoFiles',
  'EmbedFiles',
] as const;
/** Imports can depend on the system, and peers seldom run on the one that packages. */
const TARGETS = [{}, { GOOS: 'linux' }, { GOOS: 'linux', GOARCH: 'amd64' }];
/** Fabric 1.x put these packages in every build, so its chaincode seldom vendors them. */
const LACKS_OLD_SHIM = /cannot find package "github\.com\/hyperledger\/fabric\/(?:core|protos)\//;
const OLD_SHIM_REMEDY =
  "the chaincode imports Fabric 1.x's shim, which peers no longer supply. Vendor it, or move to " +
  'github.com/hyperledger/fabric-chaincode-go as docs/legacy-chaincode.md shows';

interface Shell {
  readonly cwd: string;
  readonly env: Readonly<Record<string, string | undefined>>;
}

interface Listed extends Partial<Record<(typeof FILE_KINDS)[number], string[]>> {
  readonly ImportPath: string;
  readonly Dir: string;
  readonly Goroot?: boolean;
}

/** A folder of a module is packed with its whole module, and needs no Go on this host. */
export async function goSources(path: string, shell: Shell): Promise<Sources> {
  const folder = resolve(shell.cwd, path);
  if (!isFolder(folder)) {
    const problem = `path to chaincode does not exist, or is not a folder: ${path}`;
    return gopathSources(path, shell, `${problem}. Nor is it an import path`);
  }
  const root = moduleRoot(folder);
  if (root !== undefined) return moduleSources(root, folder);
  const problem = `${folder} is not in a Go module: run "go mod init" there, or set the language`;
  return gopathSources('.', { ...shell, cwd: folder }, `${problem}. Nor can GOPATH serve`);
}

function moduleRoot(folder: string): string | undefined {
  if (existsSync(join(folder, 'go.mod'))) return folder;
  return folder === dirname(folder) ? undefined : moduleRoot(dirname(folder));
}

function moduleSources(root: string, main: string): Sources {
  const manifest = join(root, 'go.mod');
  const text = readFileSync(manifest, 'utf8').replace(/\/\/.*/g, '');
  const module = /^\s*module[\s(]+["`]?([^\s"`]+)/m.exec(text)?.[1];
  if (!module) throw new Error(`${manifest} does not name its module`);
  if (!readdirSync(main).some((name) => name.endsWith('.go'))) {
    throw new Error(`no Go files in ${main}: give the folder of the main package`);
  }
  const path = posix.join(module, nameIn(root, main));
  return { path, files: sourcesIn(root, main, { folder: /^\./ }) };
}

/** The package's own folder and all that it imports, each under its import path. */
async function gopathSources(target: string, shell: Shell, problem: string): Promise<Sources> {
  const listings = TARGETS.map((system) =>
    list(target, { ...shell, env: { ...shell.env, ...system } }),
  );
  const packages = await Promise.all(listings).catch((cause: unknown) => {
    const reason = messageOf(cause);
    const summary = LACKS_OLD_SHIM.test(reason) ? OLD_SHIM_REMEDY : problem;
    throw new Error(`${summary}: ${reason}`, { cause });
  });
  // `go list -deps` names a package after everything that it imports.
  const main = packages[0]?.at(-1);
  if (main === undefined || main.Goroot || /^[_.]/.test(main.ImportPath)) {
    throw new Error(`${problem}: it is outside GOPATH`);
  }
  const files = ownFiles(main);
  for (const listed of packages.flat().filter(({ Goroot }) => !Goroot)) {
    for (const name of FILE_KINDS.flatMap((kind) => listed[kind] ?? [])) {
      files.set(posix.join('src', listed.ImportPath, name), join(listed.Dir, name));
    }
  }
  return { path: main.ImportPath, files };
}

/** With a go.mod, the builder would take the package for a module. */
function ownFiles({ Dir, ImportPath }: Listed): SourceFiles {
  const metadata = join(Dir, METADATA_FOLDER);
  const indexes = isFolder(metadata) ? sourcesIn(metadata, Dir, { folder: /^\./ }) : [];
  const exclusions = { folder: /^\./, file: /^go\.(?:mod|sum)$/, shallow: true };
  const own = [...sourcesIn(Dir, Dir, exclusions).values()];
  const named = own.map((path) => [`src/${ImportPath}/${nameIn(Dir, path)}`, path] as const);
  return new Map([...indexes, ...named]);
}

async function list(target: string, { cwd, env }: Shell): Promise<Listed[]> {
  const { stdout } = await promisify(execFile)('go', ['list', '-deps', '-json', '--', target], {
    cwd,
    env: { ...env, GO111MODULE: env.GO111MODULE || 'auto' },
    timeout: LIST_TIMEOUT_MS,
    maxBuffer: MAX_LISTING_BYTES,
  }).catch((cause: NodeJS.ErrnoException & { stderr?: string }) => {
    const reason = cause.code === 'ENOENT' ? 'go is not on PATH' : cause.stderr?.trim();
    throw new Error(`'go list' failed with: ${reason || cause.message}`, { cause });
  });
  // One object follows another, and only their own braces begin a line.
  return JSON.parse(`[${stdout.replace(/^\}\r?\n\{/gm, '},{')}]`) as Listed[];
}
