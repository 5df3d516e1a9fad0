import { Rejection } from '../deliver/rejection.js';
import type { DeliverService, DeliverSource } from '../deliver/serve.js';
import { Status } from '../wire/pb/common.js';
import type { DeliverResponse } from '../wire/pb/orderer.js';
import type { Channels } from './channels.js';

/** The orderer's side of Deliver: whole blocks, for the channel's readers. */
export function deliverService(channels: Channels): DeliverService<DeliverResponse> {
  return {
    dataType: 'block',
    source: (channelId, request) =>
      channels.ownRequests.recognize(request) ? undefined : sourceOf(channels, channelId),
    status: (status) => ({ status }),
  };
}

function sourceOf(
  channels: Channels,
  channelId: string,
): DeliverSource<DeliverResponse> | undefined {
  const channel = channels.serving(channelId);
  if (!channel) return undefined;
  const { ledger, rules, chain } = channel;
  return {
    blocks: ledger.blocks,
    configSequence: () => {
      // A follower goes on filling the store, under configurations that `ledger` never sees.
      if (channels.get(channelId) === channel) return ledger.config.sequence;
      throw new Rejection(Status.SERVICE_UNAVAILABLE, 'this node no longer orders the channel');
    },
    prove: (request) => rules.screening.reader(request),
    refusal: (request) => rules.readRefusal(request),
    render: (block) => ({ block }),
    errored: () => chain.errored(),
  };
}
