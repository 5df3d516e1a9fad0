import { sha256 } from '../../wire/bytes.js';
import type { Version } from '../../wire/pb/kvrwset.js';

/**
 * - `public`: a chaincode's keys.
 * - `hashed`: the hashes of a collection's keys and values, which every peer holds.
 * - `private`: the keys and values themselves, which only members hold.
 * - `keyNames`: the private key behind each hash, so that expiry and purging can find it.
 * - `expiry`: the schedule of hashed keys to delete.
 *
 * The keys of `hashed`, `keyNames` and `expiry` are bytes, written in hexadecimal, which keeps their
 * order.
 */
type SpaceKind = 'public' | 'hashed' | 'private' | 'keyNames' | 'expiry';

/** A set of keys that is ordered and queried on its own. */
export interface KeySpace {
  readonly kind: SpaceKind;
  readonly namespace: string;
  readonly collection: string;
  /** Equal exactly for equal spaces. */
  readonly id: string;
}

export interface StateKey {
  readonly space: KeySpace;
  readonly key: string;
}

export function keySpace(kind: SpaceKind, namespace: string, collection = ''): KeySpace {
  const id = `${kind}${namespace.length}:${namespace}${collection}`;
  return { kind, namespace, collection, id };
}

/** The space of another kind for the same collection. */
export function siblingSpace(space: KeySpace, kind: SpaceKind): KeySpace {
  return keySpace(kind, space.namespace, space.collection);
}

/** A private key as the `hashed` and `keyNames` spaces know it. */
export function hashedKey(key: string): string {
  return sha256(key).toString('hex');
}

/** A key that does not exist has no version. */
export function sameVersion(left: Version | undefined, right: Version | undefined): boolean {
  return left?.blockNum === right?.blockNum && left?.txNum === right?.txNum;
}

/** Negative if `left` is the earlier. */
export function compareVersions(left: Version, right: Version): number {
  return Number(left.blockNum - right.blockNum || left.txNum - right.txNum);
}

const NO_KEYS: ReadonlyMap<string, never> = new Map<string, never>();

/** A map from keys of any space. */
export class KeyMap<T> {
  readonly #spaces = new Map<string, { space: KeySpace; entries: Map<string, T> }>();

  get(space: KeySpace, key: string): T | undefined {
    return this.in(space).get(key);
  }

  has(space: KeySpace, key: string): boolean {
    return this.in(space).has(key);
  }

  set(space: KeySpace, key: string, value: T): void {
    const known = this.#spaces.get(space.id);
    if (known === undefined)
      this.#spaces.set(space.id, { space, entries: new Map([[key, value]]) });
    else known.entries.set(key, value);
  }

  in(space: KeySpace): ReadonlyMap<string, T> {
    return this.#spaces.get(space.id)?.entries ?? NO_KEYS;
  }

  /** The spaces that hold an entry, optionally only those of some kinds. */
  spaces(...kinds: SpaceKind[]): KeySpace[] {
    const spaces = Array.from(this.#spaces.values(), ({ space }) => space);
    return kinds.length === 0 ? spaces : spaces.filter(({ kind }) => kinds.includes(kind));
  }

  forEach(visit: (space: KeySpace, key: string, value: T) => void): void {
    for (const { space, entries } of this.#spaces.values()) {
      for (const [key, value] of entries) visit(space, key, value);
    }
  }
}
