import { buildBlock, setMetadataSlot, type WholeBlock } from '../wire/block.js';
import { type BlockchainInfo, BlockMetadataIndex, Envelope, Metadata } from '../wire/pb/common.js';
import { type Config, ConfigEnvelope } from '../wire/pb/config.js';
import type { TransactionOutcomes } from '../wire/pb/explanation.js';
import type { ProcessedTransaction } from '../wire/pb/peer.js';
import { type ChainBase, transactionNotHeld } from './blocks/base.js';
import type { TransactionStatus } from './blocks/block-index.js';
import { Committer, type LedgerParts } from './commit/committer.js';
import { stateBefore } from './commit/old-blocks.js';
import { outcomesOf } from './commit/outcomes.js';
import { replay } from './commit/replay.js';
import type {
  CommitRequest,
  CommitResult,
  MissingPrivateWrites,
  PrivateWrites,
} from './commit/request.js';
import { CONFIG_KEY } from './commit/transactions.js';
import { NotFoundError, StorageError } from './errors.js';
import type { MissingGroup, OldPrivateWrites, OldRef } from './private/entries.js';
import type { TxPosition } from './reasons.js';
import { listLostPrivateData } from './repair/lost-private-data.js';
import { SnapshotSimulator } from './simulation/snapshot-simulator.js';
import type { Simulator, SimulatorOptions } from './simulator.js';
import type { IndexFile } from './state/database.js';
import type { CommittedState } from './state/reader.js';
import { ViewReader } from './state/view-reader.js';

/**
 * A peer's copy of one channel: its blocks, state, history and private data. The height moves only
 * once all of them hold a block, so whoever sees a block or a transaction can read its writes.
 */
export class Ledger {
  readonly channelId: string;
  /** The latest committed state. For several reads at one moment, use a simulator. */
  readonly state: CommittedState;
  readonly #parts: LedgerParts;
  readonly #committer: Committer;

  private constructor(parts: LedgerParts, committer: Committer) {
    this.channelId = parts.blocks.channelId;
    this.state = new ViewReader(parts.state);
    this.#parts = parts;
    this.#committer = committer;
  }

  /** Recovers what a crash left undone. Called by the provider. */
  static async open(parts: LedgerParts, signal?: AbortSignal): Promise<Ledger> {
    const { blocks } = parts;
    if (blocks.height === 0n) {
      throw new StorageError(
        `the ledger of channel ${blocks.channelId} has no blocks: restore its block files from a ` +
          'backup, or delete their folder and join the channel again',
      );
    }
    await replay(parts, signal);
    await listLostPrivateData(parts, signal);
    const { base, height } = blocks;
    const last =
      height === base?.firstBlock ? standInFor(base) : await blocks.getBlock(height - 1n);
    return new Ledger(parts, new Committer(parts, last));
  }

  get height(): bigint {
    return this.#parts.blocks.height;
  }

  /** Above zero after a join by snapshot or a prune. Asking for less gives a NotHeldError. */
  get firstBlock(): bigint {
    return this.#parts.blocks.firstBlock;
  }

  get base(): ChainBase | undefined {
    return this.#parts.blocks.base;
  }

  /** One past the last block with stored private data. After a rollback it exceeds the height. */
  get privateDataHeight(): bigint {
    return this.#parts.privateStore.height;
  }

  get info(): BlockchainInfo {
    return this.#parts.blocks.info;
  }

  /** Rejects with the signal's reason if it aborts, and with a ClosedError if the ledger closes. */
  waitForHeight(height: bigint, signal?: AbortSignal): Promise<void> {
    return this.#parts.blocks.waitForHeight(height, signal);
  }

  /**
   * Checks the block's valid transactions against the state and stores it. Calls take effect in
   * order. After a StorageError the ledger commits no more; after any other, nothing was written.
   */
  commit(request: CommitRequest): Promise<CommitResult> {
    return this.#committer.commit(request);
  }

  /** Runs `task` after the commits already asked for. The next one waits for its result. */
  async betweenBlocks<T>(task: (parts: LedgerParts) => T | Promise<T>): Promise<T> {
    return await this.#committer.between(() => task(this.#parts));
  }

  newSimulator(options: SimulatorOptions): Simulator {
    const { state, history } = this.#parts;
    return new SnapshotSimulator({ state, history, height: this.height }, options);
  }

  /** Gives a chaincode the indexes of its package, and resolves once queries can use them. */
  defineIndexes(namespace: string, files: readonly IndexFile[]): Promise<void> {
    return this.#parts.state.defineIndexes(namespace, files);
  }

  getBlock(number: bigint): Promise<WholeBlock> {
    return this.#parts.blocks.getBlock(number);
  }

  getBlockByHash(hash: Buffer): Promise<WholeBlock> {
    return this.#parts.blocks.getBlockByHash(hash);
  }

