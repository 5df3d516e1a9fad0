import { messageOf } from '../../wire/errors.js';
import type { ListenAddress } from '../address.js';
import type { Cleanup } from '../cleanup.js';
import type { Logger } from '../logging/logger.js';
import { withPublishedExpiry } from '../monitoring/certificates.js';
import type { StatsdOptions } from '../monitoring/statsd-writer.js';
import type { HealthCheck } from './health.js';
import { type OperationsOptions, startOperations } from './server.js';

export interface MonitoringOptions extends OperationsOptions {
  /** Used if the metrics are StatsD's. */
  readonly statsd: StatsdOptions;
  /** Where profiles are served, if anywhere. */
  readonly profile: ListenAddress | undefined;
  /** What `/healthz` checks, by component. */
  readonly checks: Readonly<Record<string, HealthCheck>>;
}

/**
 * Starts all that an operator watches a node by, and returns the operations service's address.
 * Only that service is reason enough to fail: a node can do its work without StatsD or profiles.
 */
export async function startMonitoring(
  options: MonitoringOptions,
  cleanup: Cleanup,
): Promise<string> {
  const { metrics, logging, profile, checks } = options;
  const logger = logging.logger('operations');
  if (metrics.enabled) await defineMetrics(options, cleanup);
  if (metrics.provider === 'statsd') await writeToStatsd(options, logger, cleanup);
  if (profile) await serveProfiles(profile, logger, cleanup);
  const server = await startOperations(
    withPublishedExpiry(metrics, 'operations_tls', { ...options, logger }),
  );
  cleanup.defer(() => server.stop());
  for (const [component, check] of Object.entries(checks)) server.addHealthCheck(component, check);
  return server.address;
}

async function defineMetrics(
  { metrics, logging, release }: MonitoringOptions,
  cleanup: Cleanup,
): Promise<void> {
  const [{ defineNodeMetrics }, { defineProcessMetrics }] = await Promise.all([
    import('../monitoring/node.js'),
    import('../monitoring/process.js'),
  ]);
  defineNodeMetrics(metrics, logging, release);
  cleanup.defer(defineProcessMetrics(metrics));
}

async function writeToStatsd(
  { metrics, statsd }: MonitoringOptions,
  logger: Logger,
  cleanup: Cleanup,
): Promise<void> {
  const { StatsdWriter } = await import('../monitoring/statsd-writer.js');
  try {
    const writer = new StatsdWriter(metrics, statsd, logger);
    cleanup.defer(() => writer.stop());
  } catch (error) {
    logger.error(`No metrics will be sent; correct the statsd settings: ${messageOf(error)}`);
  }
}

async function serveProfiles(
  where: ListenAddress,
  logger: Logger,
  cleanup: Cleanup,
): Promise<void> {
  const { startProfiling } = await import('./profiling.js');
  try {
    const server = await startProfiling(where, logger);
    cleanup.defer(() => server.stop());
    logger.info('Serving profiles at /debug/pprof/', { address: server.address });
  } catch (error) {
    logger.error(`No profiles will be served: ${messageOf(error)}`);
  }
}
