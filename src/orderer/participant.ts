import pLimit from 'p-limit';
import type { ChannelConfig } from '../channel/config.js';
import type { BlockStore } from '../ledger/blocks/block-store.js';
import type { BlockStoreProvider } from '../ledger/blocks/provider.js';
import { type Repairs, RETRYING } from '../ledger/repair/repairs.js';
import type { Logger, Logging } from '../runtime/logging/logger.js';
import type { Metrics } from '../runtime/metrics.js';
import { messageOf } from '../wire/errors.js';
import type { Envelope } from '../wire/pb/common.js';
import { ChannelRules, type RuleOptions } from './broadcast/rules.js';
import { ChannelLedger } from './channel-ledger.js';
import type { Chain, ChainReport, ConfigBlock } from './consensus/consensus.js';
import { consensusOf, forgetChannel } from './consensus/select.js';
import { Follower, type Tracker } from './follower/follower.js';
import { type ClusterAccess, LedgerReplication } from './follower/replication.js';
import { Leftovers } from './leftovers.js';
import type { Oversight } from './oversight.js';
import { openJoinBlock } from './participation/join-block.js';
import { storedConfig } from './stored-chain.js';

export interface ParticipantOptions extends RuleOptions {
  readonly stores: BlockStoreProvider;
  readonly repairs: Pick<Repairs, 'schedule'>;
  readonly pulling: ClusterAccess;
  readonly oversight: Pick<Oversight, 'of'>;
  readonly tracker: () => Promise<Tracker | undefined>;
  readonly logging: Logging;
  readonly metrics: Metrics;
}

/** A channel of which this node is a consenter. */
export interface RunningChannel {
  readonly ledger: ChannelLedger;
  readonly rules: ChannelRules;
  readonly chain: Chain;
}

export interface ChannelInfo extends ChainReport {
  readonly height: bigint;
}

/**
 * This node's part in one channel: consenter, follower, or neither. Changes of role take turns, and
 * each stops the old role before it starts the new, so the ledger never has two writers.
 */
export class Participant {
  readonly #channelId: string;
  readonly #options: ParticipantOptions;
  readonly #onConfig: () => void;
  readonly #logger: Logger;
  readonly #leftovers: Leftovers;
  readonly #inTurn = pLimit(1);
  #blocks: BlockStore | undefined;
  #consenter: RunningChannel | undefined;
  #follower: Follower | undefined;
  /** What to report while it has neither role. */
  #idle: ChainReport = { consensusRelation: 'other', status: 'inactive' };
  /** Stands for the present role, so that news from an earlier one can be told apart. */
  #tenure: symbol | undefined;
  /** Whether a fault that may pass has stopped the channel, which is therefore tried again. */
  #awaitsRepair = false;

  /** `onConfig` is called whenever `config` may have changed. */
  constructor(channelId: string, options: ParticipantOptions, onConfig: () => void) {
    this.#channelId = channelId;
    this.#options = options;
    this.#onConfig = onConfig;
    this.#logger = options.logging.logger('orderer.channels').with({ channel: channelId });
    this.#leftovers = new Leftovers(this.#logger);
  }

  get consenter(): RunningChannel | undefined {
    return this.#consenter;
  }

  get blocks(): BlockStore | undefined {
    return this.#blocks;
  }

  get config(): ChannelConfig | undefined {
    return this.#consenter?.ledger.config ?? this.#follower?.config;
  }

  info(): ChannelInfo {
    const report = (this.#consenter?.chain ?? this.#follower)?.report() ?? this.#idle;
    return { ...report, height: this.#blocks?.height ?? 0n };
  }

  /** Takes up a channel that is on disk, or marks it as failed. */
  resume(): Promise<void> {
    return this.#turn(() => this.#start().catch((error: unknown) => this.#fail(error)));
  }

  /** Stops the channel, if it runs, and closes its store, since the index that it shares has failed. */
  suspend(cause: Error): Promise<void> {
    return this.#turn(async () => {
      if (this.#tenure !== undefined) {
        await this.#halt();
        await this.#fail(cause);
      }
    });
  }

