import { sha256 } from '../../wire/bytes.js';
import type { CollectionReadWriteSet, ReadWriteSet } from '../../wire/rwset.js';
import type { Judgement } from '../commit/judge.js';
import type { CollectionRef, PrivateWrites } from '../commit/request.js';
import { RefusedError } from '../errors.js';

/**
 * The private writes to keep for a block: those `offered`, and those `stored` by an attempt that a
 * crash cut short or a rollback undid. A valid transaction's must be the ones that its endorsers
 * signed for, though purges may have trimmed those stored. Those of invalid transactions are kept
 * unchecked, and never reach the state.
 */
export function acceptPrivateData(
  { valid, blockNumber }: Judgement,
  offered: readonly PrivateWrites[],
  stored: readonly PrivateWrites[],
  isTrimmed: (writes: PrivateWrites, signed: CollectionReadWriteSet) => boolean,
): PrivateWrites[] {
  const rwsets = new Map(valid.map(({ txIndex, rwset }) => [txIndex, rwset]));
  const fits = (writes: PrivateWrites): boolean => {
    const rwset = rwsets.get(writes.txIndex);
    if (rwset === undefined) return true;
    return signedWrites(rwset, writes)?.privateHash.equals(sha256(writes.rwset)) === true;
  };
  const forged = offered.find((writes) => !fits(writes));
  if (forged !== undefined) {
    throw new RefusedError(
      `hash of pvt data for collection [${forged.namespace}:${forged.collection}] does not match ` +
        `the hash in transaction ${forged.txIndex} of block ${blockNumber}`,
    );
  }
  const fitsTrimmed = (writes: PrivateWrites): boolean => {
    const signed = signedWrites(rwsets.get(writes.txIndex) ?? [], writes);
    return signed !== undefined && isTrimmed(writes, signed);
  };
  const all = [...stored.filter((writes) => fits(writes) || fitsTrimmed(writes)), ...offered];
  return [...new Map(all.map((writes) => [idOf(writes), writes])).values()];
}

/** The hashes that a transaction's endorsers signed for its part in a collection. */
export function signedWrites(
  rwset: ReadWriteSet,
  ref: CollectionRef,
): CollectionReadWriteSet | undefined {
  return rwset
    .filter(({ namespace }) => namespace === ref.namespace)
    .flatMap(({ collections }) => collections)
    .find(({ name }) => name === ref.collection);
}

function idOf({ txIndex, namespace, collection }: CollectionRef): string {
  return JSON.stringify([txIndex, namespace, collection]);
}
