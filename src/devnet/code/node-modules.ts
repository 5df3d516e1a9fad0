// A build's node_modules: links to packages that are installed elsewhere, so that it costs no copy.
import { existsSync } from 'node:fs';
import { mkdir, readdir, symlink } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { foldersFrom } from '../../runtime/files.js';

/** A contract that needs no others runs without an `npm install`. */
const SHIM_PACKAGES = ['fabric-shim', 'fabric-contract-api', '.bin/fabric-chaincode-node'];
/** Only a clone of ledgerd has these. They never stand in for a version that a project asks for. */
const COMPILER_PACKAGES = ['typescript', '.bin/tsc', '@types/node'];

/** Where each entry of node_modules really is, by a name such as `long` or `@types/node`. */
export type Packages = ReadonlyMap<string, string>;

/** What code in `folder` can import. As for Node, the nearest of a name wins. */
export async function packagesSeenFrom(folder: string): Promise<Packages> {
  const layers = await Promise.all(foldersFrom(folder).map(packagesOf));
  return new Map(layers.reverse().flatMap((layer) => [...layer]));
}

/** Those in the node_modules of `folder` itself. */
export async function packagesOf(folder: string): Promise<Packages> {
  const modules = join(folder, 'node_modules');
  const list = (path: string): Promise<string[]> => readdir(path).catch(() => []);
  const names = await Promise.all(
    (await list(modules)).map(async (name) => {
      if (name !== '.bin' && !name.startsWith('@')) return name.startsWith('.') ? [] : [name];
      return (await list(join(modules, name))).map((inner) => `${name}/${inner}`);
    }),
  );
  return new Map(names.flat().map((name) => [name, join(modules, name)]));
}

export function lacksAny(packages: Packages, wanted: readonly string[]): boolean {
  return wanted.some((name) => !packages.has(name) && !SHIM_PACKAGES.includes(name));
}

/** Fills the gaps that ledgerd's own installation can. */
export function withOwnPackages(packages: Packages): Packages {
  const folders = createRequire(import.meta.url).resolve.paths('fabric-shim') ?? [];
  const own = [...SHIM_PACKAGES, ...COMPILER_PACKAGES].flatMap((name) => {
    const path = folders.map((folder) => join(folder, name)).find((it) => existsSync(it));
    return path === undefined ? [] : [[name, path] as const];
  });
  return new Map([...own, ...packages]);
}

export async function linkPackages(packages: Packages, folder: string): Promise<void> {
  const links = [...packages].map(([name, target]) => ({
    path: join(folder, 'node_modules', name),
    target,
  }));
  for (const parent of new Set(links.map(({ path }) => dirname(path)))) {
    await mkdir(parent, { recursive: true });
  }
  await Promise.all(links.map(({ path, target }) => symlink(target, path, 'junction')));
}
