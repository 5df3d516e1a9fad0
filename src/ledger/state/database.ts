import type { Version } from '../../wire/pb/kvrwset.js';
import type { KeyMap, KeySpace, StateKey } from './keys.js';

/** A change to a key. Without a value it is a deletion. */
export interface Update {
  readonly value: Buffer | undefined;
  /** As `encodeMetadata` gives it; empty for none. */
  readonly metadata: Buffer;
  /** The block and the transaction that made the change. */
  readonly version: Version;
}

export interface VersionedValue extends Update {
  readonly value: Buffer;
}

export interface StateEntry extends VersionedValue {
  readonly key: string;
}

/** Entries in key order. Run it to its end or `return` it. */
export type StateEntries = AsyncGenerator<StateEntry, void>;

export interface StateView {
  get(space: KeySpace, key: string): Promise<VersionedValue | undefined>;
  /** From `startKey` up to but excluding `endKey`, in the order of their bytes; '' is no end. */
  range(space: KeySpace, startKey: string, endKey: string): StateEntries;
}

/** The state as it was at one moment, whatever is committed afterwards. */
export interface StateSnapshot extends StateView {
  /** Throws a SimulationError if the database has no query language. */
  query(space: KeySpace, query: string, paginated: boolean): StateEntries;
  close(): Promise<void>;
}

/** One channel's state. All of it can be derived again from the blocks and the private data. */
export interface StateDatabase extends StateView {
  /** The number of blocks that the state reflects. */
  height(): Promise<bigint>;
  getMany(keys: readonly StateKey[]): Promise<(VersionedValue | undefined)[]>;
  snapshot(): StateSnapshot;
  /** Why the database could not store this public write, if it could not. */
  objectionTo(key: string, value: Buffer): string | undefined;
  /** Applies a block's updates and the new height, atomically and durably. */
  apply(updates: KeyMap<Update>, height: bigint): Promise<void>;
  clear(): Promise<void>;
}
