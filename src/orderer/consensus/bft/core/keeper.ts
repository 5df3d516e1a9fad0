// Moves the ledger on, by a decision or by a sync, one thing at a time.
import type { Decision, Ledger } from './application.js';
import { metadataOf } from './proposal.js';
import { checkpointOf, type State } from './state.js';

export interface KeeperEvents {
  advanced(reconfigured: boolean): void;
  synced(fruitful: boolean): void;
}

interface Due {
  readonly decision: Decision;
  /** When this node began to vote on it, if it has checked every signature in its own tally. */
  readonly talliedSince?: number;
}

export class Keeper {
  readonly #state: State;
  readonly #events: KeeperEvents;
  #due: Due | undefined;
  #syncWanted = false;

  constructor(state: State, events: KeeperEvents) {
    this.#state = state;
    this.#events = events;
  }

  deliver(decision: Decision, talliedSince?: number): void {
    if (this.#isNext(decision)) this.#due = { decision, talliedSince };
    this.work();
  }

  sync(): void {
    if (this.#state.activity !== 'syncing') this.#syncWanted = true;
  }

  /** Starts what has been waiting, if the ledger is free. */
  work(): void {
    if (this.#state.activity) return;
    const due = this.#due;
    this.#due = undefined;
    if (due && this.#isNext(due.decision)) this.#store(due);
    else if (this.#syncWanted) this.#fetch();
  }

  #isNext({ proposal }: Decision): boolean {
    return metadataOf(proposal)?.latestSequence === this.#state.sequence;
  }

  #store({ decision, talliedSince }: Due): void {
    const state = this.#state;
    const began = this.#begin('delivering');
    const ids = state.app.requestIds(decision.proposal);
    const arrivals = state.pool.decided(ids, began);
    state.ask(
      () => state.app.deliver(decision),
      (membership) => {
        state.options.onEvent?.({
          kind: 'decided',
          requests: ids.length,
          bytes: sizeOf(decision),
          processingMs: began - (talliedSince ?? began),
          pooledMs: arrivals.map((arrivedAt) => began - arrivedAt),
          saveMs: state.now - began,
        });
        this.#settle({ last: decision, membership }, talliedSince !== undefined);
      },
      // The decision may bear this node's signature, which the log must first account for.
      true,
    );
  }

  #fetch(): void {
    const state = this.#state;
    this.#syncWanted = false;
    this.#begin('syncing');
    state.ask(
      (signal) => state.app.sync(signal, (ids) => state.pool.decided(ids, state.now)),
      (ledger) => {
        const fruitful = checkpointOf(ledger.last).metadata.latestSequence >= state.sequence;
        if (fruitful) this.#settle(ledger, false);
        else state.activity = undefined;
        state.options.onEvent?.({ kind: 'synced' });
        this.#events.synced(fruitful);
      },
    );
  }

  #begin(activity: State['activity']): number {
    this.#state.activity = activity;
    this.#state.epoch++;
    return this.#state.now;
  }

  /** Under a new configuration, nothing is proposed or taken on trust until the pool is sifted. */
  #settle({ last, membership }: Ledger, verified: boolean): void {
    const state = this.#state;
    const reconfigured = membership.verificationSequence !== state.membership.verificationSequence;
    const finish = (): void => {
      state.last = checkpointOf(last);
      state.lastIsVerified = verified;
      state.membership = membership;
      state.activity = undefined;
      this.#events.advanced(reconfigured);
    };
    if (!reconfigured) return finish();
    const requests = state.pool.all();
    state.ask(
      () => state.app.recheckRequests(requests),
      (valid) => {
        for (const [index, { id }] of requests.entries()) if (!valid[index]) state.pool.drop(id);
        state.pool.configure(membership.settings);
        state.options.onEvent?.({ kind: 'reconfigured' });
        finish();
      },
    );
  }
}

function sizeOf({ proposal: { header, payload, metadata }, signatures }: Decision): number {
  const signed = signatures.reduce((sum, { value, msg }) => sum + value.length + msg.length, 0);
  return header.length + payload.length + metadata.length + signed;
}
