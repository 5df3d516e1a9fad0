import { EMPTY, sha256 } from '../../wire/bytes.js';
import type { CollectionRef, MissingPrivateWrites, PrivateWrites } from '../commit/request.js';
import { keySpace } from '../state/keys.js';
import {
  encodeBytes,
  encodeOrdered,
  encodeText,
  FieldReader,
  prefixRange,
} from '../storage/encoding.js';
import type { Partition } from '../storage/partition.js';
import type { ExpiryOf } from './expiry.js';
import { decodePrivateWrites, type Purges, withoutKeys } from './private-state.js';

/** One transaction's part in one collection, in a block that is committed. */
export interface OldRef extends CollectionRef {
  readonly blockNumber: bigint;
}

export type OldPrivateWrites = OldRef & PrivateWrites;

/** A collection's missing data: what this peer was eligible for when it committed, or the rest. */
export type MissingGroup = Omit<MissingPrivateWrites, 'txIndex'>;

interface BlockPrivateData {
  readonly blockNumber: bigint;
  readonly held: readonly PrivateWrites[];
  readonly missing: readonly MissingPrivateWrites[];
  readonly purges: Purges;
  readonly expiryOf: ExpiryOf;
}

// An "entry" is the encoded block number, transaction position, namespace and collection.
/** entry -> the encoded private writes */
const DATA = 'd';
/** entry -> whether this peer is eligible */
const MISSING = 'm';
/** whether this peer is eligible, namespace, collection, version: the same, for reconciliation */
const MISSING_BY_GROUP = 'g';
/** the block at which it expires, entry */
const EXPIRY = 'e';
/** namespace, collection, key hash, entry: where a key's values are, for purging */
const BY_KEY = 'k';
/** namespace, collection, key hash -> the version of its last purge */
const PURGED = 'x';

/** The private writes of each block. They are in no block, so nothing can derive them again. */
export class PrivateStore {
  readonly #partition: Partition;
  /** One past the last block that changed the store; most blocks do not. */
  #height: bigint;

  private constructor(partition: Partition, height: bigint) {
    this.#partition = partition;
    this.#height = height;
  }

  static async open(partition: Partition): Promise<PrivateStore> {
    return new PrivateStore(partition, await partition.height());
  }

  /** Tags `b` and `B` are left to a ledger that begins at a snapshot. */
  get partition(): Partition {
    return this.#partition;
  }

  get height(): bigint {
    return this.#height;
  }

  /** Every stored write of the blocks below `height`, oldest first. */
  async *heldBelow(height: bigint): AsyncGenerator<OldPrivateWrites, void> {
    const partition = this.#partition;
    const range = { gte: partition.key(DATA), lt: partition.key(DATA, encodeOrdered(height)) };
    for await (const [key, rwset] of partition.scan(range)) {
      const blockNumber = partition.fieldsOf(key).ordered();
      yield { blockNumber, ...decodeEntry(partition.fieldsOf(key)), rwset };
    }
  }

  held(blockNumber: bigint): Promise<PrivateWrites[]> {
    return this.#list(DATA, blockNumber, (rwset) => ({ rwset }));
  }

  missing(blockNumber: bigint): Promise<MissingPrivateWrites[]> {
    return this.#list(MISSING, blockNumber, (flag) => ({ eligible: flag[0] === 1 }));
  }

