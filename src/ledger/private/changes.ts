import { EMPTY, sha256 } from '../../wire/bytes.js';
import { encodeOrdered, FieldReader } from '../storage/encoding.js';
import type { Partition } from '../storage/partition.js';
import {
  BY_KEY,
  DATA,
  decodeEntry,
  encodeKeyId,
  encodeVersion,
  EXPIRY,
  groupKey,
  MISSING,
} from './entries.js';
import { decodePrivateWrites } from './private-state.js';

/** One block's changes to the store. Unlike a LevelDB batch, they can be read back. */
export class Changes {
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
