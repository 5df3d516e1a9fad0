import type { Snapshot } from 'classic-level';
import { LRUCache } from 'lru-cache';

import { ClosedError } from '../../errors.js';
import { toDocument } from '../../query/document.js';
import { parseQuery } from '../../query/parse.js';
import { planQuery } from '../../query/planner.js';
import type { Batch } from '../../storage/partition.js';
import type { IndexFile, QueryRequest, QueryResults, Update } from '../database.js';
import type { KeyMap, KeySpace } from '../keys.js';
import { decodeValue, encodeKey, INDEXES_KEPT } from '../level-format.js';
import { Chores, type IndexHost } from './chores.js';
import { type WantedIndex, wantedIndexes } from './files.js';
import { pacer, sharedTurns } from './pace.js';
import { Search } from './search.js';
import {
  describeIndex,
  describeSpace,
  IndexTables,
  newIndexId,
  positionOf,
  type StoredIndex,
} from './stored-index.js';

const REPEAT_WARNING_MS = 60_000;
const MAX_REMEMBERED_WARNING_CHARACTERS = 256 * 1024;

interface Change {
  readonly key: string;
  readonly before: Buffer | undefined;
  readonly after: Buffer | undefined;
}

/** The secondary indexes of one channel's state, and the queries that use them. */
export class Indexes {
  readonly #host: IndexHost;
  readonly #tables: IndexTables;
  readonly #chores: Chores;
  /** By namespace. Changed only in the host's turn, once the database says the same. */
  readonly #defined = new Map<string, readonly StoredIndex[]>();
  readonly #warned = new LRUCache<string, true>({
    ttl: REPEAT_WARNING_MS,
    maxSize: MAX_REMEMBERED_WARNING_CHARACTERS,
    sizeCalculation: (_, warning) => warning.length,
  });
  /** For queries alone: a block does not wait behind them. */
  readonly #nextTurn = sharedTurns();
  #closed = false;

  private constructor(host: IndexHost) {
    this.#host = host;
    this.#tables = new IndexTables(host.partition);
    this.#chores = new Chores(host);
  }

  /** If the database has indexes, nothing else may write to it until this resolves. */
  static async open(host: IndexHost): Promise<Indexes> {
    const indexes = new Indexes(host);
    await indexes.#load();
    return indexes;
  }

  /** Adds to a block's batch what its updates change in the indexes. Call it in the host's turn. */
  async follow(batch: Batch, updates: KeyMap<Update>): Promise<void> {
    const { partition } = this.#host;
    const pace = pacer();
    for (const space of updates.spaces('public', 'private')) {
      const indexes = this.#on(space);
      if (indexes.length === 0) continue;
      const written = [...updates.in(space)];
      const stored = await partition.getMany(
        written.map(([key]) => encodeKey(partition, space, key)),
      );
      for (const [at, [key, { value }]] of written.entries()) {
        const old = stored[at];
        this.#move(batch, indexes, { key, before: old && decodeValue(old).value, after: value });
        await pace();
      }
    }
  }

  /** Makes these the only indexes of a namespace. Those that it has already keep their entries. */
  async define(namespace: string, files: readonly IndexFile[]): Promise<void> {
    if (this.#closed) throw new ClosedError('the state database is closed');
    const wanted = wantedIndexes(namespace, files, this.#host.logger);
    await this.#host.inTurn(() => this.#replace(namespace, wanted));
    this.#chores.start();
  }

  query(snapshot: Snapshot, space: KeySpace, request: QueryRequest): QueryResults {
    const query = parseQuery(request.text);
    const plan = planQuery(query, this.#on(space));
    for (const warning of plan.warnings) this.#warn(space, warning);
    const source = { partition: this.#host.partition, snapshot, space, nextTurn: this.#nextTurn };
    return new Search(source, query, plan, request);
  }

  /** For when the database is being cleared. Call it in the host's turn. */
  forget(): void {
    this.#defined.clear();
    this.#chores.forget();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#chores.close();
    await this.#host.inTurn(() => Promise.resolve());
  }

  #on({ namespace, id }: KeySpace): StoredIndex[] {
    return this.#defined.get(namespace)?.filter(({ space }) => space.id === id) ?? [];
  }

  async #load(): Promise<void> {
    const found = await this.#tables.list();
    if (found.length === 0) return;
    const inStep = (await this.#host.partition.mark()).equals(INDEXES_KEPT);
    if (!inStep)
      this.#host.logger.warn('The state was written without its indexes; they will be built again');
    const useless: Buffer[] = [];
    for (const { id, index, unbuiltFrom } of found) {
      if (index === undefined || !inStep) {
        useless.push(id);
        continue;
      }
      const { namespace } = index.space;
      this.#defined.set(namespace, [...(this.#defined.get(namespace) ?? []), index]);
      if (unbuiltFrom !== undefined) this.#chores.build(index, unbuiltFrom);
    }
    if (useless.length > 0) {
      await this.#chores.write((batch) =>
        useless.forEach((id) => this.#tables.markDropped(batch, id)),
      );
    }
    for (const id of useless) this.#chores.sweep(id);
    this.#chores.start();
  }

  async #replace(namespace: string, wanted: WantedIndex[]): Promise<void> {
    const { logger } = this.#host;
    const { kept, renamed, added, dropped } = compare(this.#defined.get(namespace) ?? [], wanted);
    if (renamed.length + added.length + dropped.length === 0) return;
    const changed = [
      ...renamed.map((index) => ({ index, from: this.#chores.unbuiltFrom(index.id) })),
      ...added.map((index) => ({ index, from: '' })),
    ];
    await this.#chores.write((batch) => {
      for (const { index, from } of changed) this.#tables.putRecord(batch, index, from);
      for (const { id } of dropped) this.#tables.markDropped(batch, id);
    });
    this.#defined.set(namespace, [...kept, ...renamed, ...added]);
    for (const { index, from } of changed) if (from !== undefined) this.#chores.build(index, from);
    for (const { id } of dropped) this.#chores.sweep(id);
    for (const index of dropped) logger.info('Dropping an index', describeIndex(index));
    for (const index of added) logger.info('Building an index', describeIndex(index));
  }

  /** A key's old entries are worked out again from its old value, so none has to be recorded. */
  #move(batch: Batch, indexes: StoredIndex[], { key, before, after }: Change): void {
    if (before && after?.equals(before)) return;
    const oldDocument = before && toDocument(key, before);
    const newDocument = after && toDocument(key, after);
    for (const index of indexes) {
      const from = positionOf(index, key, oldDocument);
      const to = positionOf(index, key, newDocument);
      if (from && to?.equals(from)) continue;
      if (from) this.#tables.deleteEntry(batch, index, from);
      if (to) this.#tables.putEntry(batch, index, to, key);
    }
  }

  #warn(space: KeySpace, warning: string): void {
    const subject = `${space.id} ${warning}`;
    if (this.#warned.has(subject)) return;
    this.#warned.set(subject, true);
    this.#host.logger.warn(warning, describeSpace(space));
  }
}

type Comparison = Record<'kept' | 'renamed' | 'added' | 'dropped', StoredIndex[]>;

/** An index is `renamed` if its text changes but its entries do not. */
function compare(existing: readonly StoredIndex[], wanted: WantedIndex[]): Comparison {
  const result: Comparison = { kept: [], renamed: [], added: [], dropped: [...existing] };
  const claim = (index: WantedIndex, by: 'source' | 'fingerprint'): StoredIndex | undefined => {
    const at = result.dropped.findIndex(
      (it) => it.space.id === index.space.id && it[by] === index[by],
    );
    return at < 0 ? undefined : result.dropped.splice(at, 1)[0];
  };
  const others: WantedIndex[] = [];
  for (const index of wanted) {
    const same = claim(index, 'source');
    if (same) result.kept.push(same);
    else others.push(index);
  }
  for (const index of others) {
    const alike = claim(index, 'fingerprint');
    (alike ? result.renamed : result.added).push({ ...index, id: alike?.id ?? newIndexId() });
  }
  return result;
}
