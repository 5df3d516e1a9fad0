import type { ChainedBatch, IteratorOptions } from 'classic-level';

import { EMPTY } from '../../wire/bytes.js';
import type { Database } from './database.js';
import { encodeOrdered, FieldReader, prefixRange } from './encoding.js';

export type Batch = ChainedBatch<Database, Buffer, Buffer>;

const SAVEPOINT = 's';
const SCAN_BATCH_ENTRIES = 128;
const CLEAR_BATCH_ENTRIES = 10_000;
const CLEAR_BATCH_BYTES = 1024 * 1024;
/** Reading this many keys at once costs less than one trip through the thread pool. */
const MAX_DIRECT_READS = 32;
/** Naming the encodings spares the library a copy of the options at every read. */
const AS_BYTES = { keyEncoding: 'buffer', valueEncoding: 'buffer' } as const;

/**
 * One channel's share of a database. Channels share databases so that memory does not grow with
 * their number. Every key is the channel's name, a zero byte, a one-letter tag and the tag's fields.
 */
export class Partition {
  readonly database: Database;
  /** ASCII, so its length is also its size in bytes. */
  readonly prefix: string;
  /** The prefix joined to each tag. */
  readonly #tagged = new Map<string, Buffer>();

  constructor(database: Database, channelId: string) {
    this.database = database;
    this.prefix = `${channelId}\0`;
  }

  key(tag: string, ...fields: Buffer[]): Buffer {
    let start = this.#tagged.get(tag);
    if (start === undefined) this.#tagged.set(tag, (start = Buffer.from(this.prefix + tag)));
    return Buffer.concat([start, ...fields]);
  }

  /** Reads the fields that follow a key's tag. */
  fieldsOf(key: Buffer): FieldReader {
    return new FieldReader(key, this.prefix.length + 1);
  }

  async getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    if (keys.length > MAX_DIRECT_READS) return this.database.getMany(keys, AS_BYTES);
    return keys.map((key) => this.database.getSync(key, AS_BYTES));
  }

  async hasAny(prefix: Buffer): Promise<boolean> {
    const found = await this.database.keys({ ...prefixRange(prefix), limit: 1 }).all();
    return found.length > 0;
  }

  /** The height of the chain that the partition reflects: zero if it was never written. */
  async height(): Promise<bigint> {
    const savepoint = await this.database.get(this.key(SAVEPOINT));
    return savepoint === undefined ? 0n : new FieldReader(savepoint).ordered();
  }

  /** What the last write put after its savepoint. */
  async mark(): Promise<Buffer> {
    const savepoint = await this.database.get(this.key(SAVEPOINT));
    if (savepoint === undefined) return EMPTY;
    const fields = new FieldReader(savepoint);
    fields.ordered();
    return fields.rest();
  }

  /**
   * Writes what `fill` adds and the new savepoint, atomically. Every batch is synced because LevelDB
   * may otherwise keep a later batch through a power failure and lose an earlier one.
   */
  async write(
    height: bigint,
    fill: (batch: Batch) => void | Promise<void>,
    mark: Buffer = EMPTY,
  ): Promise<void> {
    const batch = this.database.batch();
    try {
      await fill(batch);
      const savepoint = Buffer.concat([encodeOrdered(height), mark]);
      await batch.put(this.key(SAVEPOINT), savepoint).write({ sync: true });
    } finally {
      await batch.close();
    }
  }

  async *scan(options: IteratorOptions<Buffer, Buffer>): AsyncGenerator<[Buffer, Buffer], void> {
    const iterator = this.database.iterator(options);
    try {
      for (;;) {
        const entries = await iterator.nextv(SCAN_BATCH_ENTRIES);
        if (entries.length === 0) return;
        yield* entries;
      }
    } finally {
      await iterator.close();
    }
  }

  /**
   * Deletes everything. The savepoint goes first, so a partition at height zero may hold the remains
   * of an interrupted clearing: clear it again before filling it.
   */
  async clear(): Promise<void> {
    await this.database.del(this.key(SAVEPOINT), { sync: true });
    // LevelDB's own `clear` does not sync, and what it deleted could return after a power failure.
    const keys = this.database.keys({
      ...prefixRange(Buffer.from(this.prefix)),
      highWaterMarkBytes: CLEAR_BATCH_BYTES,
    });
    try {
      for (;;) {
        const found = await keys.nextv(CLEAR_BATCH_ENTRIES);
        if (found.length === 0) return;
        const batch = this.database.batch();
        for (const key of found) batch.del(key);
        await batch.write({ sync: true });
      }
    } finally {
      await keys.close();
    }
  }
}
