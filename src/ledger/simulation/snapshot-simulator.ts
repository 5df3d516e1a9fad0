import { EMPTY } from '../../wire/bytes.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import type { KeyModification } from '../../wire/pb/queryresult.js';
import { SimulationError } from '../errors.js';
import type { History } from '../history.js';
import type {
  Page,
  PagedResults,
  SimulationResults,
  Simulator,
  SimulatorOptions,
  WrittenKey,
} from '../simulator.js';
import type {
  StateDatabase,
  StateEntry,
  StateSnapshot,
  VersionedValue,
} from '../state/database.js';
import { hashedKey, KeyMap, keySpace, type KeySpace, sameVersion } from '../state/keys.js';
import { decodeMetadata } from '../state/metadata.js';
import type { KeyMetadata, Results } from '../state/reader.js';
import { resultsOf } from '../state/view-reader.js';
import { Cursor, QueryCursor, RangeRecord } from './cursor.js';
import { Restrictions } from './restrictions.js';
import { type KeyLog, ReadWriteSetBuilder } from './rwset-builder.js';

interface Sources {
  readonly state: StateDatabase;
  readonly history: History | undefined;
  readonly height: bigint;
}

const NO_PAGE: Page = { pageSize: 0, bookmark: '' };

export class SnapshotSimulator implements Simulator {
  readonly #sources: Sources;
  readonly #snapshot: StateSnapshot;
  readonly #restrictions: Restrictions;
  readonly #recordsReads: boolean;
  readonly #rwset = new ReadWriteSetBuilder();
  readonly #ranges: RangeRecord[] = [];
  readonly #results: Results<unknown>[] = [];
  readonly #privateReads = new Map<string, Set<string>>();
  readonly #written = new KeyMap<true>();

  constructor(sources: Sources, options: SimulatorOptions) {
    this.#sources = sources;
    this.#snapshot = sources.state.snapshot();
    this.#restrictions = new Restrictions(options);
    this.#recordsReads = !options.readOnly;
  }

