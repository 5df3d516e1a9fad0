import { setMaxListeners } from 'node:events';
import type { ChainTip } from '../../../deliver/verify.js';
import { Chaincode } from '../../../wire/pb/gossip.js';
import type { Channels, PeerChannel } from '../../channel.js';
import type { BlockSource } from '../../joined-channel.js';
import type { OrdererTransport, PeerNode } from '../../node.js';
import type { Mesh } from '../mesh.js';
import { type ChannelContext, channelGauge } from './context.js';
import { Dissemination } from './dissemination.js';
import { BlockFeed } from './feed.js';
import { type Delivery, takeRole } from './leadership.js';
import type { MembersOf } from './members.js';
import { Roster } from './roster.js';
import { relayOtherStates, StateExchange } from './state-exchange.js';
import { catchUp, serveTransfers } from './transfer.js';

export interface ChannelGossipOptions {
  readonly node: Pick<PeerNode, 'settings' | 'signer' | 'logging' | 'metrics'>;
  readonly mesh: Mesh;
  readonly channels: Pick<Channels, 'onOpen'>;
  readonly transport: OrdererTransport;
}

export interface ChannelGossip {
  readonly membersOf: MembersOf;
  /** Asking for a channel's blocks starts its gossip. When they end, the peer says that it left. */
  readonly blocks: BlockSource;
  /** Publishes at once which chaincodes this peer can endorse. */
  readonly advertise: (
    channelId: string,
    chaincodes: readonly Pick<Chaincode, 'name' | 'version'>[],
  ) => void;
  stop(): void;
}

interface OpenChannel {
  readonly channel: PeerChannel;
  readonly roster: Roster;
  readonly stopping: AbortController;
  exchange?: StateExchange;
}

export function startChannelGossip(options: ChannelGossipOptions): ChannelGossip {
  const { node, mesh, channels } = options;
  const open = new Map<string, OpenChannel>();
  const { propagatePeerNum } = node.settings.peer.gossip;
  const stopRelaying = relayOtherStates(mesh, propagatePeerNum, () => open.keys());
  channels.onOpen((channel) => {
    const roster = new Roster(channel, mesh);
    open.set(channel.id, { channel, roster, stopping: new AbortController() });
  });

  function leave({ channel, roster, exchange, stopping }: OpenChannel): void {
    if (stopping.signal.aborted) return;
    roster.leave();
    exchange?.publish();
    stopping.abort();
    open.delete(channel.id);
  }

  return {
    membersOf: (channelId) => open.get(channelId)?.roster,
    blocks(tip, signal): ReturnType<BlockSource> {
      const entry = open.get(tip.config.channelId);
      if (!entry) throw new Error('gossip has stopped');
      signal.addEventListener('abort', () => leave(entry));
      return run(entry, tip, options).blocks();
    },
    advertise(channelId, chaincodes): void {
      const entry = open.get(channelId);
      entry?.roster.setChaincodes(chaincodes.map((it) => Chaincode.create(it)));
      entry?.exchange?.publish();
    },
    stop(): void {
      stopRelaying();
      for (const entry of open.values()) leave(entry);
    },
  };
}

function run(entry: OpenChannel, tip: ChainTip, options: ChannelGossipOptions): BlockFeed {
  const { node, mesh } = options;
  const { channel, roster } = entry;
  const { signal } = entry.stopping;
  const settings = node.settings.peer.gossip;
  const logger = node.logging.logger('gossip.channel').with({ channel: channel.id });
  const context = { channel, mesh, settings, logger, metrics: node.metrics, signal };
  // Every timer and handler of the channel listens to it.
  setMaxListeners(0, signal);
  reportHeight(context);
  const size = channelGauge(context, 'gossip_payload_buffer_size', 'Blocks that await commit.');
  const feed = new BlockFeed(tip, {
    capacity: settings.state.blockBufferSize,
    size,
    logger,
    signal,
  });
  const fail = (error: unknown): void => feed.fail(error);
  entry.exchange = new StateExchange(context, roster);
  const dissemination = new Dissemination(context, roster, feed);
  serveTransfers(context);
  if (settings.state.enabled) catchUp(context, roster, feed).catch(fail);
  takeRole(context, { roster, feed, dissemination, delivery: deliveryOf(options) }).catch(fail);
  return feed;
}

function reportHeight(context: ChannelContext): void {
  const { channel, metrics, signal } = context;
  let ledger: PeerChannel['ledger'] | undefined = channel.ledger;
  signal.addEventListener('abort', () => (ledger = undefined));
  const gauge = channelGauge(context, 'gossip_state_height', "The height of the channel's ledger.");
  metrics.beforeScrape(() => ledger && gauge.set(Number(ledger.height)));
}

function deliveryOf({ node, transport }: ChannelGossipOptions): Delivery {
  const { deliveryclient } = node.settings.peer;
  const { blockGossipEnabled, reconnectTotalTimeThreshold } = deliveryclient;
  const orderers = {
    ...transport,
    signer: node.signer,
    connectTimeoutMs: deliveryclient.connTimeout,
    firstBackoffMs: deliveryclient.minimalReconnectInterval,
    maxBackoffMs: deliveryclient.reConnectBackoffThreshold,
    censorshipTimeoutMs:
      deliveryclient.policy === 'cluster' ? deliveryclient.blockCensorshipTimeoutKey : undefined,
    logger: node.logging.logger('peer.blocksprovider'),
  };
  return { orderers, blockGossipEnabled, reconnectTotalTimeThreshold };
}
