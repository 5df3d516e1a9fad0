import type { Counter, Family, Histogram, Metrics } from '../metrics.js';
import { statusName, type Status } from './status.js';

type MethodLabel = 'service' | 'method';
type OutcomeLabel = MethodLabel | 'code';

const METHOD_LABELS = ['service', 'method'] as const;
const OUTCOME_LABELS = [...METHOD_LABELS, 'code'] as const;

/** Fabric's `grpc_server_*` metrics for one method. A series appears with its first call. */
export class MethodMeter {
  readonly #metrics: Metrics;
  readonly #kind: 'unary' | 'stream';
  readonly #labels: Record<MethodLabel, string>;
  readonly #completed: Family<OutcomeLabel, Counter>;
  readonly #duration: Family<OutcomeLabel, Histogram>;
  readonly #outcomes = new Map<Status, { completed: Counter; duration: Histogram }>();
  readonly started: () => void;

  constructor(metrics: Metrics, kind: 'unary' | 'stream', service: string, method: string) {
    this.#metrics = metrics;
    this.#kind = kind;
    this.#labels = { service: service.replaceAll('.', '_'), method };
    this.started = this.#counter('requests_received', `Calls of ${kind} methods that began.`);
    this.#completed = metrics.counter({
      name: `grpc_server_${kind}_requests_completed`,
      help: `Calls of ${kind} methods that ended, by status.`,
      labels: OUTCOME_LABELS,
    });
    this.#duration = metrics.histogram({
      name: `grpc_server_${kind}_request_duration`,
      help: `Seconds that calls of ${kind} methods took.`,
      labels: OUTCOME_LABELS,
    });
  }

  finished(code: Status, elapsedMs: number): void {
    let outcome = this.#outcomes.get(code);
    if (!outcome) {
      const labels = { ...this.#labels, code: statusName(code) };
      outcome = { completed: this.#completed.with(labels), duration: this.#duration.with(labels) };
      this.#outcomes.set(code, outcome);
    }
    outcome.completed.add();
    outcome.duration.observe(elapsedMs / 1000);
  }

  /** Returns a function that counts one message of a stream. */
  messages(direction: 'received' | 'sent'): () => void {
    return this.#counter(`messages_${direction}`, `Messages ${direction} on streams.`);
  }

  #counter(suffix: string, help: string): () => void {
    const name = `grpc_server_${this.#kind}_${suffix}`;
    const family = this.#metrics.counter({ name, help, labels: METHOD_LABELS });
    let series: Counter | undefined;
    return () => (series ??= family.with(this.#labels)).add();
  }
}
