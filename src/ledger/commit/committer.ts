import type { Logger } from '../../runtime/logging/logger.js';
import { setMetadataSlot, type WholeBlock, wholeBlock } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { BlockMetadataIndex, Metadata } from '../../wire/pb/common.js';
import type { KnownIds } from '../blocks/block-index.js';
import { type BlockStore, nextHeader } from '../blocks/block-store.js';
import type { History } from '../history.js';
import type { CommitMetrics } from '../metrics.js';
import type { OldPrivateWrites } from '../private/entries.js';
import { applyExpiry, type ExpiryOf, expiryPolicy } from '../private/expiry.js';
import { acceptPrivateData } from '../private/acceptance.js';
import { applyPrivateData, findPurges, type Purges } from '../private/private-state.js';
import type { PrivateStore } from '../private/private-store.js';
import { isTrimmedByPurges } from '../private/trimmed.js';
import type { ReasonStore } from '../reasons.js';
import type { StateDatabase } from '../state/database.js';
import { allWritten, WriteQueue } from '../storage/write-queue.js';
import { nextCommitHash } from './commit-hash.js';
import { judgeBlock, type Judgement } from './judge.js';
import { prepareOldPrivateData } from './old-blocks.js';
import { outcomesToRecord } from './outcomes.js';
import type { BlockToLive, CommitRequest, CommitResult, PrivateWrites } from './request.js';
import { decodeTransactions } from './transactions.js';

/** The stores of one channel, and what committing to them needs. */
export interface LedgerParts {
  readonly blocks: BlockStore;
  readonly state: StateDatabase;
  readonly privateStore: PrivateStore;
  readonly reasons: ReasonStore;
  readonly history: History | undefined;
  readonly blockToLive: BlockToLive;
  readonly logger: Logger;
  readonly metrics: CommitMetrics;
}

interface PreparedBlock {
  readonly result: CommitResult;
  readonly judgement: Judgement;
  /** Writes what the block does not hold, and replay therefore cannot make up for. */
  readonly writeAhead: () => Promise<void>;
}

/**
 * Commits blocks one at a time. Everything is worked out first; then the private data and the reasons
 * for invalid transactions are synced, then the block, then side by side the index, the state and the
 * history, which replay can make up for.
 */
export class Committer {
  readonly #parts: LedgerParts;
  readonly #queue: WriteQueue;
  #commitHash: Buffer;

  /** `last` is the last block of the chain. */
  constructor(parts: LedgerParts, last: WholeBlock) {
    this.#parts = parts;
    this.#queue = new WriteQueue(`the ledger of channel ${parts.blocks.channelId}`);
    const slot = last.metadata.metadata[BlockMetadataIndex.COMMIT_HASH];
    this.#commitHash =
      slot && last.header.number > 0n ? Buffer.from(Metadata.decode(slot).value) : EMPTY;
  }

  commit(request: CommitRequest): Promise<CommitResult> {
    return this.#queue.run(async () => {
      const { blocks, metrics } = this.#parts;
      const started = performance.now();
      const { number } = nextHeader(request.block, blocks.info);
      const transactions = request.transactions ?? decodeTransactions(wholeBlock(request.block));
      const prepared = await this.#prepare({ ...request, transactions });
      metrics.processingTime.observe(secondsSince(started));
      const known = { txIds: transactions.map(({ txId }) => txId), takenIds: request.takenIds };
      await this.#queue.stopOnFailure(`block ${number}`, () => this.#write(prepared, known));
      this.#commitHash = prepared.result.commitHash;
      metrics.countTransactions(transactions, prepared.judgement.codes);
      return prepared.result;
    });
  }

  commitOldPrivateData(offers: readonly OldPrivateWrites[]): Promise<boolean[]> {
    return this.#queue.run(async () => {
      const { taken, write } = await prepareOldPrivateData(this.#parts, offers);
      await this.#queue.stopOnFailure('the private data of earlier blocks', write);
      return taken;
    });
  }

  /** Runs `task` after the commits already asked for, and before any other. */
  between<T>(task: () => T): Promise<T> {
    return this.#queue.run(() => Promise.resolve(task()));
  }

  close(): Promise<void> {
    return this.#queue.close();
  }

  async #prepare(request: CommitRequest): Promise<PreparedBlock> {
    const { state, privateStore, reasons, blockToLive } = this.#parts;
    const block = wholeBlock(request.block);
    const judgement = await judgeBlock(block, request.transactions ?? [], state);
    // Before private data and expiry add updates that are no part of the commit hash.
    const result = this.#seal(block, judgement);
    const stored = await privateStore.held(block.header.number);
    const held = acceptPrivateData(judgement, request.privateData ?? [], stored, (writes, signed) =>
      isTrimmedByPurges(writes, signed, privateStore),
    );
    const writePrivateData = await privateStore.prepare({
      blockNumber: block.header.number,
      held,
      missing: request.missingPrivateData ?? [],
      ...(await completeUpdates(judgement, held, blockToLive)),
    });
    const outcomes = outcomesToRecord(block, request, judgement);
    const writeAhead =
      outcomes.length === 0
        ? writePrivateData
        : (): Promise<void> => allWritten(writePrivateData(), reasons.add(outcomes));
    return { result, judgement, writeAhead };
  }

  #seal(received: WholeBlock, { codes, rejections, state }: Judgement): CommitResult {
    const block = { ...received, metadata: { metadata: [...received.metadata.metadata] } };
    setMetadataSlot(block, BlockMetadataIndex.TRANSACTIONS_FILTER, codes);
    // The chain starts at block 1 or never, so that all peers that have it agree.
    const isChained = block.header.number === 1n || this.#commitHash.length > 0;
    const commitHash = isChained ? nextCommitHash(this.#commitHash, codes, state.updates) : EMPTY;
    if (isChained) {
      setMetadataSlot(
        block,
        BlockMetadataIndex.COMMIT_HASH,
        Metadata.encode({ value: commitHash }),
      );
    }
    const writtenNamespaces = new Set(state.updates.spaces().map(({ namespace }) => namespace));
    const reasons = new Map(Array.from(rejections, ([txIndex, { reason }]) => [txIndex, reason]));
    return { block, codes: [...codes], reasons, writtenNamespaces, commitHash };
  }

  async #write(prepared: PreparedBlock, known: KnownIds): Promise<void> {
    const { blocks, state, history, metrics } = this.#parts;
    const { blockNumber, codes, valid, state: pending } = prepared.judgement;
    const started = performance.now();
    const writeState = async (): Promise<void> => {
      metrics.storageTime.observe(secondsSince(started));
      const stateStarted = performance.now();
      await state.apply(pending.updates, blockNumber + 1n, codes.length - 1);
      metrics.stateTime.observe(secondsSince(stateStarted));
    };
    await prepared.writeAhead();
    await blocks.append(prepared.result.block, {
      ...known,
      derive: () => allWritten(writeState(), history?.add(blockNumber, valid)),
    });
  }
}

/** Adds private values, purges and expiry to a judged block's updates. */
export async function completeUpdates(
  judgement: Judgement,
  privateData: readonly PrivateWrites[],
  blockToLive: BlockToLive,
): Promise<{ purges: Purges; expiryOf: ExpiryOf }> {
  const purges = findPurges(judgement);
  const expiryOf = expiryPolicy(blockToLive, judgement.blockNumber, judgement.state);
  await applyPrivateData(judgement, privateData, purges);
  await applyExpiry(judgement.state, judgement.blockNumber, expiryOf);
  return { purges, expiryOf };
}

function secondsSince(start: number): number {
  return (performance.now() - start) / 1000;
}
