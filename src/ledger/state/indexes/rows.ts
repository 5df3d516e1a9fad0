// The ways to read a plan's ranges. Each gives the same rows in the same order on every peer.
import type { Snapshot } from 'classic-level';

import { StorageError } from '../../errors.js';
import { toDocument } from '../../query/document.js';
import type { KeyRange } from '../../query/ranges.js';
import { prefixRange } from '../../storage/encoding.js';
import type { Partition } from '../../storage/partition.js';
import type { VersionedValue } from '../database.js';
import type { KeySpace } from '../keys.js';
import { decodeValue, encodeKey } from '../level-format.js';
import type { NextTurn, Pace } from './pace.js';
import { IndexTables, positionOf, stateKeyOf, type StoredIndex } from './stored-index.js';

const READ_AHEAD_BYTES = 256 * 1024;
/** What one pass in place of an unbuilt index keeps, counting an overhead for each entry. */
const PASS_BYTES = 2 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 200;

export interface Source {
  readonly partition: Partition;
  readonly snapshot: Snapshot;
  readonly space: KeySpace;
  readonly nextTurn: NextTurn;
}

export interface Route {
  /** Ascending and disjoint. */
  readonly ranges: readonly KeyRange[];
  readonly descending: boolean;
}

export interface Row {
  readonly position: Buffer;
  readonly key: string;
  readonly stored: VersionedValue;
}

type Rows = AsyncGenerator<Row, void>;

/** What is left of a route beyond a position. */
export function beyond(route: Route, position: Buffer | undefined): Route {
  if (position === undefined) return route;
  const next = Buffer.concat([position, Buffer.of(0)]);
  const ranges = route.ranges.map(({ start, end }) =>
    route.descending
      ? { start, end: end.compare(position) < 0 ? end : position }
      : { start: start.compare(next) > 0 ? start : next, end },
  );
  return {
    descending: route.descending,
    ranges: ranges.filter(({ start, end }) => start.compare(end) < 0),
  };
}

/** The state itself, where a position is a key. */
export async function* stateRows(source: Source, route: Route): Rows {
  const prefix = encodeKey(source.partition, source.space, '');
  for (const range of inOrder(route)) {
    for await (const [key, stored] of scan(source, prefix, range, { reverse: route.descending })) {
      const position = key.subarray(prefix.length);
      yield { position, key: position.toString(), stored: decodeValue(stored) };
    }
  }
}

export async function* indexRows(source: Source, index: StoredIndex, route: Route): Rows {
  const prefix = new IndexTables(source.partition).entryPrefix(index.id);
  const options = { reverse: route.descending, fillCache: true };
  for (const range of inOrder(route)) {
    for await (const [entry, value] of scan(source, prefix, range, options)) {
      yield rowAt(source, entry.subarray(prefix.length), stateKeyOf(entry, value));
    }
  }
}

/**
 * Stands in for an index that is still being built, so that peers agree however far each has got.
 * Each pass reads the whole space and keeps the nearest positions, which bounds its memory.
 */
export async function* sortedRows(
  source: Source,
  index: StoredIndex,
  route: Route,
  pace: Pace,
): Rows {
  const prefix = encodeKey(source.partition, source.space, '');
  const all = {
    ...prefixRange(prefix),
    snapshot: source.snapshot,
    highWaterMarkBytes: READ_AHEAD_BYTES,
  };
  for (let rest = route; rest.ranges.length > 0;) {
    const nearest = new Nearest(route.descending);
    for await (const [storedKey, stored] of source.partition.scan(all)) {
      await pace();
      const key = storedKey.toString('utf8', prefix.length);
      const document = toDocument(key, decodeValue(stored).value);
      const position = positionOf(index, key, document);
      if (position && contains(rest.ranges, position)) nearest.add(position, key);
    }
    let last: Buffer | undefined;
    for (const { position, key } of nearest.finish()) {
      last = Buffer.from(position, 'latin1');
      yield rowAt(source, last, key);
    }
    if (!nearest.overflowed) return;
    rest = beyond(rest, last);
  }
}

interface Candidate {
  /** A byte a character, since strings sort faster than buffers. */
  readonly position: string;
  readonly key: string;
}

/** The first of the positions that it is given, as many as fit. */
class Nearest {
  readonly #descending: boolean;
  #kept: Candidate[] = [];
  #bytes = 0;
  /** The nearest position that did not fit. */
  #cutOff: string | undefined;

  constructor(descending: boolean) {
    this.#descending = descending;
  }

  get overflowed(): boolean {
    return this.#cutOff !== undefined;
  }

  add(bytes: Buffer, key: string): void {
    const position = bytes.toString('latin1');
    if (this.#cutOff !== undefined && !this.#precedes(position, this.#cutOff)) return;
    this.#kept.push({ position, key });
    this.#bytes += position.length + ENTRY_OVERHEAD_BYTES;
    if (this.#bytes > 2 * PASS_BYTES) this.#trim();
  }

  finish(): Candidate[] {
    return this.#kept.sort((a, b) => (this.#precedes(a.position, b.position) ? -1 : 1));
  }

  #precedes(left: string, right: string): boolean {
    return this.#descending ? left > right : left < right;
  }

  #trim(): void {
    this.#bytes = 0;
    for (const [at, { position }] of this.finish().entries()) {
      if (this.#bytes > PASS_BYTES) {
        this.#cutOff = position;
        this.#kept.length = at;
        return;
      }
      this.#bytes += position.length + ENTRY_OVERHEAD_BYTES;
    }
  }
}

function contains(ranges: readonly KeyRange[], position: Buffer): boolean {
  for (let low = 0, high = ranges.length; low < high;) {
    const middle = (low + high) >> 1;
    const range = ranges[middle];
    if (range === undefined || position.compare(range.start) < 0) high = middle;
    else if (position.compare(range.end) >= 0) low = middle + 1;
    else return true;
  }
  return false;
}

function inOrder({ ranges, descending }: Route): readonly KeyRange[] {
  return descending ? ranges.toReversed() : ranges;
}

function scan(
  { partition, snapshot }: Source,
  prefix: Buffer,
  { start, end }: KeyRange,
  options: { reverse: boolean; fillCache?: boolean },
): AsyncGenerator<[Buffer, Buffer], void> {
  const [gte, lt] = [Buffer.concat([prefix, start]), Buffer.concat([prefix, end])];
  return partition.scan({ gte, lt, snapshot, highWaterMarkBytes: READ_AHEAD_BYTES, ...options });
}

function rowAt({ partition, snapshot, space }: Source, position: Buffer, key: string): Row {
  const options = { snapshot, keyEncoding: 'buffer', valueEncoding: 'buffer' };
  const stored = partition.database.getSync<Buffer, Buffer>(
    encodeKey(partition, space, key),
    options,
  );
  if (stored !== undefined) return { position, key, stored: decodeValue(stored) };
  throw new StorageError(
    `an index of ${space.namespace} names a key that the state lacks: stop the peer and delete ` +
      'its stateLeveldb folder, which is then rebuilt',
  );
}
