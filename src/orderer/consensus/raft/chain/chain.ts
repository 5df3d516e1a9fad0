import { Rejection } from '../../../../deliver/rejection.js';
import { MAX_TIMER_MS, sleep } from '../../../../runtime/backoff.js';
import { messageOf } from '../../../../wire/errors.js';
import { type Envelope, Status } from '../../../../wire/pb/common.js';
import type { Consenter } from '../../../../wire/pb/etcdraft.js';
import type { Cluster, Receiver, Transport } from '../../../cluster/cluster.js';
import type { Chain, ChainReport } from '../../consensus.js';
import type { RaftStatus } from '../core/node.js';
import type { Replica } from '../replica.js';
import { ChainState, STOPPING } from '../../chain-state.js';
import { Conditions } from '../../conditions.js';
import { createsChannel } from '../../config-messages.js';
import { EvictionWatch } from './eviction.js';
import { firstCandidate } from './first-candidate.js';
import { Intake } from './intake.js';
import { Leadership } from './leadership.js';
import { openReplica, type Seat } from './open-replica.js';
import { Peers } from './peers.js';
import { RecoveryWatch } from './recovery-watch.js';

/** For each step of a handover. Container runtimes allow a process 10 seconds to stop. */
const STEP_TIMEOUT_MS = 2500;
/** For transactions that followers forwarded just before they learned of the new leader. */
const LINGER_MS = 100;

export interface ChainOptions extends Seat {
  readonly cluster: Cluster;
  readonly suspicionMs: number;
}

/** One consenter at work on one channel: it joins the parts, ticks them, and stops them. */
export class RaftChain implements Chain {
  readonly #seat: ChainOptions;
  readonly #replica: Replica;
  readonly #transport: Transport;
  readonly #peers: Peers;
  readonly #leadership: Leadership;
  readonly #intake: Intake;
  readonly #eviction: EvictionWatch;
  readonly #recovery: RecoveryWatch;
  readonly #conditions = new Conditions();
  readonly #state = new ChainState();
  readonly #ticker: NodeJS.Timeout;
  /** Whether it falls to this node to call the channel's first election. */
  readonly #isFirstCandidate: boolean;
  #ticks = 0;
  #isReviewDue = false;
  #halting: Promise<void> | undefined;

  static async start(seat: ChainOptions): Promise<RaftChain> {
    seat.cluster.requireTls();
    const replica = await openReplica(seat, {
      send: (to, payload): boolean => chain.#peers.send(to, payload),
      onChange: (): void => chain.#reviewSoon(),
      onFailure: (error): void => chain.#fail(error),
      membersChanged: (): void => chain.#reconfigure(),
    });
    const chain = new RaftChain(seat, replica);
    seat.writer.onConfig = (): void => chain.#reconfigure();
    chain.#reconfigure();
    chain.#tick();
    if (seat.writer.roster.members.size === 1)
      await chain.#until(() => chain.#leadership.hasHadLeader);
    return chain;
  }

