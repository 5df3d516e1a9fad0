import type { Metric } from 'prom-client';
import type {
  Counter,
  Gauge,
  Histogram,
  HistogramDefinition,
  MetricDefinition,
} from '../metrics.js';
import { HistogramMetric } from './histogram.js';
import { type Labels, MetricRegistry, type SeriesFactory } from './registry.js';

/** Keeps a node's metrics. prom-client writes them out, and is not loaded before it has to. */
export class PrometheusMetrics extends MetricRegistry {
  readonly provider = 'prometheus';
  readonly #metrics: (ValueMetric | HistogramMetric)[] = [];

  async scrape(): Promise<string> {
    const { Registry } = await import('prom-client');
    const registry = new Registry();
    this.refresh();
    for (const metric of this.#metrics) registry.registerMetric(metric as unknown as Metric);
    return registry.metrics();
  }

  protected newValue(
    type: 'counter' | 'gauge',
    definition: MetricDefinition<string>,
  ): SeriesFactory<Counter & Gauge> {
    const metric = new ValueMetric(type, definition);
    this.#metrics.push(metric);
    return (labels) => metric.addSeries(labels);
  }

  protected newHistogram(definition: HistogramDefinition<string>): SeriesFactory<Histogram> {
    const metric = new HistogramMetric(definition);
    this.#metrics.push(metric);
    return (labels) => metric.addSeries(labels);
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
