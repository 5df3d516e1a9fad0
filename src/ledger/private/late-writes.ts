// Private writes that arrive after their block.
import { EMPTY, sha256 } from '../../wire/bytes.js';
import { KVRWSet } from '../../wire/pb/kvrwset.js';
import type { CollectionReadWriteSet } from '../../wire/rwset.js';
import type { PendingState } from '../commit/pending-state.js';
import type { PrivateWrites } from '../commit/request.js';
import { isDeletion, isHashedDeletion } from '../commit/writes.js';
import { hashedKey, keySpace, siblingSpace } from '../state/keys.js';
import { decodePrivateWrites, setValue, withoutKeys } from './private-state.js';

/**
 * What to store of `offered`, less the keys purged since, or undefined if it is not what was signed.
 * The sender may have taken purged keys out already, and then each other key must match its hash.
 */
export function verifyLateWrites(
  offered: Buffer,
  { hashed, privateHash }: CollectionReadWriteSet,
  isPurged: (keyHash: string) => boolean,
): Buffer | undefined {
  if (sha256(offered).equals(privateHash)) return withoutKeys(offered, isPurged);
  const isKept = ({ keyHash }: { keyHash: Buffer }): boolean => !isPurged(keyHash.toString('hex'));
  if (hashed.hashedWrites.every(isKept) && hashed.metadataWrites.every(isKept)) return undefined;

  const decoded = decodePrivateWrites(offered);
  const values = new Map(decoded.writes.map((write) => [hashedKey(write.key), write]));
  const names = new Map(decoded.metadataWrites.map(({ key }) => [hashedKey(key), key]));
  const verified = KVRWSet.create({});
  for (const signed of hashed.hashedWrites.filter(isKept)) {
    const write = values.get(signed.keyHash.toString('hex'));
    if (!write || isDeletion(write) !== isHashedDeletion(signed)) return undefined;
    if (!isDeletion(write) && !sha256(write.value).equals(signed.valueHash)) return undefined;
    const value = isDeletion(write) ? EMPTY : write.value;
    verified.writes.push({ key: write.key, isDelete: isDeletion(write), value });
  }
  for (const { keyHash } of hashed.metadataWrites.filter(isKept)) {
    const key = names.get(keyHash.toString('hex'));
    if (key === undefined) return undefined;
    verified.metadataWrites.push({ key, entries: [] });
  }
  return KVRWSet.encode(verified);
}

/**
 * The hashed state decides. A value is set only if it is still the key's value, and takes the
 * hashed version, which new metadata may have moved on. A key that has no hash loses its value.
 */
export async function applyLateWrites(state: PendingState, late: PrivateWrites): Promise<void> {
  const space = keySpace('private', late.namespace, late.collection);
  const { writes, metadataWrites } = decodePrivateWrites(late.rwset);
  const values = new Map<string, Buffer | undefined>([
    ...metadataWrites.map(({ key }) => [key, undefined] as const),
    ...writes.map(({ key, value }) => [key, value] as const),
  ]);
  for (const [key, written] of values) {
    const hashed = await state.get(siblingSpace(space, 'hashed'), hashedKey(key));
    const held = await state.get(space, key);
    const value = written ?? held?.value;
    if (!hashed && held) setValue(state, space, key, undefined, held.version);
    if (value && hashed?.value.equals(sha256(value))) {
      setValue(state, space, key, value, hashed.version);
    }
  }
}
