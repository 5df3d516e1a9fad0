// This node's own votes: the prepare and the commit, their resends, and help for a node that lags.
import type { Commit, Prepare, Proposal, Signature } from '../../../../../wire/pb/bft.js';
import { digestOf, metadataOf } from '../proposal.js';
import type { Accepted, State } from '../state.js';
import type { Votes } from './votes.js';

const FIRST_RESEND_MS = 1000;
const MAX_RESEND_MS = 8000;
/** A vote that comes this soon after this node's own has only crossed it on the way. */
const CROSSING_MS = 500;
const SIGN_RETRY_MS = 500;

/** A proposal for which this node votes, in the view or at the end of a view change. */
export interface Ballot {
  readonly view: bigint;
  readonly seq: bigint;
  readonly proposal: Proposal;
  readonly digest: string;
  readonly openedAt: number;
  /** Absent for the choice of a view change, which needs no prepares. */
  readonly accepted?: Accepted;
  signature?: Signature;
  signedAt?: number;
}

export class Voter {
  readonly #state: State;
  readonly #votes: Votes;
  #ballot: Ballot | undefined;
  /** For the last decision. */
  #previous: Ballot | undefined;
  #resend = { at: 0, afterMs: FIRST_RESEND_MS };
  #signAt = -Infinity;

  constructor(state: State, votes: Votes) {
    this.#state = state;
    this.#votes = votes;
  }

  get ballot(): Ballot | undefined {
    return this.#ballot;
  }

  /** Casts whichever votes are due. After a restart, that repeats those in the log. */
  vote(): void {
    const state = this.#state;
    if (state.activity || state.hasLostDecisions) return;
    const { inFlight } = state;
    const isCurrent = state.mayVote && inFlight?.native && inFlight.view === state.view;
    if (isCurrent && this.#ballot?.accepted?.offer !== inFlight.offer) {
      const { view, proposal, digest } = inFlight;
      this.#open({ view, proposal, digest, accepted: inFlight });
    }
    const ballot = this.#ballot;
    if (!ballot || ballot.signature) return;
    if (ballot.accepted && !inFlight?.prepared) {
      if (this.#preparedBy(ballot).length + 1 < state.quorum) return;
      state.markPrepared();
    }
    if (this.#sign(ballot)) state.broadcast({ commit: commitOf(ballot) });
  }

  /** Fabric expects the commit under the view in which the proposal was made. */
  commitInFlight(proposal: Proposal): void {
    const metadata = metadataOf(proposal);
    if (metadata?.latestSequence !== this.#state.sequence) return;
    const digest = digestOf(proposal);
    if (this.#ballot?.digest === digest && !this.#ballot.accepted) return;
    this.#open({ view: metadata.viewId, proposal, digest });
  }

  /** Another view has been promised or entered. */
  abandon(): void {
    this.#ballot = undefined;
  }

  advanced(): void {
    const ballot = this.#ballot;
    this.#previous = ballot?.proposal === this.#state.last.proposal ? ballot : undefined;
    this.#ballot = undefined;
  }

  resend(): void {
    const { now, activity } = this.#state;
    if (!this.#ballot || activity || now < this.#resend.at) return;
    const afterMs = Math.min(2 * this.#resend.afterMs, MAX_RESEND_MS);
    this.#resend = { at: now + afterMs, afterMs };
    this.#announce(this.#ballot);
  }

  /** Answers a vote on the last decision with this node's own, which can do no harm any more. */
  assist(from: bigint, vote: Prepare | Commit, kind: 'prepare' | 'commit'): void {
    const state = this.#state;
    if (vote.assist || vote.seq === 0n || vote.seq !== state.sequence - 1n) return;
    const ballot = (this.#previous ??= this.#lastBallot());
    if (vote.digest !== ballot.digest || vote.view !== ballot.view) return;
    if (state.now - (ballot.signedAt ?? -Infinity) < CROSSING_MS) return;
    const { view, seq, digest } = ballot;
    if (kind === 'prepare') state.send(from, { prepare: { view, seq, digest, assist: true } });
    else if (ballot.signature ?? (!state.activity && this.#sign(ballot))) {
      ballot.signedAt = undefined;
      state.send(from, { commit: { ...commitOf(ballot), assist: true } });
    }
  }

  #lastBallot(): Ballot {
    const { last, now } = this.#state;
    const { viewId: view, latestSequence: seq } = last.metadata;
    return { view, seq, proposal: last.proposal, digest: digestOf(last.proposal), openedAt: now };
  }

  #open(subject: Omit<Ballot, 'seq' | 'openedAt'>): void {
    const { sequence, now } = this.#state;
    this.#ballot = { ...subject, seq: sequence, openedAt: now };
    this.#resend = { at: now + FIRST_RESEND_MS, afterMs: FIRST_RESEND_MS };
    this.#announce(this.#ballot);
  }

  #announce(ballot: Ballot): void {
    const state = this.#state;
    const { view, seq, digest, accepted } = ballot;
    if (accepted && state.leader === state.id) {
      const haveIt = this.#preparedBy(ballot);
      const lackIt = state.membership.nodes.filter((id) => !haveIt.includes(id));
      state.broadcast({ prePrepare: accepted.offer }, lackIt);
    }
    if (accepted) state.broadcast({ prepare: { view, seq, digest } });
    if (ballot.signature) state.broadcast({ commit: commitOf(ballot) });
  }

  #preparedBy({ view, digest }: Ballot): bigint[] {
    return [...this.#votes.current.prepares]
      .filter(([, prepare]) => prepare.view === view && prepare.digest === digest)
      .map(([from]) => from);
  }

  #sign(ballot: Ballot): boolean {
    const { app, now } = this.#state;
    if (now < this.#signAt) return false;
    ballot.signature = app.signProposal(ballot.proposal);
    if (ballot.signature) ballot.signedAt = now;
    else this.#signAt = now + SIGN_RETRY_MS;
    return ballot.signature !== undefined;
  }
}

function commitOf({ view, seq, digest, signature }: Ballot): Commit {
  return { view, seq, digest, signature, assist: false };
}
