import * as prometheus from 'prom-client';
import type {
  Counter,
  Family,
  Gauge,
  Histogram,
  HistogramDefinition,
  MetricDefinition,
  Metrics,
} from './metrics.js';

interface Configuration {
  name: string;
  help: string;
  labelNames: readonly string[];
  registers: prometheus.Registry[];
}

/** Metrics on prom-client, in a registry of their own. */
export class PrometheusMetrics implements Metrics {
  readonly enabled = true;
  readonly #registry = new prometheus.Registry();
  readonly #families = new Map<string, unknown>();
  readonly #updates: (() => void)[] = [];
  readonly #counterReports: (() => void)[] = [];

  counter<Label extends string>(metric: MetricDefinition<Label>): Family<Label, Counter> {
    return this.#define(`counter ${metric.name}`, () => {
      const counter = new prometheus.Counter(this.#configure(metric));
      return family(metric, (labels) => {
        // prom-client hashes the labels on every increment, so it is told only at a scrape.
        let unreported = 0;
        this.#counterReports.push(() => {
          counter.inc(labels, unreported);
          unreported = 0;
        });
        return { add: (amount = 1) => void (unreported += amount) };
      });
    });
  }

  gauge<Label extends string>(metric: MetricDefinition<Label>): Family<Label, Gauge> {
    return this.#define(`gauge ${metric.name}`, () => {
      const gauge = new prometheus.Gauge(this.#configure(metric));
      return family(metric, (labels) => ({
        set: (value) => gauge.set(labels, value),
        add: (amount) => gauge.inc(labels, amount),
      }));
    });
  }

  histogram<Label extends string>(metric: HistogramDefinition<Label>): Family<Label, Histogram> {
    return this.#define(`histogram ${metric.name}`, () => {
      const buckets = metric.buckets && { buckets: [...metric.buckets] };
      const histogram = new prometheus.Histogram({ ...this.#configure(metric), ...buckets });
      return family(metric, (labels) => histogram.labels(labels));
    });
  }

  beforeScrape(update: () => void): void {
    this.#updates.push(update);
  }

  async scrape(): Promise<string> {
    for (const update of this.#updates) update();
    for (const report of this.#counterReports) report();
    return this.#registry.metrics();
  }

  #configure({ name, help, labels = [] }: MetricDefinition<string>): Configuration {
    return { name, help, labelNames: labels, registers: [this.#registry] };
  }

  #define<Defined>(key: string, create: () => Defined): Defined {
    if (!this.#families.has(key)) this.#families.set(key, create());
    return this.#families.get(key) as Defined;
  }
}

function family<Label extends string, Series>(
  { labels: names = [] }: MetricDefinition<Label>,
  create: (labels: Record<string, string>) => Series,
): Family<Label, Series> {
  const known = new Map<string, Series>();
  return {
    with: (labels) => {
      let key = '';
      for (const name of names) key += `${labels[name]}\0`;
      let series = known.get(key);
      if (series === undefined) {
        series = create(Object.fromEntries(names.map((name) => [name, labels[name]])));
        known.set(key, series);
      }
      return series;
    },
  };
}
