// What the ledger works out from the transactions of blocks that it has already committed.
import { openEnvelope } from '../../wire/envelope.js';
import { Envelope } from '../../wire/pb/common.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import { decodeReadWriteSet, type ReadWriteSet } from '../../wire/rwset.js';
import { openChaincodeAction } from '../../wire/transaction.js';
import type { BlockStore } from '../blocks/block-store.js';
import { signedWrites } from '../private/acceptance.js';
import type { OldPrivateWrites } from '../private/entries.js';
import { applyLateWrites, verifyLateWrites } from '../private/late-writes.js';
import type { PrivateStore } from '../private/private-store.js';
import { keySpace } from '../state/keys.js';
import type { LedgerParts } from './committer.js';
import { PendingState } from './pending-state.js';

interface PreparedOldData {
  /** For each offer, whether it is taken. */
  readonly taken: boolean[];
  readonly write: () => Promise<void>;
}

/** Only what is recorded as missing is taken, and that record goes when the data expires. */
export async function prepareOldPrivateData(
  { blocks, state, privateStore }: LedgerParts,
  offers: readonly OldPrivateWrites[],
): Promise<PreparedOldData> {
  const pending = new PendingState(state);
  const accepted: OldPrivateWrites[] = [];
  const taken: boolean[] = [];
  for (const offer of offers) {
    const isMissing = offer.blockNumber < blocks.height && privateStore.isMissing(offer);
    const rwset = isMissing ? await verifyOffer(blocks, privateStore, offer) : undefined;
    taken.push(rwset !== undefined);
    if (rwset === undefined) continue;
    accepted.push({ ...offer, rwset });
    await applyLateWrites(pending, { ...offer, rwset });
  }
  return {
    taken,
    // The state goes first: after a crash between the two, the data is fetched and applied again.
    async write(): Promise<void> {
      if (pending.updates.spaces().length > 0) await state.apply(pending.updates, blocks.height);
      if (accepted.length > 0) await privateStore.addOld(accepted);
    },
  };
}

/**
 * Follows a public key back through the versions of `anchor` that its writers read. That is the key
 * itself, or one that each of them reads and writes along with it.
 */
export async function stateBefore(
  { blocks, state }: LedgerParts,
  { namespace, key, anchor }: { namespace: string; key: string; anchor: string },
  blockNumber: bigint,
): Promise<Buffer | undefined> {
  const latest = await state.get(keySpace('public', namespace), key);
  if (latest === undefined || latest.version.blockNum < blockNumber) return latest?.value;
  // The state may be written a moment before the height moves.
  await blocks.waitForHeight(latest.version.blockNum + 1n);
  for (let version: Version | undefined = latest.version; version;) {
    if (version.blockNum < (blocks.base?.stateHeight ?? 0n)) {
      const { keptValueBefore } = await import('../snapshot/collection-history.js');
      return keptValueBefore(blocks, namespace, key, blockNumber);
    }
    const rwset: ReadWriteSet = await rwsetAt(blocks, version);
    const keys = rwset.find((set) => set.namespace === namespace)?.rwset;
    const write = keys?.writes.find((it) => it.key === key);
    if (write && version.blockNum < blockNumber) return write.value;
    version = keys?.reads.find((it) => it.key === anchor)?.version;
  }
  return undefined;
}

/** What to store of an offer, if it is genuine. */
async function verifyOffer(
  blocks: BlockStore,
  store: PrivateStore,
  offer: OldPrivateWrites,
): Promise<Buffer | undefined> {
  if (offer.blockNumber < blocks.firstBlock) {
    const { verifyAgainstSnapshot } = await import('../snapshot/import-private.js');
    return verifyAgainstSnapshot(store, offer);
  }
  const version = { blockNum: offer.blockNumber, txNum: BigInt(offer.txIndex) };
  const signed = signedWrites(await rwsetAt(blocks, version), offer);
  const isPurged = (keyHash: string): boolean => store.isPurgedSince(offer, keyHash);
  return signed && verifyLateWrites(offer.rwset, signed, isPurged);
}

export async function rwsetAt(
  blocks: BlockStore,
  { blockNum, txNum }: Version,
): Promise<ReadWriteSet> {
  const envelope = Envelope.decode(await blocks.getEnvelope(blockNum, Number(txNum)));
  return decodeReadWriteSet(openChaincodeAction(openEnvelope(envelope).data).results);
}
