// The leader's part: when to cut a batch, and the pre-prepare for it.
import type { State } from '../state.js';
import { nextMetadata } from './succession.js';

export class Proposer {
  readonly #state: State;
  /** When the oldest request that has been in no batch arrived. */
  #waitingSince: number | undefined;
  #wakeAt: number | undefined;

  constructor(state: State) {
    this.#state = state;
  }

  /** A request has entered the pool. */
  added(): void {
    const state = this.#state;
    if (this.#waitingSince === undefined || state.pool.size === 1) this.#waitingSince = state.now;
  }

  /** A timer may fire early, so a tick renews the wish to be woken. */
  tick(): void {
    this.#wakeAt = undefined;
  }

  /** Returns whether it has proposed. The time for a batch runs while the one before is decided. */
  propose(): boolean {
    const state = this.#state;
    if (state.pool.size === 0 || !state.isOpen || state.leader !== state.id) return false;
    if (!state.pool.hasFullBatch() && !this.#isDue()) return false;
    const requests = state.pool.batch();
    if (requests.length === state.pool.size) this.#waitingSince = undefined;
    const { metadata, previous } = nextMetadata(state);
    const proposal = state.app.assemble(metadata, requests);
    state.accept({
      view: state.view,
      seq: state.sequence,
      proposal,
      prevCommitSignatures: previous,
    });
    return true;
  }

  #isDue(): boolean {
    const { now, membership, options } = this.#state;
    if (this.#waitingSince === undefined) return true;
    const due = this.#waitingSince + membership.settings.requestBatchMaxIntervalMs;
    if (now >= due) return true;
    if (this.#wakeAt !== due) options.wakeIn(Math.ceil(due - now));
    this.#wakeAt = due;
    return false;
  }
}
