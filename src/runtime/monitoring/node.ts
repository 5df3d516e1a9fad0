import type { Logging } from '../logging/logger.js';
import type { Metrics } from '../metrics.js';
import { FABRIC_VERSION } from '../version.js';

const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;

/** The metrics that describe a node of either role, rather than its work. */
export function defineNodeMetrics(
  metrics: Metrics,
  logging: Logging,
  release = FABRIC_VERSION,
): void {
  const help = 'The Fabric release that this node follows.';
  const version = metrics.gauge({ name: 'fabric_version', help, labels: ['version'] });
  version.with({ version: release }).set(1);
  defineLogMetrics(metrics, logging);
}

function defineLogMetrics(metrics: Metrics, logging: Logging): void {
  for (const stage of ['checked', 'written'] as const) {
    const entries = metrics.counter({
      name: `logging_entries_${stage}`,
      help: `Log entries ${stage}.`,
      labels: ['level'],
    });
    let reported = { debug: 0, info: 0, warn: 0, error: 0 };
    metrics.beforeScrape(() => {
      const counts = logging.tally()[stage];
      for (const level of LOG_LEVELS) entries.with({ level }).add(counts[level] - reported[level]);
      reported = counts;
    });
  }
}
