import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { LRUCache } from 'lru-cache';

import type { Logger } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import { blockDataHash } from '../../wire/block.js';
import { messageOf } from '../../wire/errors.js';
import { Block } from '../../wire/pb/common.js';
import { NotFoundError, RefusedError } from '../errors.js';
import { ChannelMarks } from '../marks.js';
import { blockMetrics } from '../metrics.js';
import { damageReporter } from '../repair/monitoring.js';
import { DatabaseKeeper } from '../repair/keeper.js';
import type { Database } from '../storage/database.js';
import { listFolder, makeFolder, moveDurably, syncFolder } from '../storage/folders.js';
import { checkFormat, markFormat } from '../storage/format.js';
import { Partition } from '../storage/partition.js';
import { WriteQueue } from '../storage/write-queue.js';
import { type ChainBase, writeBase } from './base.js';
import { BlockIndex, type IndexScope } from './block-index.js';
import { BlockStore, chainInfo, nextHeader } from './block-store.js';
import { BlockFiles, BlockWriter, START } from './files.js';
import {
  CHANNEL_NAME,
  FILES_FORMAT,
  INDEX_FORMATS,
  indexSeed,
  JOIN_BLOCK_FILE,
  listChannels,
  markHasBases,
  readJoinBlock,
  VERIFYING_FOLDER,
} from './folder.js';
import { encodeRecord } from './record.js';
import { recoverChain } from './recovery.js';

export interface BlockStoreOptions {
  /** Holds `chains/<channel>/` and `index/`. */
  readonly dir: string;
  readonly index: IndexScope;
  readonly logger: Logger;
  readonly metrics: Metrics;
  /** Opens the index. A node gives its own, to hear of a failure and mend it. */
  readonly keeper?: DatabaseKeeper | undefined;
  /** The size past which a new block file is begun. Fabric's is the default. */
  readonly maxFileBytes?: number;
  /** Deletes what else is kept about a channel: before it is created, and as it is removed. */
  readonly forget?: (channelId: string, wasRemoved: boolean) => Promise<void>;
  /** Cuts short the indexing of a snapshot, which the next opening does again. */
  readonly signal?: AbortSignal;
}

export const MAX_FILE_BYTES = 64 * 1024 * 1024;
const RECENT_BLOCKS_BYTES = 8 * 1024 * 1024;

/**
 * The block stores under one folder. A channel exists exactly while `chains/<channel>` does: it is
 * built in `creating/` and taken apart in `removing/`, and one rename moves it in or out.
 */