  async getState(namespace: string, key: string): Promise<Buffer | undefined> {
    return (await this.#read(keySpace('public', namespace), key))?.value;
  }

  getStates(namespace: string, keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return Promise.all(keys.map((key) => this.getState(namespace, key)));
  }

  async getStateMetadata(namespace: string, key: string): Promise<KeyMetadata> {
    return decodeMetadata((await this.#read(keySpace('public', namespace), key))?.metadata);
  }

  getStateRange(namespace: string, startKey: string, endKey: string, page?: Page): PagedResults {
    this.#restrictions.beforeRead();
    if (page !== undefined) this.#restrictions.beforePaginatedQuery();
    const from = page?.bookmark || startKey;
    const entries = this.#snapshot.range(keySpace('public', namespace), from, endKey);
    if (!this.#recordsReads) return this.#track(new Cursor(entries, page?.pageSize));
    const record = new RangeRecord(namespace, from, endKey);
    this.#ranges.push(record);
    return this.#track(new Cursor(entries, page?.pageSize, (entry) => record.observe(entry)));
  }

  putState(namespace: string, key: string, value: Buffer): void {
    const log = this.#beforeWrite(keySpace('public', namespace), key, value);
    log.writes.set(key, { value, isPurge: false });
  }

  deleteState(namespace: string, key: string): void {
    this.putState(namespace, key, EMPTY);
  }

  putStateMetadata(namespace: string, key: string, metadata: KeyMetadata): void {
    this.#beforeWrite(keySpace('public', namespace), key).metadata.set(key, new Map(metadata));
  }

  async getPrivateData(
    namespace: string,
    collection: string,
    key: string,
  ): Promise<Buffer | undefined> {
    const space = await this.#collection('private', namespace, collection);
    const held = await this.#get(space, key);
    const hashed = await this.#get(keySpace('hashed', namespace, collection), key);
    if (!sameVersion(held?.version, hashed?.version)) {
      throw new SimulationError(
        'private data matching public hash version is not available. Public hash version = ' +
          `${describe(hashed?.version)}, Private data version = ${describe(held?.version)}`,
      );
    }
    this.#recordRead(space, key, held?.version);
    return held?.value;
  }

  /** As in Fabric, a stale value is not refused here; its old version then fails at commit. */
  async getPrivateDataMultiple(
    namespace: string,
    collection: string,
    keys: readonly string[],
  ): Promise<(Buffer | undefined)[]> {
    const space = await this.#collection('private', namespace, collection);
    return Promise.all(keys.map(async (key) => (await this.#read(space, key))?.value));
  }

  async getPrivateDataHash(
    namespace: string,
    collection: string,
    key: string,
  ): Promise<Buffer | undefined> {
    return (await this.#read(await this.#collection('hashed', namespace, collection), key))?.value;
  }

  async getPrivateDataMetadata(
    namespace: string,
    collection: string,
    key: string,
  ): Promise<KeyMetadata> {
    const space = await this.#collection('hashed', namespace, collection);
    return decodeMetadata((await this.#read(space, key))?.metadata);
  }

  async getPrivateDataRange(
    namespace: string,
    collection: string,
    startKey: string,
    endKey: string,
  ): Promise<PagedResults> {
    this.#restrictions.beforePrivateQuery();
    const space = await this.#collection('private', namespace, collection);
    return this.#track(new Cursor(this.#snapshot.range(space, startKey, endKey)));
  }

  async putPrivateData(
    namespace: string,
    collection: string,
    key: string,
    value: Buffer,
  ): Promise<void> {
    const space = await this.#collection('hashed', namespace, collection);
    this.#beforeWrite(space, key, value).writes.set(key, { value, isPurge: false });
  }

  deletePrivateData(namespace: string, collection: string, key: string): Promise<void> {
    return this.putPrivateData(namespace, collection, key, EMPTY);
  }

  async purgePrivateData(namespace: string, collection: string, key: string): Promise<void> {
    const space = await this.#collection('hashed', namespace, collection);
    this.#beforeWrite(space, key).writes.set(key, { value: EMPTY, isPurge: true });
  }

  async putPrivateDataMetadata(
    namespace: string,
    collection: string,
    key: string,
    metadata: KeyMetadata,
  ): Promise<void> {
    const space = await this.#collection('hashed', namespace, collection);
    this.#beforeWrite(space, key).metadata.set(key, new Map(metadata));
  }

  async executeQuery(
    namespace: string,
    collection: string,
    query: string,
    page?: Page,
    signal?: AbortSignal,
  ): Promise<PagedResults> {
    this.#restrictions.beforeRead();
    if (collection !== '') {
      this.#restrictions.beforePrivateQuery();
      const space = await this.#collection('private', namespace, collection);
      const results = await this.#snapshot.query(space, { text: query, ...NO_PAGE, signal });
      return this.#track(new QueryCursor(results));
    }
    if (page !== undefined) this.#restrictions.beforePaginatedQuery();
    const space = keySpace('public', namespace);
    const results = await this.#snapshot.query(space, {
      text: query,
      ...(page ?? NO_PAGE),
      signal,
    });
    return this.#track(
      new QueryCursor(results, page?.pageSize, (entry) => this.#recordResult(space, entry)),
    );
  }

  getHistory(namespace: string, key: string): Results<KeyModification> {
    this.#restrictions.beforeRead();
    const { history, height } = this.#sources;
    if (history === undefined) throw new SimulationError('history database is not enabled');
    return this.#track(resultsOf(history.of(namespace, key, height)));
  }

  async finish(): Promise<SimulationResults> {
    this.#restrictions.beforeRead();
    this.#restrictions.end();
    for (const range of this.#ranges) this.#rwset.addRange(range.namespace, range.finish());
    const writtenKeys: WrittenKey[] = [];
    for (const space of this.#written.spaces()) {
      const { namespace, collection } = space;
      for (const key of this.#written.in(space).keys()) {
        const metadata = decodeMetadata((await this.#lookUp(space, key))?.metadata);
        writtenKeys.push({ namespace, collection, key, metadata });
      }
    }
    return { ...this.#rwset.build(), privateReads: this.#privateReads, writtenKeys };
  }

  async close(): Promise<void> {
    this.#restrictions.end();
    await Promise.allSettled(this.#results.splice(0).map((results) => results.close()));
    await this.#snapshot.close();
  }

  async #collection(
    kind: 'hashed' | 'private',
    namespace: string,
    collection: string,
  ): Promise<KeySpace> {
    await this.#restrictions.requireCollection(namespace, collection, this);
    return keySpace(kind, namespace, collection);
  }

  async #read(space: KeySpace, key: string): Promise<VersionedValue | undefined> {
    const found = await this.#get(space, key);
    this.#recordRead(space, key, found?.version);
    return found;
  }

  #get(space: KeySpace, key: string): Promise<VersionedValue | undefined> {
    this.#restrictions.beforeRead();
    return this.#lookUp(space, key);
  }

  /** Throughout this class a private key is given as it is, and hashed only here. */
  #lookUp(space: KeySpace, key: string): Promise<VersionedValue | undefined> {
    return this.#snapshot.get(space, space.kind === 'hashed' ? hashedKey(key) : key);
  }

  #recordRead(space: KeySpace, key: string, version: Version | undefined): void {
    if (!this.#recordsReads) return;
    this.#log(space).reads.set(key, version);
    if (space.kind !== 'private') return;
    const collections = this.#privateReads.get(space.namespace) ?? new Set();
    this.#privateReads.set(space.namespace, collections.add(space.collection));
  }

  /** CouchDB's results may be later than the snapshot, and must not hide that a read is stale. */
  #recordResult(space: KeySpace, { key, version }: StateEntry): void {
    if (!this.#recordsReads || this.#log(space).reads.has(key)) return;
    this.#recordRead(space, key, version);
  }

  #beforeWrite(space: KeySpace, key: string, value: Buffer = EMPTY): KeyLog {
    this.#restrictions.beforeWrite();
    const objection = this.#sources.state.objectionTo(key, value);
    if (objection !== undefined) throw new SimulationError(objection);
    this.#written.set(space, key, true);
    return this.#log(space);
  }

  #log({ kind, namespace, collection }: KeySpace): KeyLog {
    return this.#rwset.log(namespace, kind === 'public' ? undefined : collection);
  }

  #track<T extends Results<unknown>>(results: T): T {
    this.#results.push(results);
    return results;
  }
}

function describe(version: Version | undefined): string {
  return version ? `{BlockNum: ${version.blockNum}, TxNum: ${version.txNum}}` : '<nil>';
}
