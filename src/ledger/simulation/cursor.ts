import { RangeQueryInfo } from '../../wire/pb/kvrwset.js';
import type { PagedResults } from '../simulator.js';
import type { QueryResults, StateEntries, StateEntry } from '../state/database.js';
import { RangeSummary } from '../state/range-summary.js';
import type { KeyValue } from '../state/reader.js';

/** Fabric's degree. Another would make this peer's endorsements differ from its own. */
const MERKLE_DEGREE = 50;

/** Hands out state entries, a page at most, and tells an observer of each one and of the end. */
export class Cursor implements PagedResults {
  readonly #entries: StateEntries;
  readonly #observe: ((entry: StateEntry | undefined) => void) | undefined;
  #remaining: number;
  #closed = false;

  constructor(
    entries: StateEntries,
    pageSize = 0,
    observe?: (entry: StateEntry | undefined) => void,
  ) {
    this.#entries = entries;
    this.#remaining = pageSize > 0 ? pageSize : Infinity;
    this.#observe = observe;
  }

  async next(): Promise<KeyValue | undefined> {
    if (this.#closed) return undefined;
    const entry = this.#remaining-- > 0 ? await this.#advance() : undefined;
    this.#observe?.(entry);
    return entry && { key: entry.key, value: entry.value };
  }

  async bookmarkAndClose(): Promise<string> {
    const following = await this.#advance();
    await this.close();
    return following?.key ?? '';
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#entries.return();
  }

  async #advance(): Promise<StateEntry | undefined> {
    const step = await this.#entries.next();
    return step.done ? undefined : step.value;
  }
}

/** Hands out a rich query's results, a page at most, and tells an observer of each one. */
export class QueryCursor implements PagedResults {
  readonly #results: QueryResults;
  readonly #observe: ((entry: StateEntry) => void) | undefined;
  #remaining: number;

  constructor(results: QueryResults, pageSize = 0, observe?: (entry: StateEntry) => void) {
    this.#results = results;
    this.#remaining = pageSize > 0 ? pageSize : Infinity;
    this.#observe = observe;
  }

  async next(): Promise<KeyValue | undefined> {
    const entry = this.#remaining-- > 0 ? await this.#results.next() : undefined;
    if (entry === undefined) return undefined;
    this.#observe?.(entry);
    return { key: entry.key, value: entry.value };
  }

  async bookmarkAndClose(): Promise<string> {
    await this.close();
    return this.#results.bookmark();
  }

  close(): Promise<void> {
    this.#remaining = 0;
    return this.#results.close();
  }
}

/** The part of a range that a simulation has seen, for the committer to check for phantoms. */
export class RangeRecord {
  readonly namespace: string;
  readonly #startKey: string;
  readonly #endKey: string;
  readonly #summary = new RangeSummary(MERKLE_DEGREE);
  #lastKey = '';
  #exhausted = false;

  constructor(namespace: string, startKey: string, endKey: string) {
    this.namespace = namespace;
    this.#startKey = startKey;
    this.#endKey = endKey;
  }

  /** As in Fabric, the end of a page counts as the end of the range. */
  observe(entry: StateEntry | undefined): void {
    if (entry === undefined) {
      this.#exhausted = true;
      return;
    }
    this.#lastKey = entry.key;
    this.#summary.add({ key: entry.key, version: entry.version });
  }

  finish(): RangeQueryInfo {
    return RangeQueryInfo.create({
      startKey: this.#startKey,
      endKey: this.#exhausted ? this.#endKey : this.#lastKey,
      itrExhausted: this.#exhausted,
      ...this.#summary.finish(),
    });
  }
}
