// Private data from below a ledger's first block. No transaction is there to check it against, so the
// snapshot's hashes are: they name the keys that each transaction wrote and that still had its value.
import { EMPTY, sha256 } from '../../wire/bytes.js';
import { KVRWSet } from '../../wire/pb/kvrwset.js';
import type { LedgerParts } from '../commit/committer.js';
import { PendingState } from '../commit/pending-state.js';
import {
  encodeEntry,
  type MissingGroup,
  type OldPrivateWrites,
  type OldRef,
} from '../private/entries.js';
import { deletePrivateValue } from '../private/expiry.js';
import { decodePrivateWrites } from '../private/private-state.js';
import type { PrivateStore } from '../private/private-store.js';
import type { StateRecord } from '../state/database.js';
import { hashedKey, keySpace, siblingSpace } from '../state/keys.js';
import { encodeOrdered, prefixRange } from '../storage/encoding.js';
import { readState, stateKeyOf } from './files.js';
import { expiriesOf } from './import-state.js';
import { inBatches, verifyKept } from './import.js';

/** entry, key hash -> value hash */
const HASHES = 'b';
/** The first block of the ledger for which those are complete. */
const HASHES_FOR = 'B';

/**
 * Records as missing what the snapshot has hashes of and this peer does not hold, once for each base.
 * Data that was missing and has no key left in the snapshot can never be checked, and is given up.
 */
export async function importMissing(parts: LedgerParts, signal?: AbortSignal): Promise<void> {
  const { blocks, privateStore } = parts;
  const { partition } = privateStore;
  const done = encodeOrdered(blocks.firstBlock);
  const doneKey = partition.key(HASHES_FOR);
  if (!blocks.snapshotDir || partition.database.getSync(doneKey)?.equals(done)) return;
  await verifyKept(blocks.snapshotDir, signal);
  await partition.database.clear(prefixRange(partition.key(HASHES)));
  const records = readState(blocks.snapshotDir, 'private_state_hashes');
  const expiryAt = expiriesOf(parts);
  for await (const batch of inBatches(records, ({ key }) => key.length, signal)) {
    await want(parts, batch, expiryAt);
  }
  for (const group of await privateStore.missingGroups()) {
    await dropDeletedValues(parts, group, signal);
    for await (const refs of inBatches(uncheckable(parts, group), () => 0, signal)) {
      await privateStore.reviseMissing([], refs);
    }
  }
  await partition.database.put(doneKey, done, { sync: true });
}

/**
 * What to store of an offer: the keys that the snapshot has from its transaction, less those purged
 * since. Undefined if one of them is absent or has another value.
 */
export async function verifyAgainstSnapshot(
  store: PrivateStore,
  offer: OldPrivateWrites,
): Promise<Buffer | undefined> {
  const { writes, metadataWrites } = decodePrivateWrites(offer.rwset);
  const values = new Map(writes.map((write) => [hashedKey(write.key), write]));
  const names = new Map(metadataWrites.map(({ key }) => [hashedKey(key), key]));
  const verified = KVRWSet.create({});
  const prefix = hashesKey(store, offer);
  let isKnown = false;
  for await (const [entry, valueHash] of store.partition.scan(prefixRange(prefix))) {
    isKnown = true;
    const keyHash = entry.toString('hex', prefix.length);
    if (store.isPurgedSince(offer, keyHash)) continue;
    const [write, key] = [values.get(keyHash), names.get(keyHash)];
    if (write && sha256(write.value).equals(valueHash)) {
      verified.writes.push({ key: write.key, isDelete: false, value: write.value });
    } else if (!write && key !== undefined) {
      // The transaction gave the key its version by changing only its metadata.
      verified.metadataWrites.push({ key, entries: [] });
    } else {
      return undefined;
    }
  }
  return isKnown ? KVRWSet.encode(verified) : undefined;
}

async function want(
  { blocks, privateStore }: LedgerParts,
  records: readonly StateRecord[],
  expiryAt: ReturnType<typeof expiriesOf>,
): Promise<void> {
  const wanted: (OldRef & { expiry: bigint | undefined })[] = [];
  const hashes: { type: 'put'; key: Buffer; value: Buffer }[] = [];
  for (const record of records) {
    const { space } = stateKeyOf(record);
    const { blockNum: blockNumber, txNum } = record.version;
    const { namespace, collection } = space;
    const ref = { blockNumber, txIndex: Number(txNum), namespace, collection };
    if (blockNumber >= blocks.firstBlock || privateStore.isHeld(ref)) continue;
    const expiry = await expiryAt(space, blockNumber);
    if (expiry !== undefined && expiry < blocks.height) continue;
    wanted.push({ ...ref, expiry });
    hashes.push({
      type: 'put',
      key: hashesKey(privateStore, ref, record.key),
      value: record.value,
    });
  }
  if (wanted.length === 0) return;
  await privateStore.partition.database.batch(hashes, { sync: true });
  await privateStore.reviseMissing(wanted, []);
}

async function* uncheckable(
  { blocks, privateStore }: LedgerParts,
  group: MissingGroup,
): AsyncGenerator<OldRef, void> {
  for await (const ref of privateStore.missingIn(group, 0n)) {
    if (ref.blockNumber >= blocks.firstBlock) continue;
    if (!(await privateStore.partition.hasAny(hashesKey(privateStore, ref)))) yield ref;
  }
}

/** A missed deletion will never arrive, since a snapshot has no trace of it. */
async function dropDeletedValues(
  { blocks, state }: LedgerParts,
  { namespace, collection }: MissingGroup,
  signal?: AbortSignal,
): Promise<void> {
  const space = keySpace('hashed', namespace, collection);
  const held = state.range(siblingSpace(space, 'keyNames'), '', '');
  for await (const names of inBatches(held, ({ value }) => value.length, signal)) {
    const hashes = await state.getMany(names.map(({ key }) => ({ space, key })));
    const deleted = names.filter((_, at) => hashes[at] === undefined);
    const pending = new PendingState(state);
    for (const { key } of deleted) await deletePrivateValue(pending, space, key, () => true);
    if (deleted.length > 0) await state.apply(pending.updates, blocks.height);
  }
}

function hashesKey(store: PrivateStore, ref: OldRef, keyHash: Buffer = EMPTY): Buffer {
  return store.partition.key(HASHES, encodeEntry(ref.blockNumber, ref), keyHash);
}
