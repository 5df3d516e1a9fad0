import pLimit from 'p-limit';
import { ChannelConfig } from '../../channel/config.js';
import { ConfigError } from '../../channel/errors.js';
import { Rejection } from '../../deliver/rejection.js';
import { MAX_TIMER_MS, sleep } from '../../runtime/backoff.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { OpenedEnvelope } from '../../wire/envelope.js';
import { HeaderType, Status } from '../../wire/pb/common.js';
import type { ChannelLedger } from '../channel-ledger.js';
import type { Channels } from '../channels.js';
import { Conditions } from '../consensus/conditions.js';
import type { ConfigBlock } from '../consensus/consensus.js';
import { RAFT } from '../consensus/raft/config/metadata.js';
import { consensusOf } from '../consensus/select.js';
import { probeCluster, type ProbeOptions } from '../follower/probe.js';
import type { Overseer } from '../oversight.js';
import type { Participant, ParticipantOptions, RunningChannel } from '../participant.js';
import { Creations } from './creations.js';
import type { Genesis } from './genesis.js';
import { SystemChannelRules } from './rules.js';

/** How long the answer to a creation waits for the channel, so that its sender finds it. */
const CREATION_WAIT_MS = 3000;

export interface SystemChannelOptions {
  readonly channelId: string;
  readonly node: Omit<ParticipantOptions, 'oversight'>;
  /** How often a channel that does not name this orderer is asked whether it does by now. */
  readonly trackingIntervalMs: number;
  readonly participants: ReadonlyMap<string, Participant>;
  readonly channels: Pick<Channels, 'serving' | 'establish' | 'discard'>;
}

/** Creates channels, and decides which of them this orderer has. */
export class SystemChannel implements Overseer {
  readonly #options: SystemChannelOptions;
  readonly #logger: Logger;
  readonly #creations: Creations;
  readonly #stopped = new AbortController();
  readonly #conditions = new Conditions();
  /** Each creation is checked again once the one before it has taken its name and its place. */
  readonly #inTurn = pLimit(1);

