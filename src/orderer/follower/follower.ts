import { ChannelConfig } from '../../channel/config.js';
import { type Pull, pullBlocks } from '../../deliver/pull.js';
import type { BlockStore } from '../../ledger/blocks/block-store.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { isConfigBlock, type WholeBlock, wholeBlock } from '../../wire/block.js';
import type { ChainReport, ConfigBlock } from '../consensus/consensus.js';
import { isSameHeader, storedConfig } from '../stored-chain.js';
import { pullGenesis } from './genesis.js';
import { probeCluster, type ProbeOptions } from './probe.js';
import type { ClusterAccess } from './replication.js';

/** A follower that hears nothing from one orderer for this long asks another. */
const MIN_IDLE_MS = 10_000;
/** A renewed TLS key can make this node a consenter without any new block. */
const IDENTITY_CHECK_MS = 2000;

/** Keeps an eye on a channel without copying it, for an orderer that did not ask to have it. */
export interface Tracker {
  /** As `probeCluster`. */
  laterConfig(probe: ProbeOptions): Promise<ConfigBlock | undefined>;
  /** Resolves when it is time to look again, or `signal` aborts. */
  pause(signal: AbortSignal): Promise<void>;
}

export interface FollowerOptions {
  readonly blocks: BlockStore;
  /** A trusted config block to reach first, or the one in force if the store holds it. */
  readonly goal: ConfigBlock;
  /** Whether `goal` is a join block. */
  readonly isOnboarding: boolean;
  readonly access: ClusterAccess;
  readonly logger: Logger;
  /** May throw, if the configuration is one that this orderer cannot serve. */
  readonly isConsenter: (config: ChannelConfig) => boolean;
  /** While there is one, no block is copied until a configuration names this node. */
  readonly tracker: () => Promise<Tracker | undefined>;
  /** Called once the store holds the join block. */
  readonly onJoined: () => Promise<void>;
  /** Called after each change of `config`. */
  readonly onConfig: () => void;
}

/** Copies a channel's blocks from its orderers, for as long as this node is not a consenter. */
export class Follower {
  /** The latest configuration that is known to be the channel's. */
  config: ChannelConfig;
  readonly #options: FollowerOptions;
  readonly #halting = new AbortController();
  #report: ChainReport;
  #ended: Promise<unknown> = Promise.resolve();

  constructor(options: FollowerOptions) {
    const { goal, isOnboarding, isConsenter } = options;
    this.#options = options;
    this.config = goal.config;
    this.#report = {
      consensusRelation: isOnboarding && isConsenter(goal.config) ? 'consenter' : 'follower',
      status: isOnboarding ? 'onboarding' : 'active',
    };
  }

  /** Resolves when this node should order. Rejects if it cannot go on, or is halted. */
  run(): Promise<void> {
    const running = this.#run();
    this.#ended = running.catch(() => undefined);
    return running;
  }

  report(): ChainReport {
    return this.#report;
  }

  /** Resolves once nothing more will be written. */
  async halt(): Promise<void> {
    this.#halting.abort();
    await this.#ended;
  }

  async #run(): Promise<void> {
    const { goal, isOnboarding, isConsenter, onJoined } = this.#options;
    await this.#reach(goal);
    if (isOnboarding) await onJoined();
    for (;;) {
      await this.#trackUntilNamed();
      if (!isConsenter(this.config)) await this.#followUntilNamed();
      // An old block may name a consenter that a later one has dropped again.
      const later = await this.#laterConfig();
      this.#halting.signal.throwIfAborted();
      if (!later) return;
      await this.#reach(later);
    }
  }

  /** Asks only the goal's orderers: those of earlier configurations may be long gone. */
  async #reach({ block: goal, config }: ConfigBlock): Promise<void> {
    const { blocks, access, logger } = this.#options;
    const last = goal.header.number;
    if (blocks.height === 0n) {
      const { signal } = this.#halting;
      await blocks.append(last === 0n ? goal : await pullGenesis(config, access, logger, signal));
    }
    for await (const block of this.#pull({ last, endpoints: config.ordererEndpoints })) {
      if (block.header.number === last && !isSameHeader(block.header, goal.header)) {
        throw new Error(
          `block ${last} of the channel's orderers is not the config block that this node was ` +
            'given; remove the channel, and join it with a config block fetched from them',
        );
      }
      await blocks.append(block);
    }
    this.#adopt((await storedConfig(blocks)).config);
  }

  /** Also returns if there is no tracker. */
  async #trackUntilNamed(): Promise<void> {
    const { tracker: currentTracker, isConsenter } = this.#options;
    const { signal } = this.#halting;
    for (let tracker; !isConsenter(this.config) && (tracker = await currentTracker());) {
      this.#report = { consensusRelation: 'config-tracker', status: 'inactive' };
      const later = await this.#laterConfig(tracker);
      if (later && isConsenter(later.config)) {
        this.#report = { consensusRelation: 'consenter', status: 'onboarding' };
        await this.#reach(later);
      } else await tracker.pause(signal);
      signal.throwIfAborted();
    }
  }

  async #followUntilNamed(): Promise<void> {
    const { blocks, access, isConsenter } = this.#options;
    this.#report = { consensusRelation: 'follower', status: 'active' };
    const blockTimeoutMs = Math.max(access.blockTimeoutMs ?? 0, MIN_IDLE_MS);
    const named = new AbortController();
    const signal = AbortSignal.any([this.#halting.signal, named.signal]);
    let judged = this.config;
    const timer = setInterval(() => isConsenter(judged) && named.abort(), IDENTITY_CHECK_MS);
    try {
      for await (const block of this.#pull({ blockTimeoutMs, signal })) {
        await blocks.append(block);
        if (!isConfigBlock(block)) continue;
        const config = ChannelConfig.fromBlock(block);
        this.#adopt(config);
        if (isConsenter(config)) return;
        judged = config;
      }
    } finally {
      clearInterval(timer);
    }
  }

  async #laterConfig(tracker?: Tracker): Promise<ConfigBlock | undefined> {
    const { blocks, access } = this.#options;
    const { config } = this;
    const logger = this.#options.logger.with({ channel: config.channelId });
    const { signal } = this.#halting;
    const probe = { config, blocks, access, logger, signal };
    const latestConfig = await (tracker ? tracker.laterConfig(probe) : probeCluster(probe));
    const isLater = latestConfig && latestConfig.block.header.number >= blocks.height;
    return isLater ? latestConfig : undefined;
  }

  /** Takes blocks from an orderer without a leader too: its election may be waiting for this node. */
  async *#pull(options: Partial<Pull>): AsyncGenerator<WholeBlock, void> {
    const { blocks, access, logger } = this.#options;
    const { signal } = this.#halting;
    const { config } = await storedConfig(blocks);
    const tip = { config, height: blocks.height, previousHash: blocks.info.currentBlockHash };
    const pulling = { ...access, ...tip, bestEffort: true, logger, signal, ...options };
    for await (const block of pullBlocks(pulling)) yield wholeBlock(block);
    signal.throwIfAborted();
  }

  #adopt(config: ChannelConfig): void {
    this.config = config;
    this.#options.onConfig();
  }
}