  /** Recovers the store and takes the channel up again, unless it has since been stopped or removed. */
  repair(): Promise<void> {
    return this.#turn(async () => {
      if (!this.#awaitsRepair) return;
      this.#awaitsRepair = false;
      await this.#start().catch((error: unknown) => this.#fail(error));
    });
  }

  /** Creates the channel and takes it up. If that fails, nothing of it is left. */
  join({ block, config }: ConfigBlock): Promise<ChannelInfo> {
    const { stores, consensusTypes } = this.#options;
    return this.#turn(async () => {
      const isFounder = block.header.number === 0n && this.#isConsenter(config);
      // A log that outlived its ledger is all that tells a founder that this is not its first start.
      const spared = isFounder ? consensusOf(config, consensusTypes) : undefined;
      await forgetChannel(consensusTypes, this.#channelId, spared);
      if (isFounder) await stores.create(this.#channelId, block);
      else await stores.createToJoin(this.#channelId, block);
      try {
        await this.#start();
        return this.info();
      } catch (error) {
        await stores.remove(this.#channelId);
        throw error;
      }
    });
  }

  /** Stops the channel and deletes it. If that fails, the channel is marked as failed. */
  remove(): Promise<void> {
    return this.#turn(async () => {
      await this.#halt();
      this.#leftovers.drop();
      try {
        await this.#options.stores.remove(this.#channelId);
      } catch (error) {
        await this.#fail(`channel removal failure: ${messageOf(error)}`);
        throw error;
      }
      this.#logger.info('Removed the channel');
    });
  }

  stop(): Promise<void> {
    return this.#turn(async () => {
      await this.#halt();
      this.#leftovers.drop();
    });
  }

  #turn<T>(action: () => Promise<T>): Promise<T> {
    return this.#inTurn(() => action().finally(this.#onConfig));
  }

  /** Does nothing if the role that asks has been ended by the time that its turn comes. */
  #succeed(tenure: symbol, next: () => Promise<void> | void): void {
    void this.#turn(async () => {
      if (tenure !== this.#tenure) return;
      try {
        await this.#halt();
        await next();
      } catch (error) {
        await this.#fail(error);
      }
    });
  }

  async #start(proof?: ConfigBlock): Promise<void> {
    const { stores } = this.#options;
    const blocks = await stores.open(this.#channelId);
    this.#blocks = blocks;
    const joinBlock = await stores.joinBlock(this.#channelId);
    if (joinBlock) return this.#follow(blocks, openJoinBlock(joinBlock), true);
    if (proof && proof.block.header.number >= blocks.height) return this.#follow(blocks, proof);
    const latest = await storedConfig(blocks);
    return this.#isConsenter(latest.config) ? this.#order(blocks) : this.#follow(blocks, latest);
  }

  async #order(blocks: BlockStore): Promise<void> {
    const { signer, verifier, logging, metrics, consensusTypes, pulling } = this.#options;
    const logger = logging.logger('orderer.consensus').with({ channel: this.#channelId });
    const { ledger, rules } = await this.#load(blocks, logger);
    const replication = new LedgerReplication(ledger, pulling, logging.logger('orderer.follower'));
    const tenure = Symbol();
    const evicted = (proof?: ConfigBlock): void => this.#succeed(tenure, () => this.#start(proof));
    const failed = (error: unknown, unproposed: readonly Envelope[] = []): void => {
      this.#leftovers.keep(unproposed, ledger.config.sequence);
      this.#succeed(tenure, () => this.#fail(error));
    };
    const node = { pulling, signer, verifier, metrics };
    const support = { ...node, ledger, rules, replication, logger, evicted, failed };
    const chain = await consensusOf(ledger.config, consensusTypes).start(support);
    this.#consenter = { ledger, rules, chain };
    this.#leftovers.submitTo(chain);
    this.#tenure = tenure;
    const fields = { height: blocks.height, consensus: ledger.orderer.consensusType };
    this.#logger.info('Serving the channel', fields);
  }

  async #load(blocks: BlockStore, logger: Logger): Promise<Omit<RunningChannel, 'chain'>> {
    const { signer, oversight } = this.#options;
    const ledger = await ChannelLedger.load(blocks, { signer, logger, onConfig: this.#onConfig });
    const overseer = await oversight.of(ledger.config);
    if (!overseer) return { ledger, rules: new ChannelRules(ledger, this.#options) };
    await overseer.review('copied');
    ledger.onStored = (): Promise<void> => overseer.review('ordered');
    return { ledger, rules: overseer.rulesOf(ledger) };
  }

  async #follow(blocks: BlockStore, goal: ConfigBlock, isOnboarding = false): Promise<void> {
    const { stores, pulling, logging, oversight, tracker } = this.#options;
    const overseer = await oversight.of(goal.config);
    const follower = new Follower({
      blocks,
      goal,
      isOnboarding,
      access: pulling,
      logger: logging.logger('orderer.follower'),
      isConsenter: (config) => this.#isConsenter(config),
      tracker,
      onJoined: () => stores.dropJoinBlock(this.#channelId),
      onConfig: (): void => {
        this.#onConfig();
        void overseer?.review('copied');
      },
    });
    const tenure = Symbol();
    this.#follower = follower;
    this.#tenure = tenure;
    follower.run().then(
      () => this.#succeed(tenure, () => this.#order(blocks)),
      (error: unknown) => this.#succeed(tenure, () => this.#fail(error)),
    );
    const { number } = goal.block.header;
    const doing = isOnboarding ? `Onboarding up to block ${number}` : 'Following the channel';
    this.#logger.info(doing, { height: blocks.height });
  }

  async #halt(): Promise<void> {
    const { consensusRelation, status } = this.info();
    this.#tenure = undefined;
    this.#awaitsRepair = false;
    this.#leftovers.pause();
    await this.#follower?.halt();
    await this.#consenter?.chain.halt();
    // A failed write is the chain's to report; here it only matters that none is under way.
    await this.#consenter?.ledger.written().catch(() => undefined);
    this.#follower = this.#consenter = undefined;
    this.#idle = { consensusRelation, status: status === 'onboarding' ? status : 'inactive' };
  }

  async #fail(error: unknown): Promise<void> {
    const { stores, repairs } = this.#options;
    this.#awaitsRepair = repairs.schedule(this.#channelId, error);
    const reason = messageOf(error) + (this.#awaitsRepair ? RETRYING : '');
    if (reason !== this.#idle.reason) this.#logger.error(`Cannot serve the channel: ${reason}`);
    this.#idle = { ...this.#idle, status: 'failed', reason };
    await stores.release(this.#channelId).catch((cause: unknown) => {
      this.#logger.error(`Could not close the channel's blocks: ${messageOf(cause)}`);
    });
  }

  #isConsenter(config: ChannelConfig): boolean {
    return consensusOf(config, this.#options.consensusTypes).isConsenter(config);
  }
}
