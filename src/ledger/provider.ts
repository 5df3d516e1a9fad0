import { join } from 'node:path';

import type { Logger } from '../runtime/logging/logger.js';
import type { Metrics } from '../runtime/metrics.js';
import {
  openTransactionAt,
  setMetadataSlot,
  validationCodes,
  type WholeBlock,
} from '../wire/block.js';
import { unlessMalformed } from '../wire/errors.js';
import { type Block, BlockMetadataIndex } from '../wire/pb/common.js';
import { TxValidationCode } from '../wire/pb/peer.js';
import type { BlockStore } from './blocks/block-store.js';
import { BlockStoreProvider } from './blocks/provider.js';
import type { BlockToLive } from './commit/request.js';
import { decodeTransactions } from './commit/transactions.js';
import { RefusedError } from './errors.js';
import { History } from './history.js';
import { Ledger } from './ledger.js';
import { commitMetrics } from './metrics.js';
import { PrivateStore } from './private/private-store.js';
import { LevelState } from './state/leveldb.js';
import { type Database, openDatabase } from './storage/database.js';
import { Partition } from './storage/partition.js';
import { WriteQueue } from './storage/write-queue.js';

export interface LedgerOptions {
  readonly dir: string;
  /** Whether to keep the history of keys. Turning it on again catches up from the blocks. */
  readonly history: boolean;
  readonly blockToLive: BlockToLive;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

type Databases = Readonly<Record<'state' | 'history' | 'privateData', Database>>;

/** The ledgers of one peer. A ledger exists exactly while its block store does. */
export class LedgerProvider {
  readonly #options: LedgerOptions;
  readonly #databases: Databases;
  readonly #blocks: BlockStoreProvider;
  readonly #ledgers = new Map<string, Ledger>();
  readonly #queue = new WriteQueue('the ledger');

  private constructor(options: LedgerOptions, databases: Databases, blocks: BlockStoreProvider) {
    this.#options = options;
    this.#databases = databases;
    this.#blocks = blocks;
  }

  static async open(options: LedgerOptions): Promise<LedgerProvider> {
    const { dir, logger, metrics } = options;
    const opened: Database[] = [];
    const open = async (folder: string, name: string): Promise<Database> => {
      const database = await openDatabase(join(dir, folder), { name, version: 1 });
      opened.push(database);
      return database;
    };
    try {
      const databases = {
        state: await open('stateLeveldb', 'state database'),
        // Open even if history is off, so that a removed channel leaves none behind.
        history: await open('historyLeveldb', 'history database'),
        privateData: await open('pvtdataStore', 'private data store'),
      };
      const blocks = await BlockStoreProvider.open({
        dir: join(dir, 'chains'),
        index: 'transactions',
        logger,
        metrics,
        forget: async (channelId) => {
          await Promise.all(opened.map((database) => new Partition(database, channelId).clear()));
        },
      });
      return new LedgerProvider(options, databases, blocks);
    } catch (error) {
      await Promise.all(opened.map((database) => database.close()));
      throw error;
    }
  }

  list(): Promise<string[]> {
    return this.#blocks.list();
  }

  /** Recovers and returns a channel's ledger; the same one if it is already open. */
  open(channelId: string): Promise<Ledger> {
    return this.#queue.run(async () => {
      return this.#ledgers.get(channelId) ?? this.#load(await this.#blocks.open(channelId));
    });
  }

  /** Creates a ledger that holds its genesis block. A crash leaves all of it or none. */
  create(channelId: string, genesis: Block): Promise<Ledger> {
    return this.#queue.run(async () => {
      const block = markedValid(genesis);
      const ledger = await this.#load(await this.#blocks.create(channelId, block));
      const metrics = commitMetrics(this.#options.metrics, channelId);
      metrics.countTransactions(decodeTransactions(block), validationCodes(block));
      return ledger;
    });
  }

  /** Closes a ledger, if it is open, and keeps its data. `open` recovers it. */
  release(channelId: string): Promise<void> {
    return this.#queue.run(() => this.#unload(channelId));
  }

  /** Closes a ledger and deletes all of it, private data included. */
  remove(channelId: string): Promise<void> {
    return this.#queue.run(async () => {
      await this.#unload(channelId);
      await this.#blocks.remove(channelId);
    });
  }

  async close(): Promise<void> {
    await this.#queue.close();
    await Promise.all([...this.#ledgers.values()].map((ledger) => ledger.close()));
    try {
      await this.#blocks.close();
    } finally {
      await Promise.all(Object.values(this.#databases).map((database) => database.close()));
    }
  }

  async #unload(channelId: string): Promise<void> {
    await this.#ledgers.get(channelId)?.close();
    this.#ledgers.delete(channelId);
    await this.#blocks.release(channelId);
  }

  async #load(blocks: BlockStore): Promise<Ledger> {
    const { channelId } = blocks;
    const { history, blockToLive, logger, metrics } = this.#options;
    const partition = (name: keyof Databases): Partition =>
      new Partition(this.#databases[name], channelId);
    const ledger = await Ledger.open({
      blocks,
      state: new LevelState(partition('state')),
      history: history ? new History(partition('history'), blocks) : undefined,
      privateStore: await PrivateStore.open(partition('privateData')),
      blockToLive,
      logger: logger.with({ channel: channelId }),
      metrics: commitMetrics(metrics, channelId),
    });
    this.#ledgers.set(channelId, ledger);
    return ledger;
  }
}

/** A genesis block is trusted, not validated. It is checked only so that it will always replay. */
function markedValid({ header, data, metadata }: Block): WholeBlock {
  if (header === undefined || data === undefined || data.data.length === 0) {
    throw new RefusedError('the genesis block has no header or no transaction');
  }
  const block = { header, data, metadata: { metadata: [...(metadata?.metadata ?? [])] } };
  if (!data.data.every((_, at) => unlessMalformed(() => openTransactionAt(block, at)))) {
    throw new RefusedError('the genesis block holds a malformed transaction');
  }
  const codes = Buffer.alloc(data.data.length, TxValidationCode.VALID);
  setMetadataSlot(block, BlockMetadataIndex.TRANSACTIONS_FILTER, codes);
  return block;
}
