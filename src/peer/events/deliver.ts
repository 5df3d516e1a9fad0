import type { ChannelResource } from '../../channel/acl.js';
import {
  DeliverHandler,
  type DeliverOptions,
  type DeliverService,
  type DeliverSource,
} from '../../deliver/serve.js';
import type { GrpcServer } from '../../runtime/grpc/server.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import type { Init } from '../../wire/codec.js';
import type { Block } from '../../wire/pb/common.js';
import { type DeliverResponse, DeliverService as Methods } from '../../wire/pb/peer.js';
import { type AccessControl, AccessDeniedError } from '../access.js';
import type { Channels, PeerChannel } from '../channel.js';
import { filterBlock } from './filtered-block.js';

type Response = Init<DeliverResponse>;

export interface PeerDeliverOptions extends DeliverOptions {
  readonly channels: Pick<Channels, 'get'>;
  readonly access: Pick<AccessControl, 'check'>;
}

/** One way of showing a channel's blocks. */
interface View {
  readonly method: typeof Methods.deliver;
  readonly resource: ChannelResource;
  readonly dataType: DeliverService<Response>['dataType'];
  render(block: Block, channelId: string): Response;
}

const VIEWS: readonly View[] = [
  {
    method: Methods.deliver,
    resource: 'event/Block',
    dataType: 'block',
    render: (block) => ({ block }),
  },
  {
    method: Methods.deliverFiltered,
    resource: 'event/FilteredBlock',
    dataType: 'filtered_block',
    render: (block, channelId) => ({ filteredBlock: filterBlock(block, channelId) }),
  },
];

/** Adds the peer's Deliver service to a server. Its streams end when the server stops. */
export function serveDeliver(server: GrpcServer, options: PeerDeliverOptions): void {
  const handler = new DeliverHandler(options);
  for (const view of VIEWS) {
    const service = serviceOf(view, options);
    server.duplex(view.method, async (requests, responses, call) => {
      for await (const response of handler.serve(service, requests, call))
        await responses.send(response);
    });
  }
  server.duplex(Methods.deliverWithPrivateData, () => {
    const problem =
      'this peer does not deliver private data; use Deliver, and read it through chaincode';
    return Promise.reject(new StatusError(Status.UNIMPLEMENTED, problem));
  });
}

function serviceOf(view: View, { channels, access }: PeerDeliverOptions): DeliverService<Response> {
  return {
    dataType: view.dataType,
    status: (status) => ({ status }),
    source(channelId): DeliverSource<Response> | undefined {
      const channel = channels.get(channelId);
      return channel && sourceOf(view, channel, access);
    },
  };
}

function sourceOf(
  view: View,
  channel: PeerChannel,
  access: PeerDeliverOptions['access'],
): DeliverSource<Response> {
  return {
    blocks: channel.ledger,
    configSequence: () => channel.config.sequence,
    render: (block) => view.render(block, channel.id),
    refusal(request): string | undefined {
      try {
        access.check(view.resource, channel.id, request);
        return undefined;
      } catch (error) {
        if (error instanceof AccessDeniedError) return error.message;
        throw error;
      }
    },
  };
}
