import type { Logger } from '../../../runtime/logging/logger.js';
import { toDocument } from '../../query/document.js';
import { prefixRange } from '../../storage/encoding.js';
import type { Batch, Partition } from '../../storage/partition.js';
import { decodeValue, encodeKey, INDEXES_KEPT } from '../level-format.js';
import { SLICE_MS } from './pace.js';
import { describeIndex, IndexTables, positionOf, type StoredIndex } from './stored-index.js';

const STEP_ENTRIES = 1000;
const STEP_BYTES = 1024 * 1024;

export interface IndexHost {
  readonly partition: Partition;
  readonly logger: Logger;
  /** Runs a task while nothing else writes to the channel's state. */
  readonly inTurn: <T>(task: () => Promise<T>) => Promise<T>;
}

interface Build {
  readonly index: StoredIndex;
  /** The first state key that is still to be read. */
  from: string;
}

interface Sweep {
  readonly id: Buffer;
  /** Starting again from the top would walk over every deletion so far. */
  from: Buffer;
}

/**
 * Builds new indexes and deletes dropped ones, in short steps between blocks. A step reads the
 * latest state, and writes its entries and its progress in one batch. Blocks keep an index in step
 * from the moment that it is defined, so a key is right whether it changes before its step or after.
 *
 * All but `start` and `close` must be called in the host's turn.
 */
export class Chores {
  readonly #host: IndexHost;
  readonly #tables: IndexTables;
  #builds: Build[] = [];
  #sweeps: Sweep[] = [];
  #working: Promise<void> | undefined;
  #closed = false;

  constructor(host: IndexHost) {
    this.#host = host;
    this.#tables = new IndexTables(host.partition);
  }

  /** Writes a batch that leaves the state, and so its height, as it is. */
  async write(fill: (batch: Batch) => void): Promise<void> {
    const { partition } = this.#host;
    await partition.write(await partition.height(), fill, INDEXES_KEPT);
  }

  /** Where an index's build has got to; undefined if it is complete. */
  unbuiltFrom(id: Buffer): string | undefined {
    return this.#builds.find(({ index }) => index.id.equals(id))?.from;
  }

  /** Replaces any build of the same entries. */
  build(index: StoredIndex, from: string): void {
    this.#cancelBuild(index.id);
    this.#builds.push({ index, from });
  }

  sweep(id: Buffer): void {
    this.#cancelBuild(id);
    this.#sweeps.push({ id, from: this.#tables.entryPrefix(id) });
  }

  forget(): void {
    this.#builds = [];
    this.#sweeps = [];
  }

  start(): void {
    if (this.#hasWork()) this.#working ??= this.#work();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#working;
  }

  #hasWork(): boolean {
    return !this.#closed && this.#builds.length + this.#sweeps.length > 0;
  }

  #cancelBuild(id: Buffer): void {
    this.#builds = this.#builds.filter(({ index }) => !index.id.equals(id));
  }

  async #work(): Promise<void> {
    try {
      do await this.#host.inTurn(() => this.#step());
      while (this.#hasWork());
    } catch (error) {
      this.#host.logger.error(
        'Could not build or delete an index. Queries read every key in its place; ' +
          'correct the fault and restart the peer',
        { error },
      );
    } finally {
      this.#working = undefined;
    }
  }

  /** Deleting comes first: blocks do not purge private values from a dropped index. */
  async #step(): Promise<void> {
    const [sweep] = this.#sweeps;
    const [build] = this.#builds;
    if (sweep) await this.#sweepStep(sweep);
    else if (build) await this.#buildStep(build);
  }

  async #sweepStep(sweep: Sweep): Promise<void> {
    const { lt } = prefixRange(this.#tables.entryPrefix(sweep.id));
    const entries = await this.#read(sweep.from, lt);
    await this.write((batch) => {
      for (const [key] of entries) batch.del(key);
      if (entries.length === 0) this.#tables.deleteRecord(batch, sweep.id);
    });
    const last = entries.at(-1);
    if (last) sweep.from = last[0];
    else this.#sweeps.shift();
  }

  /** Indexes that are equally far along one space share the reading and parsing of its values. */
  async #buildStep({ index: { space }, from }: Build): Promise<void> {
    const { partition, logger } = this.#host;
    const builds = this.#builds.filter((it) => it.index.space.id === space.id && it.from === from);
    const indexes = builds.map(({ index }) => index);
    const prefix = encodeKey(partition, space, '');
    const rows = await this.#read(encodeKey(partition, space, from), prefixRange(prefix).lt);
    let next: string | undefined;
    await this.write((batch) => {
      const last = this.#enter(batch, indexes, rows, prefix.length);
      next = last === undefined ? undefined : `${last}\0`;
      for (const index of indexes) this.#tables.putRecord(batch, index, next);
    });
    for (const build of builds) {
      if (next !== undefined) {
        build.from = next;
        continue;
      }
      this.#cancelBuild(build.index.id);
      logger.info('Built an index', describeIndex(build.index));
    }
  }

  /** Enters as many rows as one slice of time allows, and gives the key of the last. */
  #enter(
    batch: Batch,
    indexes: StoredIndex[],
    rows: [Buffer, Buffer][],
    keyStart: number,
  ): string | undefined {
    const deadline = performance.now() + SLICE_MS;
    let key: string | undefined;
    for (const [storedKey, stored] of rows) {
      key = storedKey.toString('utf8', keyStart);
      const document = toDocument(key, decodeValue(stored).value);
      for (const index of indexes) {
        const position = positionOf(index, key, document);
        if (position) this.#tables.putEntry(batch, index, position, key);
      }
      if (performance.now() > deadline) break;
    }
    return key;
  }

  async #read(gte: Buffer, lt: Buffer): Promise<[Buffer, Buffer][]> {
    const iterator = this.#host.partition.database.iterator({
      gte,
      lt,
      highWaterMarkBytes: STEP_BYTES,
    });
    try {
      return await iterator.nextv(STEP_ENTRIES);
    } finally {
      await iterator.close();
    }
  }
}
