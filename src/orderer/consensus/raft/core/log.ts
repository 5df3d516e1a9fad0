import assert from 'node:assert';
import { EMPTY, ownCopy } from '../../../../wire/bytes.js';
import { type Entry, EntryType } from '../../../../wire/pb/raft.js';

export interface Position {
  readonly index: bigint;
  readonly term: bigint;
}

/** Stands for every entry up to its position. */
export interface LogSnapshot extends Position {
  readonly voters: readonly bigint[];
  readonly data: Buffer;
}

export const NO_SNAPSHOT: LogSnapshot = { index: 0n, term: 0n, voters: [], data: EMPTY };

/** Entries kept behind a snapshot, so that a follower a moment behind needs no snapshot. */
const CATCH_UP_ENTRIES = 4n;
/** Counted for each entry beside its data, so that empty ones are bounded too. */
const ENTRY_OVERHEAD_BYTES = 32;

export const least = (a: bigint, b: bigint): bigint => (a < b ? a : b);
export const greatest = (a: bigint, b: bigint): bigint => (a > b ? a : b);

/** Raft's order on logs, by their last entries. */
export function isAtLeast(a: Position, b: Position): boolean {
  return a.term > b.term || (a.term === b.term && a.index >= b.index);
}

const sizeOf = (entry: Entry): number => entry.data.length + ENTRY_OVERHEAD_BYTES;
const totalSize = (entries: readonly Entry[]): number =>
  entries.reduce((sum, entry) => sum + sizeOf(entry), 0);

/** The log is bounded by its entries' sizes, so none may hold much more memory than that. */
function trimmed(entry: Entry): Entry {
  const { data } = entry;
  return data.buffer.byteLength > 2 * data.length ? { ...entry, data: ownCopy(data) } : entry;
}

/** The entries in memory. Always: applied <= committed <= last.index. */
export class RaftLog {
  #snapshot: LogSnapshot;
  /** The position just before the first entry held; at or before the snapshot. */
  #base: Position;
  #entries: Entry[];
  #committed: bigint;
  #applied = 0n;
  #backlogBytes: number;
  #changedFrom: bigint | undefined;

  constructor(snapshot: LogSnapshot, entries: readonly Entry[], committed: bigint) {
    this.#base = this.#snapshot = snapshot;
    this.#entries = [...entries];
    this.#backlogBytes = totalSize(entries);
    this.#committed = snapshot.index;
    this.commitTo(committed);
  }

  get snapshot(): LogSnapshot {
    return this.#snapshot;
  }

  get last(): Position {
    return this.#entries.at(-1) ?? this.#base;
  }

  get committed(): bigint {
    return this.#committed;
  }

  get applied(): bigint {
    return this.#applied;
  }

  /** The size of the entries not yet applied. */
  get backlogBytes(): number {
    return this.#backlogBytes;
  }

  entry(index: bigint): Entry | undefined {
    return index > this.#base.index ? this.#entries[this.#slot(index)] : undefined;
  }

  /** Undefined for what is compacted or past the end. */
  termAt(index: bigint): bigint | undefined {
    return index === this.#base.index ? this.#base.term : this.entry(index)?.term;
  }

  /** Entries from `index` on that fit in `maxBytes`; the first even if it does not. */
  from(index: bigint, maxBytes = Infinity): Entry[] {
    assert(index > this.#base.index, 'entries are read from the part that is held');
    const start = this.#slot(index);
    let [end, bytes] = [start, 0];
    for (let entry = this.#entries[end]; entry; entry = this.#entries[++end]) {
      bytes += sizeOf(entry);
      if (bytes > maxBytes && end > start) break;
    }
    return this.#entries.slice(start, end);
  }

  /** The last index up to `index` whose term is at most `term`, or is no longer known. */
  lastPossibleMatch(index: bigint, term: bigint): bigint {
    let at = least(index, this.last.index);
    while (at > 0n && (this.termAt(at) ?? 0n) > term) at--;
    return at;
  }

  /** The first membership entry held that is committed and lies after `index`. */
  committedChangeAfter(index: bigint): bigint | undefined {
    for (let at = greatest(index, this.#base.index) + 1n; at <= this.#committed; at++) {
      if (this.entry(at)?.type === EntryType.CONF_CHANGE) return at;
    }
    return undefined;
  }

  /** Adds consecutive entries. Those already held stay; a conflict drops all from there on. */
  append(entries: readonly Entry[]): void {
    const fresh = entries.findIndex(({ index, term }) => this.termAt(index) !== term);
    const first = entries[fresh];
    if (!first) return;
    assert(first.index > this.#committed, 'a committed entry is never replaced');
    assert(first.index <= this.last.index + 1n, 'the log has no gaps');
    this.#backlogBytes -= totalSize(this.#entries.splice(this.#slot(first.index)));
    for (const entry of entries.slice(fresh)) {
      this.#entries.push(trimmed(entry));
      this.#backlogBytes += sizeOf(entry);
    }
    this.#changedFrom = least(this.#changedFrom ?? first.index, first.index);
  }

  commitTo(index: bigint): void {
    assert(index <= this.last.index, 'only what is held is committed');
    this.#committed = greatest(this.#committed, index);
  }

  /** `index` is the next entry, the snapshot, or one that a snapshot has overtaken since. */
  appliedTo(index: bigint): void {
    assert(index > this.#applied && index <= this.#committed, 'entries apply once, if committed');
    const entry = this.entry(index);
    if (entry) this.#backlogBytes -= sizeOf(entry);
    this.#applied = index;
  }

  /** Replaces the whole log with a leader's snapshot. */
  install(snapshot: LogSnapshot): void {
    assert(snapshot.index > this.#committed, 'a snapshot never takes the log back');
    this.#base = this.#snapshot = snapshot;
    this.#entries = [];
    this.#backlogBytes = 0;
    this.#committed = snapshot.index;
    this.#changedFrom = snapshot.index;
  }

  compact(snapshot: LogSnapshot): void {
    assert(snapshot.index <= this.#applied, 'only what is applied is compacted');
    this.#snapshot = snapshot;
    const base = this.entry(snapshot.index - CATCH_UP_ENTRIES);
    if (!base) return;
    this.#entries.splice(0, this.#slot(base.index) + 1);
    this.#base = { index: base.index, term: base.term };
  }

  /** The first index written since the last call. */
  takeChangedFrom(): bigint | undefined {
    const index = this.#changedFrom;
    this.#changedFrom = undefined;
    return index;
  }

  #slot(index: bigint): number {
    return Number(index - this.#base.index) - 1;
  }
}
