// How the state lies in LevelDB.
import { encodeOrdered, FieldReader } from '../storage/encoding.js';
import type { Partition } from '../storage/partition.js';
import type { Update, VersionedValue } from './database.js';
import type { KeySpace } from './keys.js';

/** The tag of public and hashed keys, which every peer of a channel holds. */
export const SHARED_KEYS = 'd';
/** The tags of a secondary index's description, and of its entries. */
export const INDEX_RECORD = 'x';
export const INDEX_ENTRY = 'i';

/**
 * Follows the savepoint of every write that kept the indexes in step. A ledgerd without indexes
 * reads past it and writes its savepoints without it, which is how its writes are noticed.
 */
export const INDEXES_KEPT = Buffer.of(1);

export function encodeKey(partition: Partition, space: KeySpace, key: string): Buffer {
  const prefix = partition.prefix + spacePrefix(space);
  if (hasTextKeys(space)) return Buffer.from(prefix + key);
  return Buffer.concat([Buffer.from(prefix), Buffer.from(key, 'hex')]);
}

/**
 * Public and hashed keys are joined to their namespaces as in Fabric, so they sort as in its
 * snapshots, and a read set that spells an odd namespace finds the same keys on both. No such
 * spelling reaches the other spaces, whose contents differ from peer to peer.
 */
function spacePrefix({ kind, namespace, collection }: KeySpace): string {
  switch (kind) {
    case 'public':
      return `d${namespace}\0`;
    case 'hashed':
      return `d${namespace}$$h${collection}\0`;
    case 'private':
      return `p${namespace}\0${collection}\0`;
    case 'keyNames':
      return `k${namespace}\0${collection}\0`;
    case 'expiry':
      return 'e';
  }
}

export function hasTextKeys({ kind }: KeySpace): boolean {
  return kind === 'public' || kind === 'private';
}

export function encodeValue({ version, metadata }: Update, value: Buffer): Buffer {
  return Buffer.concat([
    encodeOrdered(version.blockNum),
    encodeOrdered(version.txNum),
    encodeOrdered(metadata.length),
    metadata,
    value,
  ]);
}

export function decodeValue(stored: Buffer): VersionedValue {
  const fields = new FieldReader(stored);
  const version = { blockNum: fields.ordered(), txNum: fields.ordered() };
  return { version, metadata: fields.bytes(), value: fields.rest() };
}
