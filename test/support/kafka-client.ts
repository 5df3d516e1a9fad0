// The orderer's Kafka client, by itself.
import { onTestFinished } from 'vitest';
import { loadKafkaClient } from '../../src/orderer/consensus/kafka/client/client.js';
import type { Partition, PartitionRecord } from '../../src/orderer/consensus/kafka/partition.js';
import { type OrdererSettingsInit, ordererSettings } from '../../src/orderer/settings.js';
import { createMetrics } from '../../src/runtime/metrics.js';
import { capturedLogging } from './runtime.js';

export type KafkaInit = NonNullable<OrdererSettingsInit['Kafka']>;

const HASTY = { RetryBackoff: 1, RetryMax: 1 };
/** Gives up after a few attempts. */
export const IMPATIENT = {
  ...{ ShortInterval: 1, ShortTotal: 1, LongInterval: 1, LongTotal: 1 },
  ...{ Metadata: HASTY, Producer: HASTY },
};

export async function openPartition(topic: string, brokers: string[], init: KafkaInit = {}) {
  const Retry = { ShortInterval: 2000, Consumer: { RetryBackoff: 100 }, ...init.Retry };
  const { Kafka } = ordererSettings(
    { Kafka: { Topic: { ReplicationFactor: 1 }, ...init, Retry } },
    '/',
  );
  const { logging, lines } = capturedLogging();
  const metrics = await createMetrics('prometheus');
  const partition = (await loadKafkaClient({ settings: Kafka, logging, metrics }))(topic, brokers);
  onTestFinished(() => partition.close());
  return { partition, lines, metrics };
}

/** Reads in the background. `ended` resolves to the error that ended it, if any. */
export function follow(partition: Partition, from = 0n) {
  const records: PartitionRecord[] = [];
  const outages: (string | undefined)[] = [];
  const read = async () => {
    for await (const some of partition.consume(from, (cause) => outages.push(cause?.message)))
      records.push(...some);
  };
  return { records, outages, ended: read().catch((error: unknown) => error) };
}
