// The records of the private data store, and how their keys are laid out.
import type { CollectionRef, MissingPrivateWrites, PrivateWrites } from '../commit/request.js';
import { encodeBytes, encodeOrdered, encodeText, FieldReader } from '../storage/encoding.js';
import type { Partition } from '../storage/partition.js';

/** One transaction's part in one collection, in a block that is committed. */
export interface OldRef extends CollectionRef {
  readonly blockNumber: bigint;
}

export type OldPrivateWrites = OldRef & PrivateWrites;

/** A collection's missing data: what this peer was eligible for when it committed, or the rest. */
export type MissingGroup = Omit<MissingPrivateWrites, 'txIndex'>;

// An "entry" is the encoded block number, transaction position, namespace and collection.
/** entry -> the encoded private writes */
export const DATA = 'd';

/** entry -> whether this peer is eligible */
export const MISSING = 'm';

/** whether this peer is eligible, namespace, collection, version: the same, for reconciliation */
export const MISSING_BY_GROUP = 'g';

/** the block at which it expires, entry */
export const EXPIRY = 'e';

/** namespace, collection, key hash, entry: where a key's values are, for purging */
export const BY_KEY = 'k';

/** namespace, collection, key hash -> the version of its last purge */
export const PURGED = 'x';

export function groupKey(partition: Partition, group: MissingGroup): Buffer {
  const names = [group.namespace, group.collection].map(encodeText);
  return partition.key(MISSING_BY_GROUP, encodeOrdered(group.eligible ? 1 : 0), ...names);
}

/** Encoded versions compare as the versions do. */
export function encodeVersion(blockNumber: bigint, txIndex: number): Buffer {
  return Buffer.concat([encodeOrdered(blockNumber), encodeOrdered(txIndex)]);
}

export function encodeEntry(blockNumber: bigint, ref: CollectionRef): Buffer {
  return Buffer.concat([
    encodeVersion(blockNumber, ref.txIndex),
    encodeText(ref.namespace),
    encodeText(ref.collection),
  ]);
}

export function decodeEntry(fields: FieldReader): CollectionRef {
  fields.ordered();
  return { txIndex: fields.number(), namespace: fields.text(), collection: fields.text() };
}

export function encodeKeyId(
  where: { namespace: string; collection: string },
  keyHash: Buffer,
): Buffer {
  const { namespace, collection } = where;
  return Buffer.concat([encodeText(namespace), encodeText(collection), encodeBytes(keyHash)]);
}
