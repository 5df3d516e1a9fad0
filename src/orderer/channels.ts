import pLimit from 'p-limit';
import type { ChannelConfig } from '../channel/config.js';
import { Rejection } from '../deliver/rejection.js';
import type { BlockStoreProvider } from '../ledger/blocks/provider.js';
import type { Logging, Logger } from '../runtime/logging/logger.js';
import type { Metrics } from '../runtime/metrics.js';
import { messageOf } from '../wire/errors.js';
import { Status } from '../wire/pb/common.js';
import { ChannelRules, type RuleOptions } from './broadcast/rules.js';
import { ChannelLedger } from './channel-ledger.js';
import type { Chain, ChainReport } from './consensus/consensus.js';
import { consensusOf } from './consensus/select.js';
import type { JoinBlock } from './participation/join-block.js';

export interface ChannelsOptions extends RuleOptions {
  readonly stores: BlockStoreProvider;
  readonly logging: Logging;
  readonly metrics: Metrics;
  /** Told the configurations of all running channels, whenever one changes, comes or goes. */
  readonly onConfigs: (configs: ChannelConfig[]) => void;
}

export interface RunningChannel {
  readonly ledger: ChannelLedger;
  readonly rules: ChannelRules;
  readonly chain: Chain;
}

export interface ChannelInfo extends ChainReport {
  readonly height: bigint;
}

export class ChannelExistsError extends Error {
  override readonly name = 'ChannelExistsError';
}

export class NoSuchChannelError extends Error {
  override readonly name = 'NoSuchChannelError';
}

/** The channels of one orderer. One that cannot run stays listed, with the reason, until removed. */
export class Channels {
  readonly #options: ChannelsOptions;
  readonly #logger: Logger;
  readonly #running = new Map<string, RunningChannel>();
  readonly #failed = new Map<string, Required<ChannelInfo>>();
  readonly #inTurn = pLimit(1);
  #stopped = false;

  constructor(options: ChannelsOptions) {
    this.#options = options;
    this.#logger = options.logging.logger('orderer.channels');
  }

  /** Starts every channel that is on disk. */
  async resume(): Promise<void> {
    const { stores } = this.#options;
    for (const channelId of await stores.list()) {
      let height = 0n;
      try {
        height = (await stores.open(channelId)).height;
        await this.#start(channelId);
      } catch (error) {
        this.#markFailed(channelId, height, messageOf(error));
      }
    }
    this.#announce();
  }

  get(channelId: string): RunningChannel | undefined {
    return this.#running.get(channelId);
  }

  /** As `get`, but throws `Rejection` for a channel that is here and could not be started. */
  serving(channelId: string): RunningChannel | undefined {
    const failed = this.#failed.get(channelId);
    if (!failed) return this.#running.get(channelId);
    throw new Rejection(Status.SERVICE_UNAVAILABLE, `the channel has stopped: ${failed.reason}`);
  }

  /** Of running and failed channels alike, in order. */
  ids(): string[] {
    return [...this.#running.keys(), ...this.#failed.keys()].sort();
  }

  info(channelId: string): ChannelInfo | undefined {
    const channel = this.#running.get(channelId);
    return channel ? infoOf(channel) : this.#failed.get(channelId);
  }

  /** Throws `ChannelExistsError`, or `ConfigError` if this orderer cannot serve the channel. */
  join({ block, config }: JoinBlock): Promise<ChannelInfo> {
    const { stores, consensusTypes } = this.#options;
    const { channelId } = config;
    return this.#change(async () => {
      if (this.info(channelId)) throw new ChannelExistsError('channel already exists');
      consensusOf(config, consensusTypes).checkJoin(block, config);
      await stores.create(channelId, block);
      try {
        return infoOf(await this.#start(channelId));
      } catch (error) {
        await stores.remove(channelId);
        throw error;
      }
    });
  }

  /** Stops a channel and deletes its blocks. Throws `NoSuchChannelError`. */
  remove(channelId: string): Promise<void> {
    return this.#change(async () => {
      const info = this.info(channelId);
      if (!info) throw new NoSuchChannelError('channel does not exist');
      await this.#running.get(channelId)?.chain.halt();
      this.#running.delete(channelId);
      this.#failed.delete(channelId);
      try {
        await this.#options.stores.remove(channelId);
      } catch (error) {
        this.#markFailed(channelId, info.height, `channel removal failure: ${messageOf(error)}`);
        throw error;
      }
      this.#logger.info('Removed the channel', { channel: channelId });
    });
  }

  /** Resolves once every chain has written what it had acknowledged. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#inTurn(() =>
      Promise.all([...this.#running.values()].map(({ chain }) => chain.halt())),
    );
  }

  #change<T>(action: () => Promise<T>): Promise<T> {
    if (this.#stopped) return Promise.reject(new Error('the orderer is stopping'));
    return this.#inTurn(() => action().finally(() => this.#announce()));
  }

  async #start(channelId: string): Promise<RunningChannel> {
    const { stores, signer, logging, metrics, consensusTypes } = this.#options;
    const logger = logging.logger('orderer.consensus').with({ channel: channelId });
    const onConfig = (): void => this.#announce();
    const ledger = await ChannelLedger.load(await stores.open(channelId), {
      signer,
      logger,
      onConfig,
    });
    const rules = new ChannelRules(ledger, this.#options);
    const consensus = consensusOf(ledger.config, consensusTypes);
    const channel = {
      ledger,
      rules,
      chain: await consensus.start({ ledger, rules, logger, metrics }),
    };
    this.#running.set(channelId, channel);
    const fields = { height: ledger.blocks.height, consensus: ledger.orderer.consensusType };
    this.#logger.info('Serving the channel', { channel: channelId, ...fields });
    return channel;
  }

  #markFailed(channelId: string, height: bigint, reason: string): void {
    this.#failed.set(channelId, { consensusRelation: 'other', status: 'failed', reason, height });
    this.#logger.error(`Cannot serve the channel: ${reason}`, { channel: channelId });
  }

  #announce(): void {
    this.#options.onConfigs([...this.#running.values()].map(({ ledger }) => ledger.config));
  }
}

function infoOf({ chain, ledger }: RunningChannel): ChannelInfo {
  return { ...chain.report(), height: ledger.blocks.height };
}
