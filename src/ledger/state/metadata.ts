import { type KVMetadataEntry, KVMetadataWrite } from '../../wire/pb/kvrwset.js';
import type { KeyMetadata } from './reader.js';

const NO_METADATA: KeyMetadata = new Map();

/** Fabric's stored form of a key's metadata, which its snapshots carry. */
export function encodeMetadata(entries: readonly KVMetadataEntry[]): Buffer {
  return KVMetadataWrite.encode({ entries });
}

export function decodeMetadata(stored: Buffer | undefined): KeyMetadata {
  if (stored === undefined || stored.length === 0) return NO_METADATA;
  return new Map(KVMetadataWrite.decode(stored).entries.map(({ name, value }) => [name, value]));
}