  private constructor(seat: ChainOptions, replica: Replica) {
    const { id, support, options, writer, cluster } = seat;
    const { config, consenterMetadata } = support.ledger;
    const [conditions, stopped] = [this.#conditions, this.#state.stopped];
    this.#seat = seat;
    this.#replica = replica;
    const transport = (this.#transport = cluster.open(config.channelId, this.#receiver()));
    const peers = (this.#peers = new Peers(id, transport, options.electionTicks));
    const leadership = (this.#leadership = new Leadership({
      ...seat,
      replica,
      peers,
      conditions,
      onUnproposed: (envelopes) => void this.#intake.relayAll(envelopes),
    }));
    const handoverMs = STEP_TIMEOUT_MS;
    this.#intake = new Intake({ ...seat, transport, leadership, conditions, handoverMs, stopped });
    this.#eviction = new EvictionWatch({ ...seat, stopped, onFailure: (it) => this.#fail(it) });
    this.#recovery = new RecoveryWatch(support.logger, options.tickMs * options.electionTicks);
    const first = firstCandidate(config.channelId, writer.roster.members.size);
    this.#isFirstCandidate = consenterMetadata.length === 0 && id === first;
    this.#ticker = setInterval(() => this.#tick(), Math.min(options.tickMs, MAX_TIMER_MS));
  }

  async order(envelope: Envelope, configSequence: bigint): Promise<void> {
    this.#seat.metrics.normalProposals.add();
    this.#requireServing();
    await this.#intake.submit({ envelope, configSequence }, false);
  }

  /** Waits a little for the update to take effect, so that its sender reads what it wrote. */
  async configure(envelope: Envelope, configSequence: bigint): Promise<void> {
    const { support, metrics } = this.#seat;
    metrics.configProposals.add();
    this.#requireServing();
    await this.#intake.submit({ envelope, configSequence }, true);
    if (createsChannel(envelope)) return;
    const { ledger } = support;
    const isStored = (): boolean => ledger.blocks.height > ledger.lastHeader.number;
    await this.#until(() => ledger.config.sequence > configSequence && isStored());
  }

  /** Throws `ConfigError` if too few of the new consenters are alive. */
  checkQuorumSurvives(consenters: readonly Consenter[]): void {
    this.#seat.writer.roster.checkQuorumSurvives(consenters, this.#peers.active);
  }

  errored(): AbortSignal {
    return this.#state.stopped.aborted ? this.#state.stopped : this.#leadership.errored();
  }

  report(): ChainReport {
    const report = this.#state.report();
    return this.#state.stopped.aborted ? report : { ...report, ...this.#recovery.report() };
  }

  halt(): Promise<void> {
    return (this.#halting ??= this.#retire()
      .then(() => this.#close())
      .catch((error: unknown) => {
        this.#seat.support.logger.error(`Could not stop Raft cleanly: ${messageOf(error)}`);
      }));
  }

  #receiver(): Receiver {
    return {
      onConsensus: (from, payload, metadata): void => {
        this.#peers.heard(from);
        this.#replica.receive(from, payload);
        if (metadata.length > 0 && from === this.#leadership.leader) this.#peers.learn(metadata);
      },
      onSubmit: (_from, submission) => this.#intake.relay(submission),
      onUnreachable: (to): void => {
        this.#peers.lost(to);
        this.#replica.reportUnreachable(to);
        this.#reviewSoon();
      },
    };
  }

  #tick(): void {
    const { heartbeatTicks } = this.#seat.options;
    this.#peers.tick();
    this.#replica.tick();
    const isEager = this.#isFirstCandidate && !this.#leadership.hasHadLeader;
    if (++this.#ticks % (2 * heartbeatTicks) === 0 && isEager) this.#campaignUnlessStanding();
    this.#eviction.observe(Math.max(this.#leadership.leaderlessMs, this.#recovery.elapsedMs));
    this.#reviewSoon();
  }

  /** Not at once: the replica reports from within calls that a review would make again. */
  #reviewSoon(): void {
    if (this.#isReviewDue) return;
    this.#isReviewDue = true;
    queueMicrotask(() => {
      this.#isReviewDue = false;
      try {
        if (!this.#state.stopped.aborted) this.#review(this.#replica.status());
      } catch (error) {
        this.#fail(error);
      }
    });
  }

  #review(status: RaftStatus): void {
    const { support, metrics } = this.#seat;
    if (status.role === 'follower' && status.voters.length === 1) this.#campaignIfAlone();
    this.#peers.observe(status);
    this.#leadership.observe(status);
    this.#recovery.observe(status.recovery && this.#replica.recoveryNotice());
    metrics.activeNodes.set(this.#peers.active.length);
    metrics.committedBlock.set(Number(support.ledger.blocks.height - 1n));
    this.#conditions.review();
  }

  /** Starting over would throw away the votes that are still being synced. */
  #campaignUnlessStanding(): void {
    if (this.#replica.status().role !== 'candidate') this.#replica.campaign();
  }

  #campaignIfAlone(): void {
    if (this.#seat.writer.roster.members.size === 1) this.#replica.campaign();
  }

  /** The ledger's consenters have changed, or the voters have. */
  #reconfigure(): void {
    if (this.#state.stopped.aborted) return;
    const { support, writer, metrics } = this.#seat;
    const { voters } = this.#replica.status();
    this.#peers.configure(writer.roster, voters, support.ledger.orderer);
    metrics.clusterSize.set(writer.roster.members.size);
    this.#eviction.review(voters);
  }

  #requireServing(): void {
    if (!this.#halting) return;
    this.#seat.metrics.proposalFailures.add();
    this.#state.stopped.throwIfAborted();
    throw new Rejection(Status.SERVICE_UNAVAILABLE, STOPPING);
  }

  #until(holds: () => boolean): Promise<boolean> {
    return this.#conditions.until(() => this.#state.stopped.aborted || holds(), STEP_TIMEOUT_MS);
  }

  /** Sees what was acknowledged into the ledger, or at least to the next leader. */
  async #retire(): Promise<void> {
    const leadership = this.#leadership;
    if (leadership.proposer && (await leadership.handOver(STEP_TIMEOUT_MS))) await sleep(LINGER_MS);
    if (!leadership.proposer) await this.#until(() => this.#intake.isIdle);
  }

  async #close(): Promise<void> {
    this.#state.stop();
    this.#windDown();
    await Promise.all([this.#transport.close(), this.#replica.stop(), this.#eviction.idle()]);
  }

  #fail(error: unknown): void {
    if (this.#state.stopped.aborted) return;
    const unproposed = this.#leadership.proposer?.resign();
    this.#state.fail(messageOf(error));
    this.#windDown();
    void this.halt();
    this.#seat.support.failed(error, unproposed);
  }

  #windDown(): void {
    clearInterval(this.#ticker);
    this.#leadership.stop(this.#state.stopped.reason as Rejection);
    this.#seat.metrics.activeNodes.set(0);
    this.#conditions.review();
  }
}
