import { untilAborted } from '../../../runtime/cancellation.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import { SimulationError, StorageError } from '../../errors.js';
import type { QueryRequest, QueryResults, StateEntry } from '../database.js';
import { CouchError } from './client.js';
import type { CouchDatabase, FoundDocuments } from './database.js';
import { type Document, fromDocument, hasAttachments, VERSION_FIELD } from './document.js';
import { type JsonObject, parseObject } from './json.js';

interface Parts {
  readonly database: CouchDatabase;
  /** The most documents to ask for at once. */
  readonly batchSize: number;
  /** Holds blocks off until the function that it gives is called. */
  readonly holdBlocks: () => Promise<() => void>;
  readonly logger: Logger;
}

/** A rich query that CouchDB answers, in batches between which no block is written. */
export class CouchQuery implements QueryResults {
  readonly #parts: Parts;
  readonly #query: JsonObject;
  readonly #closing = new AbortController();
  /** Aborts when the results are closed, or when nobody waits for them. */
  readonly #signal: AbortSignal;
  /** Last first. */
  #batch: StateEntry[] = [];
  #remaining: number;
  #bookmark: string;
  #isFirst = true;
  #hold: Promise<() => void> | undefined;

  constructor(parts: Parts, request: QueryRequest) {
    this.#parts = parts;
    const { signal } = this.#closing;
    this.#signal = request.signal ? AbortSignal.any([signal, request.signal]) : signal;
    this.#query = withVersions(request.text);
    this.#remaining = Math.min(
      request.pageSize > 0 ? request.pageSize : Infinity,
      limitOf(this.#query),
    );
    this.#bookmark = request.bookmark;
  }

  async next(): Promise<StateEntry | undefined> {
    if (this.#batch.length === 0 && this.#remaining > 0) {
      try {
        await this.#fetch();
      } catch (error) {
        if (this.#closing.signal.aborted) return undefined;
        this.#remaining = 0;
        const isBadQuery = error instanceof CouchError && error.status === 400;
        throw isBadQuery ? new SimulationError(error.message) : error;
      } finally {
        if (this.#remaining <= 0) this.#letBlocksIn();
      }
    }
    return this.#batch.pop();
  }

  /** CouchDB's own, which marks the end of the last batch. A page always ends with one. */
  bookmark(): string {
    return this.#bookmark;
  }

  close(): Promise<void> {
    this.#closing.abort();
    this.#batch = [];
    this.#remaining = 0;
    this.#letBlocksIn();
    return Promise.resolve();
  }

  async #fetch(): Promise<void> {
    const { database, batchSize, holdBlocks } = this.#parts;
    const signal = this.#signal;
    signal.throwIfAborted();
    if (this.#isFirst) await untilAborted((this.#hold = holdBlocks()), signal);
    const limit = Math.min(batchSize, this.#remaining);
    const found = await database.find(this.#nextQuery(limit), { signal });
    const entries = await this.#entries(found.docs);
    signal.throwIfAborted();
    this.#advance(found, limit);
    this.#batch = entries.reverse();
  }

  #nextQuery(limit: number): JsonObject {
    const query: JsonObject = { ...this.#query, limit };
    if (this.#bookmark !== '') query['bookmark'] = this.#bookmark;
    // CouchDB would skip as many again after each bookmark.
    if (!this.#isFirst) delete query['skip'];
    return query;
  }

  #advance({ docs, bookmark, warning }: FoundDocuments, limit: number): void {
    const { database, logger } = this.#parts;
    // Without the query, whose operands may be private.
    if (warning && this.#isFirst) {
      logger.warn('CouchDB warns of a query', { database: database.name, warning });
    }
    this.#isFirst = false;
    this.#remaining = docs.length < limit ? 0 : this.#remaining - limit;
    this.#bookmark = bookmark ?? '';
    if (this.#remaining > 0 && this.#bookmark === '') {
      throw new StorageError('the server gave no bookmark for the rest of the results');
    }
  }

  /** A query gives no attachment's content, so documents that have one are read again. */
  async #entries(documents: readonly Document[]): Promise<StateEntry[]> {
    const { database } = this.#parts;
    const ids = documents.filter(hasAttachments).map(({ _id }) => _id);
    const read = await database.read(ids, { signal: this.#signal });
    const whole = new Map(ids.map((id, at) => [id, read[at]]));
    return documents.map((document) => ({
      key: document._id,
      ...fromDocument(whole.get(document._id) ?? document, database.name),
    }));
  }

  #letBlocksIn(): void {
    void this.#hold?.then((release) => release());
    this.#hold = undefined;
  }
}

/** The query, made to return each document's ID and version whichever fields it asks for. */
function withVersions(text: string): JsonObject {
  const query = parseObject(Buffer.from(text));
  if (query === undefined) {
    throw new SimulationError('the query is not a JSON object, such as {"selector":{"size":5}}');
  }
  const { fields } = query;
  if (fields === undefined) return query;
  if (!Array.isArray(fields)) throw new SimulationError('fields definition must be an array');
  return { ...query, fields: [...(fields as unknown[]), '_id', VERSION_FIELD] };
}

/** Fabric overwrites the limit unread, so a malformed one is no error. */
function limitOf({ limit }: JsonObject): number {
  return typeof limit === 'number' && Number.isInteger(limit) && limit >= 0 ? limit : Infinity;
}
