import { Rejection } from '../../deliver/rejection.js';
import { Status } from '../../wire/pb/common.js';
import type { ChainReport } from './consensus.js';

export const STOPPING = 'the channel is stopping';

/** Whether a chain still runs, and if not, why. */
export class ChainState {
  readonly #stopped = new AbortController();
  #failure: string | undefined;

  /** Aborts with the `Rejection` that clients are given from then on. */
  get stopped(): AbortSignal {
    return this.#stopped.signal;
  }

  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  stop(): void {
    this.#stopped.abort(new Rejection(Status.SERVICE_UNAVAILABLE, STOPPING));
  }

  /** Stops it too. The first reason stands. */
  fail(reason: string): void {
    this.#failure ??= reason;
    const info = `the channel has stopped: ${reason}`;
    this.#stopped.abort(new Rejection(Status.SERVICE_UNAVAILABLE, info));
  }

  report(consensusRelation: ChainReport['consensusRelation'] = 'consenter'): ChainReport {
    const reason = this.#failure;
    if (reason !== undefined) return { consensusRelation, status: 'failed', reason };
    return { consensusRelation, status: this.stopped.aborted ? 'inactive' : 'active' };
  }
}
