// Signs of life: the leader gives them, and a follower complains when they stop.
import type { HeartBeat } from '../../../../../wire/pb/bft.js';
import type { CatchUp } from './catch-up.js';
import type { State } from '../state.js';

export class Heartbeats {
  readonly #state: State;
  readonly #catchUp: CatchUp;
  readonly #complain: (reason: string) => void;
  /** Of the last sign of life, given or seen. */
  #lastAt: number;
  #resigned = false;
  /** The sequence at which an ambiguous heartbeat has already led to a sync. */
  #doubted = 0n;

  constructor(state: State, catchUp: CatchUp, complain: (reason: string) => void) {
    this.#state = state;
    this.#catchUp = catchUp;
    this.#complain = complain;
    this.#lastAt = state.now;
  }

  get hasResigned(): boolean {
    return this.#resigned && !this.#state.isChangingView;
  }

  /** A decision has been made, or a view entered. */
  reset(): void {
    this.#lastAt = this.#state.now;
    this.#resigned = false;
  }

  /** A leader that cannot get its own requests decided falls silent, to be replaced. */
  resign(): void {
    this.#resigned = true;
  }

  /** Any vote of the leader's in the view counts as a heartbeat. */
  heard(from: bigint, view: bigint): void {
    const state = this.#state;
    if (view === state.view && from === state.leader) this.#lastAt = state.now;
  }

  step(from: bigint, { view, seq }: HeartBeat): void {
    const state = this.#state;
    if (view < state.view) return state.send(from, { heartBeatResponse: { view: state.view } });
    if (view > state.view || seq >= state.sequence) this.#catchUp.ask();
    if (view > state.view || from !== state.leader) return;
    this.#lastAt = state.now;
    // A leader names its last decision, or the next sequence if it has made none since it began.
    const isDoubtful = seq === state.sequence && state.decisionsInView > 0n && seq > this.#doubted;
    if (isDoubtful) this.#doubted = seq;
    if (isDoubtful || seq > state.sequence) this.#catchUp.suspect();
  }

  tick(): void {
    const state = this.#state;
    const { now, view, leader, sequence } = state;
    const { leaderHeartbeatTimeoutMs: timeoutMs, leaderHeartbeatCount } = state.membership.settings;
    if (state.isChangingView) return;
    if (leader !== state.id) {
      if (now - this.#lastAt < timeoutMs) return;
      this.#catchUp.ask();
      this.#complain(`the leader, ${leader}, has been silent for ${timeoutMs} ms`);
    } else {
      if (this.#resigned || (now - this.#lastAt) * leaderHeartbeatCount < timeoutMs) return;
      const seq = state.decisionsInView > 0n ? sequence - 1n : sequence;
      state.broadcast({ heartBeat: { view, seq } });
    }
    this.#lastAt = now;
  }
}
