import { EMPTY, sha256 } from '../../wire/bytes.js';
import type { KVMetadataEntry, KVWrite, KVWriteHash, Version } from '../../wire/pb/kvrwset.js';
import type { ReadWriteSet } from '../../wire/rwset.js';
import { KeyMap, keySpace, type KeySpace } from '../state/keys.js';
import { encodeMetadata } from '../state/metadata.js';
import type { PendingState } from './pending-state.js';

/** All that one transaction does to one key. */
interface KeyChange {
  operations: number;
  value: Buffer | undefined;
  metadata: Buffer;
}

/**
 * Fabric adds these up in one byte instead of or-ing them, so a key that a hand-made transaction
 * writes twice carries into the next operation: two puts mean "replace the metadata". The state and
 * the commit hash depend on it, so the same sum is kept here.
 */
const PUT = 1;
const PUT_METADATA = 2;
const DELETE_METADATA = 4;
const DELETE = 8;

const HASH_OF_EMPTY_VALUE = sha256(EMPTY);

/** An empty value is a deletion, with or without the flag. */
export function isDeletion({ isDelete, value }: KVWrite): boolean {
  return isDelete || value.length === 0;
}

export function isHashedDeletion({ isDelete, valueHash }: KVWriteHash): boolean {
  return isDelete || valueHash.length === 0 || valueHash.equals(HASH_OF_EMPTY_VALUE);
}

/** The public and hashed keys that a transaction changes. */
export class WriteSet {
  readonly changes = new KeyMap<KeyChange>();

  constructor(rwset: ReadWriteSet) {
    for (const { namespace, rwset: keys, collections } of rwset) {
      const space = keySpace('public', namespace);
      for (const write of keys.writes) {
        this.#write(space, write.key, isDeletion(write) ? undefined : write.value);
      }
      for (const { key, entries } of keys.metadataWrites) this.#writeMetadata(space, key, entries);
      for (const { name, hashed } of collections) {
        const hashes = keySpace('hashed', namespace, name);
        for (const write of hashed.hashedWrites) {
          const value = isHashedDeletion(write) ? undefined : write.valueHash;
          this.#write(hashes, write.keyHash.toString('hex'), value);
        }
        for (const { keyHash, entries } of hashed.metadataWrites) {
          this.#writeMetadata(hashes, keyHash.toString('hex'), entries);
        }
      }
    }
  }

  forEachKey(visit: (space: KeySpace, key: string, isDeleted: boolean) => void): void {
    this.changes.forEach((space, key, { operations }) =>
      visit(space, key, (operations & DELETE) > 0),
    );
  }

  /**
   * A new value keeps the key's metadata, and new metadata keeps its value; metadata for a key that
   * does not exist is dropped. The keys must be loaded.
   */
  applyTo(state: PendingState, version: Version): void {
    this.changes.forEach((space, key, change) => {
      const { operations } = change;
      if (operations & DELETE) {
        state.delete(space, key, version);
        return;
      }
      const keepsMetadata = operations <= PUT;
      const setsBoth = operations & PUT && operations & (PUT_METADATA | DELETE_METADATA);
      const latest = state.latest(space, key);
      const value = keepsMetadata || setsBoth ? change.value : latest?.value;
      const metadata = keepsMetadata ? latest?.metadata : change.metadata;
      if (value !== undefined) state.put(space, key, value, version, metadata);
    });
  }

  #write(space: KeySpace, key: string, value: Buffer | undefined): void {
    const change = this.#record(space, key, value === undefined ? DELETE : PUT);
    if (value !== undefined) change.value = value;
  }

  #writeMetadata(space: KeySpace, key: string, entries: readonly KVMetadataEntry[]): void {
    const change = this.#record(space, key, entries.length === 0 ? DELETE_METADATA : PUT_METADATA);
    if (entries.length > 0) change.metadata = encodeMetadata(entries);
  }

  #record(space: KeySpace, key: string, operation: number): KeyChange {
    const change = this.changes.get(space, key) ?? {
      operations: 0,
      value: undefined,
      metadata: EMPTY,
    };
    change.operations = (change.operations + operation) & 0xff;
    this.changes.set(space, key, change);
    return change;
  }
}
