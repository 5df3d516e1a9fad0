import type { Logger } from '../../../runtime/logging/logger.js';
import { compareUtf8 } from '../../../wire/bytes.js';
import { ClosedError, SimulationError } from '../../errors.js';
import type {
  QueryRequest,
  QueryResults,
  StateEntries,
  StateEntry,
  StateRecord,
  StateSnapshot,
  VersionedValue,
} from '../database.js';
import type { KeySpace } from '../keys.js';
import type { Catalog } from './catalog.js';
import { objectionToKey } from './document.js';
import type { Documents, Reading } from './documents.js';
import { documentId, HASHED, isInCouch, namespaceOf, PRIVATE } from './names.js';
import { CouchQuery } from './query.js';

interface Parts {
  readonly catalog: Catalog;
  readonly documents: Documents;
  readonly batchSize: number;
  readonly logger: Logger;
}

interface PendingRead {
  readonly ids: string[];
  readonly values: Promise<(VersionedValue | undefined)[]>;
}

/** The entries of a space that CouchDB keeps. */
export async function* rangeOf(
  documents: Documents,
  space: KeySpace,
  [startKey, endKey]: readonly [string, string],
  reading: Reading,
): StateEntries {
  const namespace = namespaceOf(space);
  if (space.kind !== 'hashed') return yield* documents.range(namespace, startKey, endKey, reading);
  // Base64 does not keep the order of the hashes, so all of them are read.
  const entries: StateEntry[] = [];
  for await (const entry of documents.range(namespace, '', '', reading)) {
    const key = Buffer.from(entry.key, 'base64').toString('hex');
    if (key >= startKey && (endKey === '' || key < endKey)) entries.push({ ...entry, key });
  }
  yield* entries.sort((a, b) => (a.key < b.key ? -1 : 1));
}

/**
 * Keys and ranges read as they were when it was taken. Only CouchDB can answer a rich query, so each
 * of those sees whole blocks up to the latest.
 */
export class CouchSnapshot implements StateSnapshot {
  readonly #parts: Parts;
  readonly #local: StateSnapshot;
  readonly #queries: QueryResults[] = [];
  readonly #pendingReads = new Map<string, PendingRead>();
  #reading: Reading | undefined;
  #holds = 0;

  constructor(parts: Parts, local: StateSnapshot) {
    this.#parts = parts;
    this.#local = local;
    this.#reading = { moment: parts.documents.now };
  }

  /** Keys that are asked for together are fetched together. */
  async get(space: KeySpace, key: string): Promise<VersionedValue | undefined> {
    if (!isInCouch(space, key)) return this.#local.get(space, key);
    const id = documentId(space, key);
    const objection = objectionToKey(id);
    if (objection !== undefined) throw new SimulationError(objection);
    const namespace = namespaceOf(space);
    const read = this.#pendingReads.get(namespace) ?? this.#beginRead(namespace);
    const at = read.ids.push(id) - 1;
    return (await read.values)[at];
  }

  range(space: KeySpace, startKey: string, endKey: string): StateEntries {
    if (!isInCouch(space)) return this.#local.range(space, startKey, endKey);
    return rangeOf(this.#parts.documents, space, [startKey, endKey], this.#whileOpen());
  }

  async query(space: KeySpace, request: QueryRequest): Promise<QueryResults> {
    const database = await this.#parts.catalog.findOrCreate(namespaceOf(space));
    this.#whileOpen();
    request.signal?.throwIfAborted();
    const holdBlocks = (): Promise<() => void> => this.#holdBlocks();
    const query = new CouchQuery({ ...this.#parts, database, holdBlocks }, request);
    this.#queries.push(query);
    return query;
  }

  async *records(): AsyncGenerator<StateRecord, void> {
    const { catalog, documents } = this.#parts;
    const reading = { ...this.#whileOpen(), patient: true };
    for (const namespace of catalog.namespaces().sort(compareUtf8)) {
      if (namespace.includes(PRIVATE)) continue;
      const encoding = namespace.includes(HASHED) ? 'base64' : 'utf8';
      for await (const entry of documents.range(namespace, '', '', reading)) {
        yield { ...entry, namespace, key: Buffer.from(entry.key, encoding) };
      }
    }
  }

  async close(): Promise<void> {
    this.#reading = undefined;
    await Promise.all(this.#queries.splice(0).map((query) => query.close()));
    await this.#local.close();
  }

  #beginRead(namespace: string): PendingRead {
    const reading = this.#whileOpen();
    const ids: string[] = [];
    const values = Promise.resolve().then(() => {
      this.#pendingReads.delete(namespace);
      return this.#parts.documents.read(namespace, ids, reading);
    });
    this.#pendingReads.set(namespace, { ids, values });
    return { ids, values };
  }

  async #holdBlocks(): Promise<() => void> {
    const leave = await this.#parts.documents.gate.enter(() => this.#holds > 0);
    this.#holds++;
    return () => {
      this.#holds--;
      leave();
    };
  }

  #whileOpen(): Reading {
    if (this.#reading === undefined) throw new ClosedError('the snapshot is closed');
    return this.#reading;
  }
}
