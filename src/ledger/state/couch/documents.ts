import type { LRUCache } from 'lru-cache';

import { compareUtf8 } from '../../../wire/bytes.js';
import { allWritten } from '../../storage/write-queue.js';
import type { StateEntries, StateEntry, Update, VersionedValue } from '../database.js';
import { type Catalog, isInternal } from './catalog.js';
import type { Effort } from './client.js';
import { atRevision } from './database.js';
import { fromDocument, toDocument } from './document.js';
import { Gate } from './gate.js';
import { Moment } from './moment.js';

/** A document as CouchDB last gave it. One that does not exist has neither field. */
export interface Stored {
  readonly value?: VersionedValue;
  readonly revision?: string;
}

/** Shared by all channels. */
export type DocumentCache = LRUCache<string, Stored>;

/** By namespace and document ID. */
export type Changes = ReadonlyMap<string, ReadonlyMap<string, Update>>;

export interface Reading extends Effort {
  readonly moment: Moment;
}

interface Parts {
  readonly catalog: Catalog;
  readonly cache: DocumentCache | undefined;
  /** Unlike that of any other channel, or of this one when it was last open. */
  readonly cachePrefix: string;
  readonly pageSize: number;
}

interface PreparedWrite {
  readonly namespace: string;
  readonly replaced: Map<string, VersionedValue | undefined>;
  readonly write: () => Promise<void>;
}

/** Most ranges are short or are left early, so pages start small and grow. */
const FIRST_PAGE_DOCUMENTS = 128;

/** One channel's documents, read as they were at a moment and written a block at a time. */
export class Documents {
  readonly gate = new Gate();
  readonly #parts: Parts;
  #now = new Moment();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** The moment after the last block that is wholly written. */
  get now(): Moment {
    return this.#now;
  }

  async read(
    namespace: string,
    ids: readonly string[],
    reading: Reading,
  ): Promise<(VersionedValue | undefined)[]> {
    const latest = await this.#latest(namespace, ids, reading);
    return ids.map((id) => (reading.moment.earlier(namespace, id) ?? latest.get(id))?.value);
  }

  /** The keys of the entries are document IDs. */
  async *range(namespace: string, startId: string, endId: string, reading: Reading): StateEntries {
    const database = this.#parts.catalog.find(namespace);
    if (database === undefined || !isBefore(startId, endId)) return;
    let limit = FIRST_PAGE_DOCUMENTS;
    for (let next: string | undefined = startId; next !== undefined; limit *= 2) {
      const from: string = next;
      limit = Math.min(limit, this.#parts.pageSize);
      const { documents, nextId } = await database.page(from, endId, limit, reading);
      const values = reading.moment.allEarlier(
        namespace,
        (id) => compareUtf8(id, from) >= 0 && isBefore(id, nextId ?? endId),
      );
      for (const document of documents) {
        if (values.has(document._id) || isInternal(namespace, document._id)) continue;
        values.set(document._id, fromDocument(document, database.name));
      }
      yield* inOrder(values);
      next = nextId;
    }
  }

  /** One call at a time. Readers see none of the changes until `finish` too has succeeded. */
  async write(changes: Changes, finish: () => Promise<void>): Promise<void> {
    const steps = await Promise.all([...changes].map((entry) => this.#prepare(...entry)));
    const next = this.#now.end(new Map(steps.map((step) => [step.namespace, step.replaced])));
    await this.gate.alone(() => allWritten(...steps.map(({ write }) => write())));
    await finish();
    // What was read and cached before the write began; nothing of it has been cached since.
    for (const [namespace, updates] of changes) {
      for (const id of updates.keys()) this.#parts.cache?.delete(this.#cacheKey(namespace, id));
    }
    this.#now = next;
  }

  async #prepare(namespace: string, updates: ReadonlyMap<string, Update>): Promise<PreparedWrite> {
    const ids = [...updates.keys()];
    const latest = await this.#latest(namespace, ids, { patient: true });
    const database = await this.#parts.catalog.findOrCreate(namespace);
    const documents = [...updates].flatMap(
      ([id, update]) => atRevision(toDocument(id, update), latest.get(id)?.revision) ?? [],
    );
    const replaced = new Map(ids.map((id) => [id, latest.get(id)?.value]));
    return { namespace, replaced, write: () => database.write(documents) };
  }

  /** Only what CouchDB gave is cached, so a value reads the same whether it is cached or not. */
  async #latest(
    namespace: string,
    ids: readonly string[],
    effort: Effort,
  ): Promise<Map<string, Stored>> {
    const { catalog, cache } = this.#parts;
    const found = new Map<string, Stored>();
    const database = catalog.find(namespace);
    if (database === undefined) return found;
    const uncached = ids.filter((id) => {
      const cached = cache?.get(this.#cacheKey(namespace, id));
      if (cached !== undefined) found.set(id, cached);
      return cached === undefined && !isInternal(namespace, id);
    });
    const asked = this.#now;
    const documents = await database.read(uncached, effort);
    uncached.forEach((id, at) => {
      const document = documents[at];
      const value = document && fromDocument(document, database.name);
      const entry = { value, revision: document?._rev };
      found.set(id, entry);
      if (!asked.earlier(namespace, id)) cache?.set(this.#cacheKey(namespace, id), entry);
    });
    return found;
  }

  #cacheKey(namespace: string, id: string): string {
    return `${this.#parts.cachePrefix}:${namespace.length}:${namespace}${id}`;
  }
}

/** An empty `end` is no end. */
function isBefore(id: string, end: string): boolean {
  return end === '' || compareUtf8(id, end) < 0;
}

function inOrder(values: ReadonlyMap<string, VersionedValue | undefined>): StateEntry[] {
  const entries = [...values].flatMap(([key, value]) => (value ? { key, ...value } : []));
  return entries.sort((a, b) => compareUtf8(a.key, b.key));
}
