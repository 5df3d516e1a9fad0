import type { Version } from '../../wire/pb/kvrwset.js';
import type { KeyMap, KeySpace, StateKey } from './keys.js';
import type { Results } from './reader.js';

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

/** A public key or a private hash, named as in Fabric's snapshots. */
export interface StateRecord extends VersionedValue {
  /** A chaincode, or `<chaincode>$$h<collection>` for hashes. */
  readonly namespace: string;
  readonly key: Buffer;
}

/** Entries in key order. Run it to its end or `return` it. */
export type StateEntries = AsyncGenerator<StateEntry, void>;

export interface StateView {
  get(space: KeySpace, key: string): Promise<VersionedValue | undefined>;
  /** From `startKey` up to but excluding `endKey`, in the order of their bytes; '' is no end. */
  range(space: KeySpace, startKey: string, endKey: string): StateEntries;
}

/** A rich query, in CouchDB's Mango language. */
export interface QueryRequest {
  /** As the chaincode wrote it. Its own `limit` holds, though Fabric overwrites it. */
  readonly text: string;
  /** The most results that will be asked for; zero or less if that is not known. */
  readonly pageSize: number;
  /** From an earlier page. If it is empty, a bookmark in the text counts. */
  readonly bookmark: string;
  /** Ends the search when nobody waits for it any more. */
  readonly signal?: AbortSignal | undefined;
}

/** Closing them ends a `next` that is under way. */
export interface QueryResults extends Results<StateEntry> {
  /** Resumes the query after the last result that `next` gave. It may be called after `close`. */
  bookmark(): string;
}

/** A file of a chaincode's `META-INF/statedb/couchdb`. */
export interface IndexFile {
  /** Empty for an index on public state. */
  readonly collection: string;
  /** Names the file in the log. Of two that define the same index, the later path wins. */
  readonly path: string;
  readonly content: Buffer;
}

/** The state as it was at one moment, whatever is committed afterwards. */
export interface StateSnapshot extends StateView {
  /** On a `public` or `private` space. A bad query is a SimulationError, here or from `next`. */
  query(space: KeySpace, request: QueryRequest): Promise<QueryResults>;
  /** All public and hashed keys, in the order of a snapshot that Fabric takes of such a database. */
  records(): AsyncGenerator<StateRecord, void>;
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
  /**
   * Applies a block's updates and the new height, atomically and durably. Fabric's savepoint in
   * CouchDB also names the block's last transaction.
   */
  apply(updates: KeyMap<Update>, height: bigint, lastTxIndex?: number): Promise<void>;
  /**
   * Gives a chaincode the indexes of its package, and resolves once queries can use them. It is
   * called again at every start, and while blocks commit. A bad file is logged and passed over.
   */
  defineIndexes(namespace: string, files: readonly IndexFile[]): Promise<void>;
  clear(): Promise<void>;
  /** Ends work in the background. The ledger calls it after its last commit. */
  close(): Promise<void>;
}
