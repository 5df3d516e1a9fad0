import type { Logging } from '../../../../runtime/logging/logger.js';
import type { Metrics } from '../../../../runtime/metrics.js';
import type { OpenPartition } from '../partition.js';
import { loadCredentials } from './credentials.js';
import { ClientMetrics } from './metrics.js';
import type { KafkaSettings } from './settings.js';

export interface ClientOptions {
  readonly settings: KafkaSettings;
  readonly logging: Logging;
  readonly metrics: Metrics;
}

/** Rejects if the library or the credentials cannot be loaded. Reaches no broker. */
export async function loadKafkaClient(options: ClientOptions): Promise<OpenPartition> {
  const { settings } = options;
  const { sasl, tls } = loadCredentials(settings);
  await requireLibrary();
  const { BrokerPartition } = await import('./broker-partition.js');
  const logger = options.logging.logger('orderer.consensus.kafka.client');
  if (sasl && !tls) logger.warn('The SASL password goes to Kafka unencrypted: enable Kafka.TLS');
  const metrics = new ClientMetrics(options.metrics);
  return (channel, brokers) =>
    new BrokerPartition(channel, brokers, { settings, metrics, logger: logger.with({ channel }) });
}

export async function requireLibrary(): Promise<void> {
  await import('@platformatic/kafka').catch((cause: unknown) => {
    const remedy = 'run npm install @platformatic/kafka@1.22.0, on Node 20.19.4 or later';
    throw new Error(`ordering through Kafka needs an optional package; ${remedy}`, { cause });
  });
}
