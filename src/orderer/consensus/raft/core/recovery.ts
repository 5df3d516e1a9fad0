// A node that may have forgotten its votes and acknowledgements, and how it earns trust again,
// using only messages that etcd answers. It never stands for election, and it:
//
// 1. surveys the others' terms, silent meanwhile, to learn a term past which it promised nothing;
// 2. has the leader replaced if that one still counts entries that it has lost;
// 3. follows, and is whole again once it holds an entry of its leader's term, since a leader's log
//    holds before that everything that earlier terms committed.
import { type RaftMessage, RaftMessageType as Type } from '../../../../wire/pb/raft.js';
import { candidateLog } from './election.js';
import { greatest, isAtLeast, type Position } from './log.js';
import { isVoteRequest, NOBODY } from './messages.js';
import { FOUNDING_TERM } from './origin.js';
import { quorumOf, type RaftState } from './state.js';

export interface RecoveryStatus {
  readonly phase: 'surveying' | 'replacing-leader' | 'catching-up';
  /** The members that have not answered the survey. */
  readonly unheard: readonly bigint[];
}

/** What another node's request for votes showed of it. */
interface Witness {
  readonly term: bigint;
  readonly last: Position;
}

export class Recovery {
  readonly #state: RaftState;
  #ticks = 0;
  /** The term of each member that has answered the survey. */
  readonly #answers = new Map<bigint, bigint>();
  /** Once the survey is done: no later term holds a forgotten promise. */
  #horizon: bigint | undefined;
  readonly #witnesses = new Map<bigint, Witness>();
  /** A term whose leader counts lost entries, and the tick at which it was asked to hand over. */
  #overcount: { term: bigint; askedAt?: number } | undefined;

  constructor(state: RaftState) {
    this.#state = state;
  }

  /** Until then the node answers nobody: its term means nothing. */
  get isSurveyed(): boolean {
    return this.#horizon !== undefined;
  }

  get phase(): RecoveryStatus['phase'] {
    if (!this.isSurveyed) return 'surveying';
    return this.#overcount?.term === this.#state.term ? 'replacing-leader' : 'catching-up';
  }

  /** The members that have not answered the survey. */
  unheard(): bigint[] {
    return this.#others().filter((id) => !this.#answers.has(id));
  }

  tick(): void {
    // Answers from before the wait may predate an election won with a forgotten vote.
    if (++this.#ticks === this.#quarantineTicks && !this.isSurveyed) this.#answers.clear();
    this.#concludeSurvey();
    if (this.isSurveyed) return;
    // A pre-vote for an empty log in a past term is refused with the refuser's term, and no effect.
    for (const to of this.unheard()) {
      this.#state.send({ type: Type.PRE_VOTE, to, term: FOUNDING_TERM });
    }
  }

  /** Sees every message, whatever its term. */
  observe(message: RaftMessage): void {
    const { type, from, term } = message;
    if (!this.#others().includes(from)) return;
    if (type === Type.PRE_VOTE_RESPONSE && message.reject) {
      this.#answers.set(from, greatest(term, this.#answers.get(from) ?? 0n));
      this.#concludeSurvey();
    } else if (isVoteRequest(message) && message.index > 0n) {
      const own = type === Type.PRE_VOTE ? term - 1n : term;
      this.#witnesses.set(from, { term: own, last: candidateLog(message) });
    }
  }

  /** The leader of this term committed past the end of this node's log on its behalf. */
  noteOvercount(): void {
    const { term } = this.#state;
    if (this.#overcount?.term !== term) this.#overcount = { term };
  }

  /**
   * Acts on what is known, and returns a term that the node must move up to, if any. A leader never
   * lowers what it counts, so only a new one will send what was lost. A handover is quick; failing
   * that, a higher term deposes it.
   */
  advance(): bigint | undefined {
    const { term, leader, options } = this.#state;
    if (this.#horizon === undefined) return undefined;
    if (term < this.#horizon) return this.#horizon;
    if (term === this.#horizon && this.#needsFence()) return term + 1n;
    if (this.#overcount?.term !== term || leader === NOBODY) return undefined;
    const { askedAt } = this.#overcount;
    if (askedAt !== undefined) {
      return this.#ticks - askedAt > options.electionTicks ? term + 1n : undefined;
    }
    const successor = [...this.#answers.keys()].find((id) => id !== leader);
    if (successor === undefined) return term + 1n;
    this.#state.send({ type: Type.TRANSFER_LEADER, to: leader, from: successor });
    this.#overcount.askedAt = this.#ticks;
    return undefined;
  }

  /**
   * Where no leader can be elected without this node, as when one consenter becomes two, others'
   * logs stand in for the lost one. A candidate must be level with all the others, or with enough
   * that have moved past the horizon, where no old leader can add to their logs.
   */
  mayVoteFor(request: RaftMessage): boolean {
    const horizon = this.#horizon;
    if (horizon === undefined || request.term <= horizon) return false;
    if (request.index < this.#state.options.ledgerIndex) return false;
    const log = candidateLog(request);
    const outdone = this.#currentWitnesses().filter(({ last }) => isAtLeast(log, last));
    if (outdone.length === this.#others().length) return true;
    return outdone.filter(({ term }) => term > horizon).length >= this.#enough();
  }

  /** Asked just after the node acknowledged its leader's entries. */
  isComplete(): boolean {
    const { log, term, options } = this.#state;
    return log.last.term === term && log.last.index >= options.ledgerIndex;
  }

  /** The longest that a candidate holds on to a vote. */
  get #quarantineTicks(): number {
    return 2 * this.#state.options.electionTicks;
  }

  /** A silent member may be a candidate holding a forgotten vote, so it has to be outwaited. */
  #concludeSurvey(): void {
    if (this.isSurveyed) return;
    const unheard = this.unheard().length;
    const outwaited = this.#ticks >= this.#quarantineTicks;
    if (unheard > 0 && !(outwaited && this.#others().length - unheard >= this.#enough())) return;
    this.#horizon = [...this.#answers.values()].reduce(greatest, this.#state.term);
  }

  /** Enough members are leaderless, but not all: refusals in a higher term will move them on. */
  #needsFence(): boolean {
    const count = this.#currentWitnesses().length;
    const leaderless = this.#state.leader === NOBODY && count >= this.#enough();
    return leaderless && count < this.#others().length;
  }

  #currentWitnesses(): Witness[] {
    return this.#others().flatMap((id) => this.#witnesses.get(id) ?? []);
  }

  /** This many of the others include one of every quorum that this node was part of. */
  #enough(): number {
    const size = this.#others().length + 1;
    return size - quorumOf(size) + 1;
  }

  #others(): bigint[] {
    return this.#state.options.members().filter((id) => id !== this.#state.id);
  }
}
