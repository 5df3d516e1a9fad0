import type { GrpcServer } from '../../runtime/grpc/server.js';
import { GatewayService } from '../../wire/pb/gateway.js';
import type { Channels } from '../channel.js';
import { streamChaincodeEvents } from './chaincode-events.js';
import { CommitStatuses } from './commit-status.js';
import { type OrdererDialling, Orderers } from './orderers.js';
import { type PeerDialling, PeerLinks } from './peer-links.js';
import { type ProposalOptions, Proposals } from './proposals.js';
import { submit } from './submit.js';

export interface GatewayOptions extends ProposalOptions {
  readonly channels: Pick<Channels, 'get' | 'list'>;
  readonly peers: PeerDialling;
  readonly orderers: OrdererDialling;
  /** For each orderer that is tried. */
  readonly broadcastTimeoutMs: number;
}

export interface Gateway {
  /** Drops the connections to other nodes. Call it once the server has stopped. */
  close(): void;
}

/** Adds the Gateway service, which Fabric's SDKs talk to, to a server. */
export function serveGateway(server: GrpcServer, options: GatewayOptions): Gateway {
  const { channels, logger } = options;
  const peers = new PeerLinks(options.peers, channels, options.membersOf);
  const proposals = new Proposals(options, peers);
  const orderers = new Orderers(options.orderers);
  const ordering = { channels, orderers, timeoutMs: options.broadcastTimeoutMs, logger };
  const statuses = new CommitStatuses(options);

  server.unary(GatewayService.evaluate, async (request, call) => ({
    result: await proposals.evaluate(request, call.cancellation),
  }));
  server.unary(GatewayService.endorse, async (request, call) => ({
    preparedTransaction: { payload: await proposals.endorse(request, call.cancellation) },
  }));
  server.unary(GatewayService.submit, async (request, call) => {
    await submit(request, call, ordering);
    return {};
  });
  server.unary(GatewayService.commitStatus, (request, call) =>
    statuses.find(request, call.cancellation),
  );
  server.serverStream(GatewayService.chaincodeEvents, (request, responses, call) =>
    streamChaincodeEvents(request, responses, call.signal, options),
  );
  return {
    close(): void {
      peers.close();
      orderers.close();
    },
  };
}
