import type { Logger } from '../../runtime/logging/logger.js';
import type { Gauge, Metrics } from '../../runtime/metrics.js';

/** Clients ask again and again, so only this many of a channel's reports are logged, each once. */
const MAX_LOGGED_DAMAGES = 100;

/** Counts the reads that find damage, and logs each place. */
export function damageReporter(
  channel: string,
  { logger, metrics }: { readonly logger: Logger; readonly metrics: Metrics },
): (error: Error) => void {
  const logged = new Set<string>();
  const reads = metrics
    .counter({
      name: 'ledgerd_damaged_block_reads_total',
      help: 'Reads that were refused because a block had changed on disk.',
      labels: ['channel'],
    })
    .with({ channel });
  return ({ message }) => {
    reads.add();
    if (logged.has(message) || logged.size >= MAX_LOGGED_DAMAGES) return;
    logged.add(message);
    logger.error(`Not serving a block: ${message}`, { channel });
  };
}

export function stoppedGauge(metrics: Metrics, channel: string): Gauge {
  const help = '1 while a fault keeps this peer from serving the channel.';
  return metrics
    .gauge({ name: 'ledgerd_channel_stopped', help, labels: ['channel'] })
    .with({ channel });
}
