import type { ChannelConfig } from '../channel/config.js';
import { ConfigError } from '../channel/errors.js';
import { OwnRequests } from '../deliver/own-requests.js';
import { Rejection } from '../deliver/rejection.js';
import type { DatabaseKeeper } from '../ledger/repair/keeper.js';
import { Repairs } from '../ledger/repair/repairs.js';
import { Status } from '../wire/pb/common.js';
import type { Replication } from './cluster/cluster.js';
import type { ConfigBlock } from './consensus/consensus.js';
import { consensusOf } from './consensus/select.js';
import { type Overseer, Oversight } from './oversight.js';
import {
  type ChannelInfo,
  Participant,
  type ParticipantOptions,
  type RunningChannel,
} from './participant.js';

export interface ChannelsOptions extends Omit<
  ParticipantOptions,
  'pulling' | 'repairs' | 'oversight' | 'tracker'
> {
  /** Of the index of `stores`. */
  readonly keeper?: DatabaseKeeper;
  readonly pulling: Replication;
  /** With `consensus`, pulling on a BFT channel leaves an orderer that withholds blocks. */
  readonly replicationPolicy?: 'consensus' | 'simple';
  /** With a system channel, how often the channels that do not name this node are looked at. */
  readonly trackingIntervalMs: number;
  /** Told the configurations of all running channels, whenever one changes, comes or goes. */
  readonly onConfigs: (configs: ChannelConfig[]) => void;
}

const CENSORSHIP_TIMEOUT_MS = 20_000;

/** Why a channel is in no state for a request, in Fabric's words. */
const OBSTACLES = {
  exists: 'channel already exists',
  absent: 'channel does not exist',
  removing: 'channel pending removal',
  following: 'channel is not ready, he is a follower',
  overseen: 'system channel exists',
  occupied: 'application channels already exist',
};

export class ChannelStateError extends Error {
  override readonly name = 'ChannelStateError';

  constructor(readonly obstacle: keyof typeof OBSTACLES) {
    super(OBSTACLES[obstacle]);
  }
}

/**
 * The channels of one orderer. None waits for another, and one that cannot run stays listed, with
 * the reason, until it is removed.
 */
export class Channels {
  /** The requests with which these channels are pulling blocks. */
  readonly ownRequests = new OwnRequests();
  readonly #options: ParticipantOptions;
  readonly #onConfigs: ChannelsOptions['onConfigs'];
  readonly #repairs: Repairs;
  readonly #oversight: Oversight;
  readonly #participants = new Map<string, Participant>();
  readonly #joining = new Map<string, Promise<unknown>>();
  readonly #removing = new Set<string>();
  #resumed: Promise<unknown> = Promise.resolve();
  #stopped = false;

