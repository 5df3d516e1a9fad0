import type { LRUCache } from 'lru-cache';

import type { WholeBlock } from '../../wire/block.js';
import { type Block, BlockchainInfo, type BlockHeader } from '../../wire/pb/common.js';
import { NotFoundError, RefusedError, StorageError } from '../errors.js';
import type { BlockMetrics } from '../metrics.js';
import { allWritten, WriteQueue } from '../storage/write-queue.js';
import { blockNotHeld, type ChainBase, keptSnapshotDir, readKeptConfigBlock } from './base.js';
import type { BlockIndex, KnownIds, TransactionStatus } from './block-index.js';
import { type BlockFiles, BlockWriter } from './files.js';
import { HeightWatch } from './height-watch.js';
import { blockOf, type BlockRecord, decodeRecord, encodeRecord } from './record.js';
import { hashOf, heightOf, type Tip } from './recovery.js';

interface BlockStoreParts {
  readonly channelId: string;
  readonly files: BlockFiles;
  readonly index: BlockIndex;
  readonly tip: Tip;
  readonly maxFileBytes: number;
  /** Recently appended records of all channels: most readers follow the tip of a chain. */
  readonly recent: LRUCache<string, Buffer>;
  readonly metrics: BlockMetrics;
}

interface AppendOptions extends KnownIds {
  /** Writes what derives from the block. Runs once the block is on disk; the height waits for it. */
  readonly derive?: () => Promise<unknown>;
}

/** One channel's chain of blocks. Readers see a block only once its append has completed. */
export class BlockStore {
  readonly channelId: string;
  readonly #parts: BlockStoreParts;
  readonly #writer: BlockWriter;
  readonly #queue: WriteQueue;
  readonly #watch: HeightWatch;
  #info: BlockchainInfo;

  constructor(parts: BlockStoreParts) {
    this.channelId = parts.channelId;
    this.#parts = parts;
    this.#writer = new BlockWriter(parts.files, parts.tip.end, parts.maxFileBytes);
    this.#queue = new WriteQueue(`the block store of channel ${parts.channelId}`);
    this.#info = chainInfo(parts.tip.header, this.base);
    this.#watch = new HeightWatch(this.#info.height);
    parts.metrics.height.set(Number(this.height));
  }

  get height(): bigint {
    return this.#watch.height;
  }

  /** Undefined if the chain begins at block 0. */
  get base(): ChainBase | undefined {
    return this.#parts.index.base;
  }

  /** The folder of the block files. */
  get dir(): string {
    return this.#parts.files.dir;
  }

  get firstBlock(): bigint {
    return this.base?.firstBlock ?? 0n;
  }

