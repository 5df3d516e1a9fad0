// The state of a ledger that begins at a snapshot, as it was when the snapshot was taken.
import { EMPTY } from '../../wire/bytes.js';
import type { LedgerParts } from '../commit/committer.js';
import { PendingState } from '../commit/pending-state.js';
import { expiryPolicy, scheduleKey } from '../private/expiry.js';
import { applyLateWrites } from '../private/late-writes.js';
import type { StateRecord } from '../state/database.js';
import type { KeySpace } from '../state/keys.js';
import { SnapshotError } from './file-stream.js';
import { readState, type StateFile, stateKeyOf } from './files.js';
import { inBatches, verifyKept } from './import.js';

interface Parts extends Pick<LedgerParts, 'state' | 'privateStore' | 'blockToLive'> {
  readonly blocks: Pick<LedgerParts['blocks'], 'base' | 'snapshotDir'>;
}

/** The block whose commit deletes what block `written` wrote to a collection, if there is one. */
type ExpiryAt = (space: KeySpace, written: bigint) => Promise<bigint | undefined>;

/**
 * Fills an empty state from the kept snapshot and from the private data that this peer holds. Its
 * height stays at zero until all is there, so a crash leaves a state that is cleared and filled again.
 */
export async function importState(
  parts: Parts,
  signal?: AbortSignal,
  onKeys?: (count: number) => void,
): Promise<void> {
  const { blocks, state, privateStore } = parts;
  const { base, snapshotDir } = blocks;
  if (base === undefined || snapshotDir === undefined) return;
  await verifyKept(snapshotDir, signal);
  const expiryAt = expiriesOf(parts);
  // Public state goes first, since it defines the collections.
  for (const file of ['public_state', 'private_state_hashes'] satisfies StateFile[]) {
    for await (const records of inBatches(readState(snapshotDir, file), sizeOf, signal)) {
      const pending = new PendingState(state);
      for (const record of records) await add(pending, record, base.stateHeight, expiryAt);
      await state.apply(pending.updates, 0n);
      onKeys?.(records.length);
    }
  }
  const held = privateStore.heldBelow(base.stateHeight);
  for await (const batch of inBatches(held, ({ rwset }) => rwset.length, signal)) {
    const pending = new PendingState(state);
    for (const writes of batch) await applyLateWrites(pending, writes);
    await state.apply(pending.updates, 0n);
  }
  await state.apply(new PendingState(state).updates, base.stateHeight);
}

/** A collection's blockToLive never changes, so the state at any later height gives it. */
export function expiriesOf({ state, blockToLive }: Parts): ExpiryAt {
  const ofBlockZero = expiryPolicy(blockToLive, 0n, new PendingState(state));
  return async ({ namespace, collection }, written) => {
    const expiry = await ofBlockZero(namespace, collection);
    return expiry === undefined || expiry + written >= 2n ** 64n ? undefined : expiry + written;
  };
}

async function add(
  pending: PendingState,
  record: StateRecord,
  height: bigint,
  expiryAt: ExpiryAt,
): Promise<void> {
  const { value, version, metadata } = record;
  if (version.blockNum >= height) {
    throw new SnapshotError(
      `the snapshot holds a key of block ${version.blockNum}, after its last`,
    );
  }
  const { space, key } = stateKeyOf(record);
  pending.put(space, key, value, version, metadata);
  const expiry = space.kind === 'hashed' ? await expiryAt(space, version.blockNum) : undefined;
  if (expiry === undefined) return;
  const entry = scheduleKey(expiry, space, key);
  pending.put(entry.space, entry.key, EMPTY, version);
}

function sizeOf({ key, value, metadata }: StateRecord): number {
  return key.length + value.length + metadata.length;
}
