import type { GetOptions, Snapshot } from 'classic-level';

import { SimulationError } from '../errors.js';
import { encodeOrdered, FieldReader, prefixRange } from '../storage/encoding.js';
import type { Partition } from '../storage/partition.js';
import type {
  StateDatabase,
  StateEntries,
  StateSnapshot,
  StateView,
  Update,
  VersionedValue,
} from './database.js';
import type { KeyMap, KeySpace, StateKey } from './keys.js';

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
    const prefix = this.partition.prefix + spacePrefix(space);
    if (hasTextKeys(space)) return Buffer.from(prefix + key);
    return Buffer.concat([Buffer.from(prefix), Buffer.from(key, 'hex')]);
  }
}

class LevelSnapshot extends LevelView implements StateSnapshot {
  readonly #snapshot: Snapshot;

  constructor(partition: Partition, snapshot: Snapshot) {
    super(partition, snapshot);
    this.#snapshot = snapshot;
  }

  query(_space: KeySpace, _query: string, paginated: boolean): never {
    const call = paginated ? 'ExecuteQueryWithMetadata' : 'ExecuteQuery';
    throw new SimulationError(`${call} not supported for leveldb`);
  }

  close(): Promise<void> {
    return this.#snapshot.close();
  }
}

export class LevelState extends LevelView implements StateDatabase {
  /** Every block asks what expires with it, and on most channels nothing ever does. */
  #mayHaveSchedule: boolean | undefined;

  override async *range(space: KeySpace, startKey: string, endKey: string): StateEntries {
    if (space.kind === 'expiry' && this.#mayHaveSchedule === undefined) {
      const all = prefixRange(this.encodeKey(space, ''));
      const found = await this.partition.database.keys({ ...all, limit: 1 }).all();
      this.#mayHaveSchedule ??= found.length > 0;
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
    return new LevelSnapshot(this.partition, this.partition.database.snapshot());
  }

  /** LevelDB stores any bytes. */
  objectionTo(): undefined {
    return undefined;
  }

  apply(updates: KeyMap<Update>, height: bigint): Promise<void> {
    if (updates.spaces('expiry').length > 0) this.#mayHaveSchedule = true;
    return this.partition.write(height, (batch) => {
      updates.forEach((space, key, update) => {
        if (update.value === undefined) batch.del(this.encodeKey(space, key));
        else batch.put(this.encodeKey(space, key), encodeValue(update, update.value));
      });
    });
  }

  clear(): Promise<void> {
    return this.partition.clear();
  }
}

/**
 * Public and hashed keys are joined to their namespaces as in Fabric, so they sort as in its
 * snapshots, and a read set that spells an odd namespace finds the same keys on both. No such
 * spelling reaches the other spaces, whose contents differ from peer to peer.
 */
function spacePrefix({ kind, namespace, collection }: KeySpace): string {
  switch (kind) {
    case 'public':
      return `d${namespace}\0`;
    case 'hashed':
      return `d${namespace}$$h${collection}\0`;
    case 'private':
      return `p${namespace}\0${collection}\0`;
    case 'keyNames':
      return `k${namespace}\0${collection}\0`;
    case 'expiry':
      return 'e';
  }
}

function hasTextKeys({ kind }: KeySpace): boolean {
  return kind === 'public' || kind === 'private';
}

function encodeValue({ version, metadata }: Update, value: Buffer): Buffer {
  return Buffer.concat([
    encodeOrdered(version.blockNum),
    encodeOrdered(version.txNum),
    encodeOrdered(metadata.length),
    metadata,
    value,
  ]);
}

function decodeValue(stored: Buffer): VersionedValue {
  const fields = new FieldReader(stored);
  const version = { blockNum: fields.ordered(), txNum: fields.ordered() };
  return { version, metadata: fields.bytes(), value: fields.rest() };
}
