import type { KeyModification } from '../wire/pb/queryresult.js';
import type { TxPvtReadWriteSet } from '../wire/pb/rwset.js';
import type { KeyMetadata, KeyValue, Results, StateReader } from './state/reader.js';

export interface SimulatorOptions {
  /** Named in error messages. */
  readonly txId: string;
  /**
   * The names of a chaincode's collections, implicit ones included, or undefined if it has no
   * collection configuration. Called once a namespace, at its first use of private data. `state` is
   * the simulator itself: as in Fabric, what is read through it joins the read set. If left out,
   * every collection is taken to exist.
   */
  readonly collectionNames?: (
    namespace: string,
    state: StateReader,
  ) => Promise<ReadonlySet<string> | undefined>;
  /** Refuses writes and records no reads, for queries that never become transactions. */
  readonly readOnly?: boolean;
}

export interface Page {
  /** Zero or less means no limit. */
  readonly pageSize: number;
  /** Where to resume, from the previous page; empty for the first. */
  readonly bookmark: string;
}

export interface PagedResults extends Results<KeyValue> {
  /** Closes the results and says where they resume: for a range, the next key or '' for none. */
  bookmarkAndClose(): Promise<string>;
}

/** A key that the simulation wrote, with the metadata that it has in committed state. */
export interface WrittenKey {
  readonly namespace: string;
  /** Empty for a public key. */
  readonly collection: string;
  readonly key: string;
  readonly metadata: KeyMetadata;
}

export interface SimulationResults {
  /** The encoded TxReadWriteSet: the `results` of a ChaincodeAction. */
  readonly publicResults: Buffer;
  /** The private writes behind the hashes in `publicResults`, if there are any. */
  readonly privateResults: TxPvtReadWriteSet | undefined;
  /** Every namespace in `publicResults`, in its order, with its collections there. */
  readonly namespaces: ReadonlyMap<string, readonly string[]>;
  /** The collections, by namespace, whose values (not only hashes) were read. */
  readonly privateReads: ReadonlyMap<string, ReadonlySet<string>>;
  readonly writtenKeys: readonly WrittenKey[];
}

/**
 * Runs one proposal against a snapshot of the state and records its read-write set. As in Fabric,
 * reads do not see the simulation's own writes, and writing an empty value deletes the key.
 *
 * What is not allowed fails with a SimulationError. The simulator must be closed.
 */
export interface Simulator extends StateReader {
  getStates(namespace: string, keys: readonly string[]): Promise<(Buffer | undefined)[]>;
  /**
   * The read set covers exactly what `next` returned, so callers must read ahead just as Fabric's
   * peer does. A `page` makes the transaction read-only.
   */
  getStateRange(namespace: string, startKey: string, endKey: string, page?: Page): PagedResults;
  putState(namespace: string, key: string, value: Buffer): void;
  deleteState(namespace: string, key: string): void;
  /** Replaces all of the key's metadata; an empty map deletes it. */
  putStateMetadata(namespace: string, key: string, metadata: KeyMetadata): void;

  getPrivateData(namespace: string, collection: string, key: string): Promise<Buffer | undefined>;
  getPrivateDataMultiple(
    namespace: string,
    collection: string,
    keys: readonly string[],
  ): Promise<(Buffer | undefined)[]>;
  getPrivateDataMetadata(namespace: string, collection: string, key: string): Promise<KeyMetadata>;
  /** Makes the transaction read-only. */
  getPrivateDataRange(
    namespace: string,
    collection: string,
    startKey: string,
    endKey: string,
  ): Promise<PagedResults>;
  putPrivateData(namespace: string, collection: string, key: string, value: Buffer): Promise<void>;
  deletePrivateData(namespace: string, collection: string, key: string): Promise<void>;
  /** Deletes the key, and on commit its earlier values too. */
  purgePrivateData(namespace: string, collection: string, key: string): Promise<void>;
  putPrivateDataMetadata(
    namespace: string,
    collection: string,
    key: string,
    metadata: KeyMetadata,
  ): Promise<void>;

  /**
   * A rich query on public state (empty `collection`) or a collection. Public results join the read
   * set, but nothing checks for phantoms. A `page` or a collection makes the transaction read-only.
   */
  executeQuery(
    namespace: string,
    collection: string,
    query: string,
    page?: Page,
    signal?: AbortSignal,
  ): Promise<PagedResults>;
  /** The writes to a key, newest first. They are not part of the read set. */
  getHistory(namespace: string, key: string): Results<KeyModification>;

  /** Ends the simulation and gives what it recorded. Call it once, before `close`. */
  finish(): Promise<SimulationResults>;
  /** Releases the snapshot and any results still open. Safe to call again. */
  close(): Promise<void>;
}
