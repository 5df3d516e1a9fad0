import { randomBytes } from 'node:crypto';

import type { Logger } from '../../../runtime/logging/logger.js';
import { compareUtf8 } from '../../../wire/bytes.js';
import { StorageError } from '../../errors.js';
import { allWritten } from '../../storage/write-queue.js';
import type {
  IndexFile,
  StateDatabase,
  StateEntries,
  StateSnapshot,
  Update,
  VersionedValue,
} from '../database.js';
import { KeyMap, keySpace, type KeySpace, type StateKey } from '../keys.js';
import type { Catalog } from './catalog.js';
import { CouchError } from './client.js';
import { objectionToKey, objectionToValue } from './document.js';
import { type Changes, type DocumentCache, Documents, type Reading } from './documents.js';
import type { Journal, Step } from './journal.js';
import { documentId, isInCouch, namespaceOf } from './names.js';
import { CouchSnapshot, rangeOf } from './view.js';

interface Parts {
  /** Claimed. */
  readonly catalog: Catalog;
  /** On the peer's own disk: the keys that have no place in CouchDB, and a second savepoint. */
  readonly local: StateDatabase;
  readonly journal: Journal;
  readonly cache: DocumentCache | undefined;
  readonly batchSize: number;
  readonly logger: Logger;
}

/** One channel's state in CouchDB. */
export class CouchState implements StateDatabase {
  readonly #parts: Parts;
  #documents: Documents;
  #height = 0n;

  private constructor(parts: Parts) {
    this.#parts = parts;
    this.#documents = this.#freshDocuments();
  }

  /**
   * Finishes the write that a crash interrupted. If CouchDB is then not where this peer left it, the
   * height is zero, and so the ledger rebuilds the state.
   */
  static async open(parts: Parts): Promise<CouchState> {
    const { catalog, local, journal, logger } = parts;
    const state = new CouchState(parts);
    const [couchHeight, localHeight] = [await catalog.height(), await local.height()];
    const step = await journal.unfinished();
    const isPartOfStep = (height: bigint): boolean =>
      height > 0n && (height === step?.from || height === step?.height);
    if (step !== undefined && isPartOfStep(couchHeight) && isPartOfStep(localHeight)) {
      logger.info('Finishing an interrupted write to CouchDB', { height: step.height });
      await state.#perform(step);
    } else if (couchHeight === localHeight) {
      state.#height = localHeight;
    } else {
      const fields = { found: couchHeight, expected: localHeight };
      logger.warn('CouchDB is not as this peer left it; rebuilding the state', fields);
    }
    return state;
  }