export class BlockStoreProvider {
  readonly #options: BlockStoreOptions;
  readonly #index: Database;
  readonly #stores = new Map<string, BlockStore>();
  readonly #queue = new WriteQueue('the block store');
  readonly #recent = new LRUCache<string, Buffer>({
    maxSize: RECENT_BLOCKS_BYTES,
    sizeCalculation: (record): number => record.length,
  });

  private constructor(options: BlockStoreOptions, index: Database) {
    this.#options = options;
    this.#index = index;
  }

  static async open(options: BlockStoreOptions): Promise<BlockStoreProvider> {
    const marked = await checkFormat(options.dir, FILES_FORMAT);
    // The index's lock guards the block files too.
    const index = await (options.keeper ?? new DatabaseKeeper(options.logger)).open({
      dir: join(options.dir, 'index'),
      format: INDEX_FORMATS[options.index],
      isDerived: true,
    });
    try {
      if (!marked) await markFormat(options.dir, { ...FILES_FORMAT, version: 1 });
      const provider = new BlockStoreProvider(options, index);
      await provider.#tidy();
      return provider;
    } catch (error) {
      await index.close();
      throw error;
    }
  }

  list(): Promise<string[]> {
    return listChannels(this.#path('chains'));
  }

  /** Recovers and returns a channel's store; the same one if it is already open. */
  open(channelId: string): Promise<BlockStore> {
    return this.#queue.run(async () => {
      await this.#requireChannel(channelId);
      return this.#stores.get(channelId) ?? this.#load(channelId);
    });
  }

  /** Creates a channel, empty or with its first block. A crash leaves all of it or none. */
  create(channelId: string, genesis?: Block): Promise<BlockStore> {
    return this.#queue.run(async () => {
      await this.#requireNewName(channelId);
      const record = genesis === undefined ? undefined : genesisRecord(genesis);
      return this.#build(channelId, async (draft) => {
        if (record === undefined) return;
        const writer = new BlockWriter(new BlockFiles(draft), START, this.#maxFileBytes);
        await writer.append(record).finally(() => writer.close());
      });
    });
  }

  /** Creates an empty channel with the block that it must grow to. A crash leaves both or neither. */
  createToJoin(channelId: string, joinBlock: Block): Promise<BlockStore> {
    return this.#queue.run(async () => {
      await this.#requireNewName(channelId);
      return this.#build(channelId, async (draft) => {
        await writeFile(join(draft, JOIN_BLOCK_FILE), Block.encode(joinBlock), { flush: true });
        await syncFolder(draft);
      });
    });
  }

  /** Creates a channel from the snapshot that `keep` puts in its folder. A crash leaves all or none. */
  createAtBase(channelId: string, keep: (dir: string) => Promise<ChainBase>): Promise<BlockStore> {
    return this.#queue.run(async () => {
      await this.#requireNewName(channelId);
      return this.#build(channelId, async (draft) => {
        await writeBase(draft, await keep(draft));
        await markHasBases(this.#options.dir);
      });
    });
  }

  /**
   * Closes a channel's store and makes its chain begin at `base`, whose snapshot is in its folder.
   * The blocks below are no longer served, but their files are left for the caller.
   */
  moveBase(channelId: string, base: ChainBase): Promise<void> {
    return this.#queue.run(async () => {
      await this.#unload(channelId);
      await markHasBases(this.#options.dir);
      await writeBase(this.folderOf(channelId), base);
    });
  }

  /** The channel's index, without opening its store. */
  async indexOf(channelId: string): Promise<BlockIndex> {
    const partition = new Partition(this.#index, channelId);
    const seed = await indexSeed(this.folderOf(channelId), this.#options.signal);
    return new BlockIndex(partition, this.#options.index, seed);
  }

  folderOf(channelId: string): string {
    return this.#path('chains', channelId);
  }

  /** The block given to `createToJoin`, until it is dropped. */
  joinBlock(channelId: string): Promise<Block | undefined> {
    return readJoinBlock(this.folderOf(channelId));
  }

  /** It need not be durable: a join block that comes back has already been reached. */
  dropJoinBlock(channelId: string): Promise<void> {
    return rm(join(this.folderOf(channelId), JOIN_BLOCK_FILE), { force: true });
  }

  /** Closes a channel's store, if it is open, and keeps its blocks. `open` recovers it. */
  release(channelId: string): Promise<void> {
    return this.#queue.run(() => this.#unload(channelId));
  }

  /** Closes and deletes a channel. If that is cut short, the next start or call completes it. */
  remove(channelId: string): Promise<void> {
    return this.#queue.run(async () => {
      const isUnfinished = (await listFolder(this.#path('removing'))).includes(channelId);
      if (!isUnfinished) {
        await this.#requireChannel(channelId);
        await this.#unload(channelId);
        await moveDurably(this.folderOf(channelId), this.#path('removing', channelId));
      }
      await this.#forget(channelId);
      blockMetrics(this.#options.metrics, channelId).height.set(0);
    });
  }

  async close(): Promise<void> {
    await this.#queue.close();
    try {
      await Promise.all([...this.#stores.values()].map((store) => store.close()));
    } finally {
      await this.#index.close();
    }
  }

  get #maxFileBytes(): number {
    return this.#options.maxFileBytes ?? MAX_FILE_BYTES;
  }

  async #build(channelId: string, fill: (draft: string) => Promise<void>): Promise<BlockStore> {
    await this.#forget(channelId);
    const draft = this.#path('creating', channelId);
    await rm(draft, { recursive: true, force: true });
    await mkdir(draft, { mode: 0o700 });
    await fill(draft).catch(async (error: unknown) => {
      await rm(draft, { recursive: true, force: true });
      throw error;
    });
    await moveDurably(draft, this.folderOf(channelId));
    return this.#load(channelId);
  }

  async #load(channelId: string): Promise<BlockStore> {
    const { logger, metrics } = this.#options;
    const files = new BlockFiles(
      this.folderOf(channelId),
      damageReporter(channelId, this.#options),
    );
    const index = await this.indexOf(channelId);
    if (index.base && (await index.height()) < index.base.firstBlock) await index.clear();
    const store = new BlockStore({
      channelId,
      files,
      index,
      tip: await recoverChain(files, index, logger.with({ channel: channelId })),
      maxFileBytes: this.#maxFileBytes,
      recent: this.#recent,
      metrics: blockMetrics(metrics, channelId),
    });
    this.#stores.set(channelId, store);
    return store;
  }

  async #unload(channelId: string): Promise<void> {
    await this.#stores.get(channelId)?.close();
    this.#stores.delete(channelId);
    this.#recent.clear();
  }

  async #tidy(): Promise<void> {
    for (const name of ['chains', 'creating', 'removing']) await makeFolder(this.#path(name));
    if ((await listFolder(this.#path())).includes(VERIFYING_FOLDER)) {
      await rm(this.#path(VERIFYING_FOLDER), { recursive: true });
    }
    for (const name of await listFolder(this.#path('creating'))) {
      await rm(this.#path('creating', name), { recursive: true });
    }
    const channels = await this.list();
    for (const name of await listFolder(this.#path('removing'))) {
      if (channels.includes(name)) await rm(this.#path('removing', name), { recursive: true });
      else await this.#finishRemoval(name);
    }
  }

  /** What is left of one channel must not keep the others from opening. */
  async #finishRemoval(channel: string): Promise<void> {
    try {
      await this.#forget(channel);
    } catch (error) {
      const message = `Cannot finish removing the channel: ${messageOf(error)}`;
      this.#options.logger.error(message, { channel });
    }
  }

  /** The folder in `removing/` goes last, since it is the reminder that this is unfinished. */
  async #forget(channelId: string): Promise<void> {
    await new Partition(this.#index, channelId).clear();
    const wasRemoved = (await listFolder(this.#path('removing'))).includes(channelId);
    await this.#options.forget?.(channelId, wasRemoved);
    await rm(this.#path('removing', channelId), { recursive: true, force: true });
  }

  async #requireChannel(channelId: string): Promise<void> {
    if (!(await this.list()).includes(channelId)) {
      throw new NotFoundError(`ledger [${channelId}] does not exist`);
    }
  }

  async #requireNewName(channelId: string): Promise<void> {
    if (!CHANNEL_NAME.test(channelId)) {
      throw new RefusedError(
        `${JSON.stringify(channelId)} is not a channel name: use up to 249 lower-case letters, ` +
          'digits, dots and dashes, beginning with a letter',
      );
    }
    if ((await this.list()).includes(channelId)) {
      const isPaused = await new ChannelMarks(this.folderOf(channelId)).isPaused();
      const state = isPaused ? 'INACTIVE' : 'ACTIVE';
      throw new RefusedError(`ledger [${channelId}] already exists with state [${state}]`);
    }
  }

  #path(...names: string[]): string {
    return join(this.#options.dir, ...names);
  }
}

function genesisRecord(genesis: Block): Buffer {
  const header = nextHeader(genesis, chainInfo(undefined));
  const envelopes = genesis.data?.data ?? [];
  if (!header.dataHash.equals(blockDataHash(envelopes))) {
    throw new RefusedError("the genesis block's data does not match the hash in its header");
  }
  return encodeRecord(header, envelopes, genesis.metadata?.metadata ?? []);
}
