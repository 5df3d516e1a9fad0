// Carries a Fabric peer's private data over, by the ways in which a running peer takes it.
import type {
  CommitRequest,
  DecodedTransaction,
  MissingPrivateWrites,
  PrivateWrites,
} from '../../../ledger/commit/request.js';
import type { Ledger } from '../../../ledger/ledger.js';
import type { OldPrivateWrites } from '../../../ledger/private/entries.js';
import type { Database } from '../../../ledger/storage/database.js';
import { FieldReader } from '../../../ledger/storage/encoding.js';
import type { TransientStore } from '../../../peer/private-data/transient-store.js';
import { hashedWritesOf } from '../../../peer/private-data/wanted.js';
import { validationCodes, type WholeBlock } from '../../../wire/block.js';
import { sha256 } from '../../../wire/bytes.js';
import { TransientEntry } from '../../../wire/pb/fabric_storage.js';
import { TxValidationCode } from '../../../wire/pb/peer.js';
import { entriesUnder, splitAtZero } from './fabric-database.js';
import type { FabricPrivateStore } from './fabric-private-store.js';

const MAX_OFFER_BYTES = 4 * 1024 * 1024;
const MAX_OFFERS = 1000;

/**
 * What to commit with a block. Writes that no longer match their hash have lost a key to a purge, or
 * are damaged. They count as missing until `offerTheRest`, when all purges are known. Valid writes
 * that the source has no trace of are missing too, and reconciliation decides who may have them.
 */
export function privateDataOf(
  source: FabricPrivateStore,
  block: WholeBlock,
  transactions: readonly DecodedTransaction[],
): Pick<CommitRequest, 'privateData' | 'missingPrivateData'> {
  const [blockNumber, codes] = [block.header.number, validationCodes(block)];
  const privateData: PrivateWrites[] = [];
  const missingPrivateData: MissingPrivateWrites[] = [];
  for (const { txIndex, namespace, collection, hash } of hashedWritesOf(transactions)) {
    const ref = { blockNumber, txIndex, namespace, collection };
    const rwset = source.writes(ref);
    const eligible = rwset ? true : source.eligibleForMissing(ref);
    if (rwset && sha256(rwset).equals(hash)) privateData.push({ ...ref, rwset });
    else if (eligible !== undefined || codes[txIndex] === TxValidationCode.VALID) {
      missingPrivateData.push({ ...ref, eligible: eligible ?? false });
    }
  }
  return { privateData, missingPrivateData };
}

/** Offers the ledger all that it misses and the source has. Calls back with what does not verify. */
export async function offerTheRest(
  source: FabricPrivateStore,
  ledger: Ledger,
  onDamaged: (what: string) => void,
): Promise<void> {
  for await (const offers of offersFor(source, ledger)) {
    const taken = await ledger.commitOldPrivateData(offers);
    for (const offer of offers.filter((_, at) => !taken[at])) {
      const { blockNumber, txIndex, namespace, collection } = offer;
      onDamaged(
        `the private writes of transaction ${txIndex} of block ${blockNumber} to ` +
          `${JSON.stringify(`${namespace}:${collection}`)} do not match their hashes`,
      );
    }
  }
}

async function* offersFor(
  source: FabricPrivateStore,
  ledger: Ledger,
): AsyncGenerator<OldPrivateWrites[], void> {
  let [offers, bytes] = [[] as OldPrivateWrites[], 0];
  for (const group of await ledger.listMissingCollections()) {
    for await (const ref of ledger.listMissing(group, 0n)) {
      const rwset = source.writes(ref);
      if (rwset === undefined) continue;
      offers.push({ ...ref, rwset });
      bytes += rwset.length;
      if (bytes < MAX_OFFER_BYTES && offers.length < MAX_OFFERS) continue;
      yield offers;
      [offers, bytes] = [[], 0];
    }
  }
  if (offers.length > 0) yield offers;
}

/** Takes the writes of transactions that were endorsed and are not yet in a block. Counts them. */
export async function importTransient(
  source: Database | undefined,
  ledger: Ledger,
  store: TransientStore,
): Promise<number> {
  let count = 0;
  for await (const [key, value] of entriesUnder(source, `${ledger.channelId}\0P\0`)) {
    const [txId, afterId] = splitAtZero(key);
    // Fabric drops these a moment after the commit, and may have been stopped in between.
    if ((await ledger.existingTransactions([txId])).size > 0) continue;
    const height = new FieldReader(splitAtZero(afterId)[1]).ordered();
    const namespaces = TransientEntry.decode(value.subarray(1)).writes?.nsPvtRwset ?? [];
    const writes = namespaces.flatMap(({ namespace, collectionPvtRwset }) =>
      collectionPvtRwset.map((it) => ({
        namespace,
        collection: it.collectionName,
        rwset: it.rwset,
      })),
    );
    await store.save(txId, writes, { height });
    count++;
  }
  return count;
}
