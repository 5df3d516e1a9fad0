// Counts commits. A quorum of signatures decides a proposal whether or not this node voted for it,
// so a node that has left the view, or cannot sign, still keeps up.
import type { Proposal } from '../../../../../wire/pb/bft.js';
import type { Decision } from '../application.js';
import { digestOf } from '../proposal.js';
import type { State } from '../state.js';
import type { Ballot } from './voter.js';
import type { HeldCommit, Votes } from './votes.js';

export class Tally {
  readonly #state: State;
  readonly #votes: Votes;
  #checking = false;

  constructor(state: State, votes: Votes) {
    this.#state = state;
    this.#votes = votes;
  }

  /** The decision, once there is one. Until then, has as few signatures checked as could make it. */
  count(ballot: Ballot | undefined): Decision | undefined {
    if (this.#checking || this.#state.activity) return undefined;
    const commits = this.#leadingCommits(ballot);
    const proposal = commits?.[0] && this.#proposalNamed(commits[0].digest, ballot);
    if (!commits || !proposal) return undefined;
    const unchecked = commits.filter(({ verified }) => !verified);
    if (unchecked.length > 0) return void this.#check(proposal, unchecked);
    const signatures = commits.map(({ signature }) => signature);
    return { proposal, signatures: signatures.sort((a, b) => (a.signer < b.signer ? -1 : 1)) };
  }

  /** Exactly a quorum of commits with one digest, the checked ones first. */
  #leadingCommits(ballot: Ballot | undefined): HeldCommit[] | undefined {
    const { quorum } = this.#state;
    const all = [...this.#votes.current.commits.values()];
    if (ballot?.signature) {
      all.push({ digest: ballot.digest, signature: ballot.signature, verified: true });
    }
    if (all.length < quorum) return undefined;
    all.sort((a, b) => Number(b.verified) - Number(a.verified));
    for (const digest of new Set(all.map((commit) => commit.digest))) {
      const alike = all.filter((commit) => commit.digest === digest);
      if (alike.length >= quorum) return alike.slice(0, quorum);
    }
    return undefined;
  }

  #proposalNamed(digest: string, ballot: Ballot | undefined): Proposal | undefined {
    const own = [ballot, this.#state.inFlight].find((known) => known?.digest === digest);
    if (own) return own.proposal;
    for (const held of this.#votes.current.offers.values()) {
      // The digest does not cover such fields, and no block has them.
      if (held.offer.proposal.unknownFields) continue;
      held.digest ??= digestOf(held.offer.proposal);
      if (held.digest === digest) return held.offer.proposal;
    }
    return undefined;
  }

  #check(proposal: Proposal, unchecked: readonly HeldCommit[]): void {
    const state = this.#state;
    const { epoch } = state;
    const { commits } = this.#votes.current;
    const signatures = unchecked.map(({ signature }) => signature);
    this.#checking = true;
    state.ask(
      () => state.app.verifyCommits(proposal, signatures),
      (genuine) => {
        this.#checking = false;
        if (state.epoch !== epoch) return;
        for (const [index, commit] of unchecked.entries()) {
          const { signer } = commit.signature;
          commit.verified = genuine[index] === true;
          if (commit.verified) continue;
          if (commits.get(signer) === commit) commits.delete(signer);
          state.options.note('warn', 'Dropped a commit with a false signature', { from: signer });
        }
      },
    );
  }
}
