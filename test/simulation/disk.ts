import type { Disk, DiskFile } from '../../src/orderer/consensus/wal/disk.js';
import type { Random } from './random.js';

const EMPTY = Buffer.alloc(0);

interface Inode {
  /** What a reader sees. */
  cached: Buffer;
  /** What a power failure is sure to leave. */
  synced: Buffer;
}

/** One atomic change to a folder: names, and what each now refers to. */
type Relink = [path: string, inode: Inode | undefined][];

const folderOf = (path: string): string => path.slice(0, path.lastIndexOf('/'));

function relink(names: Map<string, Inode>, change: Relink): void {
  for (const [path, inode] of change) {
    if (inode) names.set(path, inode);
    else names.delete(path);
  }
}

/** A file system that keeps no more than it promises. Only files are modelled. */
export class SimulatedDisk {
  readonly #random: Random;
  readonly #whenSynced: (finish: () => void) => void;
  #names = new Map<string, Inode>();
  readonly #syncedNames = new Map<string, Inode>();
  #unsynced: Relink[] = [];
  #life = 0;

  /** `whenSynced` decides how long each sync takes. */
  constructor(random: Random, whenSynced: (finish: () => void) => void) {
    this.#random = random;
    this.#whenSynced = whenSynced;
  }

  /** The process dies: its syncs never finish, and the system's cache lives on. */
  kill(): void {
    this.#life++;
  }

  /** Of all that was not synced, any part may be left. Returns how many files were torn. */
  cutPower(): number {
    this.kill();
    for (const change of this.#unsynced.splice(0)) {
      if (this.#random.chance(0.5)) relink(this.#syncedNames, change);
    }
    this.#names = new Map(this.#syncedNames);
    const dirty = [...this.#names.values()].filter(({ cached, synced }) => cached !== synced);
    for (const inode of dirty) inode.cached = inode.synced = this.#tear(inode);
    return dirty.length;
  }

  /** The disk as one process sees it, until that is killed. */
  mount(): Disk {
    const life = this.#life;
    const sync = (effect: () => void): Promise<void> =>
      new Promise((resolve) => this.#whenSynced(() => life === this.#life && resolve(effect())));
    return {
      list: async (dir) => {
        const inside = [...this.#names.keys()].filter((path) => path.startsWith(`${dir}/`));
        return [...new Set(inside.map((path) => path.slice(dir.length + 1).split('/')[0]))].sort();
      },
      read: async (path) => this.#existing(path).cached,
      open: async (path) => this.#open(path, sync),
      rename: async (from, to) =>
        this.#change([
          [to, this.#existing(from)],
          [from, undefined],
        ]),
      remove: async (path) => this.#change([[path, undefined]]),
      makeFolder: async () => undefined,
      syncFolder: (dir) => sync(() => this.#syncFolder(dir)),
    };
  }

  #open(path: string, sync: (effect: () => void) => Promise<void>): DiskFile {
    if (!this.#names.has(path)) this.#change([[path, { cached: EMPTY, synced: EMPTY }]]);
    const inode = this.#existing(path);
    return {
      append: async (bytes) => void (inode.cached = Buffer.concat([inode.cached, bytes])),
      truncate: async (length) => void (inode.cached = inode.cached.subarray(0, length)),
      sync: () => {
        const { cached } = inode;
        return sync(() => (inode.synced = cached));
      },
      close: async () => undefined,
    };
  }

  #existing(path: string): Inode {
    const inode = this.#names.get(path);
    if (!inode) throw new Error(`no such file: ${path}`);
    return inode;
  }

  #change(change: Relink): void {
    relink(this.#names, change);
    this.#unsynced.push(change);
  }

  #syncFolder(dir: string): void {
    const isInside = ([[path]]: Relink): boolean => folderOf(path) === dir;
    for (const change of this.#unsynced.filter(isInside)) relink(this.#syncedNames, change);
    this.#unsynced = this.#unsynced.filter((change) => !isInside(change));
  }

  /** The new bytes are lost, cut short or whole, and may have a hole of zeros or noise. */
  #tear({ cached, synced }: Inode): Buffer {
    const random = this.#random;
    if (cached.length <= synced.length) return random.pick([cached, synced]);
    const somewhere = random.between(synced.length, cached.length);
    const length = random.pick([synced.length, somewhere, cached.length]);
    const left = Buffer.from(cached.subarray(0, length));
    if (random.chance(0.4)) {
      const start = random.between(synced.length, length);
      left.fill(random.pick([0, random.between(1, 255)]), start, random.between(start, length));
    }
    return left;
  }
}
