import type { Counter, Gauge, Histogram, Metrics } from '../../runtime/metrics.js';

/** In the words of the `msg_type` label. */
export type MessageKind = 'consensus' | 'transaction';

export interface LinkMeters {
  readonly queueLength: Gauge;
  readonly queueCapacity: Gauge;
  readonly workers: Gauge;
  readonly streams: Gauge;
  readonly connections: Gauge;
  readonly sendTime: Histogram;
  readonly dropped: Counter;
}

export function ingressStreamGauge(metrics: Metrics): Gauge {
  const help = 'Streams from other orderers.';
  return metrics.gauge({ name: 'cluster_comm_ingress_stream_count', help }).with({});
}

export function linkMeters(
  metrics: Metrics,
  channel: string,
  host: string,
  kind: MessageKind,
): LinkMeters {
  const gauge = (name: string, help: string, values: Record<string, string>): Gauge =>
    metrics
      .gauge({ name: `cluster_comm_egress_${name}`, help, labels: Object.keys(values) })
      .with(values);
  const queue = { host, msg_type: kind, channel };
  const labels = ['host', 'channel'] as const;
  return {
    queueLength: gauge('queue_length', 'Messages waiting to be sent.', queue),
    queueCapacity: gauge('queue_capacity', 'The most messages that may wait.', queue),
    workers: gauge('queue_workers', 'Queues that are connected or connecting.', { channel }),
    streams: gauge('stream_count', 'Streams to other orderers.', { channel }),
    connections: gauge('tls_connection_count', 'TLS connections to other orderers.', {}),
    sendTime: metrics
      .histogram({ name: 'cluster_comm_msg_send_time', help: 'Seconds to send a message.', labels })
      .with({ host, channel }),
    dropped: metrics
      .counter({ name: 'cluster_comm_msg_dropped_count', help: 'Messages dropped.', labels })
      .with({ host, channel }),
  };
}
