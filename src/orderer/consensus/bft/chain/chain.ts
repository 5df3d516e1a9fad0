import { Rejection } from '../../../../deliver/rejection.js';
import { messageOf } from '../../../../wire/errors.js';
import { Envelope, Status } from '../../../../wire/pb/common.js';
import type { Cluster, Receiver, SigningMember, Transport } from '../../../cluster/cluster.js';
import { ChainState, STOPPING } from '../../chain-state.js';
import { Conditions } from '../../conditions.js';
import type { Chain, ChainReport, ChainSupport } from '../../consensus.js';
import { fileDisk } from '../../wal/disk.js';
import type { BftStatus } from '../core/node.js';
import { BftReplica } from '../replica.js';
import { TICK_MS } from '../replica-options.js';
import type { StorageOptions } from '../storage.js';
import { BlockApplication } from './application.js';
import { Intake } from './intake.js';
import { BftMetrics } from './metrics.js';

/** For seeing the pool ordered before a stop. Container runtimes allow a process 10 seconds. */
const DRAIN_MS = 2500;

export interface ChainOptions {
  readonly id: bigint;
  readonly support: ChainSupport;
  readonly storage: StorageOptions;
  readonly cluster: Cluster;
  /** Whether the configuration in force still gives `id` to this node's key. */
  readonly isSeated: () => boolean;
}

interface Parts {
  readonly application: BlockApplication;
  readonly replica: BftReplica;
  readonly metrics: BftMetrics;
}

/** One consenter at work on one channel: it joins the parts, ticks them, and stops them. */
export class BftChain implements Chain {
  readonly #options: ChainOptions;
  readonly #replica: BftReplica;
  readonly #metrics: BftMetrics;
  readonly #transport: Transport<SigningMember>;
  readonly #intake: Intake;
  readonly #conditions = new Conditions();
  /** Takes no more requests. */
  readonly #closed = new AbortController();
  readonly #state = new ChainState();
  readonly #ticker: NodeJS.Timeout;
  #alarm: NodeJS.Timeout | undefined;
  #status: BftStatus;
  #isReviewDue = false;
  #isSeated = true;
  #isEvicted = false;
  #halting: Promise<void> | undefined;

  static async start(options: ChainOptions): Promise<BftChain> {
    const { id, support, storage, cluster } = options;
    cluster.requireTls();
    const application = new BlockApplication(id, support);
    const metrics = new BftMetrics(support.metrics, support.ledger.config.channelId);
    const replica = await BftReplica.open({
      id,
      ...storage,
      ledger: await application.ledger(),
      application,
      network: {
        send: (to, payload): void => void chain.#transport.send(to, payload),
        forward: (to, request): void => void chain.#forward(to, request),
      },
      disk: fileDisk,
      logger: support.logger,
      now: () => performance.now(),
      wakeIn: (ms): void => chain.#wakeIn(ms),
      onChange: (): void => chain.#reviewSoon(),
      onFailure: (error): void => chain.#fail(error),
      onEvent: (event) => metrics.record(event),
    });
    const chain = new BftChain(options, { application, replica, metrics });
    application.onConfig = (): void => chain.#reconfigure();
    chain.#reconfigure();
    chain.#tick();
    return chain;
  }

