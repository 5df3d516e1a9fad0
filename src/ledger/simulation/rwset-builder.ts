import { compareUtf8, EMPTY, sha256 } from '../../wire/bytes.js';
import {
  HashedRWSet,
  type KVMetadataEntry,
  KVRWSet,
  type KVWrite,
  type RangeQueryInfo,
  type Version,
} from '../../wire/pb/kvrwset.js';
import {
  type CollectionHashedReadWriteSet,
  TxPvtReadWriteSet,
  TxReadWriteSet,
} from '../../wire/pb/rwset.js';
import type { SimulationResults } from '../simulator.js';
import type { KeyMetadata } from '../state/reader.js';

/** What a simulation did to the keys of a namespace or of a collection. The last call on a key wins. */
export class KeyLog {
  readonly reads = new Map<string, Version | undefined>();
  /** An empty value is a deletion. */
  readonly writes = new Map<string, { value: Buffer; isPurge: boolean }>();
  readonly metadata = new Map<string, KeyMetadata>();
}

class NamespaceLog extends KeyLog {
  readonly ranges = new Map<string, RangeQueryInfo>();
  readonly collections = new Map<string, KeyLog>();
}

/**
 * Collects a read-write set and encodes it. Endorsements match only if their bytes do, so everything
 * is in Fabric's order: by name and by key, private keys before they are hashed, ranges as begun.
 */
export class ReadWriteSetBuilder {
  readonly #namespaces = new Map<string, NamespaceLog>();

  /** Asking for a log puts its namespace, and its collection, in the set. */
  log(namespace: string, collection?: string): KeyLog {
    const log = this.#namespace(namespace);
    if (collection === undefined) return log;
    const keys = log.collections.get(collection) ?? new KeyLog();
    log.collections.set(collection, keys);
    return keys;
  }

  /** Of queries with the same bounds, the first is kept. */
  addRange(namespace: string, query: RangeQueryInfo): void {
    const { ranges } = this.#namespace(namespace);
    const bounds = JSON.stringify([query.startKey, query.endKey, query.itrExhausted]);
    if (!ranges.has(bounds)) ranges.set(bounds, query);
  }

  build(): Pick<SimulationResults, 'publicResults' | 'privateResults' | 'namespaces'> {
    const sets = inKeyOrder(this.#namespaces, (namespace, log) => ({
      namespace,
      rwset: encodePublic(log),
      collections: inKeyOrder(log.collections, encodeCollection),
    }));
    const nsRwset = sets.map(({ namespace, rwset, collections }) => ({
      namespace,
      rwset,
      collectionHashedRwset: collections.map(({ hashed }) => hashed),
    }));
    const nsPvtRwset = sets.flatMap(({ namespace, collections }) => {
      const collectionPvtRwset = collections.filter(({ rwset }) => rwset.length > 0);
      return collectionPvtRwset.length === 0 ? [] : [{ namespace, collectionPvtRwset }];
    });
    return {
      publicResults: TxReadWriteSet.encode({ nsRwset }),
      privateResults: nsPvtRwset.length > 0 ? TxPvtReadWriteSet.create({ nsPvtRwset }) : undefined,
      namespaces: new Map(
        sets.map((set) => [set.namespace, set.collections.map((c) => c.collectionName)]),
      ),
    };
  }

  #namespace(namespace: string): NamespaceLog {
    const log = this.#namespaces.get(namespace) ?? new NamespaceLog();
    this.#namespaces.set(namespace, log);
    return log;
  }
}

function encodePublic(log: NamespaceLog): Buffer {
  return KVRWSet.encode({
    reads: inKeyOrder(log.reads, (key, version) => ({ key, version })),
    rangeQueriesInfo: [...log.ranges.values()],
    writes: plainWrites(log),
    metadataWrites: inKeyOrder(log.metadata, (key, map) => ({ key, entries: entriesOf(map) })),
  });
}

function encodeCollection(
  collectionName: string,
  log: KeyLog,
): { collectionName: string; rwset: Buffer; hashed: CollectionHashedReadWriteSet } {
  // Metadata is public. The private set only names its keys, so that their versions can follow.
  const rwset = KVRWSet.encode({
    writes: plainWrites(log),
    metadataWrites: inKeyOrder(log.metadata, (key) => ({ key })),
  });
  const hashedRwset = HashedRWSet.encode({
    hashedReads: inKeyOrder(log.reads, (key, version) => ({ keyHash: sha256(key), version })),
    hashedWrites: inKeyOrder(log.writes, (key, { value, isPurge }) => ({
      keyHash: sha256(key),
      isDelete: value.length === 0,
      valueHash: hashUnlessEmpty(value),
      isPurge,
    })),
    metadataWrites: inKeyOrder(log.metadata, (key, map) => ({
      keyHash: sha256(key),
      entries: entriesOf(map),
    })),
  });
  const hashed = { collectionName, hashedRwset, pvtRwsetHash: hashUnlessEmpty(rwset) };
  return { collectionName, rwset, hashed };
}

function plainWrites({ writes }: KeyLog): KVWrite[] {
  return inKeyOrder(writes, (key, { value }) => ({ key, isDelete: value.length === 0, value }));
}

function entriesOf(metadata: KeyMetadata): KVMetadataEntry[] {
  return inKeyOrder(metadata, (name, value) => ({ name, value }));
}

function hashUnlessEmpty(bytes: Buffer): Buffer {
  return bytes.length === 0 ? EMPTY : sha256(bytes);
}

function inKeyOrder<V, T>(map: ReadonlyMap<string, V>, convert: (key: string, value: V) => T): T[] {
  return [...map]
    .sort((a, b) => compareUtf8(a[0], b[0]))
    .map(([key, value]) => convert(key, value));
}
