import type { CollectionReadWriteSet } from '../../wire/rwset.js';
import type { PrivateWrites } from '../commit/request.js';
import { hashedKey } from '../state/keys.js';
import { verifyLateWrites } from './late-writes.js';
import { decodePrivateWrites } from './private-state.js';
import type { PrivateStore } from './private-store.js';

/**
 * Whether stored writes are those that were signed, less keys that were purged at some time. They no
 * longer match their hash then, so each key that is left must match its own.
 */
export function isTrimmedByPurges(
  stored: PrivateWrites,
  signed: CollectionReadWriteSet,
  store: PrivateStore,
): boolean {
  const present = keyHashes(stored.rwset);
  // Blocks that are committed again move a key's last purge back, so any purge will do.
  const ever = { ...stored, blockNumber: 0n, txIndex: 0 };
  const isPurged = (keyHash: string): boolean =>
    !present.includes(keyHash) && store.isPurgedSince(ever, keyHash);
  const verified = verifyLateWrites(stored.rwset, signed, isPurged);
  return verified !== undefined && keyHashes(verified).length === present.length;
}

function keyHashes(rwset: Buffer): string[] {
  const { writes, metadataWrites } = decodePrivateWrites(rwset);
  return [...writes, ...metadataWrites].map(({ key }) => hashedKey(key));
}
