import { StorageError } from '../../errors.js';
import { allWritten } from '../../storage/write-queue.js';
import {
  type Call,
  type CouchClient,
  CouchError,
  type Effort,
  OversizedAnswerError,
} from './client.js';
import type { Document } from './document.js';
import { type JsonObject, stringify } from './json.js';
import { nameOnServer } from './names.js';

export interface DocumentPage {
  readonly documents: Document[];
  /** The ID that follows them in the range, if there is one. */
  readonly nextId: string | undefined;
}

export interface FoundDocuments {
  readonly docs: Document[];
  readonly bookmark?: string;
  readonly warning?: string;
}

interface Rows {
  /** A row of a deleted document has a null `doc`, and one of an unknown ID has none. */
  readonly rows: { readonly id?: string; readonly doc?: Document | null }[];
}

interface WriteOutcome {
  readonly id: string;
  readonly error?: string;
  readonly reason?: string;
}

const MAX_WRITE_CHARACTERS = 16 * 1024 * 1024;
/** Conflicts come from a retried request that had succeeded, so one more round settles them. */
const MAX_WRITE_ROUNDS = 4;
const WITH_BODIES = '_all_docs?include_docs=true&attachments=true';
const PATIENT = { patient: true };

/** The calls on one of CouchDB's databases. */
export class CouchDatabase {
  readonly name: string;
  readonly #client: CouchClient;

  constructor(client: CouchClient, name: string) {
    this.name = nameOnServer(name);
    this.#client = client;
  }

