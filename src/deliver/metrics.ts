import type { Counter, Family, Metrics } from '../runtime/metrics.js';

const LABELS = ['channel', 'filtered', 'data_type'] as const;
type Label = (typeof LABELS)[number];

export interface RequestMeter {
  readonly blocksSent: Counter;
  completed(success: boolean): void;
}

export class DeliverMetrics {
  readonly streamsOpened: Counter;
  readonly streamsClosed: Counter;
  readonly #received: Family<Label, Counter>;
  readonly #completed: Family<Label | 'success', Counter>;
  readonly #blocksSent: Family<Label, Counter>;

  constructor(metrics: Metrics) {
    this.streamsOpened = metrics
      .counter({ name: 'deliver_streams_opened', help: 'Deliver streams opened.' })
      .with({});
    this.streamsClosed = metrics
      .counter({ name: 'deliver_streams_closed', help: 'Deliver streams closed.' })
      .with({});
    this.#received = metrics.counter({
      name: 'deliver_requests_received',
      help: 'Seek requests received for a known channel.',
      labels: LABELS,
    });
    this.#completed = metrics.counter({
      name: 'deliver_requests_completed',
      help: 'Seek requests that have ended.',
      labels: [...LABELS, 'success'],
    });
    this.#blocksSent = metrics.counter({
      name: 'deliver_blocks_sent',
      help: 'Blocks sent to Deliver clients.',
      labels: LABELS,
    });
  }

  /** Counts a request, and returns the means to count its progress. */
  received(channel: string, dataType: string): RequestMeter {
    const labels = {
      channel,
      filtered: String(dataType === 'filtered_block'),
      data_type: dataType,
    };
    this.#received.with(labels).add();
    return {
      blocksSent: this.#blocksSent.with(labels),
      completed: (success) => this.#completed.with({ ...labels, success: String(success) }).add(),
    };
  }
}