  constructor(options: ChannelsOptions) {
    const { signer, pulling: dialer } = options;
    const patience = {
      blockTimeoutMs: dialer.pullTimeoutMs,
      maxBackoffMs: dialer.retryMs,
      censorshipTimeoutMs:
        options.replicationPolicy === 'simple' ? undefined : CENSORSHIP_TIMEOUT_MS,
    };
    const pulling = { signer, dialer, ownRequests: this.ownRequests, ...patience };
    this.#repairs = new Repairs({
      keeper: options.keeper,
      logger: options.logging.logger('ledger'),
      stopAll: async (cause): Promise<void> => {
        await Promise.all([...this.#participants.values()].map((it) => it.suspend(cause)));
      },
      reopen: async (channelId): Promise<void> => this.#participants.get(channelId)?.repair(),
    });
    // Until every channel has been looked at, it is not known whether there is one.
    const tracker = (): Promise<Overseer | undefined> => this.#resumed.then(() => this.overseer);
    const node = { ...options, pulling, repairs: this.#repairs, tracker };
    const { trackingIntervalMs } = options;
    const participants = this.#participants;
    this.#oversight = new Oversight({ node, trackingIntervalMs, participants, channels: this });
    this.#options = { ...node, oversight: this.#oversight };
    this.#onConfigs = options.onConfigs;
  }

  get systemChannelId(): string | undefined {
    return this.#oversight.channelId;
  }

  get overseer(): Overseer | undefined {
    return this.#oversight.overseer;
  }

  /** Starts every channel that is on disk. */
  async resume(): Promise<void> {
    const channelIds = await this.#options.stores.list();
    this.#resumed = Promise.all(channelIds.map((channelId) => this.#add(channelId).resume()));
    await this.#resumed;
    this.#repairs.start();
  }

  /** Only a channel of which this node is a consenter: as in Fabric, a follower serves nobody. */
  get(channelId: string): RunningChannel | undefined {
    return this.#participants.get(channelId)?.consenter;
  }

  /** As `get`, but throws `Rejection` for a channel that has failed, or has stopped with the node. */
  serving(channelId: string): RunningChannel | undefined {
    const channel = this.get(channelId);
    if (channel) return channel;
    if (this.#stopped) throw new Rejection(Status.SERVICE_UNAVAILABLE, 'the orderer is stopping');
    const { reason, consensusRelation } = this.info(channelId) ?? {};
    if (reason !== undefined) {
      throw new Rejection(Status.SERVICE_UNAVAILABLE, `the channel has stopped: ${reason}`);
    }
    if (consensusRelation !== 'config-tracker') return undefined;
    throw new Rejection(Status.SERVICE_UNAVAILABLE, `channel ${channelId} is not serviced by me`);
  }

  /** As `serving`, but throws a `ChannelStateError` that says why there is none. */
  require(channelId: string): RunningChannel {
    if (this.#removing.has(channelId)) throw new ChannelStateError('removing');
    const channel = this.serving(channelId);
    if (channel) return channel;
    throw new ChannelStateError(this.#participants.has(channelId) ? 'following' : 'absent');
  }

  /** Of running and failed channels alike, in order. */
  ids(): string[] {
    return [...this.#participants.keys()].sort();
  }

  info(channelId: string): ChannelInfo | undefined {
    return this.#participants.get(channelId)?.info();
  }

  /** Throws `ChannelStateError`, or `ConfigError` if this orderer cannot serve the channel. */
  async join(joinBlock: ConfigBlock): Promise<ChannelInfo> {
    const { channelId, isSystemChannel } = joinBlock.config;
    this.#requireChangeable(channelId);
    if (this.systemChannelId !== undefined) throw new ChannelStateError('overseen');
    if (this.#participants.has(channelId)) throw new ChannelStateError('exists');
    if (isSystemChannel && this.#participants.size > 0) throw new ChannelStateError('occupied');
    this.#checkJoin(joinBlock);
    return this.establish(joinBlock);
  }

  /** `join`, for one who has the right to and has checked the block. */
  async establish(joinBlock: ConfigBlock): Promise<ChannelInfo> {
    const { channelId } = joinBlock.config;
    this.#requireChangeable(channelId);
    this.#oversight.notice(joinBlock.config);
    const joined = this.#add(channelId)
      .join(joinBlock)
      .catch(async (error: unknown) => {
        await this.#drop(channelId);
        throw error;
      })
      .finally(() => this.#joining.delete(channelId));
    this.#joining.set(channelId, joined);
    return joined;
  }

  /** Stops a channel, and deletes its blocks and consensus files. Throws `ChannelStateError`. */
  async remove(channelId: string): Promise<void> {
    const { systemChannelId = channelId } = this;
    if (systemChannelId !== channelId) throw new ChannelStateError('overseen');
    if (this.overseer) await this.overseer.dissolve();
    return this.discard(channelId);
  }

  /** `remove`, for one who has the right to. */
  async discard(channelId: string): Promise<void> {
    // Until a join has ended, it is not known whether there is anything to remove.
    while (this.#joining.has(channelId)) await Promise.allSettled([this.#joining.get(channelId)]);
    this.#requireChangeable(channelId);
    const participant = this.#participants.get(channelId);
    if (!participant) throw new ChannelStateError('absent');
    this.#removing.add(channelId);
    try {
      await participant.remove();
      await this.#drop(channelId);
    } finally {
      this.#removing.delete(channelId);
    }
  }

  /** Resolves once every chain has written what it had acknowledged. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#repairs.stop();
    await this.overseer?.stop();
    await Promise.all([...this.#participants.values()].map((participant) => participant.stop()));
  }

  #checkJoin({ block, config }: ConfigBlock): void {
    const consensus = consensusOf(config, this.#options.consensusTypes);
    consensus.checkJoin(block, config);
    const mustPull = block.header.number > 0n || !consensus.isConsenter(config);
    if (!mustPull || config.ordererEndpoints.length > 0) return;
    throw new ConfigError(
      "the block names no orderer endpoints to pull the channel's blocks from; " +
        'set OrdererEndpoints for the orderer organisations',
    );
  }

  #requireChangeable(channelId: string): void {
    if (this.#stopped) throw new Error('the orderer is stopping');
    if (this.#removing.has(channelId)) throw new ChannelStateError('removing');
  }

  #add(channelId: string): Participant {
    const participant = new Participant(channelId, this.#options, () => this.#announce());
    this.#participants.set(channelId, participant);
    return participant;
  }

  #drop(channelId: string): Promise<void> {
    this.#participants.delete(channelId);
    return this.#oversight.forget(channelId);
  }

  #announce(): void {
    this.#onConfigs([...this.#participants.values()].flatMap(({ config }) => config ?? []));
  }
}
