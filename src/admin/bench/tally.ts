// What a benchmark has measured so far, in memory that does not grow with its length.
import { createHistogram } from 'node:perf_hooks';
import type { CallFailure } from './calls.js';

const MAX_EXAMPLE_CHARS = 500;

export type Latencies = Readonly<Record<'min' | 'mean' | 'p50' | 'p90' | 'p99' | 'max', number>>;

export interface FailureCount extends Pick<CallFailure, 'step' | 'code'> {
  readonly count: number;
  /** The message of the first. */
  readonly example: string;
}

export interface BenchReport {
  readonly seconds: number;
  readonly succeeded: number;
  readonly failed: number;
  /** Of the calls that succeeded. */
  readonly perSecond: number;
  /** Of the calls that succeeded, to three significant figures. Null if none did. */
  readonly latencyMs: Latencies | null;
  /** The commonest first. */
  readonly failures: readonly FailureCount[];
}

export class Tally {
  readonly #started = performance.now();
  readonly #microseconds = createHistogram();
  readonly #failures = new Map<string, FailureCount>();

  succeeded(ms: number): void {
    this.#microseconds.record(Math.max(1, Math.round(ms * 1000)));
  }

  failed({ step, code, message }: CallFailure): void {
    const kind = `${step} ${code}`;
    const example = message.slice(0, MAX_EXAMPLE_CHARS);
    const before = this.#failures.get(kind) ?? { step, code, count: 0, example };
    this.#failures.set(kind, { ...before, count: before.count + 1 });
  }

  report(): BenchReport {
    const seconds = (performance.now() - this.#started) / 1000;
    const succeeded = this.#microseconds.count;
    const failures = [...this.#failures.values()].sort((a, b) => b.count - a.count);
    return {
      seconds,
      succeeded,
      failed: failures.reduce((sum, { count }) => sum + count, 0),
      perSecond: succeeded / seconds,
      latencyMs: succeeded > 0 ? this.#latencies() : null,
      failures,
    };
  }

  #latencies(): Latencies {
    const { min, mean, max } = this.#microseconds;
    const percentile = (rank: number): number => this.#microseconds.percentile(rank) / 1000;
    return {
      min: min / 1000,
      mean: Math.round(mean) / 1000,
      p50: percentile(50),
      p90: percentile(90),
      p99: percentile(99),
      max: max / 1000,
    };
  }
}
