import type { Metric } from 'prom-client';
import { HistogramMetric } from './histogram.js';
import type {
  Counter,
  Family,
  Gauge,
  Histogram,
  HistogramDefinition,
  MetricDefinition,
  Metrics,
} from './metrics.js';

type Labels = Record<string, string>;

/** Keeps a node's metrics. prom-client writes them out, and is not loaded before it has to. */
export class PrometheusMetrics implements Metrics {
  readonly enabled = true;
  readonly #metrics = new Map<string, ValueMetric | HistogramMetric>();
  readonly #families = new Map<string, unknown>();
  readonly #updates: (() => void)[] = [];

  counter<Label extends string>(metric: MetricDefinition<Label>): Family<Label, Counter> {
    return this.#define('counter', metric, () => new ValueMetric('counter', metric));
  }

  gauge<Label extends string>(metric: MetricDefinition<Label>): Family<Label, Gauge> {
    return this.#define('gauge', metric, () => new ValueMetric('gauge', metric));
  }

  histogram<Label extends string>(metric: HistogramDefinition<Label>): Family<Label, Histogram> {
    return this.#define('histogram', metric, () => new HistogramMetric(metric));
  }

  beforeScrape(update: () => void): void {
    this.#updates.push(update);
  }

  async scrape(): Promise<string> {
    const { Registry } = await import('prom-client');
    const registry = new Registry();
    for (const update of this.#updates) update();
    for (const metric of this.#metrics.values())
      registry.registerMetric(metric as unknown as Metric);
    return registry.metrics();
  }

  #define<Label extends string, Series>(
    type: string,
    definition: MetricDefinition<Label>,
    create: () => (ValueMetric | HistogramMetric) & { addSeries(labels: Labels): Series },
  ): Family<Label, Series> {
    const { name } = definition;
    const key = `${type} ${name}`;
    if (!this.#families.has(key)) {
      if (this.#metrics.has(name)) throw new Error(`the metric ${name} has another type already`);
      const metric = create();
      this.#metrics.set(name, metric);
      this.#families.set(
        key,
        family(definition, (labels) => metric.addSeries(labels)),
      );
    }
    return this.#families.get(key) as Family<Label, Series>;
  }
}

/** A counter or a gauge, for prom-client's registry. */
class ValueMetric {
  readonly name: string;
  readonly #type: string;
  readonly #definition: MetricDefinition<string>;
  readonly #series: { readonly labels: Labels; value: number | undefined }[] = [];

  constructor(type: 'counter' | 'gauge', definition: MetricDefinition<string>) {
    this.name = definition.name;
    this.#type = type;
    this.#definition = definition;
  }

  /** A gauge's series is shown once it has a value. */
  addSeries(labels: Labels): Counter & Gauge {
    const series = { labels, value: this.#type === 'counter' ? 0 : undefined };
    this.#series.push(series);
    return {
      add: (amount = 1) => void (series.value = (series.value ?? 0) + amount),
      set: (value) => void (series.value = value),
    };
  }

  /** What the registry asks for at a scrape. A metric without labels is shown from the start. */
  get(): { name: string; help: string; type: string; values: object[] } {
    const { name, help, labels = [] } = this.#definition;
    const values = this.#series.filter(({ value }) => value !== undefined);
    if (values.length === 0 && labels.length === 0) values.push({ labels: {}, value: 0 });
    return { name, help, type: this.#type, values };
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
