import type { CollectionRef, MissingPrivateWrites, PrivateWrites } from '../commit/request.js';
import { keySpace } from '../state/keys.js';
import { encodeOrdered, FieldReader, prefixRange } from '../storage/encoding.js';
import type { Partition } from '../storage/partition.js';
import { Changes } from './changes.js';
import {
  BY_KEY,
  DATA,
  decodeEntry,
  encodeEntry,
  encodeKeyId,
  encodeVersion,
  EXPIRY,
  groupKey,
  MISSING,
  MISSING_BY_GROUP,
  type MissingGroup,
  type OldPrivateWrites,
  type OldRef,
  PURGED,
} from './entries.js';
import type { ExpiryOf } from './expiry.js';
import { type Purges, withoutKeys } from './private-state.js';

interface BlockPrivateData {
  readonly blockNumber: bigint;
  readonly held: readonly PrivateWrites[];
  readonly missing: readonly MissingPrivateWrites[];
  readonly purges: Purges;
  readonly expiryOf: ExpiryOf;
}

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
