// What a power cut may leave of a tree of files, given what was synced and what was only written.
import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';

/** A file's bytes, or a folder's names with the inode of each. */
export type Content = Buffer | ReadonlyMap<string, number>;

export interface Inode {
  /** Where it was last seen. */
  readonly path: string;
  /** What a reader sees. */
  readonly cached: Content;
  /** What a power cut is sure to leave. It is the same object as `cached` if they are equal. */
  readonly synced: Content;
  /** The other folder of a rename that is not synced: a rename happens in both or in neither. */
  readonly tiedTo?: number;
}

export interface Tree {
  readonly root: number;
  readonly inodes: ReadonlyMap<number, Inode>;
}

/** Paths, parents first, with the bytes of those that are files. */
export type Image = Map<string, Buffer | undefined>;

type Fate = 'lost' | 'kept' | 'torn' | 'zeroed';

/** With more groups of unsynced files than this, only each alone is lost, and each alone kept. */
const MAX_COMBINED = 4;

/**
 * Unsynced files and folders lost and kept in every combination; then the files torn, two ways.
 * Those that were just as unsynced in the tree `before` share one fate.
 */
export function* outcomesOf(tree: Tree, before?: Tree): Generator<{ fates: string; image: Image }> {
  const unsynced = [...tree.inodes].filter(([, { cached, synced }]) => cached !== synced);
  const groupOf = (id: number) => {
    const { cached, tiedTo } = tree.inodes.get(id);
    if (tiedTo !== undefined) return Math.min(id, tiedTo);
    return isDeepStrictEqual(before?.inodes.get(id)?.cached, cached) ? 0 : id;
  };
  const groups = [...new Set(unsynced.map(([id]) => groupOf(id)))];
  for (const choice of choicesOf(groups.length)) {
    const fates = new Map(unsynced.map(([id]) => [id, choice[groups.indexOf(groupOf(id))]]));
    yield {
      fates: unsynced.map(([id, { path }]) => `${path || '.'} ${fates.get(id)}`).join(', '),
      image: imageOf(tree, (id) => fates.get(id) ?? 'kept'),
    };
  }
}

function choicesOf(count: number): Fate[][] {
  const each = (fateAt: (at: number) => Fate) =>
    Array.from({ length: count }, (_, at) => fateAt(at));
  const isTried = (choice: Fate[]) => {
    const kept = choice.filter((fate) => fate === 'kept').length;
    return count <= MAX_COMBINED || kept <= 1 || kept >= count - 1;
  };
  const combined = Array.from({ length: 2 ** count }, (_, bits) =>
    each((at) => (bits & (1 << at) ? 'kept' : 'lost')),
  );
  return [...combined.filter(isTried), each(() => 'torn'), each(() => 'zeroed')];
}

export function imageOf({ root, inodes }: Tree, fateOf: (id: number) => Fate = () => 'lost') {
  const image: Image = new Map();
  const visit = (path: string, id: number) => {
    const content = survivorOf(inodes.get(id), fateOf(id));
    image.set(path, Buffer.isBuffer(content) ? content : undefined);
    if (!Buffer.isBuffer(content)) content.forEach((child, name) => visit(join(path, name), child));
  };
  visit('.', root);
  return image;
}

/** A torn file ends halfway through its new bytes. A zeroed one has its full size all the same. */
function survivorOf({ cached, synced }: Inode, fate: Fate): Content {
  if (fate === 'lost') return synced;
  if (fate === 'kept' || !Buffer.isBuffer(cached) || !Buffer.isBuffer(synced)) return cached;
  const half = cached.subarray(0, (synced.length + cached.length) >> 1);
  return fate === 'torn' ? half : Buffer.concat([half], cached.length);
}

export function digestOf(image: Image): string {
  const hash = createHash('sha256');
  for (const [path, bytes] of image) hash.update(`${path}\0${bytes?.length}\0`).update(bytes ?? '');
  return hash.digest('hex');
}

export function writeImage(image: Image, dir: string): void {
  for (const [path, bytes] of image) {
    if (bytes) writeFileSync(join(dir, path), bytes);
    else mkdirSync(join(dir, path), { recursive: true });
  }
}
