import type { Gauge, Metrics } from '../../../../runtime/metrics.js';

/** What happened this long ago counts for 1/e, as in a one-minute load average. */
const WINDOW_SECONDS = 60;
const UNCOMPRESSED_PERCENT = 100;

const BY_BROKER = {
  incoming_byte_rate: 'Bytes a second read from a broker.',
  outgoing_byte_rate: 'Bytes a second written to a broker.',
  request_rate: 'Requests a second sent to a broker.',
  response_rate: 'Responses a second read from a broker.',
  request_size: 'The mean bytes of a request to a broker.',
  response_size: 'The mean bytes of a response from a broker.',
  request_latency: 'The mean milliseconds that a broker takes to answer.',
};
const BY_TOPIC = {
  record_send_rate: 'Records a second sent to a topic.',
  batch_size: 'The mean bytes of a batch of records sent to a topic.',
  records_per_request: 'The mean number of records in a request to a topic.',
  compression_ratio: 'The mean compression ratio of a batch, in percent: 100, for none.',
};
type Name = keyof typeof BY_BROKER | keyof typeof BY_TOPIC;

export interface Exchange {
  readonly sentBytes: number;
  readonly receivedBytes: number;
  readonly ms: number;
}

/** A rate and a mean of recent values. */
class Recent {
  #sum = 0;
  #count = 0;
  #mean = 0;
  #at = performance.now();

  add(value: number): void {
    this.#age();
    this.#sum += value;
    this.#mean = this.#sum / ++this.#count;
  }

  get rate(): number {
    this.#age();
    return this.#sum / WINDOW_SECONDS;
  }

  get mean(): number {
    return this.#mean;
  }

  #age(): void {
    const now = performance.now();
    const weight = Math.exp((this.#at - now) / 1000 / WINDOW_SECONDS);
    [this.#sum, this.#count, this.#at] = [this.#sum * weight, this.#count * weight, now];
  }
}

/** Fabric's `consensus_kafka_*` gauges, which are rates and means already. */
export class ClientMetrics {
  readonly #series = new Map<string, { name: Name; recent: Recent; gauge: Gauge }>();
  readonly #gauges = new Map<string, (subject: string) => Gauge>();

  constructor(private readonly metrics: Metrics) {
    this.#define('broker_id', BY_BROKER);
    this.#define('topic', BY_TOPIC);
    metrics.beforeScrape(() => {
      for (const { name, recent, gauge } of this.#series.values())
        gauge.set(name.endsWith('_rate') ? recent.rate : recent.mean);
    });
  }

  exchanged(brokerId: number, { sentBytes, receivedBytes, ms }: Exchange): void {
    this.#add(String(brokerId), {
      incoming_byte_rate: receivedBytes,
      outgoing_byte_rate: sentBytes,
      request_rate: 1,
      response_rate: 1,
      request_size: sentBytes,
      response_size: receivedBytes,
      request_latency: ms,
    });
  }

  produced(topic: string, values: readonly Buffer[]): void {
    this.#add(topic, {
      record_send_rate: values.length,
      batch_size: values.reduce((sum, value) => sum + value.length, 0),
      records_per_request: values.length,
      compression_ratio: UNCOMPRESSED_PERCENT,
    });
  }

  #define(label: string, helps: Record<string, string>): void {
    for (const [name, help] of Object.entries(helps)) {
      const family = this.metrics.gauge({ name: `consensus_kafka_${name}`, help, labels: [label] });
      this.#gauges.set(name, (subject) => family.with({ [label]: subject }));
    }
  }

  #add(subject: string, values: Partial<Record<Name, number>>): void {
    if (!this.metrics.enabled) return;
    for (const [name, value] of Object.entries(values) as [Name, number][]) {
      const key = `${name} ${subject}`;
      const gauge = this.#series.has(key) ? undefined : this.#gauges.get(name)?.(subject);
      if (gauge) this.#series.set(key, { name, recent: new Recent(), gauge });
      this.#series.get(key)?.recent.add(value);
    }
  }
}
