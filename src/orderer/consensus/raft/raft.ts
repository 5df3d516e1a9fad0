import { join } from 'node:path';
import type { ChannelConfig } from '../../../channel/config.js';
import { ConfigError, within } from '../../../channel/errors.js';
import type { WholeBlock } from '../../../wire/block.js';
import type { Consenter } from '../../../wire/pb/etcdraft.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { OrdererSettings } from '../../settings.js';
import type { Chain, ChainSupport, Consensus } from '../consensus.js';
import { fileDisk } from '../wal/disk.js';
import { BlockWriter } from './chain/block-writer.js';
import { RaftChain } from './chain/chain.js';
import { RaftMetrics } from './chain/metrics.js';
import { consentersOf, optionsOf, RAFT } from './config/metadata.js';
import { checkRaftConfig, checkRaftUpdate } from './config/rules.js';
import { removeRaftStorage, type StorageOptions } from './storage.js';

/** `OrdererType: etcdraft`. */
export class RaftConsensus implements Consensus {
  readonly #cluster: Cluster;
  readonly #settings: OrdererSettings['Consensus'];
  /** The latest of each channel. */
  readonly #chains = new Map<string, RaftChain>();
  readonly #isSelf = ({ serverTlsCert }: Consenter): boolean => this.#cluster.isSelf(serverTlsCert);

  constructor(cluster: Cluster, settings: OrdererSettings['Consensus']) {
    this.#cluster = cluster;
    this.#settings = settings;
  }

  checkJoin(_block: WholeBlock, config: ChannelConfig): void {
    within('failed to validate config metadata of ordering config', () =>
      checkRaftConfig(config.requireOrdererSupport()),
    );
    this.#cluster.requireTls();
  }

  checkUpdate(current: ChannelConfig, next: ChannelConfig): void {
    this.#cluster.requireTls();
    checkRaftUpdate(current, next);
    const [from, to] = [current.requireOrdererSupport(), next.requireOrdererSupport()];
    if (from.consensusType !== RAFT || to.consensusType !== RAFT) return;
    this.#chains.get(current.channelId)?.checkQuorumSurvives(consentersOf(to));
  }

  /** Without TLS it throws, so that a consenter which has lost the setting does not just follow. */
  isConsenter(config: ChannelConfig): boolean {
    this.#cluster.requireTls();
    return consentersOf(config.requireOrdererSupport()).some(this.#isSelf);
  }

  async start(support: ChainSupport): Promise<Chain> {
    const { config, orderer } = support.ledger;
    const { TickIntervalOverride, EvictionSuspicion } = this.#settings;
    const options = optionsOf(orderer);
    const writer = new BlockWriter(support);
    const id = writer.roster.idOf(this.#isSelf);
    if (id === undefined) throw new ConfigError("no consenter has this orderer's TLS key");
    const chain = await RaftChain.start({
      id,
      support: { ...support, logger: support.logger.with({ node: id }) },
      options: { ...options, tickMs: TickIntervalOverride || options.tickMs },
      storage: this.#storageOf(config.channelId),
      writer,
      metrics: new RaftMetrics(support.metrics, config.channelId),
      cluster: this.#cluster,
      suspicionMs: EvictionSuspicion,
    });
    this.#chains.set(config.channelId, chain);
    return chain;
  }

  forget(channelId: string): Promise<void> {
    this.#chains.delete(channelId);
    return removeRaftStorage(fileDisk, this.#storageOf(channelId));
  }

  #storageOf(channelId: string): StorageOptions {
    return { walDir: join(this.#settings.WALDir, channelId) };
  }
}
