import { sha256 } from '../../wire/bytes.js';
import { unlessMalformed } from '../../wire/errors.js';
import { KVRWSet, type Version } from '../../wire/pb/kvrwset.js';
import type { Judgement } from '../commit/judge.js';
import type { PendingState } from '../commit/pending-state.js';
import type { PrivateWrites } from '../commit/request.js';
import { isDeletion } from '../commit/writes.js';
import {
  hashedKey,
  KeyMap,
  keySpace,
  type KeySpace,
  sameVersion,
  siblingSpace,
} from '../state/keys.js';
import { deletePrivateValue } from './expiry.js';

/** For each hashed key that a block purges, the position of the last transaction to do so. */
export type Purges = KeyMap<number>;

export function findPurges({ valid }: Judgement): Purges {
  const purges: Purges = new KeyMap();
  for (const { txIndex, rwset } of valid) {
    for (const { namespace, collections } of rwset) {
      for (const { name, hashed } of collections) {
        for (const { keyHash } of hashed.hashedWrites.filter(({ isPurge }) => isPurge)) {
          purges.set(keySpace('hashed', namespace, name), keyHash.toString('hex'), txIndex);
        }
      }
    }
  }
  return purges;
}

/** Private writes that do not decode write nothing. Their hashes count all the same. */
export function decodePrivateWrites(rwset: Buffer): KVRWSet {
  return unlessMalformed(() => KVRWSet.decode(rwset)) ?? KVRWSet.create({});
}

/** The same bytes if none of the keys is in them. */
export function withoutKeys(rwset: Buffer, isPurged: (keyHash: string) => boolean): Buffer {
  const all = decodePrivateWrites(rwset);
  const isKept = ({ key }: { key: string }): boolean => !isPurged(hashedKey(key));
  if (all.writes.every(isKept) && all.metadataWrites.every(isKept)) return rwset;
  return KVRWSet.encode({
    writes: all.writes.filter(isKept),
    metadataWrites: all.metadataWrites.filter(isKept),
  });
}

/** Adds the private writes of the block's valid transactions, and its purges, to its updates. */
export async function applyPrivateData(
  { state, valid, blockNumber }: Judgement,
  privateData: readonly PrivateWrites[],
  purges: Purges,
): Promise<void> {
  const validIndexes = new Set(valid.map(({ txIndex }) => txIndex));
  const inOrder = privateData
    .filter(({ txIndex }) => validIndexes.has(txIndex))
    .sort((a, b) => a.txIndex - b.txIndex);
  for (const { txIndex, namespace, collection, rwset } of inOrder) {
    const space = keySpace('private', namespace, collection);
    const version = { blockNum: blockNumber, txNum: BigInt(txIndex) };
    const { writes, metadataWrites } = decodePrivateWrites(rwset);
    for (const write of writes) {
      setValue(state, space, write.key, isDeletion(write) ? undefined : write.value, version);
    }
    for (const { key } of metadataWrites) await followHashedVersion(state, space, key);
  }
  for (const space of purges.spaces()) {
    for (const [keyHash, txIndex] of purges.in(space)) {
      await deletePrivateValue(state, space, keyHash, ({ blockNum, txNum }) => {
        return blockNum < blockNumber || txNum <= txIndex;
      });
    }
  }
}

export function setValue(
  state: PendingState,
  space: KeySpace,
  key: string,
  value: Buffer | undefined,
  version: Version,
): void {
  const names = siblingSpace(space, 'keyNames');
  if (value === undefined) {
    state.delete(space, key, version);
    state.delete(names, hashedKey(key), version);
  } else {
    state.put(space, key, value, version);
    state.put(names, hashedKey(key), Buffer.from(key), version);
  }
}

/** New metadata gives the hashed key a new version. The value follows, or it would look stale. */
async function followHashedVersion(
  state: PendingState,
  space: KeySpace,
  key: string,
): Promise<void> {
  const hashes = siblingSpace(space, 'hashed');
  const hashed = state.updates.get(hashes, hashedKey(key));
  const held = await state.get(space, key);
  if (held === undefined || hashed?.value === undefined) return;
  // CouchDB respells JSON, so a value that was current goes by the hash that it had.
  const before = state.before(hashes, hashedKey(key));
  const hash =
    before && sameVersion(before.version, held.version) ? before.value : sha256(held.value);
  if (hashed.value.equals(hash)) setValue(state, space, key, held.value, hashed.version);
}
