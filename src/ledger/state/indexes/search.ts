import { SimulationError } from '../../errors.js';
import { resultValue, toDocument } from '../../query/document.js';
import { matches } from '../../query/match.js';
import type { Query } from '../../query/parse.js';
import type { Plan } from '../../query/planner.js';
import type { QueryRequest, QueryResults, StateEntries, StateEntry } from '../database.js';
import { decodeBookmark, encodeBookmark } from './bookmark.js';
import { type Pace, pacer } from './pace.js';
import { beyond, indexRows, type Row, sortedRows, type Source, stateRows } from './rows.js';
import { IndexTables, type StoredIndex } from './stored-index.js';

/** One query on a snapshot. It reads only as far as it is asked, and lets other work run meanwhile. */
export class Search implements QueryResults {
  readonly #plan: Plan<StoredIndex>;
  readonly #results: StateEntries;
  /** Of the last result, or else of the bookmark that the search began at. */
  #position: Buffer | undefined;
  #closed = false;

  constructor(source: Source, query: Query, plan: Plan<StoredIndex>, request: QueryRequest) {
    this.#plan = plan;
    this.#position = decodeBookmark(plan, request.bookmark || query.bookmark);
    const pause = pacer(source.nextTurn);
    this.#results = this.#find(source, query, () => {
      request.signal?.throwIfAborted();
      if (this.#closed) throw new SimulationError('the query was closed while it ran');
      return pause();
    });
  }

  async next(): Promise<StateEntry | undefined> {
    const step = await this.#results.next();
    return step.done ? undefined : step.value;
  }

  bookmark(): string {
    return encodeBookmark(this.#plan, this.#position);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#results.return();
  }

  async *#find(source: Source, query: Query, pace: Pace): StateEntries {
    let toSkip = query.skip;
    let wanted = query.limit ?? Infinity;
    if (wanted === 0) return;
    for await (const { position, key, stored } of this.#rows(source, pace)) {
      await pace();
      const document = toDocument(key, stored.value);
      if (!matches(this.#plan.selector, document) || toSkip-- > 0) continue;
      this.#position = position;
      yield { ...stored, key, value: resultValue(document, query.fields) };
      if (--wanted === 0) return;
    }
  }

  #rows(source: Source, pace: Pace): AsyncGenerator<Row, void> {
    const { index, selector } = this.#plan;
    const route = beyond(this.#plan, this.#position);
    if (index === undefined) return stateRows(source, route);
    if (new IndexTables(source.partition).isComplete(index, source.snapshot)) {
      return indexRows(source, index, route);
    }
    // Leaving out what the selector is sure to refuse spares passes.
    const parts = index.filter ? [index.filter, selector] : [selector];
    return sortedRows(source, { ...index, filter: { kind: 'and', parts } }, route, pace);
  }
}
