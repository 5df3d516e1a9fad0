// Notices that the others have moved on. Decisions are fetched by a sync, during which this node
// does not vote, so hearsay only leads to a question: SmartBFT's state transfer.
import type { Commit, StateTransferResponse } from '../../../../../wire/pb/bft.js';
import type { State } from '../state.js';

/** How long a node that is behind may try to get on by the messages that it has. */
const FIRST_PATIENCE_MS = 1500;
const MAX_PATIENCE_MS = 24_000;

export interface CatchUpActions {
  sync(): void;
  enter(view: bigint): void;
}

export class CatchUp {
  readonly #state: State;
  readonly #actions: CatchUpActions;
  /** The highest sequence that each node has signed or says that it has decided. */
  readonly #reached = new Map<bigint, bigint>();
  readonly #answers = new Map<bigint, StateTransferResponse>();
  #suspected = false;
  #behindSince: number | undefined;
  #patienceMs = FIRST_PATIENCE_MS;
  #askedAt = -Infinity;
  #askWanted = true;

  constructor(state: State, actions: CatchUpActions) {
    this.#state = state;
    this.#actions = actions;
  }

  /** Asks the others where they stand, at most once in a `CollectTimeout`. */
  ask(): void {
    this.#askWanted = true;
  }

  /** The leader claims to be ahead, and may be the only node that is. */
  suspect(): void {
    this.#suspected = true;
  }

  answer(to: bigint): void {
    const { view: viewNum, reachedSequence: sequence } = this.#state;
    this.#state.send(to, { stateTransferResponse: { viewNum, sequence } });
  }

  answered(from: bigint, answer: StateTransferResponse): void {
    this.#answers.set(from, answer);
    this.#note(from, answer.sequence - 1n);
    this.#followView();
  }

  sawCommit(from: bigint, { view, seq }: Commit): void {
    this.#note(from, seq);
    if (view > this.#state.view) this.ask();
  }

  advanced(): void {
    const { nodes } = this.#state.membership;
    for (const held of [this.#reached, this.#answers]) {
      for (const id of held.keys()) if (!nodes.includes(id)) held.delete(id);
    }
    this.#suspected = false;
    this.#behindSince = undefined;
    this.#patienceMs = FIRST_PATIENCE_MS;
  }

  synced(fruitful: boolean): void {
    this.#suspected = false;
    this.#behindSince = undefined;
    if (!fruitful) this.#patienceMs = Math.min(2 * this.#patienceMs, MAX_PATIENCE_MS);
    this.ask();
  }

  /** `working` says that this node is busy with the next proposal, and so not stuck. */
  tick(working: boolean): void {
    const state = this.#state;
    const { now, membership } = state;
    const unanswered = this.#answers.size + 1 < state.quorum;
    if (
      (this.#askWanted || unanswered) &&
      now - this.#askedAt >= membership.settings.collectTimeoutMs
    ) {
      this.#askWanted = false;
      this.#askedAt = now;
      state.broadcast({ stateTransferRequest: {} });
    }
    if (state.activity) return;
    this.#followView();
    if (working || !this.#isBehind()) this.#behindSince = undefined;
    else if (now - (this.#behindSince ??= now) >= this.#patienceMs) this.#actions.sync();
  }

  #isBehind(): boolean {
    const { sequence, faults, hasLostDecisions } = this.#state;
    const ahead = [...this.#reached.values()].filter((reached) => reached >= sequence);
    return this.#suspected || hasLostDecisions || ahead.length > faults;
  }

  /**
   * Enters a view that an honest node has entered, but only with every decision that the node had:
   * a view settles the fate of the sequences from its first on, and of no earlier one.
   */
  #followView(): void {
    const { view, promisedView, sequence, faults, activity } = this.#state;
    if (activity) return;
    const views = [...this.#answers.values()]
      .filter((answer) => answer.sequence <= sequence)
      .map(({ viewNum }) => viewNum)
      .filter((other) => other > view && other >= promisedView);
    const vouched = views.find((one) => views.filter((other) => other === one).length > faults);
    if (vouched !== undefined) this.#actions.enter(vouched);
  }

  #note(from: bigint, seq: bigint): void {
    if (seq > (this.#reached.get(from) ?? 0n)) this.#reached.set(from, seq);
  }
}
