export interface MetricDefinition<Label extends string> {
  /** The full name as Prometheus shows it, such as `ledger_blockchain_height`. */
  readonly name: string;
  readonly help: string;
  readonly labels?: readonly Label[];
}

export interface HistogramDefinition<Label extends string> extends MetricDefinition<Label> {
  /** Upper bounds. The default suits durations in seconds, from 5 ms to 10 s. */
  readonly buckets?: readonly number[];
}

export interface Counter {
  add(amount?: number): void;
}

export interface Gauge {
  set(value: number): void;
  add(amount: number): void;
}

export interface Histogram {
  observe(value: number): void;
}

/**
 * A metric with one series for each set of label values. Keep the result of `with` on hot paths,
 * and never pass label values that a stranger can choose freely: every series lives forever.
 */
export type Family<Label extends string, Series> = {
  with(labels: Readonly<Record<Label, string>>): Series;
};

/** The metrics of one node. Defining a name again returns the same metric. */
export interface Metrics {
  /** False when nothing is recorded, so that a hot path can skip measuring. */
  readonly enabled: boolean;
  readonly provider: 'disabled' | 'prometheus' | 'statsd';
  counter<Label extends string = never>(metric: MetricDefinition<Label>): Family<Label, Counter>;
  gauge<Label extends string = never>(metric: MetricDefinition<Label>): Family<Label, Gauge>;
  histogram<Label extends string = never>(
    metric: HistogramDefinition<Label>,
  ): Family<Label, Histogram>;
  /** Runs `update` before each scrape, for values that are cheaper to read than to track. */
  beforeScrape(update: () => void): void;
  /** Every metric in Prometheus's text format, or StatsD's lines for the time since the last call. */
  scrape(): Promise<string>;
}

const ignore = (): void => undefined;
const IGNORED_SERIES = { add: ignore, set: ignore, observe: ignore };
const IGNORED_FAMILY = { with: (): typeof IGNORED_SERIES => IGNORED_SERIES };

export const disabledMetrics: Metrics = {
  enabled: false,
  provider: 'disabled',
  counter: () => IGNORED_FAMILY,
  gauge: () => IGNORED_FAMILY,
  histogram: () => IGNORED_FAMILY,
  beforeScrape: ignore,
  scrape: () => Promise.resolve(''),
};

/** Makes a node's metrics for its `provider` setting. Its code loads only when it is used. */
export async function createMetrics(provider: string): Promise<Metrics> {
  if (provider === 'statsd') return new (await import('./monitoring/statsd.js')).StatsdMetrics();
  if (provider !== 'prometheus') return disabledMetrics;
  const { PrometheusMetrics } = await import('./monitoring/prometheus.js');
  return new PrometheusMetrics();
}
