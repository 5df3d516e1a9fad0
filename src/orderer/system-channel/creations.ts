import pLimit from 'p-limit';
import { ConfigError } from '../../channel/errors.js';
import type { BlockStore } from '../../ledger/blocks/block-store.js';
import { readJoinBlock } from '../../ledger/blocks/folder.js';
import { Backoff } from '../../runtime/backoff.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import { readBookmark, writeBookmark } from './bookmark.js';
import { type Genesis, genesisIn } from './genesis.js';

const MAX_PARALLEL_CREATIONS = 8;
const RETRY = { initialMs: 250, maxMs: 30_000 };

export interface CreationsOptions {
  /** The system channel's, unless it is not open. */
  readonly blocks: () => BlockStore | undefined;
  readonly exists: (channelId: string) => boolean;
  /** `isNew` says that the channel cannot have a history yet. Trying again mends no `ConfigError`. */
  readonly create: (genesis: Genesis, isNew: boolean) => Promise<void>;
  readonly logger: Logger;
  readonly signal: AbortSignal;
}

interface Debt {
  /** Of the system channel's block. */
  readonly number: bigint;
  reason: string;
}

/**
 * Reads the system channel, and creates what it asks for: at least once, whatever the crashes. Of
 * two creations of one channel the first counts.
 */
export class Creations {
  /** The channels that have been read of and are not here yet. */
  readonly owed = new Map<string, Debt>();
  readonly #options: CreationsOptions;
  readonly #inTurn = pLimit(1);
  readonly #inParallel = pLimit(MAX_PARALLEL_CREATIONS);
  readonly #background = new Set<Promise<void>>();
  /** The next block to read. */
  #next: bigint | undefined;
  #isBookmarkStale = false;

  constructor(options: CreationsOptions) {
    this.#options = options;
  }

  /** Waits only for the channel of a newest block that `isLive`: others may need other orderers. */
  review(isLive: boolean): Promise<void> {
    return this.#inTurn(async () => {
      const blocks = this.#options.blocks();
      if (!blocks || this.#options.signal.aborted) return;
      try {
        await this.#read(blocks, isLive);
        await this.#saveBookmark(blocks);
      } catch (error) {
        this.#options.logger.error(`Cannot look for channels to create: ${messageOf(error)}`);
      }
    });
  }

  /** Resolves, once `signal` has aborted, when nothing is under way. */
  async idle(): Promise<void> {
    await this.#inTurn(() => undefined);
    await Promise.all(this.#background);
  }

  async #read(blocks: BlockStore, isLive: boolean): Promise<void> {
    const { height } = blocks;
    if (this.#next === undefined) {
      // Until they have led to the join block, nothing proves that the blocks are this channel's.
      const goal = await readJoinBlock(blocks.dir);
      if (height <= (goal?.header?.number ?? 0n)) return;
      const bookmark = await readBookmark(blocks.dir);
      this.#next = bookmark < height ? bookmark : height;
    }
    for (; this.#next < height && !this.#options.signal.aborted; this.#next++) {
      const genesis = genesisIn(await blocks.getBlock(this.#next));
      if (genesis) await this.#take(genesis, this.#next, isLive && this.#next === height - 1n);
    }
  }

  async #take(genesis: Genesis, number: bigint, isNew: boolean): Promise<void> {
    const { channelId } = genesis;
    this.#isBookmarkStale = true;
    if (this.owed.has(channelId) || this.#options.exists(channelId)) return;
    const debt = { number, reason: 'it is being created' };
    this.owed.set(channelId, debt);
    if (isNew && (await this.#attempt(genesis, debt, true))) return;
    const task = this.#persist(genesis, debt).finally(() => this.#background.delete(task));
    this.#background.add(task);
  }

  async #persist(genesis: Genesis, debt: Debt): Promise<void> {
    const backoff = new Backoff(RETRY);
    while (!(await this.#inParallel(() => this.#attempt(genesis, debt, false)))) {
      await backoff.wait(this.#options.signal);
    }
    await this.review(false);
  }

  /** Returns false if it is worth trying again. */
  async #attempt(genesis: Genesis, debt: Debt, isNew: boolean): Promise<boolean> {
    const { create, exists, logger, signal } = this.#options;
    const { channelId: channel } = genesis;
    try {
      signal.throwIfAborted();
      if (!exists(channel)) await create(genesis, isNew);
      this.owed.delete(channel);
      this.#isBookmarkStale = true;
      logger.info(`Created the channel, as system channel block ${debt.number} asks`, { channel });
      return true;
    } catch (error) {
      if (signal.aborted) return true;
      const reason = messageOf(error);
      if (reason !== debt.reason) logger.error(`Cannot create the channel: ${reason}`, { channel });
      debt.reason = reason;
      return error instanceof ConfigError;
    }
  }

  async #saveBookmark({ dir }: BlockStore): Promise<void> {
    if (!this.#isBookmarkStale || this.#next === undefined) return;
    // Debts are listed in the order of their blocks.
    const [oldest] = this.owed.values();
    this.#isBookmarkStale = false;
    await writeBookmark(dir, oldest?.number ?? this.#next).catch((error: unknown) => {
      this.#isBookmarkStale = true;
      throw error;
    });
  }
}
