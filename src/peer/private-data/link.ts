import type { Logger } from '../../runtime/logging/logger.js';
import type { Init } from '../../wire/codec.js';
import { type GossipMessage, GossipMessageTag } from '../../wire/pb/gossip.js';
import type { PeerChannel } from '../channel.js';
import type { ChannelPeer } from '../gossip/channel/members.js';
import type { Mesh } from '../gossip/mesh.js';
import type { PeerSettings } from '../settings.js';
import type { Collection } from './collections.js';

type PrivateDataSettings = PeerSettings['peer']['gossip']['pvtData'] &
  Pick<PeerSettings['ledger']['pvtdataStore'], 'deprioritizedDataReconcilerInterval'>;

/** What it takes to exchange one channel's private data. */
export interface Link {
  readonly channel: PeerChannel;
  readonly mesh: Pick<Mesh, 'send' | 'sendWithAck'>;
  /** Of this peer's own organisation. */
  readonly mspId: string;
  /** The channel's other live peers. */
  readonly peers: () => ChannelPeer[];
  readonly settings: PrivateDataSettings;
  readonly logger: Logger;
}

export function memberPeers(link: Link, collection: Collection | undefined): ChannelPeer[] {
  return link.peers().filter(({ identity }) => collection?.admits(identity));
}

export function onChannel({ channel }: Link, content: Init<GossipMessage>): Init<GossipMessage> {
  return { channel: Buffer.from(channel.id), tag: GossipMessageTag.CHAN_ONLY, ...content };
}
