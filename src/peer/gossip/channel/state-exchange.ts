// How `StateInfo` travels: published on a change, passed on once, and pulled in snapshots.
import { LRUCache } from 'lru-cache';
import {
  type Envelope,
  GossipMessage,
  GossipMessageTag as Tag,
  type PeerTime,
} from '../../../wire/pb/gossip.js';
import type { KnownPeer, Member, Mesh, Received } from '../mesh.js';
import { ifSignable, isLater, Refusal, sample, unsigned } from '../messages.js';
import { type ChannelContext, channelGauge, every, listen, listenInChannel } from './context.js';
import { channelMac, hasOrganization } from './eligibility.js';
import type { Roster } from './roster.js';

/** Pairs of a peer and a channel that this peer has not joined. */
const MAX_RELAYED_STATES = 10_000;

export class StateExchange {
  readonly #context: ChannelContext;
  readonly #roster: Roster;
  #published: Envelope | undefined;

  constructor(context: ChannelContext, roster: Roster) {
    const { mesh, settings, signal } = context;
    this.#context = context;
    this.#roster = roster;
    listen(context, 'stateInfo', (it) => this.#takeState(it));
    listen(context, 'stateInfoPullReq', (it) => this.#sendSnapshot(it));
    listenInChannel(context, 'stateSnapshot', (it) => this.#takeSnapshot(it));
    const unsubscribe = mesh.onMembership((member, alive) => alive && this.#greet(member));
    signal.addEventListener('abort', unsubscribe);
    every(context, settings.publishStateInfoInterval, () => this.publish());
    every(context, settings.requestStateInfoInterval, () => this.#askAround());
    trackMembership(context, roster);
    this.publish();
    this.#askAround();
  }

  /** Sends this peer's state, if it has changed since it was last sent. */
  publish(): void {
    const { mesh, settings } = this.#context;
    const audience = mesh.members().filter((it) => this.#mayLearn(it, mesh.self));
    if (audience.length === 0) return;
    const state = ifSignable(() => this.#roster.ownState());
    if (!state || state === this.#published) return;
    this.#published = state;
    mesh.send(state, sample(audience, settings.propagatePeerNum));
  }

  #isInChannel({ mspId }: KnownPeer): boolean {
    return hasOrganization(this.#context.channel.config, mspId);
  }

  /** Only its own organisation may know of a peer that has no external endpoint. */
  #mayLearn(listener: KnownPeer, subject: Member | undefined): boolean {
    if (!this.#roster.mayRead(listener)) return false;
    return Boolean(subject?.externalEndpoint) || listener.mspId === this.#context.mesh.self.mspId;
  }

  /** Spares a newcomer, and this peer, the wait for the next round. */
  #greet(member: Member): void {
    const { mesh } = this.#context;
    if (!this.#isInChannel(member)) return;
    const state = this.#mayLearn(member, mesh.self) && ifSignable(() => this.#roster.ownState());
    if (state) mesh.send(state, [member]);
    this.#ask([member]);
  }

  #askAround(): void {
    const { mesh, settings } = this.#context;
    const sources = mesh.members().filter((it) => this.#isInChannel(it));
    if (sources.length > 0) this.#ask(sample(sources, settings.pullPeerNum));
  }

  #ask(sources: readonly Member[]): void {
    const { mesh, channel } = this.#context;
    const stateInfoPullReq = { channelMAC: channelMac(mesh.self.pkiId, channel.id) };
    mesh.send(unsigned({ tag: Tag.CHAN_OR_ORG, stateInfoPullReq }), sources);
  }

  #takeState({ content, envelope, from }: Received<'stateInfo'>): void {
    const { mesh, channel, settings } = this.#context;
    if (!content.channelMAC.equals(channelMac(content.pkiId, channel.id))) return;
    if (!this.#isInChannel(from) || !this.#roster.learn(content, envelope)) return;
    const subject = mesh.member(content.pkiId.toString('hex'));
    const audience = mesh
      .members()
      .filter((it) => it.id !== from.id && it.id !== subject?.id && this.#mayLearn(it, subject));
    mesh.send(envelope, sample(audience, settings.propagatePeerNum));
  }

  #sendSnapshot(request: Received<'stateInfoPullReq'>): void {
    const { mesh, channel } = this.#context;
    const { content, from } = request;
    if (!content.channelMAC.equals(channelMac(from.pkiId, channel.id))) return;
    if (!this.#roster.mayRead(from)) return;
    // This peer's comes first, since Fabric stops reading at a peer that it does not know.
    const elements = [mesh.self, ...mesh.members()]
      .filter((it) => it.id !== from.id && this.#mayLearn(from, it))
      .flatMap(
        ({ id }) =>
          (id === mesh.self.id
            ? ifSignable(() => this.#roster.ownState())
            : this.#roster.stateOf(id)) ?? [],
      );
    const name = Buffer.from(channel.id);
    request.reply({ channel: name, tag: Tag.CHAN_OR_ORG, stateSnapshot: { elements } });
  }

  #takeSnapshot({ content, from }: Received<'stateSnapshot'>): void {
    if (!this.#isInChannel(from)) return;
    for (const envelope of content.elements) {
      const { stateInfo } = GossipMessage.decode(envelope.payload);
      if (!stateInfo) throw new Refusal('a snapshot holds something other than channel states');
      this.#roster.learn(stateInfo, envelope);
    }
  }
}

function trackMembership(context: ChannelContext, roster: Roster): void {
  const help = 'The other peers of the channel that are alive.';
  const gauge = channelGauge(context, 'gossip_membership_total_peers_known', help);
  let before: string[] = [];
  every(context, context.settings.membershipTrackerInterval, () => {
    roster.forgetTheDead();
    const view = roster.others().map(({ endpoint }) => endpoint);
    const online = view.filter((it) => !before.includes(it));
    const offline = before.filter((it) => !view.includes(it));
    before = view;
    gauge.set(view.length);
    if (online.length + offline.length === 0) return;
    context.logger.info('Membership view has changed', { online, offline, view });
  });
}

/**
 * Passes the states of channels that this peer has not joined on within its organisation, whose
 * peers choose whom to tell without knowing who has joined. It ends with the returned function.
 */
export function relayOtherStates(
  mesh: Mesh,
  fanOut: number,
  joined: () => Iterable<string>,
): () => void {
  const latest = new LRUCache<string, PeerTime>({ max: MAX_RELAYED_STATES });
  return mesh.on('stateInfo', ({ content: { pkiId, channelMAC, timestamp }, envelope, from }) => {
    const { mspId } = mesh.self;
    if (from.mspId !== mspId || !timestamp) return;
    if ([...joined()].some((channel) => channelMAC.equals(channelMac(pkiId, channel)))) return;
    const id = pkiId.toString('hex');
    const key = id + channelMAC.toString('hex', 0, 32);
    const last = latest.get(key);
    if ((last && !isLater(timestamp, last)) || !mesh.verify(envelope, id)) return;
    latest.set(key, { incNum: timestamp.incNum, seqNum: timestamp.seqNum });
    const audience = mesh
      .members()
      .filter((it) => it.mspId === mspId && it.id !== from.id && it.id !== id);
    mesh.send(envelope, sample(audience, fanOut));
  });
}
