import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** Contents by relative path. A path that ends in `/` is a folder, which may stay empty. */
export type Tree = Record<string, Buffer | string>;

/**
 * Creates a folder whole or not at all, so that a run which was cut short leaves nothing that the
 * next one would take for finished. Only the owner can read the files that `secret` matches.
 */
export function createTree(dir: string, tree: Tree, secret = /(_sk|\.key)$/): void {
  const draft = join(dirname(dir), `.${basename(dir)}.tmp`);
  rmSync(draft, { recursive: true, force: true });
  for (const [name, content] of Object.entries(tree)) {
    const path = join(draft, name);
    const isFolder = name.endsWith('/');
    mkdirSync(isFolder ? path : dirname(path), { recursive: true, mode: 0o755 });
    if (!isFolder) writeFileSync(path, content, { mode: secret.test(name) ? 0o600 : 0o644 });
  }
  renameSync(draft, dir);
}

export function under(folder: string, tree: Tree): Tree {
  return Object.fromEntries(Object.entries(tree).map(([name, it]) => [`${folder}/${name}`, it]));
}