  /** Costs one seek for each group, however much is missing. */
  async missingGroups(): Promise<MissingGroup[]> {
    const groups: MissingGroup[] = [];
    const { gte: first, lt } = prefixRange(this.#partition.key(MISSING_BY_GROUP));
    for (let gte = first; ;) {
      const [key] = await this.#partition.database.keys({ gte, lt, limit: 1 }).all();
      if (key === undefined) return groups;
      const fields = this.#partition.fieldsOf(key);
      const eligible = fields.number() === 1;
      const group = { eligible, namespace: fields.text(), collection: fields.text() };
      groups.push(group);
      gte = prefixRange(groupKey(this.#partition, group)).lt;
    }
  }

  /** From the newest block down to block `from`. */
  async *missingIn(group: MissingGroup, from: bigint): AsyncGenerator<OldRef, void> {
    const { namespace, collection } = group;
    const prefix = groupKey(this.#partition, group);
    const range = { ...prefixRange(prefix), gte: Buffer.concat([prefix, encodeOrdered(from)]) };
    for await (const [key] of this.#partition.scan({ ...range, reverse: true })) {
      const fields = new FieldReader(key, prefix.length);
      yield { blockNumber: fields.ordered(), txIndex: fields.number(), namespace, collection };
    }
  }

  isHeld(ref: OldRef): boolean {
    return this.#has(DATA, ref);
  }

  isMissing(ref: OldRef): boolean {
    return this.#has(MISSING, ref);
  }

  /** Whether the transaction, or a later one, purged the key. */
  isPurgedSince(ref: OldRef, keyHash: string): boolean {
    const key = this.#partition.key(PURGED, encodeKeyId(ref, Buffer.from(keyHash, 'hex')));
    const purge = this.#partition.database.getSync(key);
    return purge !== undefined && purge.compare(encodeVersion(ref.blockNumber, ref.txIndex)) >= 0;
  }

  /** Stores writes that were missing. They expire with the record that they replace. */
  addOld(found: readonly OldPrivateWrites[]): Promise<void> {
    const changes = new Changes(this.#partition);
    for (const writes of found) {
      const entry = encodeEntry(writes.blockNumber, writes);
      changes.replaceWrites(entry, writes.rwset);
      changes.setMissing(entry, undefined);
    }
    return changes.write(this.#height);
  }

  /** Records data from below a snapshot as missing, and gives up on `abandoned`. */
  reviseMissing(
    wanted: readonly (OldRef & { readonly expiry: bigint | undefined })[],
    abandoned: readonly OldRef[],
  ): Promise<void> {
    const changes = new Changes(this.#partition);
    for (const ref of abandoned) changes.setMissing(encodeEntry(ref.blockNumber, ref), undefined);
    for (const ref of wanted) {
      const entry = encodeEntry(ref.blockNumber, ref);
      if (!this.isMissing(ref)) changes.setMissing(entry, false);
      if (ref.expiry !== undefined) changes.setExpiry(entry, ref.expiry);
      if (this.#height <= ref.blockNumber) this.#height = ref.blockNumber + 1n;
    }
    return changes.write(this.#height);
  }

  /** Works out a block's changes, and returns the function that writes and syncs them. */
  async prepare(data: BlockPrivateData): Promise<() => Promise<void>> {
    const changes = new Changes(this.#partition);
    const earlierAttempt = [
      ...(await this.held(data.blockNumber)),
      ...(await this.missing(data.blockNumber)),
    ];
    for (const ref of earlierAttempt) changes.drop(encodeEntry(data.blockNumber, ref));
    await this.#add(changes, data);
    await this.#purge(changes, data);
    await this.#expire(changes, data.blockNumber);
    return async () => {
      if (changes.isEmpty) return;
      if (this.#height <= data.blockNumber) this.#height = data.blockNumber + 1n;
      await changes.write(this.#height);
    };
  }

  #has(tag: string, ref: OldRef): boolean {
    const key = this.#partition.key(tag, encodeEntry(ref.blockNumber, ref));
    return this.#partition.database.getSync(key) !== undefined;
  }

  async #add(changes: Changes, data: BlockPrivateData): Promise<void> {
    const { blockNumber, held, missing, purges, expiryOf } = data;
    for (const ref of missing) changes.setMissing(encodeEntry(blockNumber, ref), ref.eligible);
    for (const writes of held) {
      const entry = encodeEntry(blockNumber, writes);
      const purged = purges.in(keySpace('hashed', writes.namespace, writes.collection));
      const isPurged = (keyHash: string): boolean => (purged.get(keyHash) ?? -1) >= writes.txIndex;
      changes.replaceWrites(
        entry,
        purged.size > 0 ? withoutKeys(writes.rwset, isPurged) : writes.rwset,
      );
      changes.setMissing(entry, undefined);
    }
    for (const ref of [...held, ...missing]) {
      const expiry = await expiryOf(ref.namespace, ref.collection);
      if (expiry !== undefined) changes.setExpiry(encodeEntry(blockNumber, ref), expiry);
    }
  }

  async #expire(changes: Changes, blockNumber: bigint): Promise<void> {
    if (this.#height === 0n) return;
    const due = prefixRange(this.#partition.key(EXPIRY, encodeOrdered(blockNumber)));
    for await (const [key] of this.#partition.scan(due)) {
      changes.drop(key.subarray(due.gte.length));
      changes.set(key, undefined);
    }
  }

  /** Takes purged keys out of the writes of earlier blocks. */
  async #purge(changes: Changes, { blockNumber, purges }: BlockPrivateData): Promise<void> {
    const block = encodeOrdered(blockNumber);
    for (const space of purges.spaces()) {
      for (const [keyHash, txIndex] of purges.in(space)) {
        const id = encodeKeyId(space, Buffer.from(keyHash, 'hex'));
        changes.set(this.#partition.key(PURGED, id), encodeVersion(blockNumber, txIndex));
        const gte = this.#partition.key(BY_KEY, id);
        for await (const [key] of this.#partition.scan({ gte, lt: Buffer.concat([gte, block]) })) {
          const entry = key.subarray(gte.length);
          const rwset = changes.writesOf(entry);
          changes.replaceWrites(entry, rwset && withoutKeys(rwset, (hash) => hash === keyHash));
        }
      }
    }
  }

  async #list<T>(
    tag: string,
    blockNumber: bigint,
    decode: (value: Buffer) => T,
  ): Promise<(CollectionRef & T)[]> {
    const found: (CollectionRef & T)[] = [];
    if (blockNumber >= this.#height) return found;
    const range = prefixRange(this.#partition.key(tag, encodeOrdered(blockNumber)));
    for await (const [key, value] of this.#partition.scan(range)) {
      found.push({ ...decodeEntry(this.#partition.fieldsOf(key)), ...decode(value) });
    }
    return found;
  }
}

/** One block's changes to the store. Unlike a LevelDB batch, they can be read back. */
class Changes {
  readonly #partition: Partition;
  readonly #values = new Map<string, Buffer | undefined>();

  constructor(partition: Partition) {
    this.#partition = partition;
  }

  get isEmpty(): boolean {
    return this.#values.size === 0;
  }

  set(key: Buffer, value: Buffer | undefined): void {
    this.#values.set(key.toString('latin1'), value);
  }

  setExpiry(entry: Buffer, expiry: bigint): void {
    this.set(this.#partition.key(EXPIRY, encodeOrdered(expiry), entry), EMPTY);
  }

  writesOf(entry: Buffer): Buffer | undefined {
    return this.#get(this.#partition.key(DATA, entry));
  }

  /** Sets or deletes the record that an entry is missing, and keeps its group in step. */
  setMissing(entry: Buffer, eligible: boolean | undefined): void {
    const key = this.#partition.key(MISSING, entry);
    const before = this.#get(key);
    if (before !== undefined) this.set(this.#groupEntry(entry, before[0] === 1), undefined);
    if (eligible !== undefined) this.set(this.#groupEntry(entry, eligible), EMPTY);
    if (eligible !== undefined) this.set(key, Buffer.of(eligible ? 1 : 0));
    else if (before !== undefined) this.set(key, undefined);
  }

  /** Sets or deletes an entry's writes, and keeps the index of their keys in step. */
  replaceWrites(entry: Buffer, rwset: Buffer | undefined): void {
    for (const key of this.#indexKeys(entry, this.writesOf(entry))) this.set(key, undefined);
    for (const key of this.#indexKeys(entry, rwset)) this.set(key, EMPTY);
    this.set(this.#partition.key(DATA, entry), rwset);
  }

  drop(entry: Buffer): void {
    this.replaceWrites(entry, undefined);
    this.setMissing(entry, undefined);
  }

  write(height: bigint): Promise<void> {
    return this.#partition.write(height, (batch) => {
      for (const [id, value] of this.#values) {
        if (value === undefined) batch.del(Buffer.from(id, 'latin1'));
        else batch.put(Buffer.from(id, 'latin1'), value);
      }
    });
  }

  #get(key: Buffer): Buffer | undefined {
    const id = key.toString('latin1');
    return this.#values.has(id) ? this.#values.get(id) : this.#partition.database.getSync(key);
  }

  #groupEntry(entry: Buffer, eligible: boolean): Buffer {
    const ref = decodeEntry(new FieldReader(entry));
    const version = encodeVersion(new FieldReader(entry).ordered(), ref.txIndex);
    return Buffer.concat([groupKey(this.#partition, { ...ref, eligible }), version]);
  }

  #indexKeys(entry: Buffer, rwset: Buffer | undefined): Buffer[] {
    if (rwset === undefined) return [];
    const ref = decodeEntry(new FieldReader(entry));
    const { writes, metadataWrites } = decodePrivateWrites(rwset);
    return [...writes, ...metadataWrites].map(({ key }) =>
      this.#partition.key(BY_KEY, encodeKeyId(ref, sha256(key)), entry),
    );
  }
}

function groupKey(partition: Partition, group: MissingGroup): Buffer {
  const names = [group.namespace, group.collection].map(encodeText);
  return partition.key(MISSING_BY_GROUP, encodeOrdered(group.eligible ? 1 : 0), ...names);
}

/** Encoded versions compare as the versions do. */
function encodeVersion(blockNumber: bigint, txIndex: number): Buffer {
  return Buffer.concat([encodeOrdered(blockNumber), encodeOrdered(txIndex)]);
}

export function encodeEntry(blockNumber: bigint, ref: CollectionRef): Buffer {
  return Buffer.concat([
    encodeVersion(blockNumber, ref.txIndex),
    encodeText(ref.namespace),
    encodeText(ref.collection),
  ]);
}

function decodeEntry(fields: FieldReader): CollectionRef {
  fields.ordered();
  return { txIndex: fields.number(), namespace: fields.text(), collection: fields.text() };
}

function encodeKeyId(where: { namespace: string; collection: string }, keyHash: Buffer): Buffer {
  const { namespace, collection } = where;
  return Buffer.concat([encodeText(namespace), encodeText(collection), encodeBytes(keyHash)]);
}