  height(): Promise<bigint> {
    return Promise.resolve(this.#height);
  }

  async get(space: KeySpace, key: string): Promise<VersionedValue | undefined> {
    return (await this.getMany([{ space, key }]))[0];
  }

  async getMany(keys: readonly StateKey[]): Promise<(VersionedValue | undefined)[]> {
    const reading = this.#reading();
    const found = new KeyMap<VersionedValue | undefined>();
    for (const { space, key } of keys) found.set(space, key, undefined);
    const fetch = async (space: KeySpace): Promise<void> => {
      const all = [...found.in(space).keys()];
      const remote = all.filter((key) => isInCouch(space, key));
      const ids = remote.map((key) => documentId(space, key));
      const values = await this.#documents.read(namespaceOf(space), ids, reading);
      remote.forEach((key, at) => found.set(space, key, values[at]));
      for (const key of all.filter((key) => !isInCouch(space, key))) {
        found.set(space, key, await this.#parts.local.get(space, key));
      }
    };
    await Promise.all(found.spaces().map(fetch));
    return keys.map(({ space, key }) => found.get(space, key));
  }

  range(space: KeySpace, startKey: string, endKey: string): StateEntries {
    if (!isInCouch(space)) return this.#parts.local.range(space, startKey, endKey);
    return rangeOf(this.#documents, space, [startKey, endKey], this.#reading());
  }

  snapshot(): StateSnapshot {
    const parts = { ...this.#parts, documents: this.#documents };
    return new CouchSnapshot(parts, this.#parts.local.snapshot());
  }

  objectionTo(key: string, value: Buffer): string | undefined {
    return objectionToKey(key) ?? objectionToValue(value);
  }

  async apply(updates: KeyMap<Update>, height: bigint, lastTxIndex = 0): Promise<void> {
    const step = { from: this.#height, height, lastTxIndex: Math.max(lastTxIndex, 0), updates };
    await this.#parts.journal.begin(step);
    await this.#perform(step);
  }

  async defineIndexes(namespace: string, files: readonly IndexFile[]): Promise<void> {
    const { catalog, logger } = this.#parts;
    for (const { collection, path, content } of files.toSorted(byPath)) {
      const space = keySpace(collection === '' ? 'public' : 'private', namespace, collection);
      const database = await catalog.findOrCreate(namespaceOf(space));
      const fields = { chaincode: namespace, file: path, database: database.name };
      try {
        if (await database.createIndex(content)) logger.info('Created a CouchDB index', fields);
      } catch (error) {
        if (!(error instanceof CouchError) || error.status !== 400) throw error;
        logger.error('CouchDB refused an index', { ...fields, reason: error.message });
      }
    }
  }

  /** The local savepoint goes first, after which nothing that is left in CouchDB is trusted. */
  async clear(): Promise<void> {
    const { catalog, local, journal } = this.#parts;
    await journal.end();
    await local.clear();
    this.#height = 0n;
    await catalog.drop();
    await catalog.claim();
    this.#documents = this.#freshDocuments();
  }

  close(): Promise<void> {
    return this.#parts.local.close();
  }

  async #perform({ from, height, lastTxIndex, updates }: Step): Promise<void> {
    const { catalog, local, journal } = this.#parts;
    const { changes, kept } = this.#divide(updates);
    const setHeight = async (): Promise<void> => {
      if (height !== from) await catalog.setHeight(height, lastTxIndex);
    };
    await allWritten(this.#documents.write(changes, setHeight), local.apply(kept, height));
    await journal.end();
    this.#height = height;
  }

  #divide(updates: KeyMap<Update>): { changes: Changes; kept: KeyMap<Update> } {
    const changes = new Map<string, Map<string, Update>>();
    const kept = new KeyMap<Update>();
    updates.forEach((space, key, update) => {
      if (!isInCouch(space, key)) return kept.set(space, key, update);
      const namespace = namespaceOf(space);
      const documents = changes.get(namespace) ?? new Map<string, Update>();
      const id = documentId(space, key);
      changes.set(namespace, documents.set(id, this.#storable(space, id, update)));
    });
    return { changes, kept };
  }

  /**
   * Validation sees only public writes, so a private one that was endorsed on LevelDB may be
   * unstorable, as may any in the blocks of a peer that has changed its database. Such a key is left
   * without a value if it is private, which no verdict depends on.
   */
  #storable(space: KeySpace, id: string, update: Update): Update {
    const objection = update.value && this.objectionTo(id, update.value);
    if (objection === undefined) return update;
    const { namespace, collection } = space;
    if (space.kind !== 'private') {
      throw new StorageError(
        `block ${update.version.blockNum} holds a valid write of chaincode ${namespace} that ` +
          `CouchDB cannot store (${objection}): set ledger.state.stateDatabase to goleveldb`,
      );
    }
    const fields = { chaincode: namespace, collection, block: update.version.blockNum };
    this.#parts.logger.error('CouchDB cannot store a private key or value; leaving it out', fields);
    return { ...update, value: undefined };
  }

  #reading(): Reading {
    return { moment: this.#documents.now, patient: true };
  }

  #freshDocuments(): Documents {
    const { catalog, cache, batchSize } = this.#parts;
    const cachePrefix = randomBytes(9).toString('base64');
    return new Documents({ catalog, cache, cachePrefix, pageSize: batchSize });
  }
}

function byPath(left: IndexFile, right: IndexFile): number {
  return compareUtf8(left.path, right.path);
}
