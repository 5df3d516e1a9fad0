// A folder of real files whose writes and syncs are watched, and can be made to fail. It stands
// between the ledger and `node:fs/promises` and LevelDB, so the ledger has no hook for it.
import fs, { closeSync, fstatSync, openSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { basename, dirname, join, relative } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { ClassicLevel } from 'classic-level';
import { ChainedBatch } from 'classic-level/chained-batch.js';
import type { Content, Inode, Tree } from './power-cut.js';

/** LevelDB is trusted to sync these itself. Its `.log` is durable only after a synced write. */
const LEVELDB_OWN = /^(CURRENT|MANIFEST-\d+|\d+\.ldb)$/;
const LEVELDB_SCRATCH = /^(LOCK|LOG|LOG\.old|\d+\.dbtmp)$/;

/** `kill`: the process dies in the step. `error`: the step fails and the process goes on. */
export type Fault = 'kill' | 'error';

interface Step {
  readonly label: string;
  readonly isLevelDb?: boolean;
  readonly perform: () => Promise<unknown>;
  /** What is done of it if it meets a fault. */
  readonly begin?: (fault: Fault) => unknown;
  /** The paths that it makes durable. */
  readonly syncs?: () => string[];
}

export class WatchedDisk {
  /** Called while steps are written and not yet synced. */
  onStep: (labels: string) => void = () => undefined;
  /** Syncs with such a label do nothing, as if they had been taken out of the source. */
  ignoredSyncs: RegExp | undefined;
  /** The label of the step that met the fault. */
  struck: string | undefined;
  readonly #dir: string;
  readonly #inodes = new Map<number, Inode>();
  /** After a failed sync Linux takes the pages for clean, and no later sync writes them. */
  readonly #abandoned = new Map<string, { from: number; to: number }>();
  readonly #databases = new Set<string>();
  readonly #undo: (() => void)[] = [];
  #waiting: { step: Step; resolve; reject }[] = [];
  #turn = Promise.resolve();
  #plan: { fault: Fault; stepsLeft: number } | undefined;
  #isDead = false;
  #isOpening = false;

  /** What `dir` holds at first is durable. Only one disk may be watched at a time. */
  constructor(dir: string) {
    this.#dir = dir;
    this.tree();
    for (const id of this.#inodes.keys()) this.#settle(id);
    this.#watchFiles();
    this.#watchLevelDb();
    syncBuiltinESMExports();
  }

  /** Lets `steps` steps pass, and strikes the next. */
  failAfter(steps: number, fault: Fault): void {
    this.#plan = { fault, stepsLeft: steps };
  }

  /** For a new process. The system's cache lives on. */
  revive(): void {
    this.#plan = undefined;
    this.#isDead = false;
  }

  tree(): Tree {
    for (;;) {
      try {
        return { root: this.#scan(this.#dir), inodes: new Map(this.#inodes) };
      } catch (error) {
        // A LevelDB that is being opened deletes files on another thread.
        if (error.code !== 'ENOENT') throw error;
      }
    }
  }

  release(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
    syncBuiltinESMExports();
  }

  #holds(path: unknown): boolean {
    return String(path).startsWith(this.#dir);
  }

  #scan(path: string): number {
    const stats = statSync(path);
    const id = stats.ino;
    const known = this.#inodes.get(id);
    if (!known) {
      // Held open, so that its number is not given to another file.
      const fd = openSync(path, 'r');
      this.#undo.push(() => closeSync(fd));
      if (fstatSync(fd).ino !== id) return this.#scan(path);
    }
    const found: Content = stats.isDirectory() ? this.#scanFolder(path) : readFileSync(path);
    const synced = known?.synced ?? (stats.isDirectory() ? new Map() : Buffer.alloc(0));
    const cached = isDeepStrictEqual(found, synced) ? synced : found;
    this.#inodes.set(id, { ...known, path: relative(this.#dir, path), cached, synced });
    if (this.#databases.has(path) || LEVELDB_OWN.test(basename(path))) this.#settle(id);
    return id;
  }

  #scanFolder(path: string): Content {
    const names = readdirSync(path).filter((name) => !LEVELDB_SCRATCH.test(name));
    return new Map(names.sort().map((name) => [name, this.#scan(join(path, name))]));
  }

  #settle(id: number): void {
    const { path, cached, tiedTo } = this.#inodes.get(id);
    const hole = this.#abandoned.get(path);
    const synced = hole ? Buffer.from(cached as Buffer).fill(0, hole.from, hole.to) : cached;
    this.#inodes.set(id, { path, cached, synced });
    if (tiedTo !== undefined) this.#settle(tiedTo);
  }

  /** Steps that are asked for together are written together, as a disk may take them in any order. */
  #step(verb: string, path: string, step: Omit<Step, 'label'>): Promise<unknown> {
    if (this.#isOpening || !this.#holds(path)) return step.perform();
    const label = `${verb} ${relative(this.#dir, path) || '.'}`;
    return new Promise((resolve, reject) => {
      if (this.#waiting.push({ step: { ...step, label }, resolve, reject }) > 1) return;
      this.#turn = this.#turn.then(() => new Promise(setImmediate)).then(() => this.#takeTurn());
    });
  }

  async #takeTurn(): Promise<void> {
    const turn = this.#waiting.splice(0).sort((a, b) => a.step.label.localeCompare(b.step.label));
    const results = [];
    for (const { step } of turn) results.push(...(await Promise.allSettled([this.#perform(step)])));
    if (turn.some(({ step }) => step.syncs))
      this.onStep(turn.map((it) => it.step.label).join(', '));
    for (const [at, { step, resolve, reject }] of turn.entries()) {
      if (results[at].status === 'rejected') {
        reject(results[at].reason);
        continue;
      }
      const paths = this.ignoredSyncs?.test(step.label) ? [] : (step.syncs?.() ?? []);
      if (paths.length > 0 && this.#isTied(paths)) this.tree();
      for (const path of paths) this.#settle(this.#scan(path));
      resolve(results[at].value);
    }
  }

  #isTied(paths: string[]): boolean {
    return paths.some((path) => this.#inodes.get(statSync(path).ino)?.tiedTo !== undefined);
  }

  async #perform(step: Step): Promise<unknown> {
    if (!this.#isDead) {
      if (this.#plan?.stepsLeft !== 0) {
        if (this.#plan) this.#plan.stepsLeft--;
        return step.perform();
      }
      const { fault } = this.#plan;
      this.#plan = undefined;
      this.struck = step.label;
      this.#isDead = fault === 'kill';
      await step.begin?.(fault);
    }
    const code = step.isLevelDb ? 'LEVEL_IO_ERROR' : 'EIO';
    throw Object.assign(new Error(`EIO: i/o error, ${step.label}`), { code });
  }

  #replace(owner: object, name: string, wrap: (real, self, ...args) => unknown): void {
    const real = owner[name];
    owner[name] = function (...args) {
      return wrap(real.bind(this), this, ...args);
    };
    this.#undo.push(() => (owner[name] = real));
  }

  #watchFiles(): void {
    for (const verb of ['mkdir', 'rm', 'unlink']) {
      this.#replace(fs.promises, verb, (real, _, path, options) =>
        this.#step(verb, path, { perform: () => real(path, options) }),
      );
    }
    this.#replace(fs.promises, 'rename', (real, _, from, to) =>
      this.#step('rename', from, {
        perform: () => real(from, to).then(() => this.#tie(dirname(from), dirname(to))),
      }),
    );
    this.#replace(fs.promises, 'writeFile', async (real, _, path, data, options) => {
      await this.#step('write', path, {
        perform: () => real(path, data, options?.flush ? { ...options, flush: false } : options),
        begin: () => real(path, data.slice(0, data.length >> 1)),
      });
      if (options?.flush) await this.#sync(path);
    });
    this.#replace(fs.promises, 'open', async (real, _, path, ...rest) => {
      const handle = await real(path, ...rest);
      if (this.#holds(path)) this.#watchHandle(handle, path);
      return handle;
    });
  }

  #watchHandle(handle: object, path: string): void {
    const rewritten = (position: number) => {
      const name = relative(this.#dir, path);
      if (position <= this.#abandoned.get(name)?.from) this.#abandoned.delete(name);
    };
    for (const name of ['sync', 'datasync']) this.#replace(handle, name, () => this.#sync(path));
    this.#replace(handle, 'write', (real, _, bytes, offset, length, position) =>
      this.#step('write', path, {
        perform: () => (rewritten(position), real(bytes, offset, length, position)),
        begin: () => real(bytes, offset, length >> 1, position),
      }),
    );
    this.#replace(handle, 'truncate', (real, _, size) =>
      this.#step('truncate', path, { perform: () => (rewritten(size), real(size)) }),
    );
  }

  #sync(path: string): Promise<unknown> {
    const begin = (fault: Fault) => {
      const { path: name, cached, synced } = this.#inodes.get(this.#scan(path));
      if (fault !== 'error' || !name.includes('blockfile_')) return;
      this.#abandoned.set(name, { from: (synced as Buffer).length, to: (cached as Buffer).length });
    };
    return this.#step('sync', path, { perform: async () => {}, begin, syncs: () => [path] });
  }

  #tie(from: string, to: string): void {
    if (from === to || !this.#holds(from)) return;
    const [one, other] = [this.#scan(from), this.#scan(to)];
    this.#inodes.set(one, { ...this.#inodes.get(one), tiedTo: other });
    this.#inodes.set(other, { ...this.#inodes.get(other), tiedTo: one });
  }

  #watchLevelDb(): void {
    this.#replace(ClassicLevel.prototype, '_open', (real, { location }, options) => {
      const perform = () => {
        // It begins with a `mkdir`, which cannot wait for a turn of its own.
        this.#isOpening = true;
        const opened = real(options);
        this.#isOpening = false;
        return opened.then(() => this.#databases.add(location));
      };
      return this.#step('open', location, { perform });
    });
    const write = (real, self, ...args) => {
      const { location } = self.db ?? self;
      const options = args.pop();
      const perform = () => real(...args, { ...options, sync: false });
      const logs = () => readdirSync(location).filter((name) => name.endsWith('.log'));
      return this.#step('write', location, {
        isLevelDb: true,
        perform,
        begin: (fault) => fault === 'kill' && perform(),
        syncs: options.sync ? () => [join(location, logs().sort().at(-1))] : undefined,
      });
    };
    this.#replace(ChainedBatch.prototype, '_write', write);
    for (const name of ['_put', '_del', '_batch', '_clear']) {
      this.#replace(ClassicLevel.prototype, name, write);
    }
  }
}
