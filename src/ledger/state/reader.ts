/** The named entries attached to a key, such as its endorsement policy. Empty if it has none. */
export type KeyMetadata = ReadonlyMap<string, Buffer>;

export interface KeyValue {
  readonly key: string;
  readonly value: Buffer;
}

/** Query results, one at a time. Await each call before making the next. */
export interface Results<T> {
  /** The next result, or undefined after the last. */
  next(): Promise<T | undefined>;
  close(): Promise<void>;
}

/** Read access to a channel's state. A key that does not exist reads as undefined. */
export interface StateReader {
  getState(namespace: string, key: string): Promise<Buffer | undefined>;
  getStateMetadata(namespace: string, key: string): Promise<KeyMetadata>;
  /** Keys from `startKey` up to but excluding `endKey` in UTF-8 order; an empty end is open. */
  getStateRange(namespace: string, startKey: string, endKey: string): Results<KeyValue>;
  /** The hash of a private value, which every peer holds whether or not it has the value. */
  getPrivateDataHash(
    namespace: string,
    collection: string,
    key: string,
  ): Promise<Buffer | undefined>;
}

/** What validation reads besides: it knows private keys only by their hashes. */
export interface CommittedState extends StateReader {
  getPrivateDataMetadataByHash(
    namespace: string,
    collection: string,
    keyHash: Buffer,
  ): Promise<KeyMetadata>;
}
