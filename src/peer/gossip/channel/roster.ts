import type { ChannelConfig } from '../../../channel/config.js';
import type { Identity } from '../../../msp/identity.js';
import { ownCopy } from '../../../wire/bytes.js';
import {
  type Chaincode,
  type Envelope,
  GossipMessage,
  GossipMessageTag as Tag,
  type PeerTime,
  type Properties,
  type StateInfo,
} from '../../../wire/pb/gossip.js';
import type { PeerChannel } from '../../channel.js';
import type { KnownPeer, Member, Mesh } from '../mesh.js';
import { isLater, Refusal } from '../messages.js';
import { asReader, channelMac } from './eligibility.js';
import type { ChannelMembers, ChannelPeer } from './members.js';

/** A state may arrive before its peer's alive message, so it is kept this long without one. */
const ORPHAN_RETENTION_MS = 20_000;
/** Room for thousands of chaincodes. */
const MAX_STATE_BYTES = 1024 * 1024;

interface Heard {
  readonly peer: KnownPeer;
  readonly identity: Identity;
  readonly envelope: Envelope;
  readonly timestamp: PeerTime;
  readonly properties: Properties | undefined;
  readonly heardAt: number;
}

/** The latest `StateInfo` of this peer, and of each other that may read the channel. */
export class Roster implements ChannelMembers {
  readonly #channel: PeerChannel;
  readonly #mesh: Mesh;
  readonly #heard = new Map<string, Heard>();
  #judgedBy: ChannelConfig;
  #verdicts = new WeakMap<Identity, boolean>();
  /** Undefined while the channel refuses this peer, which then offers itself as no endorser. */
  #identity: Identity | undefined;
  #chaincodes: readonly Chaincode[] = [];
  #hasLeft = false;
  #signed: { readonly height: bigint; readonly envelope: Envelope } | undefined;
  #view: { readonly of: readonly Member[]; readonly peers: readonly ChannelPeer[] } | undefined;

  constructor(channel: PeerChannel, mesh: Mesh) {
    this.#channel = channel;
    this.#mesh = mesh;
    this.#judgedBy = channel.config;
    this.#identity = asReader(channel.config, mesh.self);
  }

  self(): ChannelPeer {
    this.#followConfig();
    const { id, mspId, serializedIdentity, externalEndpoint, endpoint, aliveEnvelope } =
      this.#mesh.self;
    return {
      id,
      isSelf: true,
      mspId,
      identity: this.#identity ?? this.#mesh.self.identity,
      serializedIdentity,
      externalEndpoint,
      endpoint,
      height: this.#channel.ledger.height,
      chaincodes: this.#identity ? this.#chaincodes : [],
      aliveEnvelope,
      stateEnvelope: () => this.ownState(),
    };
  }

