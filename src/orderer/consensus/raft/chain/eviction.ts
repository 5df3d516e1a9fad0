import { formatDuration } from '../../../../runtime/settings/duration.js';
import type { Cluster } from '../../../cluster/cluster.js';
import type { ConfigBlock } from '../../consensus.js';
import { consentersOf, RAFT } from '../config/metadata.js';
import type { Seat } from './open-replica.js';

export interface EvictionOptions extends Seat {
  readonly cluster: Cluster;
  readonly suspicionMs: number;
  readonly onFailure: (error: unknown) => void;
  readonly stopped: AbortSignal;
}

/** Finds out that this node has lost its seat, and tells the orderer. */
export class EvictionWatch {
  readonly #options: EvictionOptions;
  #suspicions = 0;
  #checking: Promise<void> | undefined;
  #isEvicted = false;

  constructor(options: EvictionOptions) {
    this.#options = options;
  }

  /** By the node's own ledger. One that is removed stays until the voters have let it go. */
  review(voters: readonly bigint[]): void {
    const { id, writer, cluster } = this.#options;
    const consenter = writer.roster.members.get(id);
    if (consenter ? !cluster.isSelf(consenter.serverTlsCert) : !voters.includes(id)) this.#evict();
  }

  /**
   * Takes how long the node has been out of touch, or 0. One that was away while the consenters
   * changed is told nothing: it is no longer called, or it does not know its callers.
   */
  observe(aloneMs: number): void {
    const suspicions = Math.floor(aloneMs / this.#options.suspicionMs);
    const isDue = suspicions > this.#suspicions;
    this.#suspicions = suspicions;
    if (!isDue || this.#checking) return;
    this.#checking = this.#askOthers(aloneMs)
      .catch(this.#options.onFailure)
      .finally(() => (this.#checking = undefined));
  }

  async idle(): Promise<void> {
    await this.#checking;
  }

  async #askOthers(aloneMs: number): Promise<void> {
    const { id, support, writer, stopped } = this.#options;
    const { logger, ledger, replication } = support;
    if (!writer.roster.members.has(id)) return this.#evict();
    logger.info(`Suspecting our own eviction after ${formatDuration(Math.round(aloneMs))} alone`);
    const latest = await replication.probe(stopped);
    if (stopped.aborted) return;
    if (!latest) return logger.warn('Cannot confirm our own eviction: no other orderer answers');
    if (latest.block.header.number <= ledger.lastHeader.number) return;
    if (!this.#isListedIn(latest)) return this.#evict(latest);
    await writer.catchUp(latest.block.header, stopped);
    // It may have been removed and added again meanwhile, under another ID.
    if (!writer.roster.members.has(id)) this.#evict();
  }

  #isListedIn({ config }: ConfigBlock): boolean {
    const orderer = config.requireOrdererSupport();
    if (orderer.consensusType !== RAFT) return true;
    const { cluster } = this.#options;
    return consentersOf(orderer).some(({ serverTlsCert }) => cluster.isSelf(serverTlsCert));
  }

  #evict(proof?: ConfigBlock): void {
    if (this.#isEvicted) return;
    this.#isEvicted = true;
    const { id, support } = this.#options;
    support.logger.warn(`Detected our own eviction: this orderer is no longer Raft node ${id}`);
    support.evicted(proof);
  }
}
