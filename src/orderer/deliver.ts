import type { DeliverService, DeliverSource } from '../deliver/serve.js';
import type { DeliverResponse } from '../wire/pb/orderer.js';
import type { Channels } from './channels.js';

/** The orderer's side of Deliver: whole blocks, for the channel's readers. */
export function deliverService(channels: Channels): DeliverService<DeliverResponse> {
  return {
    dataType: 'block',
    source: (channelId) => sourceOf(channels, channelId),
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
    configSequence: () => ledger.config.sequence,
    refusal: (request) => rules.readRefusal(request),
    render: (block) => ({ block }),
    errored: () => chain.errored(),
  };
}
