import { messageOf } from '../../wire/errors.js';
import type { Logger } from '../logging/logger.js';
import { Repeats } from '../logging/repeats.js';
import type { Metrics } from '../metrics.js';
import { type StatsdTransport, statsdTransport } from './statsd-transport.js';

const SEND_TIMEOUT_MS = 10_000;
const STOP_GRACE_MS = 1000;
const REMINDER_MS = 600_000;

export interface StatsdOptions {
  readonly network: string;
  readonly address: string;
  readonly prefix: string;
  /** In milliseconds. */
  readonly writeInterval: number;
}

/** Sends a node's metrics at each interval. What cannot be sent is dropped, and the log says so. */
export class StatsdWriter {
  readonly #transport: StatsdTransport;
  readonly #timer: NodeJS.Timeout;
  readonly #failures = new Repeats(REMINDER_MS);
  #writing: { readonly done: Promise<void>; readonly patience: AbortController } | undefined;

  /** Throws if the network or the address makes no sense. */
  constructor(
    private readonly metrics: Metrics,
    private readonly options: StatsdOptions,
    private readonly logger: Logger,
  ) {
    this.#transport = statsdTransport(options.network, options.address);
    this.#timer = setInterval(() => void this.#write(), options.writeInterval).unref();
  }

  /** Sends the last interval's share, if that can be done at once. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    let late = false;
    const timer = setTimeout(() => {
      late = true;
      this.#writing?.patience.abort();
    }, STOP_GRACE_MS);
    await this.#writing?.done;
    if (!(late as boolean)) await this.#write();
    clearTimeout(timer);
    this.#transport.close();
  }

  #write(): Promise<void> {
    if (this.#writing) return this.#writing.done;
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), SEND_TIMEOUT_MS);
    const done = this.#send(patience.signal).finally(() => {
      clearTimeout(timer);
      this.#writing = undefined;
    });
    this.#writing = { done, patience };
    return done;
  }

  async #send(signal: AbortSignal): Promise<void> {
    const { network, address, prefix } = this.options;
    const start = prefix === '' || prefix.endsWith('.') ? prefix : `${prefix}.`;
    const where = `StatsD at ${address} (${network})`;
    try {
      const lines = (await this.metrics.scrape()).split('\n').filter(Boolean);
      await this.#transport.send(
        lines.map((line) => `${start}${line}\n`),
        signal,
      );
      if (this.#failures.clear()) this.logger.info(`Sending metrics to ${where} again`);
    } catch (error) {
      const reason = messageOf(error) || (error as NodeJS.ErrnoException).code;
      if (this.#failures.isNews(where))
        this.logger.warn(`Cannot send metrics to ${where}: ${reason}`);
    }
  }
}
