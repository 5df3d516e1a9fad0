import { ChannelConfig } from '../channel/config.js';
import type { SignatureVerifier } from '../crypto/verifier.js';
import type { ChainTip } from '../deliver/verify.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Logger, Logging } from '../runtime/logging/logger.js';
import type { Metrics } from '../runtime/metrics.js';
import { messageOf } from '../wire/errors.js';
import type { CommittedBlock, PeerChannel } from './channel.js';
import type { BlockBudget } from './commit/block-budget.js';
import { Committer } from './commit/committer.js';
import { prepareAhead } from './commit/look-ahead.js';
import type { ReceivedBlock } from './commit/prepare.js';
import { PrivateData } from './private-data/private-data.js';
import type { TransientStore } from './private-data/transient-store.js';

/** Verified blocks from a channel's tip on. It ends when `signal` aborts. */
export type BlockSource = (
  tip: ChainTip,
  signal: AbortSignal,
) => AsyncIterator<ReceivedBlock, void>;

export interface ChannelServices {
  /** Of this peer's own organisation. */
  readonly mspId: string;
  readonly blocks: BlockSource;
  readonly verifier: SignatureVerifier;
  readonly logging: Logging;
  readonly metrics: Metrics;
}

/** One channel at work: it takes blocks from its source and commits them. */
export class JoinedChannel implements PeerChannel {
  readonly id: string;
  readonly privateData: PrivateData;
  private readonly logger: Logger;
  private readonly committer: Committer;
  private readonly listeners = new Set<(committed: CommittedBlock) => void>();
  private readonly stopping = new AbortController();
  private running: Promise<void> | undefined;

  static async open(
    ledger: Ledger,
    transient: TransientStore,
    services: ChannelServices,
    budget: BlockBudget,
  ): Promise<JoinedChannel> {
    const config = new ChannelConfig(ledger.channelId, await ledger.getConfig());
    config.requirePeerSupport();
    return new JoinedChannel(ledger, transient, services, budget, config);
  }

  private constructor(
    readonly ledger: Ledger,
    readonly transient: TransientStore,
    private readonly services: ChannelServices,
    private readonly budget: BlockBudget,
    config: ChannelConfig,
  ) {
    const { mspId, logging, metrics } = services;
    const logger = logging.logger('committer').with({ channel: config.channelId });
    const { signal } = this.stopping;
    this.privateData = new PrivateData({ mspId, ledger, transient, signal, logger, metrics });
    const privateData = this.privateData.gatherer;
    this.id = config.channelId;
    this.logger = logger;
    this.committer = new Committer({ ledger, config, privateData, logger, metrics });
  }

  get config(): ChannelConfig {
    return this.committer.config;
  }

  onCommit(listener: (committed: CommittedBlock) => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  /** `onFault` hears of a block that could not be judged or written. No later one is tried. */
  start(onFault: (fault: Error) => void): void {
    this.running ??= this.commitBlocks().catch((error: unknown) => {
      // A block that is still waiting for private data is given up.
      if (error === this.stopping.signal.reason) return;
      this.stopping.abort();
      const reason = `block ${this.ledger.height} cannot be committed: ${messageOf(error)}`;
      onFault(new Error(reason, { cause: error }));
    });
  }

  /** Finishes the block in hand. Those that were pulled ahead are pulled again at the next start. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await this.running;
  }

  private async commitBlocks(): Promise<void> {
    const { config, stopping } = this;
    const { height, currentBlockHash: previousHash } = this.ledger.info;
    const source = this.services.blocks({ config, height, previousHash }, stopping.signal);
    const workshop = { verifier: this.services.verifier, budget: this.budget };
    for await (const prepared of prepareAhead(source, config, workshop)) {
      if (stopping.signal.aborted) return;
      const committed = await this.committer.commit(prepared);
      this.announce(committed);
      await this.privateData.gatherer.tidyAfter(committed);
    }
  }

  private announce(committed: CommittedBlock): void {
    if (committed.configChanged) {
      this.logger.info('The configuration changed', { sequence: this.config.sequence });
    }
    for (const listener of this.listeners) listener(committed);
  }
}
