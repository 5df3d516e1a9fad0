import { setTimeout as sleep } from 'node:timers/promises';
import type { Build } from './builds.js';
import { Runner, type RunnerHost } from './runner.js';

/** How long after one peer's endorsement a client may still be asking for another's. */
const ENDORSEMENT_GAP_MS = 5000;
/** Past this, a call has long been given up by its peer. */
const MAX_RETIREMENT_MS = 60_000;
const IDLE_POLL_MS = 100;
const MAX_REMEMBERED_TRANSACTIONS = 50_000;

/** One peer's place at a contract. Peers of one organisation have one each. */
export interface Seat {
  readonly mspId: string;
}

/** One build in service: a runner for each peer, and the transactions that it has begun. */
export class Version {
  private readonly runners = new Map<Seat, Runner>();
  /** Oldest first. */
  private readonly transactions = new Set<string>();
  private readonly stopping = new AbortController();
  private readonly leaving = new Set<Promise<void>>();
  private calls = 0;
  private lastCallAt = -Infinity;

  constructor(
    readonly build: Build,
    private readonly host: RunnerHost,
  ) {}

  get stopped(): boolean {
    return this.stopping.signal.aborted;
  }

  /** Resolves once the code has registered for each of `seats`. */
  async start(seats: readonly Seat[]): Promise<void> {
    await Promise.all(seats.map((seat) => this.runnerAt(seat).started));
  }

  hasBegun(txId: string): boolean {
    return !this.stopped && this.transactions.has(txId);
  }

  /** Counts `work` as a call of this version, and the transaction as its own from here on. */
  async serve(seat: Seat, txId: string, work: (runner: Runner) => Promise<void>): Promise<void> {
    this.remember(txId);
    this.calls++;
    try {
      await work(this.runnerAt(seat));
    } finally {
      this.calls--;
      this.lastCallAt = performance.now();
    }
  }

  /** Stops once no transaction that it began can still need it. */
  async retire(): Promise<void> {
    const deadline = performance.now() + MAX_RETIREMENT_MS;
    const gapMs = this.runners.size > 1 ? ENDORSEMENT_GAP_MS : 0;
    const isNeeded = (): boolean => this.calls > 0 || performance.now() < this.lastCallAt + gapMs;
    const { signal } = this.stopping;
    while (!this.stopped && isNeeded() && performance.now() < deadline) {
      await sleep(IDLE_POLL_MS, undefined, { signal }).catch(() => undefined);
    }
    await this.stop(new Error('newer code has replaced it'));
  }

  async stop(reason: Error): Promise<void> {
    this.stopping.abort(reason);
    const stops = [...this.runners.values()].map((runner) => runner.stop(reason));
    await Promise.all([...stops, ...this.leaving]);
  }

  private runnerAt(seat: Seat): Runner {
    this.stopping.signal.throwIfAborted();
    const last = this.runners.get(seat);
    if (last && !last.ended) return last;
    if (last) {
      const gone = last.stop(new Error('it has ended')).finally(() => this.leaving.delete(gone));
      this.leaving.add(gone);
    }
    const runner = new Runner(this.build, seat.mspId, this.host);
    this.runners.set(seat, runner);
    return runner;
  }

  /** Forgets by halves, since taking the first of a large Set again and again is slow. */
  private remember(txId: string): void {
    if (this.transactions.add(txId).size <= 2 * MAX_REMEMBERED_TRANSACTIONS) return;
    for (const old of this.transactions) {
      if (this.transactions.size <= MAX_REMEMBERED_TRANSACTIONS) break;
      this.transactions.delete(old);
    }
  }
}
