import { Cleanup } from '../runtime/cleanup.js';
import {
  openTransactionAt,
  setMetadataSlot,
  validationCodes,
  type WholeBlock,
} from '../wire/block.js';
import { unlessMalformed } from '../wire/errors.js';
import { type Block, BlockMetadataIndex } from '../wire/pb/common.js';
import type { Config } from '../wire/pb/config.js';
import { TxValidationCode } from '../wire/pb/peer.js';
import type { BlockStore } from './blocks/block-store.js';
import { BlockStoreProvider } from './blocks/provider.js';
import type { LedgerParts } from './commit/committer.js';
import { decodeTransactions } from './commit/transactions.js';
import { ClosedError, RefusedError } from './errors.js';
import { dropHistoryBelow, History } from './history.js';
import { Ledger } from './ledger.js';
import { ChannelMarks } from './marks.js';
import { commitMetrics } from './metrics.js';
import { PrivateStore } from './private/private-store.js';
import type { PruneRequest, PruneResult } from './prune/prune.js';
import { ReasonStore } from './reasons.js';
import type { CouchServer } from './state/couch/server.js';
import { LevelState } from './state/leveldb.js';
import { Partition } from './storage/partition.js';
import { WriteQueue } from './storage/write-queue.js';
import {
  type Databases,
  type LedgerOptions,
  openSharedStores,
  type SharedStores,
} from './stores.js';

/** The ledgers of one peer. A ledger exists exactly while its block store does. */
export class LedgerProvider {
  /** Undefined if the state is in LevelDB. */
  readonly couch: CouchServer | undefined;
  readonly #options: LedgerOptions;
  readonly #cleanup: Cleanup;
  readonly #closing: AbortController;
  readonly #databases: Databases;
  readonly #blocks: BlockStoreProvider;
  readonly #ledgers = new Map<string, Ledger>();
  readonly #queue = new WriteQueue('the ledger');

  private constructor(options: LedgerOptions, stores: SharedStores) {
    this.couch = stores.couch;
    this.#options = options;
    this.#databases = stores.databases;
    this.#blocks = stores.blocks;
    this.#cleanup = stores.cleanup;
    this.#closing = stores.closing;
  }

  static open(options: LedgerOptions): Promise<LedgerProvider> {
    return Cleanup.onFailure(
      async (cleanup) => new LedgerProvider(options, await openSharedStores(options, cleanup)),
    );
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

  /**
   * Creates a ledger that begins after a snapshot, of which it keeps a verified copy. A crash leaves
   * no ledger, or one whose databases are built when it is next opened. A failure leaves none.
   * `judge` may refuse the channel's configuration, by throwing.
   */
  createFromSnapshot(
    snapshotDir: string,
    judge?: (channelId: string, config: Config) => void,
  ): Promise<Ledger> {
    return this.#queue.run(async () => {
      const { signal } = this.#closing;
      const { keepSnapshot, keptConfig } = await import('./snapshot/import.js');
      const metadata = await (await import('./snapshot/metadata.js')).readMetadata(snapshotDir);
      let isOurs = false;
      try {
        const blocks = await this.#blocks.createAtBase(metadata.channelId, async (dir) => {
          isOurs = true;
          const base = await keepSnapshot(snapshotDir, metadata, dir, { signal });
          judge?.(metadata.channelId, await keptConfig(dir, base));
          return base;
        });
        return await this.#load(blocks);
      } catch (error) {
        const exists = isOurs && (await this.list()).includes(metadata.channelId);
        if (exists && !signal.aborted) await this.#blocks.remove(metadata.channelId);
        throw error;
      }
    });
  }

  /** Drops the blocks that a snapshot covers, and leaves the ledger closed. Nothing may be using it. */
  prune(channelId: string, request: PruneRequest): Promise<PruneResult> {
    return this.#queue.run(async () => {
      const { prune } = await import('./prune/prune.js');
      const partition = (name: keyof Databases): Partition =>
        new Partition(this.#databases[name], channelId);
      const close = (): Promise<void> => this.#unload(channelId);
      const reopen = async (): Promise<LedgerParts> => {
        await close();
        return (await this.#loadWithParts(await this.#blocks.open(channelId))).parts;
      };
      const forgetBelow = async (
        number: bigint,
        onKeys: (count: number) => void,
      ): Promise<void> => {
        await dropHistoryBelow(partition('history'), number, onKeys);
        await new ReasonStore(partition('reasons')).dropBelow(number, onKeys);
      };
      const usesCouch = this.couch !== undefined;
      return prune({ blocks: this.#blocks, usesCouch, reopen, close, forgetBelow }, request);
    });
  }

  isPaused(channelId: string): Promise<boolean> {
    return new ChannelMarks(this.#blocks.folderOf(channelId)).isPaused();
  }

  /** Closes a ledger and deletes what derives from its blocks, which `open` builds again. */
  dropDatabases(channelId: string): Promise<void> {
    return this.#queue.run(async () => {
      await this.#unload(channelId);
      await this.couch?.forget(channelId, true);
      const { state, history } = this.#databases;
      for (const database of [state, history]) await new Partition(database, channelId).clear();
      await (await this.#blocks.indexOf(channelId)).clear();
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
    this.#closing.abort(new ClosedError('the ledger is closed'));
    await this.#queue.close();
    await Promise.all([...this.#ledgers.values()].map((ledger) => ledger.close()));
    await this.#cleanup.run();
  }

  async #unload(channelId: string): Promise<void> {
    await this.#ledgers.get(channelId)?.close();
    this.#ledgers.delete(channelId);
    await this.#blocks.release(channelId);
  }

  async #load(blocks: BlockStore): Promise<Ledger> {
    return (await this.#loadWithParts(blocks)).ledger;
  }

  async #loadWithParts(blocks: BlockStore): Promise<{ ledger: Ledger; parts: LedgerParts }> {
    const { channelId } = blocks;
    const { history, blockToLive, metrics } = this.#options;
    const partition = (name: keyof Databases): Partition =>
      new Partition(this.#databases[name], channelId);
    const logger = this.#options.logger.with({ channel: channelId });
    const state = await (this.couch?.open(channelId, partition('state')) ??
      LevelState.open(partition('state'), logger));
    const loaded = await Cleanup.onFailure(async (cleanup) => {
      cleanup.defer(() => state.close());
      const parts = {
        blocks,
        state,
        history: history ? new History(partition('history'), blocks) : undefined,
        privateStore: await PrivateStore.open(partition('privateData')),
        reasons: new ReasonStore(partition('reasons')),
        blockToLive,
        logger,
        metrics: commitMetrics(metrics, channelId),
      };
      return { parts, ledger: await Ledger.open(parts, this.#closing.signal) };
    });
    this.#ledgers.set(channelId, loaded.ledger);
    return loaded;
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
