import type { Counter, Family, Histogram, Metrics } from '../../runtime/metrics.js';
import { HeaderType, Status } from '../../wire/pb/common.js';

const LABELS = ['channel', 'type', 'status'] as const;
type Label = (typeof LABELS)[number];

/** What is known of one message's passage. Times come from `performance.now()`. */
export interface Passage {
  readonly arrivedAtMs: number;
  admittedAtMs?: number;
  /** Only a channel that exists, since strangers must not be able to create series. */
  channel?: string;
  type?: HeaderType;
}

export class BroadcastMetrics {
  readonly #enabled: boolean;
  readonly #validateSeconds: Family<Label, Histogram>;
  readonly #enqueueSeconds: Family<Label, Histogram>;
  readonly #processed: Family<Label, Counter>;

  constructor(metrics: Metrics) {
    this.#enabled = metrics.enabled;
    this.#validateSeconds = metrics.histogram({
      name: 'broadcast_validate_duration',
      help: 'Seconds from reading a message to the verdict on it.',
      labels: LABELS,
    });
    this.#enqueueSeconds = metrics.histogram({
      name: 'broadcast_enqueue_duration',
      help: 'Seconds that an admitted message waited for consensus to take it.',
      labels: LABELS,
    });
    this.#processed = metrics.counter({
      name: 'broadcast_processed_count',
      help: 'Messages answered.',
      labels: LABELS,
    });
  }

  record({ arrivedAtMs, admittedAtMs, channel, type }: Passage, status: Status): void {
    if (!this.#enabled) return;
    const labels = {
      channel: channel ?? 'unknown',
      type: type !== undefined && type in HeaderType ? HeaderType[type] : 'unknown',
      status: Status[status],
    };
    const nowMs = performance.now();
    this.#processed.with(labels).add();
    this.#validateSeconds.with(labels).observe(((admittedAtMs ?? nowMs) - arrivedAtMs) / 1000);
    if (admittedAtMs === undefined) return;
    this.#enqueueSeconds.with(labels).observe((nowMs - admittedAtMs) / 1000);
  }
}