  /** The snapshot that stands in for the blocks below the first. */
  get snapshotDir(): string | undefined {
    return this.base && keptSnapshotDir(this.#parts.files.dir, this.base);
  }

  get info(): BlockchainInfo {
    return this.#info;
  }

  /** Rejects with the signal's reason if it aborts, and with a ClosedError if the store closes. */
  waitForHeight(height: bigint, signal?: AbortSignal): Promise<void> {
    return this.#watch.waitFor(height, signal);
  }

  /** Resolves once the block is on disk. Calls take effect in the order in which they are made. */
  append(block: Block, options: AppendOptions = {}): Promise<void> {
    return this.#queue.run(async () => {
      const started = performance.now();
      const header = nextHeader(block, this.#info);
      const bytes = encodeRecord(header, block.data?.data ?? [], block.metadata?.metadata ?? []);
      const record = parse(bytes);
      await this.#queue.stopOnFailure(`block ${header.number}`, async () => {
        const start = await this.#writer.append(bytes);
        const indexed = this.#parts.index.add(record, start, options).then(() => {
          this.#parts.metrics.commitTime.observe((performance.now() - started) / 1000);
        });
        await allWritten(indexed, options.derive?.());
      });
      this.#publish(record);
    });
  }

  async getBlock(number: bigint): Promise<WholeBlock> {
    this.#queue.assertOpen();
    if (number < 0n || number >= this.height) {
      throw new NotFoundError(`no such block number [${number}] in index`);
    }
    if (this.base && number < this.base.firstBlock) {
      if (number !== this.base.configBlock?.number) throw blockNotHeld(this.base, number);
      return readKeptConfigBlock(this.#parts.files.dir, this.base);
    }
    const cached = this.#parts.recent.get(this.#cacheKey(number));
    if (cached !== undefined) return blockOf(parse(cached));
    const extent = this.#parts.index.findBlock(number) ?? this.#notIndexed(number);
    return blockOf(parse(await this.#parts.files.read(extent, `block ${number}`)));
  }

  async getBlockByHash(hash: Buffer): Promise<WholeBlock> {
    this.#queue.assertOpen();
    const number = this.#parts.index.findHash(hash);
    if (number === undefined || number >= this.height) {
      throw new NotFoundError(`no such block hash [${hash.toString('hex')}] in index`);
    }
    return this.getBlock(number);
  }

  /** One envelope of a stored block, read without the rest. */
  async getEnvelope(blockNumber: bigint, txIndex: number): Promise<Buffer> {
    this.#queue.assertOpen();
    if (this.base && blockNumber < this.base.firstBlock) throw blockNotHeld(this.base, blockNumber);
    const extent = this.#parts.index.findEnvelope(blockNumber, txIndex);
    const what = `transaction ${txIndex} of block ${blockNumber}`;
    return this.#parts.files.read(extent ?? this.#notIndexed(blockNumber), what);
  }

  findTransaction(txId: string): TransactionStatus | undefined {
    this.#queue.assertOpen();
    const status = this.#parts.index.findTransaction(txId);
    return status !== undefined && status.blockNumber < this.height ? status : undefined;
  }

  /** Whether the ID is taken, in a block that is held or not. */
  hasTransaction(txId: string): boolean {
    if (this.base === undefined) return this.findTransaction(txId) !== undefined;
    this.#queue.assertOpen();
    return this.#parts.index.hasTransaction(txId);
  }

  /** Every ID that is taken by the end of a block, in the order of a snapshot. */
  transactionIds(lastBlock: bigint): AsyncGenerator<string, void> {
    this.#queue.assertOpen();
    return this.#parts.index.transactionIds(lastBlock);
  }

  /** Those of the IDs that are taken. It may count the block that is being appended. */
  async existingTransactions(txIds: readonly string[]): Promise<Set<string>> {
    this.#queue.assertOpen();
    return this.#parts.index.existingTransactions(txIds);
  }

  /** Completes the appends already asked for. Called by the provider. */
  async close(): Promise<void> {
    await this.#queue.close();
    this.#watch.end(this.#queue.closedError());
    await this.#writer.close();
  }

  #publish({ header, bytes }: BlockRecord): void {
    this.#parts.recent.set(this.#cacheKey(header.number), bytes);
    this.#info = chainInfo(header, this.base);
    this.#parts.metrics.height.set(Number(this.#info.height));
    this.#watch.advance(this.#info.height);
  }

  #cacheKey(number: bigint): string {
    return `${this.channelId}/${number}`;
  }

  #notIndexed(number: bigint): never {
    throw new StorageError(
      `the block index of channel ${this.channelId} lacks block ${number}: ` +
        'stop the node and delete the index folder to have it rebuilt',
    );
  }
}

/** The header of a block, provided that the block extends the chain. */
export function nextHeader({ header }: Block, chain: BlockchainInfo): BlockHeader {
  if (header === undefined) throw new RefusedError('the block has no header');
  if (header.number !== chain.height) {
    throw new RefusedError(
      `block number should have been ${chain.height} but was ${header.number}`,
    );
  }
  if (!header.previousHash.equals(chain.currentBlockHash)) {
    throw new RefusedError(
      `unexpected Previous block hash: block ${header.number} names ` +
        `[${header.previousHash.toString('hex')}], but the chain ends in ` +
        `[${chain.currentBlockHash.toString('hex')}]`,
    );
  }
  return header;
}

export function chainInfo(last: BlockHeader | undefined, base?: ChainBase): BlockchainInfo {
  return BlockchainInfo.create({
    height: heightOf(last, base),
    currentBlockHash: hashOf(last, base),
    // A copy, since a view would keep the whole block in memory.
    previousBlockHash: Buffer.from(last?.previousHash ?? base?.previousBlockHash ?? []),
    bootstrappingSnapshotInfo: base && { lastBlockInSnapshot: base.firstBlock - 1n },
  });
}

function parse(bytes: Buffer): BlockRecord {
  const record = decodeRecord(bytes);
  if (record === undefined) throw new StorageError('a block record that was intact is malformed');
  return record;
}
