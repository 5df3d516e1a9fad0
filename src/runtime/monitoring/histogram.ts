import type { Histogram, HistogramDefinition } from '../metrics.js';

const DEFAULT_BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

type Labels = Readonly<Record<string, string | number>>;

interface Sample {
  readonly metricName: string;
  readonly labels: Labels;
  readonly value: number;
}

/** A metric for prom-client's registry, whose own histogram hashes the labels of every value. */
export class HistogramMetric {
  readonly name: string;
  readonly #help: string;
  readonly #bounds: readonly number[];
  readonly #series: (() => Sample[])[] = [];

  constructor({ name, help, buckets = DEFAULT_BOUNDS }: HistogramDefinition<string>) {
    this.name = name;
    this.#help = help;
    this.#bounds = [...buckets, Infinity];
  }

  /** A series is shown once it has a value. */
  addSeries(labels: Labels): Histogram {
    const buckets = this.#bounds.map((bound) => ({ bound, count: 0 }));
    let sum = 0;
    this.#series.push(() => {
      let total = 0;
      const samples = buckets.map(({ bound, count }) => {
        const le = bound === Infinity ? '+Inf' : bound;
        return this.#sample('bucket', { le, ...labels }, (total += count));
      });
      if (total === 0) return [];
      return [...samples, this.#sample('sum', labels, sum), this.#sample('count', labels, total)];
    });
    return {
      observe(value): void {
        const bucket = buckets.find(({ bound }) => value <= bound);
        if (!bucket) return;
        bucket.count++;
        sum += value;
      },
    };
  }

  /** What the registry asks for at a scrape. */
  get(): { name: string; help: string; type: string; values: Sample[] } {
    const values = this.#series.flatMap((samples) => samples());
    return { name: this.name, help: this.#help, type: 'histogram', values };
  }

  #sample(suffix: string, labels: Labels, value: number): Sample {
    return { metricName: `${this.name}_${suffix}`, labels, value };
  }
}
