import type {
  DecodedTransaction,
  MissingPrivateWrites,
  PrivateWrites,
} from '../../ledger/commit/request.js';
import type { StateReader } from '../../ledger/state/reader.js';
import { mspIdOfPrincipal } from '../../policy/describe.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import { readCollection } from '../lifecycle/collections.js';
import type { PrivateWritesId, TransientStore } from './transient-store.js';

export interface GathererOptions {
  readonly mspId: string;
  readonly state: StateReader;
  readonly transient: TransientStore;
  /** How many blocks private writes wait for their transaction. */
  readonly retentionBlocks: number;
  readonly logger: Logger;
}

export interface GatheredPrivateData {
  readonly privateData: PrivateWrites[];
  readonly missingPrivateData: MissingPrivateWrites[];
}

/** Finds the private writes that a block's transactions committed to, where this peer may hold them. */
export class PrivateDataGatherer {
  /** Transactions of the block being committed, whose entries leave the transient store after it. */
  private readonly spent = new Set<string>();

  constructor(private readonly options: GathererOptions) {}

  async gather(
    transactions: readonly DecodedTransaction[],
    codes: Buffer,
  ): Promise<GatheredPrivateData> {
    const gathered: GatheredPrivateData = { privateData: [], missingPrivateData: [] };
    for (const [txIndex, transaction] of transactions.entries()) {
      if (codes[txIndex] !== TxValidationCode.VALID) continue;
      for (const id of privateWritesOf(transaction)) await this.gatherOne(id, txIndex, gathered);
    }
    return gathered;
  }

  /** Call once the block is durable: until then the transient store has the only copy. */
  async tidyAfter(blockNumber: bigint): Promise<void> {
    const { transient, retentionBlocks } = this.options;
    for (const txId of this.spent) await transient.forgetTransaction(txId);
    this.spent.clear();
    const retention = BigInt(retentionBlocks);
    if (blockNumber > retention && blockNumber % retention === 0n) {
      await transient.forgetBelow(blockNumber - retention);
    }
  }

  private async gatherOne(
    id: PrivateWritesId,
    txIndex: number,
    { privateData, missingPrivateData }: GatheredPrivateData,
  ): Promise<void> {
    const { txId, namespace, collection } = id;
    const eligible = await this.isMemberOf(id);
    const rwset = eligible ? await this.options.transient.find(id) : undefined;
    this.spent.add(txId);
    if (rwset) {
      privateData.push({ txIndex, namespace, collection, rwset });
      return;
    }
    missingPrivateData.push({ txIndex, namespace, collection, eligible });
    if (!eligible) return;
    const message = 'Committing without private data, which only its endorsers have';
    this.options.logger.warn(message, { txID: txId, chaincode: namespace, collection });
  }

  private async isMemberOf({ namespace, collection }: PrivateWritesId): Promise<boolean> {
    const { state, mspId } = this.options;
    const definition = await readCollection(state, namespace, collection);
    const members = definition?.memberOrgsPolicy?.signaturePolicy?.identities ?? [];
    return members.some((principal) => mspIdOfPrincipal(principal) === mspId);
  }
}

/** If a collection is listed twice, the ledger holds its private writes to the first hash. */
function* privateWritesOf({ txId, rwset = [] }: DecodedTransaction): Iterable<PrivateWritesId> {
  for (const { namespace, collections } of rwset) {
    const listed = new Set<string>();
    for (const { name: collection, hashed, privateHash: hash } of collections) {
      if (listed.has(collection)) continue;
      listed.add(collection);
      if (hashed.hashedWrites.length + hashed.metadataWrites.length === 0) continue;
      yield { txId, namespace, collection, hash };
    }
  }
}
