// Raft without I/O. Ticks, messages and proposals go in; `takeOutput` says what to store and send,
// and `nextToApply` what to apply. On the wire it behaves as etcd's Raft does in Fabric.
import assert from 'node:assert';
import { type Entry, type RaftMessage, RaftMessageType as Type } from '../../../../wire/pb/raft.js';
import { answerVote, Campaign, type CampaignKind, deservesVote, isTransfer } from './election.js';
import { follow } from './follower.js';
import { type FollowerStatus, Leadership } from './leader.js';
import type { LogSnapshot } from './log.js';
import {
  decodeChange,
  isFromLeader,
  isVoteRequest,
  type MemberChange,
  NOBODY,
} from './messages.js';
import { FOUNDING_TERM } from './origin.js';
import { Recovery, type RecoveryStatus } from './recovery.js';
import { type CoreOptions, RaftState, type Stored, type Write } from './state.js';

export interface RaftStatus {
  readonly role: 'follower' | 'pre-candidate' | 'candidate' | 'leader';
  readonly term: bigint;
  readonly leader: bigint | undefined;
  /** As of `applied`. */
  readonly voters: readonly bigint[];
  readonly lastIndex: bigint;
  readonly committed: bigint;
  readonly applied: bigint;
  /** Empty unless leading. */
  readonly followers: readonly FollowerStatus[];
  /** The node to which this leader is handing over. */
  readonly transferee: bigint | undefined;
  /** Present while the node may have forgotten what it promised. */
  readonly recovery: RecoveryStatus | undefined;
}

export class RaftNode {
  readonly #state: RaftState;
  #leadership: Leadership | undefined;
  #campaign: Campaign | undefined;
  #recovery: Recovery | undefined;
  /** Ticks since the node last heard its leader, voted or stood. */
  #elapsed = 0;
  #timeout = 0;

  constructor(options: CoreOptions, stored: Stored) {
    this.#state = new RaftState(options, stored);
    if (stored.hardState.recovering) this.#recovery = new Recovery(this.#state);
    this.#standDown(this.#state.term);
  }

  get backlogBytes(): number {
    return this.#state.log.backlogBytes;
  }

  status(): RaftStatus {
    const { term, leader, voters, log } = this.#state;
    const recovery = this.#recovery;
    return {
      role: this.#role(),
      term,
      leader: leader === NOBODY ? undefined : leader,
      voters,
      lastIndex: log.last.index,
      committed: log.committed,
      applied: log.applied,
      followers: this.#leadership?.followers() ?? [],
      transferee: this.#leadership?.transferee,
      recovery: recovery && { phase: recovery.phase, unheard: recovery.unheard() },
    };
  }

  /** Differs whenever something has changed that a caller would act on. */
  summary(): string {
    const { term, leader, log } = this.#state;
    const extra = this.#leadership?.transferee ?? this.#recovery?.phase;
    return `${this.#role()} ${term} ${leader} ${log.applied} ${extra}`;
  }

