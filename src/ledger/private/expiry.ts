import { EMPTY } from '../../wire/bytes.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import type { PendingState } from '../commit/pending-state.js';
import type { BlockToLive } from '../commit/request.js';
import type { StateEntry } from '../state/database.js';
import { keySpace, type KeySpace, siblingSpace, type StateKey } from '../state/keys.js';
import { ViewReader } from '../state/view-reader.js';
import { encodeOrdered, encodeText, FieldReader } from '../storage/encoding.js';

/** The block whose commit deletes what this block writes to a collection, if there is one. */
export type ExpiryOf = (namespace: string, collection: string) => Promise<bigint | undefined>;

export const SCHEDULE = keySpace('expiry', '');
const NEVER = 2n ** 64n - 1n;

export function expiryPolicy(
  blockToLive: BlockToLive,
  blockNumber: bigint,
  state: PendingState,
): ExpiryOf {
  const reader = new ViewReader(state);
  const known = new Map<string, bigint>();
  return async (namespace, collection) => {
    const { id } = keySpace('hashed', namespace, collection);
    const blocks = known.get(id) ?? (await blockToLive(namespace, collection, reader));
    known.set(id, blocks);
    const expiry = blockNumber + blocks + 1n;
    return blocks === 0n || expiry >= NEVER ? undefined : expiry;
  };
}

/**
 * Schedules the block's hashed writes for deletion, and deletes those that fall due at this block.
 * It goes by the hashes alone, so members of a collection and others expire the same keys. The
 * block's own transactions still see those keys, so this comes after they are judged.
 */
export async function applyExpiry(
  state: PendingState,
  blockNumber: bigint,
  expiryOf: ExpiryOf,
): Promise<void> {
  for (const space of state.updates.spaces('hashed')) {
    const expiry = await expiryOf(space.namespace, space.collection);
    if (expiry === undefined) continue;
    const prefix = scheduleKey(expiry, space, '').key;
    for (const [keyHash, { value, version }] of state.updates.in(space)) {
      if (value !== undefined) state.put(SCHEDULE, prefix + keyHash, EMPTY, version);
    }
  }
  const start = encodeOrdered(blockNumber).toString('hex');
  const end = encodeOrdered(blockNumber + 1n).toString('hex');
  for await (const entry of state.range(SCHEDULE, start, end)) await expire(state, entry);
}

/** The entry that has a hashed key deleted when block `expiry` commits. */
export function scheduleKey(expiry: bigint, space: KeySpace, keyHash: string): StateKey {
  const fields = [encodeOrdered(expiry), encodeText(space.namespace), encodeText(space.collection)];
  return { space: SCHEDULE, key: Buffer.concat(fields).toString('hex') + keyHash };
}

/** Deletes a hashed key and its private value, each unless a later block has replaced it. */
async function expire(state: PendingState, { key, version }: StateEntry): Promise<void> {
  const fields = new FieldReader(Buffer.from(key, 'hex'));
  const now = { blockNum: fields.ordered(), txNum: NEVER };
  const hashed = keySpace('hashed', fields.text(), fields.text());
  const keyHash = fields.rest().toString('hex');
  const isDue = (written: Version): boolean => written.blockNum <= version.blockNum;
  const current = await state.get(hashed, keyHash);
  if (current !== undefined && isDue(current.version)) state.delete(hashed, keyHash, now);
  await deletePrivateValue(state, hashed, keyHash, isDue);
  state.delete(SCHEDULE, key, now);
}

/** Deletes the private value behind a hash, if this peer holds one whose version is `isDue`. */
export async function deletePrivateValue(
  state: PendingState,
  hashed: KeySpace,
  keyHash: string,
  isDue: (written: Version) => boolean,
): Promise<void> {
  const names = siblingSpace(hashed, 'keyNames');
  const name = await state.get(names, keyHash);
  if (name === undefined || !isDue(name.version)) return;
  state.delete(siblingSpace(hashed, 'private'), name.value.toString(), name.version);
  state.delete(names, keyHash, name.version);
}