  async exists(): Promise<boolean> {
    const call = this.#call('GetDatabaseInfo', 'GET', PATIENT);
    return (await this.#client.sendUnless(404, call)) !== undefined;
  }

  async create(): Promise<void> {
    if (await this.exists()) return;
    await this.#client.sendUnless(412, this.#call('CreateDatabaseIfNotExist', 'PUT', PATIENT));
  }

  /** Lets only the peer's user in, if it has one. */
  async restrict(): Promise<void> {
    const { username } = this.#client.settings;
    if (username === '') return;
    const only = { names: [username], roles: [] };
    const body = JSON.stringify({ admins: only, members: only });
    const call = this.#call('ApplyDatabaseSecurity', 'PUT', PATIENT);
    await this.#client.send({ ...call, path: '_security', body });
  }

  async drop(): Promise<void> {
    await this.#client.sendUnless(404, this.#call('DropDatabase', 'DELETE', PATIENT));
  }

  /** One of the peer's own documents. Undefined also if the database does not exist. */
  readRecord<Fields>(id: string): Promise<(Fields & Document) | undefined> {
    return this.#client.sendUnless(404, { ...this.#call('ReadDoc', 'GET', PATIENT), path: id });
  }

  /** Says whether it wrote the document, which it does only if there was none. */
  async createRecord(id: string, fields: JsonObject): Promise<boolean> {
    const call = { ...this.#call('SaveDoc', 'PUT', PATIENT), path: id, body: stringify(fields) };
    return (await this.#client.sendUnless(409, call)) !== undefined;
  }

  async writeRecord(id: string, fields: JsonObject): Promise<void> {
    await this.write(await this.#atLatestRevisions([{ ...fields, _id: id }]));
  }

  /** In the order of `ids`. A missing database is an error, never a list of missing keys. */
  async read(ids: readonly string[], effort: Effort): Promise<(Document | undefined)[]> {
    if (ids.length === 0) return [];
    if (ids.length <= this.#client.settings.maxBatchUpdateSize) {
      try {
        const call = this.#call('BatchRetrieveDocumentMetadata', 'POST', effort);
        const body = JSON.stringify({ keys: ids });
        const { rows } = await this.#client.send<Rows>({ ...call, path: WITH_BODIES, body });
        if (rows.length === ids.length) return rows.map(({ doc }) => doc ?? undefined);
        throw new StorageError(`CouchDB gave ${rows.length} rows for ${ids.length} keys`);
      } catch (error) {
        if (!(error instanceof OversizedAnswerError) || ids.length === 1) throw error;
      }
    }
    const half = Math.ceil(ids.length / 2);
    const first = await this.read(ids.slice(0, half), effort);
    return first.concat(await this.read(ids.slice(half), effort));
  }

  /** Up to `limit` documents from `startId` and before `endId`, which may be '' for no end. */
  async page(startId: string, endId: string, limit: number, effort: Effort): Promise<DocumentPage> {
    const body = JSON.stringify({
      ...(startId !== '' && { startkey: startId }),
      ...(endId !== '' && { endkey: endId, inclusive_end: false }),
      limit: limit + 1,
    });
    try {
      const call = this.#call('RangeDocRange', 'POST', effort);
      const { rows } = await this.#client.send<Rows>({ ...call, path: WITH_BODIES, body });
      // A document that is deleted while CouchDB reads the range has a row, but no body.
      const documents = rows.slice(0, limit).flatMap(({ doc }) => doc ?? []);
      return { documents, nextId: rows[limit]?.id };
    } catch (error) {
      if (!(error instanceof OversizedAnswerError) || limit === 1) throw error;
      return this.page(startId, endId, Math.ceil(limit / 2), effort);
    }
  }

  find(query: JsonObject, effort: Effort): Promise<FoundDocuments> {
    const call = this.#call('QueryDocuments', 'POST', effort);
    return this.#client.send({ ...call, path: '_find', body: stringify(query) });
  }

  /** Says whether the index is new. */
  async createIndex(definition: Buffer): Promise<boolean> {
    const call = { ...this.#call('CreateIndex', 'POST', PATIENT), path: '_index' };
    const { result } = await this.#client.send<{ result: string }>({ ...call, body: definition });
    return result === 'created';
  }

  /** Writes every document, whatever revision it turns out to replace. It is not atomic. */
  async write(documents: readonly Document[]): Promise<void> {
    await allWritten(...this.#batches(documents).map((batch) => this.#writeBatch(batch)));
  }

  async #writeBatch(batch: Map<Document, string>, round = 1): Promise<void> {
    const call = { ...this.#call('BatchUpdateDocuments', 'POST', PATIENT), path: '_bulk_docs' };
    const body = `{"docs":[${[...batch.values()].join(',')}]}`;
    const outcomes = await this.#client.send<WriteOutcome[]>({ ...call, body }).catch(explainSize);
    const failures = outcomes.filter(({ error }) => error !== undefined);
    const fatal = failures.find(({ error }) => error !== 'conflict' || round === MAX_WRITE_ROUNDS);
    if (fatal !== undefined) {
      throw new StorageError(
        `CouchDB did not store a document in ${this.name}: ${fatal.error}: ${fatal.reason}`,
      );
    }
    const failed = new Set(failures.map(({ id }) => id));
    const again = [...batch.keys()].filter(({ _id }) => failed.has(_id));
    for (const next of this.#batches(await this.#atLatestRevisions(again))) {
      await this.#writeBatch(next, round + 1);
    }
  }

  /** Leaves out the deletion of what is already gone. */
  async #atLatestRevisions(documents: readonly Document[]): Promise<Document[]> {
    const ids = documents.map(({ _id }) => _id);
    const latest = await this.read(ids, PATIENT);
    return documents.flatMap((document, at) => atRevision(document, latest[at]?._rev) ?? []);
  }

  /** Each document of a batch comes with its text. */
  #batches(documents: readonly Document[]): Map<Document, string>[] {
    const { maxBatchUpdateSize } = this.#client.settings;
    const batches: Map<Document, string>[] = [];
    let characters = 0;
    for (const document of documents) {
      const text = stringify(document);
      const last = batches.at(-1);
      characters += text.length;
      if (last && last.size < maxBatchUpdateSize && characters <= MAX_WRITE_CHARACTERS) {
        last.set(document, text);
      } else {
        batches.push(new Map([[document, text]]));
        characters = text.length;
      }
    }
    return batches;
  }

  #call(name: string, method: Call['method'], effort: Effort): Call {
    return { ...effort, name, method, database: this.name };
  }
}

/** The document as the successor of a revision, or of none; undefined if it deletes nothing. */
export function atRevision(document: Document, revision: string | undefined): Document | undefined {
  if (revision !== undefined) return { ...document, _rev: revision };
  if (document['_deleted'] === true) return undefined;
  const fresh = { ...document };
  delete fresh._rev;
  return fresh;
}

function explainSize(error: unknown): never {
  if (!(error instanceof CouchError) || error.status !== 413) throw error;
  throw new StorageError(
    "a value is too large for CouchDB: raise the server's max_document_size, " +
      'max_attachment_size or max_http_request_size, and restart the peer',
  );
}