  constructor(options: SystemChannelOptions) {
    const { channelId, participants, node } = options;
    this.#options = options;
    this.#logger = node.logging.logger('orderer.system-channel');
    this.#creations = new Creations({
      blocks: () => participants.get(channelId)?.blocks,
      exists: (id): boolean => participants.has(id),
      create: (genesis, isNew): Promise<void> => this.#create(genesis, isNew),
      logger: this.#logger,
      signal: this.#stopped.signal,
    });
  }

  rulesOf(ledger: ChannelLedger): SystemChannelRules {
    return new SystemChannelRules(ledger, this.#options.node, () => this.#created());
  }

  async submit(message: OpenedEnvelope): Promise<void> {
    const { channelId } = message.channelHeader;
    const type: HeaderType = message.channelHeader.type;
    if (this.#created().has(channelId)) {
      const reason = this.#creations.owed.get(channelId)?.reason ?? 'its blocks are being fetched';
      throw unavailable(`channel ${channelId} is not served here yet: ${reason}`);
    }
    if (type !== HeaderType.CONFIG_UPDATE) {
      throw new Rejection(Status.NOT_FOUND, 'channel does not exist');
    }
    const screening = this.#running().rules.screening.approvals(message);
    if (screening) await screening;
    // What will be refused must not wait for its turn, nor hold up what will not.
    const isWaiting = this.#inTurn.activeCount + this.#inTurn.pendingCount > 0;
    if (isWaiting) this.#running().rules.checkCreation(message);
    await this.#inTurn(async () => {
      const { rules, ledger, chain } = this.#running();
      await chain.configure(rules.checkCreation(message), ledger.config.sequence);
      const isOver = (): boolean => this.#holds(channelId) || this.#stopped.signal.aborted;
      await this.#conditions.until(isOver, CREATION_WAIT_MS);
    });
  }

  async review(news: 'ordered' | 'copied'): Promise<void> {
    await this.#creations.review(news === 'ordered');
    this.#conditions.review();
  }

  async laterConfig(probe: ProbeOptions): Promise<ConfigBlock | undefined> {
    return (await probeCluster(probe)) ?? this.#askSystemOrderers(probe);
  }

  pause(signal: AbortSignal): Promise<void> {
    return sleep(Math.min(this.#options.trackingIntervalMs, MAX_TIMER_MS), signal);
  }

  /** The other channels go first, so that after a crash the removal can be asked for again. */
  async dissolve(): Promise<void> {
    const { channelId, participants, channels } = this.#options;
    const type = this.#config?.orderer?.consensusType ?? RAFT;
    if (type !== RAFT) {
      throw new ConfigError(
        `cannot remove ${type} system channel: ${channelId}; migrate it to ${RAFT} first`,
      );
    }
    for (const [id, participant] of [...participants]) {
      const { consensusRelation, status } = participant.info();
      const isOutsider = consensusRelation === 'config-tracker' || consensusRelation === 'follower';
      if (id !== channelId && isOutsider && status !== 'failed') await channels.discard(id);
    }
  }

  async stop(): Promise<void> {
    this.#stopped.abort();
    this.#conditions.review();
    await this.#creations.idle();
  }

  get #config(): ChannelConfig | undefined {
    return this.#options.participants.get(this.#options.channelId)?.config;
  }

  #created(): Set<string> {
    const { channelId, participants } = this.#options;
    const created = new Set([...participants.keys(), ...this.#creations.owed.keys()]);
    created.delete(channelId);
    return created;
  }

  #holds(channelId: string): boolean {
    return this.#options.participants.has(channelId) && !this.#creations.owed.has(channelId);
  }

  #running(): Pick<RunningChannel, 'ledger' | 'chain'> & { rules: SystemChannelRules } {
    const { channelId, channels } = this.#options;
    const running = channels.serving(channelId);
    if (running?.rules instanceof SystemChannelRules) return { ...running, rules: running.rules };
    throw unavailable(`this orderer does not serve the system channel, ${channelId}, yet`);
  }

  async #create({ block }: Genesis, isNew: boolean): Promise<void> {
    const genesis = { block, config: ChannelConfig.fromBlock(block) };
    if (genesis.config.isSystemChannel) throw new ConfigError('it has consortiums of its own');
    await this.#options.channels.establish(isNew ? genesis : await this.#startOf(genesis));
  }

  /**
   * A channel that was created while this orderer was away may since have changed its consenters
   * or its protocol. If it began with this orderer, it is joined from its latest configuration.
   */
  async #startOf(genesis: ConfigBlock): Promise<ConfigBlock> {
    const { config, block } = genesis;
    const { consensusTypes, pulling: access } = this.#options.node;
    const type = config.orderer?.consensusType;
    if (type === 'solo' || !consensusOf(config, consensusTypes).isConsenter(config)) return genesis;
    const blocks = { height: 1n, getBlock: (): Promise<typeof block> => Promise.resolve(block) };
    const logger = this.#logger.with({ channel: config.channelId });
    const { signal } = this.#stopped;
    const latest = await this.laterConfig({ config, blocks, access, logger, signal });
    signal.throwIfAborted();
    if (latest) return latest;
    if (type === this.#config?.orderer?.consensusType) return genesis;
    throw new Error(`it began with ${type}, and no orderer will say what it uses now`);
  }

  /** The orderers that an old configuration names, or their organisations, may be long gone. */
  async #askSystemOrderers(probe: ProbeOptions): Promise<ConfigBlock | undefined> {
    const system = this.#config;
    if (!system || system.channelId === probe.config.channelId) return undefined;
    const config = new ChannelConfig(probe.config.channelId, system.proto);
    return probeCluster({ ...probe, config });
  }
}

function unavailable(reason: string): Rejection {
  return new Rejection(Status.SERVICE_UNAVAILABLE, reason);
}
