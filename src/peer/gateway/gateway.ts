import type { GrpcServer } from '../../runtime/grpc/server.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { GatewayService } from '../../wire/pb/gateway.js';
import { streamChaincodeEvents } from './chaincode-events.js';
import { CommitStatuses } from './commit-status.js';
import { type OrdererDialling, Orderers } from './orderers.js';
import { type LocalEndorser, Proposals } from './proposals.js';
import type { ChannelGate } from './requests.js';
import { submit } from './submit.js';

export interface GatewayOptions extends ChannelGate {
  readonly endorser: LocalEndorser;
  readonly orderers: OrdererDialling;
  readonly endorsementTimeoutMs: number;
  /** For each orderer that is tried. */
  readonly broadcastTimeoutMs: number;
  readonly logger: Logger;
}

export interface Gateway {
  /** Drops the connections to orderers. Call it once the server has stopped. */
  close(): void;
}

/** Adds the Gateway service, which Fabric's SDKs talk to, to a server. */
export function serveGateway(server: GrpcServer, options: GatewayOptions): Gateway {
  const { channels, logger } = options;
  const proposals = new Proposals(options.endorser, channels, options.endorsementTimeoutMs);
  const orderers = new Orderers(options.orderers);
  const ordering = { channels, orderers, timeoutMs: options.broadcastTimeoutMs, logger };
  const statuses = new CommitStatuses(options);

  server.unary(GatewayService.evaluate, async (request) => ({
    result: await proposals.evaluate(request),
  }));
  server.unary(GatewayService.endorse, async (request) => ({
    preparedTransaction: { payload: await proposals.endorse(request) },
  }));
  server.unary(GatewayService.submit, async (request, call) => {
    await submit(request, call, ordering);
    return {};
  });
  server.unary(GatewayService.commitStatus, (request, call) => statuses.find(request, call.signal));
  server.serverStream(GatewayService.chaincodeEvents, (request, responses, call) =>
    streamChaincodeEvents(request, responses, call.signal, options),
  );
  return { close: () => orderers.close() };
}
