import type { GetOptions, Snapshot } from 'classic-level';
import pLimit from 'p-limit';

import type { Logger } from '../../runtime/logging/logger.js';
import { ClosedError } from '../errors.js';
import { prefixRange } from '../storage/encoding.js';
import type { Batch, Partition } from '../storage/partition.js';
import type {
  IndexFile,
  QueryRequest,
  QueryResults,
  StateDatabase,
  StateEntries,
  StateRecord,
  StateSnapshot,
  StateView,
  Update,
  VersionedValue,
} from './database.js';
import type { Indexes } from './indexes/indexes.js';
import type { KeyMap, KeySpace, StateKey } from './keys.js';
import {
  decodeValue,
  encodeKey,
  encodeValue,
  hasTextKeys,
  INDEX_RECORD,
  INDEXES_KEPT,
  SHARED_KEYS,
} from './level-format.js';

const FULL_SCAN_BATCH_BYTES = 256 * 1024;

class LevelView implements StateView {
  protected readonly partition: Partition;
  readonly #options: GetOptions<Buffer, Buffer>;

  constructor(partition: Partition, snapshot?: Snapshot) {
    this.partition = partition;
    // Naming the encodings spares the library a copy of the options at every read.
    this.#options = { snapshot, keyEncoding: 'buffer', valueEncoding: 'buffer' };
  }

  get(space: KeySpace, key: string): Promise<VersionedValue | undefined> {
    // A cached read costs a tenth of a trip through the thread pool.
    return new Promise((resolve) => {
      const stored = this.partition.database.getSync(this.encodeKey(space, key), this.#options);
      resolve(stored && decodeValue(stored));
    });
  }

  async *range(space: KeySpace, startKey: string, endKey: string): StateEntries {
    const prefix = this.encodeKey(space, '');
    const gte = this.encodeKey(space, startKey);
    const lt = endKey === '' ? prefixRange(prefix).lt : this.encodeKey(space, endKey);
    const keyStart =
      space.kind === 'public' ? prefix.indexOf(0, this.partition.prefix.length) + 1 : prefix.length;
    const encoding = hasTextKeys(space) ? 'utf8' : 'hex';
    for await (const [key, stored] of this.partition.scan({ gte, lt, ...this.#options })) {
      yield { key: key.toString(encoding, keyStart), ...decodeValue(stored) };
    }
  }

  protected encodeKey(space: KeySpace, key: string): Buffer {
    return encodeKey(this.partition, space, key);
  }
}

class LevelSnapshot extends LevelView implements StateSnapshot {
  readonly #snapshot: Snapshot;
  readonly #indexes: () => Promise<Indexes>;

  constructor(partition: Partition, snapshot: Snapshot, indexes: () => Promise<Indexes>) {
    super(partition, snapshot);
    this.#snapshot = snapshot;
    this.#indexes = indexes;
  }

  async query(space: KeySpace, request: QueryRequest): Promise<QueryResults> {
    return (await this.#indexes()).query(this.#snapshot, space, request);
  }

  async *records(): AsyncGenerator<StateRecord, void> {
    const prefix = this.partition.key(SHARED_KEYS);
    const options = { snapshot: this.#snapshot, highWaterMarkBytes: FULL_SCAN_BATCH_BYTES };
    for await (const [key, stored] of this.partition.scan({ ...prefixRange(prefix), ...options })) {
      const end = key.indexOf(0, prefix.length);
      const namespace = key.toString('utf8', prefix.length, end);
      // Fabric takes such a namespace for one of private values.
      if (namespace.includes('$$p')) continue;
      yield { namespace, key: key.subarray(end + 1), ...decodeValue(stored) };
    }
  }

  close(): Promise<void> {
    return this.#snapshot.close();
  }
}

/** For reading alone: unlike opening the state, it resumes no work on secondary indexes. */
export function readOnlyState(partition: Partition): StateSnapshot {
  return new LevelSnapshot(partition, partition.database.snapshot(), () =>
    Promise.reject(new ClosedError('the state database is not open for queries')),
  );
}

export class LevelState extends LevelView implements StateDatabase {
  readonly #logger: Logger;
  /** Blocks take turns with the steps that define, build and delete indexes. */
  readonly #oneAtATime = pLimit(1);
  /** The query language is loaded only for a channel that has an index or is asked a query. */
  #indexes: Indexes | undefined;
  #loading: Promise<Indexes> | undefined;
  #closed = false;
  /** Every block asks what expires with it, and on most channels nothing ever does. */
  #mayHaveSchedule: boolean | undefined;

  private constructor(partition: Partition, logger: Logger) {
    super(partition);
    this.#logger = logger;
  }

  static async open(partition: Partition, logger: Logger): Promise<LevelState> {
    const state = new LevelState(partition, logger);
    if (await partition.hasAny(partition.key(INDEX_RECORD))) await state.#loadIndexes();
    return state;
  }

  override async *range(space: KeySpace, startKey: string, endKey: string): StateEntries {
    if (space.kind === 'expiry' && this.#mayHaveSchedule === undefined) {
      const found = await this.partition.hasAny(this.encodeKey(space, ''));
      this.#mayHaveSchedule ??= found;
    }
    if (space.kind !== 'expiry' || this.#mayHaveSchedule)
      yield* super.range(space, startKey, endKey);
  }

  height(): Promise<bigint> {
    return this.partition.height();
  }

  async getMany(keys: readonly StateKey[]): Promise<(VersionedValue | undefined)[]> {
    const encoded = keys.map(({ space, key }) => this.encodeKey(space, key));
    const values = await this.partition.getMany(encoded);
    return values.map((stored) => stored && decodeValue(stored));
  }

  snapshot(): StateSnapshot {
    return new LevelSnapshot(this.partition, this.partition.database.snapshot(), () =>
      this.#loadIndexes(),
    );
  }

  /** LevelDB stores any bytes. */
  objectionTo(): undefined {
    return undefined;
  }

  apply(updates: KeyMap<Update>, height: bigint): Promise<void> {
    if (updates.spaces('expiry').length > 0) this.#mayHaveSchedule = true;
    return this.#oneAtATime(() =>
      this.partition.write(
        height,
        (batch) => this.#fill(batch, updates),
        this.#indexes && INDEXES_KEPT,
      ),
    );
  }

  async defineIndexes(namespace: string, files: readonly IndexFile[]): Promise<void> {
    if (files.length === 0 && this.#indexes === undefined) return;
    await (await this.#loadIndexes()).define(namespace, files);
  }

  clear(): Promise<void> {
    return this.#oneAtATime(async () => {
      this.#indexes?.forget();
      await this.partition.clear();
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled([this.#loading]);
    await this.#indexes?.close();
  }

  async #fill(batch: Batch, updates: KeyMap<Update>): Promise<void> {
    if (this.#indexes) await this.#indexes.follow(batch, updates);
    updates.forEach((space, key, update) => {
      if (update.value === undefined) batch.del(this.encodeKey(space, key));
      else batch.put(this.encodeKey(space, key), encodeValue(update, update.value));
    });
  }

  #loadIndexes(): Promise<Indexes> {
    if (this.#closed) return Promise.reject(new ClosedError('the state database is closed'));
    const host = { partition: this.partition, logger: this.#logger, inTurn: this.#oneAtATime };
    return (this.#loading ??= import('./indexes/indexes.js').then(
      async ({ Indexes }) => (this.#indexes = await Indexes.open(host)),
    ));
  }
}
