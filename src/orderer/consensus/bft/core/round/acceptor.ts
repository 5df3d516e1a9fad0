// A follower's part: whether to accept what the leader proposes.
import type { Verdict } from '../application.js';
import type { Offer, State } from '../state.js';
import { objectionTo, uncheckedPrevious } from './succession.js';
import type { HeldOffer, Votes } from './votes.js';

export class Acceptor {
  readonly #state: State;
  readonly #votes: Votes;
  readonly #onRefusal: (reason: string) => void;
  #checking = false;

  constructor(state: State, votes: Votes, onRefusal: (reason: string) => void) {
    this.#state = state;
    this.#votes = votes;
    this.#onRefusal = onRefusal;
  }

  get isChecking(): boolean {
    return this.#checking;
  }

  consider(): void {
    const state = this.#state;
    const held = this.#checking ? undefined : this.#candidate();
    if (!held) return;
    const objection = objectionTo(state, held.offer);
    if (objection !== undefined) return this.#refuse(held, objection);
    const { epoch } = state;
    this.#checking = true;
    state.ask(this.#checkOf(held.offer), (verdict) => {
      this.#checking = false;
      if (state.epoch !== epoch || this.#candidate() !== held) return;
      if (verdict.valid) state.accept(held.offer);
      else this.#refuse(held, verdict.reason);
    });
  }

  #candidate(): HeldOffer | undefined {
    const state = this.#state;
    if (!state.isOpen) return undefined;
    const held = this.#votes.current.offers.get(state.leader);
    return held?.offer.view === state.view && !held.refused ? held : undefined;
  }

  #checkOf(offer: Offer): () => Promise<Verdict> {
    const { app, last, pool } = this.#state;
    const previous = uncheckedPrevious(this.#state, offer);
    return async () => {
      const [verdict, genuine] = await Promise.all([
        app.verifyProposal(offer.proposal, (id) => pool.get(id)?.bytes),
        previous.length > 0 ? app.verifyCommits(last.proposal, previous) : [],
      ]);
      const forged = previous.find((_, index) => !genuine[index]);
      if (!forged) return verdict;
      return {
        valid: false,
        reason: `it has a false signature of ${forged.signer} on the last decision`,
      };
    };
  }

  #refuse(held: HeldOffer, reason: string): void {
    const { options, leader, view, sequence } = this.#state;
    held.refused = true;
    options.note('warn', "Refused the leader's proposal", { leader, view, sequence, reason });
    this.#onRefusal(`the leader's proposal is invalid: ${reason}`);
  }
}