  private constructor(options: ChainOptions, { application, replica, metrics }: Parts) {
    const { support, cluster } = options;
    const { channelId } = support.ledger.config;
    const [conditions, closed] = [this.#conditions, this.#closed.signal];
    const { requests } = application;
    this.#options = options;
    this.#replica = replica;
    this.#metrics = metrics;
    this.#status = replica.status();
    this.#intake = new Intake({ support, replica, requests, metrics, conditions, closed });
    this.#transport = cluster.openSigned(channelId, this.#receiver(), support.signer);
    this.#ticker = setInterval(() => this.#tick(), TICK_MS);
    const { view, leader, sequence } = this.#status;
    support.logger.info('Starting BFT', { view, leader, sequence });
  }

  async order(envelope: Envelope, configSequence: bigint): Promise<void> {
    const { ledger, rules } = this.#options.support;
    if (configSequence !== ledger.config.sequence) rules.recheckTransaction(envelope);
    await this.#intake.submit(envelope, ledger.config.sequence);
  }

  /** Does not wait for the block: the sender may yet have to give the update to the others. */
  async configure(envelope: Envelope, configSequence: bigint): Promise<void> {
    const { ledger, rules } = this.#options.support;
    const { sequence } = ledger.config;
    const transaction = configSequence === sequence ? envelope : rules.recheckConfig(envelope);
    await this.#intake.submit(transaction, sequence);
  }

  errored(): AbortSignal {
    return this.#state.stopped;
  }

  report(): ChainReport {
    return this.#state.report();
  }

  halt(): Promise<void> {
    return (this.#halting ??= this.#drain()
      .then(() => this.#close())
      .catch((error: unknown) => {
        this.#options.support.logger.error(`Could not stop BFT cleanly: ${messageOf(error)}`);
      }));
  }

  #receiver(): Receiver {
    return {
      onConsensus: (from, payload) => this.#replica.receive(from, payload),
      onSubmit: async (from, { envelope }): Promise<void> => {
        if (this.#status.leader === this.#options.id) await this.#intake.relay(from, envelope);
      },
      // The protocol's own time-outs make up for what is lost.
      onUnreachable: () => undefined,
    };
  }

  /** Never rejects. */
  async #forward(to: bigint, request: Buffer): Promise<void> {
    const { ledger, logger } = this.#options.support;
    try {
      const envelope = Envelope.decode(request);
      await this.#transport.submit(to, { envelope, configSequence: ledger.config.sequence });
    } catch (error) {
      logger.debug(`Cannot forward a transaction to consenter ${to}: ${messageOf(error)}`);
    }
  }

  #tick(): void {
    this.#replica.tick();
    this.#reviewSoon();
  }

  #wakeIn(ms: number): void {
    clearTimeout(this.#alarm);
    if (!this.#state.stopped.aborted) this.#alarm = setTimeout(() => this.#tick(), Math.ceil(ms));
  }

  /** Not at once: the replica reports from within calls that a review would make again. */
  #reviewSoon(): void {
    if (this.#isReviewDue) return;
    this.#isReviewDue = true;
    queueMicrotask(() => {
      this.#isReviewDue = false;
      if (!this.#state.stopped.aborted) this.#review();
    });
  }

  #review(): void {
    const { id, support } = this.#options;
    this.#status = this.#replica.status();
    this.#metrics.observe(this.#status, id, support.ledger.blocks.height - 1n);
    this.#metrics.logFiles.set(this.#replica.logFiles);
    this.#conditions.review();
    // Not in the midst of a sync, whose later blocks may give the seat back.
    if (this.#isEvicted || this.#status.syncing || this.#isSeated) return;
    this.#isEvicted = true;
    support.logger.warn(`Detected our own eviction: this orderer is no longer consenter ${id}`);
    support.evicted();
  }

  #reconfigure(): void {
    const { support, isSeated } = this.#options;
    const { consenters, organizations } = support.ledger.orderer;
    const members = consenters.map(({ id, host, port, identity }) => ({
      id: BigInt(id),
      address: `${host}:${port}`,
      identity,
    }));
    const roots = [...organizations.values()].flatMap(({ tlsRoots }) => tlsRoots);
    this.#transport.configure(members, roots);
    this.#isSeated = isSeated();
  }

  /** Sees what was acknowledged into the ledger, or at least on its way to the leader. */
  async #drain(): Promise<void> {
    const [replica, stopped] = [this.#replica, this.#state.stopped];
    const { leader } = this.#status;
    this.#closed.abort(new Rejection(Status.SERVICE_UNAVAILABLE, STOPPING));
    this.#conditions.review();
    if (stopped.aborted || !this.#isSeated) return;
    if (leader !== this.#options.id) {
      for (const { bytes } of replica.pending()) void this.#forward(leader, bytes);
    }
    // A request leaves the pool once it is decided, a little before it is stored.
    const isIdle = ({ poolSize, phase }: BftStatus): boolean =>
      poolSize === 0 && phase !== 'prepared';
    await this.#conditions.until(() => stopped.aborted || isIdle(replica.status()), DRAIN_MS);
  }

  async #close(): Promise<void> {
    const { poolSize } = this.#replica.status();
    if (poolSize > 0) {
      this.#options.support.logger.warn(`Leaving ${poolSize} transactions to the other consenters`);
    }
    this.#state.stop();
    this.#windDown();
    await Promise.all([this.#transport.close(), this.#replica.stop()]);
  }

  #fail(error: unknown): void {
    if (this.#state.stopped.aborted) return;
    this.#state.fail(messageOf(error));
    this.#windDown();
    void this.halt();
    this.#options.support.failed(error);
  }

  #windDown(): void {
    clearInterval(this.#ticker);
    clearTimeout(this.#alarm);
    this.#closed.abort(this.#state.stopped.reason);
    this.#metrics.resign();
    this.#conditions.review();
  }
}
