import { Block } from '../../../wire/pb/common.js';
import {
  type DataMessage,
  type Envelope,
  GossipMessage,
  GossipMessageTag as Tag,
  PullMsgType,
} from '../../../wire/pb/gossip.js';
import type { KnownPeer, Member, Received } from '../mesh.js';
import { Refusal, sample, unsigned } from '../messages.js';
import { Puller } from '../pull.js';
import { type ChannelContext, listenInChannel } from './context.js';
import type { BlockFeed } from './feed.js';
import type { Roster } from './roster.js';

const BLOCK_NUMBER = /^\d{1,20}$/;
const LAG_WARNING_INTERVAL_MS = 60_000;
const NOTHING: ReadonlyMap<string, Envelope> = new Map();

/** Blocks within one organisation: pushed to a few peers, passed on once, and pulled if missed. */
export class Dissemination {
  /** A leader has a better source, so it asks only those who say that they are ahead of it. */
  isLeader = false;
  readonly #context: ChannelContext;
  readonly #roster: Roster;
  readonly #feed: BlockFeed;
  /** Oldest first, by number in decimal. A block is encoded only once somebody is to have it. */
  readonly #recent = new Map<string, () => Envelope>();
  #warnedAt = -Infinity;

  constructor(context: ChannelContext, roster: Roster, feed: BlockFeed) {
    this.#context = context;
    this.#roster = roster;
    this.#feed = feed;
    listenInChannel(context, 'dataMsg', (it) => this.#takePushed(it));
    const puller = new Puller(context.mesh, context.settings, {
      type: PullMsgType.BLOCK_MSG,
      channel: context.channel.id,
      sources: () => this.#sources(),
      offer: ({ id }) =>
        roster.colleagues().some((it) => it.id === id) ? this.#offered() : NOTHING,
      wants: (name) => BLOCK_NUMBER.test(name) && this.#wants(BigInt(name)),
      take: (item, from) => this.#takePulled(item, from),
    });
    context.signal.addEventListener('abort', () => puller.stop());
  }

  /** Call it with a verified block, before the commit pipeline writes into it. */
  push(block: Block, except?: string): void {
    const { mesh, settings } = this.#context;
    const audience = this.#roster.colleagues().filter(({ id }) => id !== except);
    const message = this.#keep(block);
    if (audience.length > 0) mesh.send(message(), sample(audience, settings.propagatePeerNum));
  }

  #offered(): Map<string, Envelope> {
    return new Map(Array.from(this.#recent, ([name, message]) => [name, message()]));
  }

  #keep(block: Block): () => Envelope {
    const { channel, settings } = this.#context;
    const message = lazyDataMessage(channel.id, block);
    this.#recent.set(String(block.header?.number), message);
    for (const oldest of this.#recent.keys()) {
      if (this.#recent.size <= settings.maxBlockCountToStore) break;
      this.#recent.delete(oldest);
    }
    return message;
  }

  #sources(): Member[] {
    return this.#roster
      .colleagues()
      .filter(({ height }) => !this.isLeader || height > this.#feed.tip.height)
      .flatMap(({ id }) => this.#context.mesh.member(id) ?? []);
  }

  #takePushed({ content, from }: Received<'dataMsg'>): void {
    if (from.mspId !== this.#context.mesh.self.mspId || !this.#roster.mayRead(from)) return;
    this.#offer(content, from, (block) => this.push(block, from.id));
  }

  #takePulled(item: Envelope, from: KnownPeer): void {
    const { dataMsg } = GossipMessage.decode(item.payload);
    if (!dataMsg) throw new Refusal('a pull of blocks was answered with something else');
    this.#offer(dataMsg, from, (block) => void this.#keep(block));
  }

  #offer({ payload }: DataMessage, from: KnownPeer, onTaken: (block: Block) => void): void {
    if (!payload) throw new Refusal('a data message holds no block');
    this.#warnIfOutOfReach(payload.seqNum);
    this.#feed.offer({ number: payload.seqNum, data: payload.data, from, onTaken });
  }

  #wants(number: bigint): boolean {
    this.#warnIfOutOfReach(number);
    return this.#feed.wants(number);
  }

  /** Neighbours keep only their last few blocks, so one that is further back cannot be pulled. */
  #warnIfOutOfReach(offered: bigint): void {
    const { settings, logger } = this.#context;
    const { height } = this.#feed.tip;
    if (this.isLeader || settings.state.enabled) return;
    if (offered - height <= settings.maxBlockCountToStore) return;
    if (performance.now() - this.#warnedAt < LAG_WARNING_INTERVAL_MS) return;
    this.#warnedAt = performance.now();
    logger.warn(
      `This peer needs block ${height}, but its neighbours are at block ${offered} and may no ` +
        'longer offer it: set peer.gossip.state.enabled or peer.gossip.orgLeader to catch up',
    );
  }
}

function lazyDataMessage(channelId: string, block: Block): () => Envelope {
  // The commit pipeline replaces entries of the metadata, and touches nothing else.
  const metadata = block.metadata && { ...block.metadata, metadata: [...block.metadata.metadata] };
  let held: Block | Envelope = { ...block, metadata };
  return () => {
    if (isEnvelope(held)) return held;
    const dataMsg = { payload: { seqNum: held.header?.number, data: Block.encode(held) } };
    return (held = unsigned({ channel: Buffer.from(channelId), tag: Tag.CHAN_AND_ORG, dataMsg }));
  };
}

function isEnvelope(held: Block | Envelope): held is Envelope {
  return 'payload' in held;
}