  /**
   * A message that `needsSync` may leave only when this write and all before it are durable.
   * One addressed to this node comes back through `step`.
   */
  takeOutput(): { write: Write | undefined; messages: RaftMessage[] } {
    const write = this.#state.takeWrite(this.#recovery !== undefined);
    return { write, messages: this.#state.takeMessages() };
  }

  tick(): void {
    if (this.#leadership) {
      if (!this.#leadership.tick()) this.#standDown(this.#state.term);
    } else if (++this.#elapsed >= this.#timeout) {
      this.#state.leader = NOBODY;
      this.campaign();
    }
    this.#recovery?.tick();
    this.#advanceRecovery();
  }

  /** Takes a message that passed `parseMessage`, or one of the node's own. */
  step(message: RaftMessage): void {
    if (this.#isUntried() && !this.#admitWhileUntried(message)) return;
    this.#recovery?.observe(message);
    this.#advanceRecovery();
    if (!this.#settleTerm(message)) return;
    if (isVoteRequest(message)) this.#onVoteRequest(message);
    else if (this.#leadership) this.#leadership.step(message);
    else if (isFromLeader(message)) this.#onLeaderMessage(message);
    else if (this.#campaign) this.#onVoteAnswer(this.#campaign, message);
    else if (message.type === Type.TIMEOUT_NOW && this.#mayStand()) this.#stand('transfer');
  }

  campaign(): void {
    if (this.#mayStand()) this.#stand('pre-vote');
  }

  propose(data: Buffer): bigint | undefined {
    return this.#leadership?.propose(data);
  }

  proposeChange(change: MemberChange): bigint | undefined {
    return this.#leadership?.proposeChange(change);
  }

  transferLeadership(to?: bigint): bigint | undefined {
    return this.#leadership?.transferTo(to);
  }

  reportUnreachable(id: bigint): void {
    this.#leadership?.unreachable(id);
  }

  /** Answer with `applyChange` for a membership entry, and otherwise `appliedTo` once it is done. */
  nextToApply(): Entry | LogSnapshot | undefined {
    const { log } = this.#state;
    if (log.applied < log.snapshot.index) return log.snapshot;
    return log.applied < log.committed ? log.entry(log.applied + 1n) : undefined;
  }

  appliedTo(index: bigint): void {
    this.#state.log.appliedTo(index);
  }

  /** As in etcd, membership changes when its entry is applied, not when it is appended. */
  applyChange({ index, data }: Entry): MemberChange {
    const state = this.#state;
    const change = decodeChange(data);
    const others = state.voters.filter((id) => id !== change.id);
    state.voters = change.kind === 'add' ? [...others, change.id] : others;
    state.log.appliedTo(index);
    if (state.voters.includes(state.id)) this.#leadership?.votersChanged();
    else if (this.#leadership ?? this.#campaign) this.#standDown(state.term);
    return change;
  }

  /** Snapshots at the entry just applied. Returns false if a leader's snapshot has overtaken it. */
  compact(index: bigint, data: Buffer): boolean {
    const { log, voters } = this.#state;
    const term = log.termAt(index);
    if (term === undefined || index <= log.snapshot.index) return false;
    assert(index === log.applied, 'a snapshot holds the voters as of its own index');
    log.compact({ index, term, voters, data });
    return true;
  }

  #role(): RaftStatus['role'] {
    if (this.#leadership) return 'leader';
    if (!this.#campaign) return 'follower';
    return this.#campaign.isPreVote ? 'pre-candidate' : 'candidate';
  }

  /** A founder that has taken part in no election cannot tell a first start from a wiped disk. */
  #isUntried(): boolean {
    const { term, options } = this.#state;
    return term <= FOUNDING_TERM && !this.#recovery && options.members().length > 1;
  }

  /** Any sign of a past leader means recovery. Only a first election may raise the term without. */
  #admitWhileUntried(message: RaftMessage): boolean {
    if (isFromLeader(message) || (isVoteRequest(message) && message.logTerm > FOUNDING_TERM)) {
      this.#beginRecovery();
      return true;
    }
    return isVoteRequest(message) || isPreVoteGrant(message) || message.term <= FOUNDING_TERM;
  }

  /** Moves up to a later term, and answers an earlier one. Returns whether to go on. */
  #settleTerm(message: RaftMessage): boolean {
    const { type, from, term } = message;
    const state = this.#state;
    if (term > state.term) {
      if (isVoteRequest(message) && this.#isInLease() && !isTransfer(message)) return false;
      if (type !== Type.PRE_VOTE && !isPreVoteGrant(message)) this.#standDown(term);
    } else if (term < state.term) {
      if (isFromLeader(message)) state.send({ type: Type.APPEND_RESPONSE, to: from });
      else if (type === Type.PRE_VOTE && !this.#isSilent()) answerVote(state, message, false);
      return false;
    }
    return true;
  }

  /** While a leader is heard from, no candidate is. */
  #isInLease(): boolean {
    return this.#state.leader !== NOBODY && this.#elapsed < this.#state.options.electionTicks;
  }

  #isSilent(): boolean {
    return this.#recovery?.isSurveyed === false;
  }

  #onVoteRequest(request: RaftMessage): void {
    if (this.#isSilent()) return;
    const trusted = this.#recovery?.mayVoteFor(request) ?? true;
    const granted = trusted && deservesVote(this.#state, request);
    if (granted && request.type === Type.VOTE) this.#elapsed = 0;
    answerVote(this.#state, request, granted);
  }

  #onVoteAnswer(campaign: Campaign, answer: RaftMessage): void {
    const outcome = campaign.count(answer);
    if (outcome === 'lost') this.#standDown(this.#state.term);
    if (outcome !== 'won') return;
    if (campaign.isPreVote) return this.#stand('vote');
    this.#standDown(this.#state.term);
    this.#state.leader = this.#state.id;
    this.#leadership = new Leadership(this.#state);
  }

  #onLeaderMessage(message: RaftMessage): void {
    const state = this.#state;
    if (this.#campaign) this.#standDown(state.term);
    state.leader = message.from;
    this.#elapsed = 0;
    // A heartbeat commits only what this node has acknowledged.
    if (message.type === Type.HEARTBEAT && message.commit > state.log.last.index) {
      this.#beginRecovery().noteOvercount();
      this.#advanceRecovery();
      return;
    }
    if (this.#recovery && this.#recovery.phase !== 'catching-up') return;
    if (follow(state, message) && this.#recovery?.isComplete()) {
      this.#recovery = undefined;
      // The vote of this term may be among what was forgotten.
      state.vote = state.leader;
    }
  }

  #beginRecovery(): Recovery {
    this.#campaign = undefined;
    return (this.#recovery ??= new Recovery(this.#state));
  }

  #advanceRecovery(): void {
    for (let term = this.#recovery?.advance(); term; term = this.#recovery?.advance()) {
      this.#standDown(term);
    }
  }

  /** A node stands only if it knows the voters: no committed change or snapshot is unapplied. */
  #mayStand(): boolean {
    const { log, voters, id } = this.#state;
    if (this.#leadership || this.#recovery || !voters.includes(id)) return false;
    return log.applied >= log.snapshot.index && !log.committedChangeAfter(log.applied);
  }

  #stand(kind: CampaignKind): void {
    const state = this.#state;
    this.#standDown(kind === 'pre-vote' ? state.term : state.term + 1n);
    if (kind !== 'pre-vote') state.vote = state.id;
    this.#campaign = new Campaign(state, kind);
  }

  /** Becomes a follower without a leader. */
  #standDown(term: bigint): void {
    const state = this.#state;
    const { electionTicks, random } = state.options;
    assert(term >= state.term, 'terms never go back');
    if (term > state.term) state.vote = NOBODY;
    state.term = term;
    state.leader = NOBODY;
    this.#leadership = this.#campaign = undefined;
    this.#elapsed = 0;
    this.#timeout = electionTicks + Math.floor(random() * electionTicks);
  }
}

/** It carries the term that the candidate would have, which nobody has yet. */
function isPreVoteGrant({ type, reject }: RaftMessage): boolean {
  return type === Type.PRE_VOTE_RESPONSE && !reject;
}
