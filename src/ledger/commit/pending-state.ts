import { compareUtf8, EMPTY } from '../../wire/bytes.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import type {
  StateDatabase,
  StateEntries,
  StateEntry,
  StateView,
  Update,
  VersionedValue,
} from '../state/database.js';
import { KeyMap, type KeySpace, type StateKey } from '../state/keys.js';

/** The committed state with one block's updates, so far, laid over it. */
export class PendingState implements StateView {
  readonly updates = new KeyMap<Update>();
  readonly #database: StateDatabase;
  readonly #loaded = new KeyMap<VersionedValue | undefined>();

  constructor(database: StateDatabase) {
    this.#database = database;
  }

  /** Fetches keys in one trip, so that `latest` can answer for them without waiting. */
  async load(keys: readonly StateKey[]): Promise<void> {
    const wanted = keys.filter(({ space, key }) => {
      if (this.#loaded.has(space, key)) return false;
      this.#loaded.set(space, key, undefined);
      return true;
    });
    const values = await this.#database.getMany(wanted);
    wanted.forEach(({ space, key }, at) => this.#loaded.set(space, key, values[at]));
  }

  /** The value of a key that has been loaded or updated. */
  latest(space: KeySpace, key: string): VersionedValue | undefined {
    const update = this.updates.get(space, key);
    if (update !== undefined) return isLive(update) ? update : undefined;
    if (!this.#loaded.has(space, key)) throw new Error('a key was used before it was loaded');
    return this.#loaded.get(space, key);
  }

  /** What a loaded key held before the block. */
  before(space: KeySpace, key: string): VersionedValue | undefined {
    return this.#loaded.get(space, key);
  }

  put(space: KeySpace, key: string, value: Buffer, version: Version, metadata = EMPTY): void {
    this.updates.set(space, key, { value, metadata, version });
  }

  delete(space: KeySpace, key: string, version: Version): void {
    this.updates.set(space, key, { value: undefined, metadata: EMPTY, version });
  }

  async get(space: KeySpace, key: string): Promise<VersionedValue | undefined> {
    return this.updates.has(space, key) ? this.latest(space, key) : this.#database.get(space, key);
  }

  async *range(space: KeySpace, startKey: string, endKey: string): StateEntries {
    const updated = this.updates.in(space);
    // Last first, so that the next in order is the one to pop.
    const added = liveEntries(updated, startKey, endKey).sort((a, b) => compareUtf8(b.key, a.key));
    for await (const entry of this.#database.range(space, startKey, endKey)) {
      for (let next; (next = added.at(-1)) && compareUtf8(next.key, entry.key) < 0; added.pop()) {
        yield next;
      }
      if (!updated.has(entry.key)) yield entry;
    }
    yield* added.reverse();
  }
}

function isLive(update: Update): update is VersionedValue {
  return update.value !== undefined;
}

function liveEntries(
  updates: ReadonlyMap<string, Update>,
  startKey: string,
  endKey: string,
): StateEntry[] {
  const entries: StateEntry[] = [];
  for (const [key, update] of updates) {
    const inRange =
      compareUtf8(key, startKey) >= 0 && (endKey === '' || compareUtf8(key, endKey) < 0);
    if (inRange && isLive(update)) entries.push({ key, ...update });
  }
  return entries;
}
