import { Rejection } from '../../../../deliver/rejection.js';
import { type Envelope, Status } from '../../../../wire/pb/common.js';
import type { RaftStatus } from '../core/node.js';
import type { Conditions } from '../../conditions.js';
import type { Peers } from './peers.js';
import { Proposer, type ProposerOptions } from './proposer.js';

/** A handover leaves no leader for a moment, which clients should not notice. */
const LEADERLESS_GRACE_MS = 500;

export interface LeadershipOptions extends ProposerOptions {
  readonly peers: Peers;
  readonly conditions: Conditions;
  /** Takes what this node acknowledged as leader, and never proposed. */
  readonly onUnproposed: (envelopes: Envelope[]) => void;
}

/** Who leads the channel, and what follows from that for this node. */
export class Leadership {
  leader: bigint | undefined;
  hasHadLeader = false;
  /** Present while this node leads. */
  proposer: Proposer | undefined;
  readonly #options: LeadershipOptions;
  #lostAtMs = performance.now();
  #errored = new AbortController();
  #handovers = 0;

  constructor(options: LeadershipOptions) {
    this.#options = options;
  }

  get leaderlessMs(): number {
    return this.leader === undefined ? performance.now() - this.#lostAtMs : 0;
  }

  /** How much longer a message should wait for a leader, rather than be refused. */
  get graceMs(): number {
    return LEADERLESS_GRACE_MS - this.leaderlessMs;
  }

  /** The proposer, if it may be given a message. */
  get openProposer(): Proposer | undefined {
    return this.#handovers === 0 && this.proposer?.isOpen ? this.proposer : undefined;
  }

  errored(): AbortSignal {
    return this.#isInDoubt ? AbortSignal.abort(this.noLeader()) : this.#errored.signal;
  }

  noLeader(): Rejection {
    const { replica, peers } = this.#options;
    const reason = replica.recoveryNotice() ?? peers.describe();
    return new Rejection(Status.SERVICE_UNAVAILABLE, `no Raft leader: ${reason}`);
  }

  observe(status: RaftStatus): void {
    if (status.leader !== this.leader) this.#changeTo(status);
    const term = status.role === 'leader' ? status.term : undefined;
    if (term !== this.proposer?.term) {
      const unproposed = this.proposer?.resign() ?? [];
      this.proposer = term === undefined ? undefined : new Proposer(term, this.#options);
      this.#options.metrics.isLeader.set(this.proposer ? 1 : 0);
      if (unproposed.length > 0) this.#options.onUnproposed(unproposed);
    }
    this.proposer?.advance(status);
    if (this.#isInDoubt && !this.#errored.signal.aborted) this.#errored.abort(this.noLeader());
  }

  /**
   * Takes no more messages, commits those it has, and passes the lead on. Resolves to whether this
   * node has stopped leading. Each step gets `timeoutMs`.
   */
  async handOver(timeoutMs: number): Promise<boolean> {
    const { proposer } = this;
    if (!proposer) return true;
    const { conditions } = this.#options;
    this.#handovers++;
    proposer.flush();
    await conditions.until(() => this.proposer !== proposer || proposer.isDrained, timeoutMs);
    await this.#transfer(proposer, timeoutMs);
    this.#handovers--;
    conditions.review();
    return this.proposer !== proposer;
  }

  stop(reason: Rejection): void {
    const lost = this.proposer?.resign().length ?? 0;
    if (lost > 0) this.#options.support.logger.warn(`Dropped ${lost} unproposed transactions`);
    this.proposer = this.leader = undefined;
    this.#options.metrics.isLeader.set(0);
    this.#errored.abort(reason);
  }

  /** One or two consenters go on serving blocks without a leader, or the second could not join. */
  get #isInDoubt(): boolean {
    if (this.leader !== undefined) return false;
    return (
      !this.hasHadLeader || (this.graceMs <= 0 && this.#options.writer.roster.members.size > 2)
    );
  }

  async #transfer(proposer: Proposer, timeoutMs: number): Promise<void> {
    const { replica, peers, conditions, support } = this.#options;
    const deadline = performance.now() + timeoutMs;
    for (const successor of peers.successors(replica.status())) {
      if (this.proposer !== proposer || performance.now() >= deadline) return;
      support.logger.info(`Handing leadership over to node ${successor}`);
      replica.transferLeadership(successor);
      const isOver = (): boolean =>
        this.leader !== undefined && (this.proposer !== proposer || !peers.isReachable(successor));
      await conditions.until(isOver, deadline - performance.now());
    }
  }

  #changeTo({ leader, term }: RaftStatus): void {
    const { support, metrics } = this.#options;
    support.logger.info(`Raft leader changed: ${this.leader ?? 0} -> ${leader ?? 0}`, { term });
    metrics.leaderChanges.add();
    this.leader = leader;
    this.hasHadLeader = true;
    if (leader === undefined) this.#lostAtMs = performance.now();
    else if (this.#errored.signal.aborted) this.#errored = new AbortController();
  }
}
