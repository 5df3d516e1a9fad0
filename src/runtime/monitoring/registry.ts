import type {
  Counter,
  Family,
  Gauge,
  Histogram,
  HistogramDefinition,
  MetricDefinition,
  Metrics,
} from '../metrics.js';

/** In the order of the metric's definition. */
export type Labels = Readonly<Record<string, string>>;

/** Called once for each set of label values. */
export type SeriesFactory<Series> = (labels: Labels) => Series;

/** What the providers share: one metric for each name, and one series for each set of labels. */
export abstract class MetricRegistry implements Metrics {
  readonly enabled = true;
  abstract readonly provider: Metrics['provider'];
  readonly #families = new Map<string, { type: string; family: unknown }>();
  readonly #updates: (() => void)[] = [];

  counter<Label extends string>(metric: MetricDefinition<Label>): Family<Label, Counter> {
    return this.#define('counter', metric, () => this.newValue('counter', metric));
  }

  gauge<Label extends string>(metric: MetricDefinition<Label>): Family<Label, Gauge> {
    return this.#define('gauge', metric, () => this.newValue('gauge', metric));
  }

  histogram<Label extends string>(metric: HistogramDefinition<Label>): Family<Label, Histogram> {
    return this.#define('histogram', metric, () => this.newHistogram(metric));
  }

  beforeScrape(update: () => void): void {
    this.#updates.push(update);
  }

  abstract scrape(): Promise<string>;

  protected abstract newValue(
    type: 'counter' | 'gauge',
    metric: MetricDefinition<string>,
  ): SeriesFactory<Counter & Gauge>;

  protected abstract newHistogram(metric: HistogramDefinition<string>): SeriesFactory<Histogram>;

  protected refresh(): void {
    for (const update of this.#updates) update();
  }

  #define<Label extends string, Series>(
    type: string,
    metric: MetricDefinition<Label>,
    create: () => SeriesFactory<Series>,
  ): Family<Label, Series> {
    const known = this.#families.get(metric.name) ?? { type, family: family(metric, create()) };
    if (known.type !== type) throw new Error(`the metric ${metric.name} has another type already`);
    this.#families.set(metric.name, known);
    return known.family as Family<Label, Series>;
  }
}

function family<Label extends string, Series>(
  { labels: names = [] }: MetricDefinition<Label>,
  create: SeriesFactory<Series>,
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
