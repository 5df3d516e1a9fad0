import type { Counter, Gauge, Histogram, MetricDefinition } from '../metrics.js';
import { type Labels, MetricRegistry, type SeriesFactory } from './registry.js';

/** Of one series in one interval. Past it a fair sample is sent, with its rate. */
const MAX_TIMINGS = 1000;

/** The names that have a subsystem between their namespace and the rest. */
const SUBSYSTEM =
  /^(cluster|consensus|gossip|grpc)_(leader_election|payload_buffer|[a-zA-Z]+)_(.*)$/;

/** Fabric's dotted name for a metric, to which each label's value is added. */
export function statsdName(name: string): string {
  if (name === 'fabric_version') return name;
  if (name.includes('api_request_')) return name.replace(/(?<=api_request)_/, '.');
  return SUBSYSTEM.test(name) ? name.replace(SUBSYSTEM, '$1.$2.$3') : name.replace('_', '.');
}

/** Gathers a node's metrics between two writes to StatsD. */
export class StatsdMetrics extends MetricRegistry {
  readonly provider = 'statsd';
  /** Each gives the lines of one series, and begins its next interval. */
  readonly #series: (() => string)[] = [];

  scrape(): Promise<string> {
    this.refresh();
    return Promise.resolve(this.#series.map((drain) => drain()).join(''));
  }

  protected newValue(
    type: 'counter' | 'gauge',
    metric: MetricDefinition<string>,
  ): SeriesFactory<Counter & Gauge> {
    return (labels) => {
      const bucket = bucketOf(metric, labels);
      let value: number | undefined;
      this.#series.push(() => {
        if (value === undefined) return '';
        if (type === 'gauge') return line(bucket, value, 'g');
        const counted = value === 0 ? '' : line(bucket, value, 'c');
        value = 0;
        return counted;
      });
      return {
        add: (amount = 1) => void (value = (value ?? 0) + amount),
        set: (amount) => void (value = amount),
      };
    };
  }

  protected newHistogram(metric: MetricDefinition<string>): SeriesFactory<Histogram> {
    return (labels) => {
      const timings = new Timings(bucketOf(metric, labels));
      this.#series.push(() => timings.drain());
      return timings;
    };
  }
}

class Timings implements Histogram {
  #kept: number[] = [];
  #seen = 0;

  constructor(private readonly bucket: string) {}

  observe(value: number): void {
    const at =
      ++this.#seen <= MAX_TIMINGS ? this.#seen - 1 : Math.floor(Math.random() * this.#seen);
    if (at < MAX_TIMINGS) this.#kept[at] = value;
  }

  /** Fabric sends seconds and marks them `ms`, and its dashboards are scaled to that. */
  drain(): string {
    const type = this.#seen > MAX_TIMINGS ? `ms|@${(MAX_TIMINGS / this.#seen).toFixed(6)}` : 'ms';
    const lines = this.#kept.map((value) => line(this.bucket, value, type)).join('');
    this.#kept = [];
    this.#seen = 0;
    return lines;
  }
}

function bucketOf({ name }: MetricDefinition<string>, labels: Labels): string {
  const values = Object.values(labels).map((value) => value.replace(/[.|:\s]/g, '_'));
  return [statsdName(name), ...values].join('.');
}

function line(bucket: string, value: number, type: string): string {
  return `${bucket}:${value.toFixed(6)}|${type}\n`;
}
