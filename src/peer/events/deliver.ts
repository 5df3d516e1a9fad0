import type { ChannelResource } from '../../channel/acl.js';
import {
  DeliverHandler,
  type DeliverOptions,
  type DeliverService,
  type DeliverSource,
} from '../../deliver/serve.js';
import type { GrpcServer } from '../../runtime/grpc/server.js';
import { wholeBlock } from '../../wire/block.js';
import type { Init } from '../../wire/codec.js';
import type { Block } from '../../wire/pb/common.js';
import { type DeliverResponse, DeliverService as Methods } from '../../wire/pb/peer.js';
import type { SignedData } from '../../wire/signing.js';
import { type AccessControl, denialBy } from '../access.js';
import type { Channels, PeerChannel } from '../channel.js';
import { privateDataForClient } from '../private-data/disclosure.js';
import { filterBlock } from './filtered-block.js';

type Response = Init<DeliverResponse> & { readonly block?: Block };

export interface PeerDeliverOptions extends DeliverOptions {
  readonly channels: Pick<Channels, 'get'>;
  readonly access: Pick<AccessControl, 'prove' | 'check'>;
}

/** One way of showing a channel's blocks. */
interface View {
  readonly method: typeof Methods.deliver;
  readonly resource: ChannelResource;
  readonly dataType: DeliverService<Response>['dataType'];
  render(block: Block, channel: PeerChannel, request: SignedData): Response | Promise<Response>;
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
    render: (block, { id }) => ({ filteredBlock: filterBlock(block, id) }),
  },
  {
    method: Methods.deliverWithPrivateData,
    resource: 'event/Block',
    dataType: 'block_and_pvtdata',
    async render(block, channel, request): Promise<Response> {
      const { number } = wholeBlock(block).header;
      const privateDataMap = await privateDataForClient(channel, number, request);
      return { blockAndPrivateData: { block, privateDataMap } };
    },
  },
];

/** Adds the peer's Deliver service to a server. Its streams end when the server stops. */
export function serveDeliver(server: GrpcServer, options: PeerDeliverOptions): void {
  const handler = new DeliverHandler(options);
  for (const view of VIEWS) {
    const service = serviceOf(view, options);
    server.duplex(view.method, async (requests, responses, call) => {
      for await (const response of handler.serve(service, requests, call))
        await responses.flush(response);
    });
  }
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
    render: (block, request) => view.render(block, channel, request),
    prove: (request) => access.prove(channel.id, request),
    refusal: (request) => denialBy(() => access.check(view.resource, channel.id, request)),
  };
}