  async getBlockByTxId(txId: string): Promise<WholeBlock> {
    return this.getBlock(this.#requireTransaction(txId).blockNumber);
  }

  /** The configuration in force. Unlike its block, it is always held. */
  async getConfig(): Promise<Config> {
    const stored = await this.#parts.state.get(CONFIG_KEY.space, CONFIG_KEY.key);
    const config = stored && ConfigEnvelope.decode(stored.value).config;
    if (config) return config;
    throw new StorageError(`the state of channel ${this.channelId} holds no configuration`);
  }

  /** The last block that holds a valid configuration transaction. */
  async getConfigBlock(): Promise<WholeBlock> {
    const config = await this.#parts.state.get(CONFIG_KEY.space, CONFIG_KEY.key);
    const number = config?.version.blockNum ?? 0n;
    // The state may be written a moment before the height moves.
    await this.waitForHeight(number + 1n);
    return this.getBlock(number);
  }

  /** The first transaction with this ID, whatever its verdict. */
  async getTransaction(txId: string): Promise<ProcessedTransaction> {
    const { blockNumber, txIndex, code } = this.#requireTransaction(txId);
    const envelope = await this.#parts.blocks.getEnvelope(blockNumber, txIndex);
    return { transactionEnvelope: Envelope.decode(envelope), validationCode: code };
  }

  /** What became of the first few transactions with this ID and of any at `at`, and why. */
  async explainTransaction(txId: string, at?: TxPosition): Promise<TransactionOutcomes> {
    return outcomesOf(this.#parts, txId, this.#requireTransaction(txId), at);
  }

  /** Whether the ID is taken, even by a transaction of which only the ID is known. */
  hasTransaction(txId: string): Promise<boolean> {
    return new Promise((resolve) => resolve(this.#parts.blocks.hasTransaction(txId)));
  }

  findTransaction(txId: string): Promise<TransactionStatus | undefined> {
    return new Promise((resolve) => resolve(this.#parts.blocks.findTransaction(txId)));
  }

  /** Those of the IDs that are taken. It may count the block that is being committed. */
  existingTransactions(txIds: readonly string[]): Promise<Set<string>> {
    return this.#parts.blocks.existingTransactions(txIds);
  }

  /** The private writes that this peer holds for a block, less what expired or was purged. */
  async getPrivateData(blockNumber: bigint): Promise<PrivateWrites[]> {
    return blockNumber < this.height ? this.#parts.privateStore.held(blockNumber) : [];
  }

  async getMissingPrivateData(blockNumber: bigint): Promise<MissingPrivateWrites[]> {
    return blockNumber < this.height ? this.#parts.privateStore.missing(blockNumber) : [];
  }

  listMissingCollections(): Promise<MissingGroup[]> {
    return this.#parts.privateStore.missingGroups();
  }

  /** From the newest block down to block `from`. Run it to its end or `return` it. */
  listMissing(group: MissingGroup, from: bigint): AsyncGenerator<OldRef, void> {
    return this.#parts.privateStore.missingIn(group, from);
  }

  /**
   * Stores the private writes that committed blocks are missing, and says of each offer whether it
   * was taken. One that does not match its hashes, is not missing or has expired changes nothing.
   */
  commitOldPrivateData(offers: readonly OldPrivateWrites[]): Promise<boolean[]> {
    return this.#committer.commitOldPrivateData(offers);
  }

  /**
   * A public key's value when a block began. It needs no history, but works only for keys that are
   * never deleted, and whose writers read `anchor`, as those of chaincode definitions do.
   */
  getStateBefore(
    namespace: string,
    key: string,
    blockNumber: bigint,
    anchor = key,
  ): Promise<Buffer | undefined> {
    return stateBefore(this.#parts, { namespace, key, anchor }, blockNumber);
  }

  /** Completes the commits already asked for. Called by the provider. */
  async close(): Promise<void> {
    await this.#committer.close();
    await this.#parts.state.close();
  }

  #requireTransaction(txId: string): TransactionStatus {
    const { blocks } = this.#parts;
    const status = blocks.findTransaction(txId);
    if (status && status.blockNumber >= blocks.firstBlock) return status;
    if (blocks.base && blocks.hasTransaction(txId)) throw transactionNotHeld(blocks.base, txId);
    throw new NotFoundError(`no such transaction ID [${txId}] in index`);
  }
}

/** The block before a base, as far as a committer needs it: its number and its commit hash. */
function standInFor({ firstBlock, previousBlockHash, commitHash }: ChainBase): WholeBlock {
  const block = buildBlock(firstBlock - 1n, previousBlockHash, []);
  setMetadataSlot(block, BlockMetadataIndex.COMMIT_HASH, Metadata.encode({ value: commitHash }));
  return block;
}
