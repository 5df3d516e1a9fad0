// Build steps that are skipped while their inputs are unchanged.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const NOT_INPUTS = new Set(['dist', 'node_modules', 'pb']);

export const inProject = (path) => join(import.meta.dirname, '..', path);

/** Runs a Node program, and ends this one if it fails. Standard output is kept for results. */
export function run(...args) {
  const { status } = spawnSync(process.execPath, args, { cwd: inProject('.'), stdio: [0, 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

export function unlessCurrent(stampFile, inputs, step) {
  const hash = createHash('sha256');
  for (const file of inputs.flatMap(filesUnder)) {
    hash.update(`${file}\0`).update(readFileSync(inProject(file)));
  }
  const [stamp, digest] = [inProject(stampFile), hash.digest('hex')];
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  step();
  writeFileSync(stamp, digest);
}

function filesUnder(path) {
  if (!statSync(inProject(path)).isDirectory()) return [path];
  const names = readdirSync(inProject(path)).filter((name) => !NOT_INPUTS.has(name));
  return names.sort().flatMap((name) => filesUnder(join(path, name)));
}
