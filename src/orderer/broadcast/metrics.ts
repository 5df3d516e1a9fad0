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

/** The series of one kind of outcome. */
interface Outcome {
  readonly channel: string | undefined;
  readonly type: HeaderType | undefined;
  readonly status: Status;
  readonly processed: Counter;
  readonly validateSeconds: Histogram;
  readonly enqueueSeconds: Histogram;
}

export class BroadcastMetrics {
  readonly #enabled: boolean;
  readonly #validateSeconds: Family<Label, Histogram>;
  readonly #enqueueSeconds: Family<Label, Histogram>;
  readonly #processed: Family<Label, Counter>;
  /** Most messages fare as the one before did. */
  #last: Outcome | undefined;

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

  record(passage: Passage, status: Status): void {
    if (!this.#enabled) return;
    const { arrivedAtMs, admittedAtMs } = passage;
    const outcome = (this.#last = this.#outcome(passage, status));
    const nowMs = performance.now();
    outcome.processed.add();
    outcome.validateSeconds.observe(((admittedAtMs ?? nowMs) - arrivedAtMs) / 1000);
    if (admittedAtMs !== undefined) outcome.enqueueSeconds.observe((nowMs - admittedAtMs) / 1000);
  }

  #outcome({ channel, type }: Passage, status: Status): Outcome {
    const last = this.#last;
    if (last?.status === status && last.channel === channel && last.type === type) return last;
    const labels = {
      channel: channel ?? 'unknown',
      type: type !== undefined && type in HeaderType ? HeaderType[type] : 'unknown',
      status: Status[status],
    };
    return {
      channel,
      type,
      status,
      processed: this.#processed.with(labels),
      validateSeconds: this.#validateSeconds.with(labels),
      enqueueSeconds: this.#enqueueSeconds.with(labels),
    };
  }
}
