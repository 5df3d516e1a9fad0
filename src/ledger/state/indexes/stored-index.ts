import { randomBytes } from 'node:crypto';

import type { Snapshot } from 'classic-level';

import type { LogFields } from '../../../runtime/logging/logger.js';
import { type IndexDefinition, indexKey, parseIndexDefinition } from '../../query/definition.js';
import type { Document } from '../../query/document.js';
import { QueryError } from '../../query/errors.js';
import { encodeOrdered, FieldReader, prefixRange } from '../../storage/encoding.js';
import type { Batch, Partition } from '../../storage/partition.js';
import { keySpace, type KeySpace } from '../keys.js';
import { INDEX_ENTRY, INDEX_RECORD } from '../level-format.js';

const ID_BYTES = 8;

export interface StoredIndex extends IndexDefinition {
  /** Never used twice, so an index is not confused with the remains of an earlier one. */
  readonly id: Buffer;
  readonly space: KeySpace;
}

/** What the database says of an index. One that is dropped has an empty record. */
interface IndexRecord {
  readonly namespace: string;
  readonly collection: string;
  readonly source: string;
  readonly fingerprint: string;
  /** The first state key that the build has yet to read; absent once it is complete. */
  readonly unbuiltFrom?: string | undefined;
}

/** Without `index`, the entries of `id` are of no use. */
interface FoundIndex {
  readonly id: Buffer;
  readonly index?: StoredIndex | undefined;
  readonly unbuiltFrom?: string | undefined;
}

export function indexedSpace(namespace: string, collection: string): KeySpace {
  return keySpace(collection === '' ? 'public' : 'private', namespace, collection);
}

export function describeSpace({ namespace, collection }: KeySpace): LogFields {
  return collection === '' ? { chaincode: namespace } : { chaincode: namespace, collection };
}

export function describeIndex({ space, ddoc, name }: StoredIndex): LogFields {
  return { ...describeSpace(space), index: `${ddoc}/${name}` };
}

export function newIndexId(): Buffer {
  return randomBytes(ID_BYTES);
}

/** Where a document lies among an index's entries, if the index takes it. */
export function positionOf(
  index: IndexDefinition,
  key: string,
  document: Document | undefined,
): Buffer | undefined {
  const columns = document && indexKey(index, document);
  return columns && Buffer.concat([columns, Buffer.from(key)]);
}

/** The records and entries of one channel's indexes. */
export class IndexTables {
  readonly #partition: Partition;

  constructor(partition: Partition) {
    this.#partition = partition;
  }

  async list(): Promise<FoundIndex[]> {
    const found: FoundIndex[] = [];
    const all = prefixRange(this.#partition.key(INDEX_RECORD));
    for await (const [key, stored] of this.#partition.scan(all)) {
      const id = key.subarray(-ID_BYTES);
      const record = decodeRecord(stored);
      found.push({ id, index: record && revive(id, record), unbuiltFrom: record?.unbuiltFrom });
    }
    return found;
  }

  isComplete({ id }: StoredIndex, snapshot: Snapshot): boolean {
    const stored = this.#partition.database.getSync(this.#recordKey(id), { snapshot });
    const record = stored && decodeRecord(stored);
    return record !== undefined && record.unbuiltFrom === undefined;
  }

  putRecord(batch: Batch, index: StoredIndex, unbuiltFrom: string | undefined): void {
    const { namespace, collection } = index.space;
    const { source, fingerprint } = index;
    const record: IndexRecord = { namespace, collection, source, fingerprint, unbuiltFrom };
    batch.put(this.#recordKey(index.id), Buffer.from(JSON.stringify(record)));
  }

  markDropped(batch: Batch, id: Buffer): void {
    batch.put(this.#recordKey(id), Buffer.alloc(0));
  }

  deleteRecord(batch: Batch, id: Buffer): void {
    batch.del(this.#recordKey(id));
  }

  /** What the keys of an index's entries begin with. Their positions follow. */
  entryPrefix(id: Buffer): Buffer {
    return this.#partition.key(INDEX_ENTRY, id);
  }

  putEntry(batch: Batch, { id }: StoredIndex, position: Buffer, key: string): void {
    batch.put(
      this.#partition.key(INDEX_ENTRY, id, position),
      encodeOrdered(Buffer.byteLength(key)),
    );
  }

  deleteEntry(batch: Batch, { id }: StoredIndex, position: Buffer): void {
    batch.del(this.#partition.key(INDEX_ENTRY, id, position));
  }

  #recordKey(id: Buffer): Buffer {
    return this.#partition.key(INDEX_RECORD, id);
  }
}

/** An entry ends with its state key, and its value says how long that is. */
export function stateKeyOf(entry: Buffer, value: Buffer): string {
  return entry.toString('utf8', entry.length - new FieldReader(value).number());
}

function decodeRecord(stored: Buffer): IndexRecord | undefined {
  return stored.length === 0 ? undefined : (JSON.parse(stored.toString()) as IndexRecord);
}

/** Undefined if the entries were made by a ledgerd that reads the definition otherwise. */
function revive(id: Buffer, record: IndexRecord): StoredIndex | undefined {
  try {
    const definition = parseIndexDefinition(record.source);
    if (definition.fingerprint !== record.fingerprint) return undefined;
    return { ...definition, id, space: indexedSpace(record.namespace, record.collection) };
  } catch (error) {
    if (error instanceof QueryError) return undefined;
    throw error;
  }
}