  others(): ChannelPeer[] {
    this.#followConfig();
    const members = this.#mesh.members();
    if (this.#view?.of !== members) {
      this.#view = { of: members, peers: members.flatMap((it) => this.#describe(it) ?? []) };
    }
    return [...this.#view.peers];
  }

  /** The others of this peer's own organisation. */
  colleagues(): ChannelPeer[] {
    const { mspId } = this.#mesh.self;
    return this.others().filter((peer) => peer.mspId === mspId);
  }

  /** Whether the channel's current configuration lets `peer` read it, joined or not. */
  mayRead(peer: KnownPeer): boolean {
    this.#followConfig();
    const verdict =
      this.#verdicts.get(peer.identity) ?? asReader(this.#judgedBy, peer) !== undefined;
    this.#verdicts.set(peer.identity, verdict);
    return verdict;
  }

  /** The same object for as long as nothing in it has changed. */
  ownState(): Envelope {
    const { height } = this.#channel.ledger;
    if (this.#signed?.height === height) return this.#signed.envelope;
    const { pkiId } = this.#mesh.self;
    const stateInfo = {
      pkiId,
      channelMAC: channelMac(pkiId, this.#channel.id),
      timestamp: this.#mesh.now(),
      properties: {
        ledgerHeight: height,
        leftChannel: this.#hasLeft,
        chaincodes: [...this.#chaincodes],
      },
    };
    this.#signed = { height, envelope: this.#mesh.sign({ tag: Tag.CHAN_OR_ORG, stateInfo }) };
    return this.#signed.envelope;
  }

  /** What a live member last said, even if that was that it has left. */
  stateOf(id: string): Envelope | undefined {
    this.#followConfig();
    return this.#heard.get(id)?.envelope;
  }

  setChaincodes(chaincodes: readonly Chaincode[]): void {
    this.#chaincodes = chaincodes;
    this.#signed = undefined;
  }

  leave(): void {
    this.#hasLeft = true;
    this.#signed = undefined;
  }

  /** Returns whether it was news. Throws a `Refusal` for one that no honest peer would pass on. */
  learn({ pkiId, channelMAC, timestamp }: StateInfo, envelope: Envelope): boolean {
    this.#followConfig();
    const id = pkiId.toString('hex');
    const peer = this.#mesh.known(id);
    if (!peer || id === this.#mesh.self.id) return false;
    if (!timestamp) throw new Refusal('a channel state has no timestamp');
    if (envelope.payload.length > MAX_STATE_BYTES) {
      throw new Refusal(`a channel state is larger than ${MAX_STATE_BYTES} bytes`);
    }
    const last = this.#heard.get(id);
    if (last && !isLater(timestamp, last.timestamp)) return false;
    if (!channelMAC.equals(channelMac(pkiId, this.#channel.id))) {
      throw new Refusal('a channel state is for another channel');
    }
    const identity = last?.identity ?? asReader(this.#judgedBy, peer);
    if (!identity) return false;
    if (!this.#mesh.verify(envelope, id)) throw new Refusal('a channel state has a bad signature');
    const heardAt = performance.now();
    this.#heard.set(id, { peer, identity, timestamp, heardAt, ...detached(envelope) });
    this.#view = undefined;
    return true;
  }

  forgetTheDead(): void {
    const cutoff = performance.now() - ORPHAN_RETENTION_MS;
    for (const [id, { heardAt }] of this.#heard) {
      if (heardAt < cutoff && !this.#mesh.member(id)) this.#heard.delete(id);
    }
  }

  #followConfig(): void {
    const { config } = this.#channel;
    if (config === this.#judgedBy) return;
    this.#judgedBy = config;
    this.#verdicts = new WeakMap();
    this.#identity = asReader(config, this.#mesh.self);
    this.#view = undefined;
    for (const [id, heard] of this.#heard) {
      const identity = asReader(config, heard.peer);
      if (identity) this.#heard.set(id, { ...heard, identity });
      else this.#heard.delete(id);
    }
  }

  #describe(member: Member): ChannelPeer | undefined {
    const { id, mspId, serializedIdentity, externalEndpoint, endpoint, aliveEnvelope } = member;
    const heard = this.#heard.get(id);
    if (!heard || heard.properties?.leftChannel) return undefined;
    return {
      id,
      isSelf: false,
      mspId,
      identity: heard.identity,
      serializedIdentity,
      externalEndpoint,
      endpoint,
      height: heard.properties?.ledgerHeight ?? 0n,
      chaincodes: heard.properties?.chaincodes ?? [],
      aliveEnvelope,
      stateEnvelope: () => heard.envelope,
    };
  }
}

/** A copy, since a view would keep alive the whole message that the state came in. */
function detached({ payload, signature }: Envelope): Pick<Heard, 'envelope' | 'properties'> {
  const envelope = { payload: ownCopy(payload), signature: ownCopy(signature) };
  return { envelope, properties: GossipMessage.decode(envelope.payload).stateInfo?.properties };
}
