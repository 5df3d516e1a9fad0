import { DeliverHandler } from '../deliver/serve.js';
import { GrpcServer } from '../runtime/grpc/server.js';
import type { Logging } from '../runtime/logging/logger.js';
import type { Metrics } from '../runtime/metrics.js';
import { AtomicBroadcastService } from '../wire/pb/orderer.js';
import { BroadcastHandler } from './broadcast/handler.js';
import { Throttle } from './broadcast/throttle.js';
import type { Channels } from './channels.js';
import { deliverService } from './deliver.js';
import { ordererListener, type OrdererSettings } from './settings.js';

export interface Node {
  readonly settings: OrdererSettings;
  readonly logging: Logging;
  readonly metrics: Metrics;
}

export function createGrpcServer(
  { settings, logging, metrics }: Node,
  listener = ordererListener(settings, 'General'),
): GrpcServer {
  const { Keepalive, ConnectionTimeout, MaxRecvMsgSize, MaxSendMsgSize } = settings.General;
  return new GrpcServer({
    ...listener,
    keepalive: {
      interval: Keepalive.ServerInterval,
      timeout: Keepalive.ServerTimeout,
      minInterval: Keepalive.ServerMinInterval,
    },
    handshakeTimeoutMs: ConnectionTimeout,
    maxReceiveBytes: MaxRecvMsgSize,
    maxSendBytes: MaxSendMsgSize,
    receivesBlocks: true,
    logger: logging.logger('orderer.grpc'),
    metrics,
  });
}

export function serveBroadcast(server: GrpcServer, channels: Channels, node: Node): void {
  const { Rate: rate, InactivityTimeout: inactivityTimeoutMs } = node.settings.General.Throttling;
  const handler = new BroadcastHandler({
    channels,
    throttle: rate > 0 ? new Throttle({ rate, inactivityTimeoutMs }) : undefined,
    logger: node.logging.logger('orderer.broadcast'),
    metrics: node.metrics,
  });
  server.duplex(AtomicBroadcastService.broadcast, (requests, responses, context) =>
    handler.serve(requests, responses, context),
  );
}

export function serveDeliver(server: GrpcServer, channels: Channels, node: Node): void {
  const { TLS, Authentication } = node.settings.General;
  const handler = new DeliverHandler({
    timeWindowMs: Authentication.TimeWindow,
    mutualTls: TLS.Enabled && TLS.ClientAuthRequired,
    noExpirationChecks: Authentication.NoExpirationChecks,
    logger: node.logging.logger('orderer.deliver'),
    metrics: node.metrics,
  });
  const service = deliverService(channels);
  server.duplex(AtomicBroadcastService.deliver, async (requests, responses, context) => {
    for await (const response of handler.serve(service, requests, context)) {
      await responses.flush(response);
    }
  });
}
