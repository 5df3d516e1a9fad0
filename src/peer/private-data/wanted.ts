// What a block says of its private data, and what came attached to it.
import type { CollectionRef, DecodedTransaction } from '../../ledger/commit/request.js';
import type { Identity } from '../../msp/identity.js';
import { sha256 } from '../../wire/bytes.js';
import { unlessMalformed } from '../../wire/errors.js';
import { PvtDataPayload } from '../../wire/pb/gossip.js';
import type { HashedRWSet } from '../../wire/pb/kvrwset.js';
import { TxPvtReadWriteSet } from '../../wire/pb/rwset.js';
import { collectionId, placeOf } from './collections.js';
import type { CollectionWrites, PrivateWritesId } from './transient-store.js';

export interface EndorsedTransaction extends DecodedTransaction {
  readonly endorsers?: readonly Identity[];
}

/** One transaction's writes to one collection, known so far by their hashes. */
export interface HashedWrites extends PrivateWritesId, CollectionRef {
  readonly hashed: HashedRWSet;
  readonly endorsers: readonly Identity[];
}

/** Writes that this peer may hold, and is looking for. */
export interface Wanted extends HashedWrites {
  /** Whether the transaction satisfied its policies. */
  readonly valid: boolean;
  /** Set by `fill` alone. */
  rwset?: Buffer;
}

/** If a collection is listed twice, the ledger holds its private writes to the first hash. */
export function hashedWritesOf(transactions: readonly EndorsedTransaction[]): HashedWrites[] {
  const found: HashedWrites[] = [];
  transactions.forEach(({ txId, rwset = [], endorsers = [] }, txIndex) => {
    let listed: Set<string> | undefined;
    for (const { namespace, collections } of rwset) {
      for (const { name: collection, hashed, privateHash: hash } of collections) {
        const id = collectionId({ namespace, collection });
        if ((listed ??= new Set()).has(id)) continue;
        listed.add(id);
        if (hashed.hashedWrites.length + hashed.metadataWrites.length === 0) continue;
        found.push({ txId, txIndex, namespace, collection, hash, hashed, endorsers });
      }
    }
  });
  return found;
}

/** Takes `rwset` if it is what the transaction committed to, and says whether it was. */
export function fill(wanted: Wanted, rwset: Buffer): boolean {
  if (!sha256(rwset).equals(wanted.hash)) return false;
  wanted.rwset = rwset;
  return true;
}

/** `payloads` came from another peer: whatever is malformed, unwanted or wrong is ignored. */
export function fillFromAttached(wanted: readonly Wanted[], payloads: readonly Buffer[]): void {
  if (payloads.length === 0) return;
  const byPlace = new Map(wanted.map((it) => [placeOf(it.txIndex, it), it]));
  for (const bytes of payloads) {
    unlessMalformed(() => {
      const { txSeqInBlock, payload } = PvtDataPayload.decode(bytes);
      for (const writes of writesByCollection(TxPvtReadWriteSet.decode(payload))) {
        const match = byPlace.get(placeOf(txSeqInBlock, writes));
        if (match) fill(match, writes.rwset);
      }
    });
  }
}

export function writesByCollection({ nsPvtRwset }: TxPvtReadWriteSet): CollectionWrites[] {
  return nsPvtRwset.flatMap(({ namespace, collectionPvtRwset }) =>
    collectionPvtRwset.map(({ collectionName: collection, rwset }) => {
      return { namespace, collection, rwset };
    }),
  );
}
