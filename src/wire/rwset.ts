import { HashedRWSet, KVRWSet } from './pb/kvrwset.js';
import { TxReadWriteSet } from './pb/rwset.js';

/** What a transaction read and wrote, by namespace, in the order sent. */
export type ReadWriteSet = readonly NamespaceReadWriteSet[];

export interface NamespaceReadWriteSet {
  readonly namespace: string;
  readonly rwset: KVRWSet;
  readonly collections: readonly CollectionReadWriteSet[];
}

export interface CollectionReadWriteSet {
  readonly name: string;
  readonly hashed: HashedRWSet;
  /** The SHA-256 of the encoded private writes. Empty when the collection was only read. */
  readonly privateHash: Buffer;
}

/** Decodes a `ChaincodeAction`'s results, with every nested set. Throws `DecodeError`. */
export function decodeReadWriteSet(results: Buffer): ReadWriteSet {
  return TxReadWriteSet.decode(results).nsRwset.map((set) => ({
    namespace: set.namespace,
    rwset: KVRWSet.decode(set.rwset),
    collections: set.collectionHashedRwset.map((collection) => ({
      name: collection.collectionName,
      hashed: HashedRWSet.decode(collection.hashedRwset),
      privateHash: collection.pvtRwsetHash,
    })),
  }));
}
