// The membership protocol: alive messages are pushed on, and lists of them are pulled.
import { LRUCache } from 'lru-cache';
import { formatDuration } from '../../runtime/settings/duration.js';
import { ownCopy } from '../../wire/bytes.js';
import { Envelope, GossipMessageTag, type SecretEnvelope } from '../../wire/pb/gossip.js';
import type { PeerSettings } from '../settings.js';
import {
  announced,
  type Announced,
  type Announcer,
  type Claim,
  envelopeFor,
  readClaim,
} from './alive.js';
import { type Complaints, nameOf } from './complaints.js';
import { mayForward, mayList, mayMeet } from './disclosure.js';
import type { Identities } from './identities.js';
import type { KnownPeer, Member, Received } from './mesh.js';
import { isLater, isSignedBy, Refusal, sample, unsigned } from './messages.js';
import type { Roster } from './roster.js';
import type { Transport } from './transport.js';

const tag = GossipMessageTag.EMPTY;
/** In one answer, which covers two organisations. */
const MAX_LISTED_PEERS = 2000;
/** Each costs a signature check, so the rest of such an answer is not read. */
const MAX_REFUSALS_PER_LIST = 32;
/** Alive messages that wait for the identities of their peers. */
const MAX_UNPROVEN_BYTES = 1024 * 1024;
const PKI_ID_BYTES = 32;

type Addressee = Pick<Member, 'id' | 'mspId' | 'endpoint'>;

export interface MembershipParts {
  readonly settings: PeerSettings['peer']['gossip'];
  readonly announcer: Announcer;
  readonly identities: Identities;
  readonly roster: Roster;
  readonly transport: Transport;
  readonly complaints: Complaints;
}

export class Membership {
  readonly #own: string;
  readonly #unproven: LRUCache<string, Buffer>;

  constructor(private readonly parts: MembershipParts) {
    const { transport, identities, settings } = parts;
    this.#own = identities.self.mspId;
    this.#unproven = new LRUCache({
      maxSize: MAX_UNPROVEN_BYTES,
      sizeCalculation: ({ length }) => length,
      ttl: Math.ceil(settings.aliveTimeInterval),
    });
    transport.on('aliveMsg', (it) => this.#onAlive(it));
    transport.on('memReq', (it) => this.#onRequest(it));
    transport.on('memRes', (it) => this.#onResponse(it));
  }

  announce(): void {
    const { announcer, roster } = this.parts;
    announcer.renew();
    if (roster.alive().length > 0) this.#spread(announcer.current);
  }

  /** Asks a few members whom they know. */
  synchronize(): void {
    const { roster, settings } = this.parts;
    for (const member of sample(roster.alive(), settings.pullPeerNum)) this.#ask(member);
  }

  /** Introduces this peer to those who may not know it, or may take it for dead. */
  greet(peers: readonly Addressee[]): void {
    if (peers.length > 0) this.parts.announcer.renew();
    for (const peer of peers) this.#ask(peer);
  }

  reconnect(): void {
    this.greet(this.parts.roster.entries().flatMap(({ member, alive }) => (alive ? [] : [member])));
  }

  /** Gives up on the silent, and forgets the long dead unless `isSeed`. */
  expire(isSeed: (member: Member) => boolean): void {
    const { roster, transport, settings } = this.parts;
    const { aliveExpirationTimeout: timeoutMs, msgExpirationFactor } = settings;
    for (const { member, alive, heardAt } of roster.entries()) {
      const silentMs = performance.now() - heardAt;
      if (silentMs <= timeoutMs) continue;
      const reason = `it has been silent for ${formatDuration(timeoutMs)}`;
      if (alive) {
        transport.disconnect(member.id, new Error(reason));
        roster.markDead(member.id, reason);
      } else if (silentMs > timeoutMs * msgExpirationFactor && !isSeed(member)) {
        roster.forget(member.id, reason);
      }
    }
  }

  /** Takes up the alive message, if any, that came before this identity did. */
  identified({ id }: KnownPeer): void {
    const waiting = this.#unproven.get(id);
    this.#unproven.delete(id);
    if (waiting) this.#learn(readClaim(Envelope.decode(waiting)));
  }

  #ask(peer: Addressee): void {
    const selfInformation = envelopeFor(this.parts.announcer.current, peer.mspId);
    this.parts.transport.send(unsigned({ tag, memReq: { selfInformation } }), [peer]);
  }

  #spread(subject: Announced, cameFrom?: KnownPeer): void {
    const { roster, transport, settings } = this.parts;
    const audience = roster
      .alive()
      .filter(({ id }) => id !== subject.id && id !== cameFrom?.id)
      .filter((member) => mayForward(this.#own, subject, member));
    for (const member of sample(audience, settings.propagatePeerNum)) {
      transport.send(envelopeFor(subject, member.mspId), [member]);
    }
  }

  #onAlive({ envelope, from }: Received<'aliveMsg'>): void {
    const member = this.#learn(this.#read(envelope, from), from);
    if (member) this.#spread(member, from);
  }

  #onRequest(request: Received<'memReq'>): void {
    const { roster, announcer } = this.parts;
    const { content, from, message } = request;
    const claim = content.selfInformation && this.#read(content.selfInformation, from);
    if (claim?.id !== from.id) throw new Refusal('a membership request must describe its sender');
    this.#learn(claim, from);
    const asker = roster.get(from.id)?.member;
    if (!asker) {
      throw new Refusal(
        'peers of different organisations gossip only if both set peer.gossip.externalEndpoint',
      );
    }
    const list = (members: readonly Announced[]): Envelope[] =>
      members
        .filter((member) => member.id !== asker.id && mayList(this.#own, member, asker))
        .map((member) => envelopeFor(member, asker.mspId));
    const dead = roster.entries().flatMap((it) => (it.alive || it.hearsay ? [] : [it.member]));
    const memRes = { alive: list([announcer.current, ...roster.alive()]), dead: list(dead) };
    request.reply({ tag, nonce: message.nonce, memRes });
  }

  #onResponse({ content: { alive, dead }, from }: Received<'memRes'>): void {
    let refusals = 0;
    for (const [at, envelope] of alive.concat(dead).slice(0, MAX_LISTED_PEERS).entries()) {
      try {
        const claim = this.#read(envelope, from);
        if (at < alive.length) this.#learn(claim, from);
        else this.#learnDead(claim);
      } catch (error) {
        if (!(error instanceof Refusal) || ++refusals > MAX_REFUSALS_PER_LIST) throw error;
        this.parts.complaints.note('Refused a peer that another listed', error, nameOf(from));
      }
    }
  }

  /** Nothing binds a secret to its message, and whatever its peer ever signed may pass for one. */
  #read(envelope: Envelope, from: KnownPeer): Claim {
    const { payload, signature } = envelope;
    return readClaim(from.mspId === this.#own ? envelope : { payload, signature });
  }

  /** Returns the member if the message is news. One that is not costs no signature check. */
  #learn(claim: Claim, from?: KnownPeer): Announced | undefined {
    const { roster, identities } = this.parts;
    if (claim.id === identities.self.id) return void this.#noticeDouble(claim);
    const held = roster.get(claim.id);
    if (held && !isLater(claim.time, held.member.time) && !this.#addsSecret(claim)) return;
    if (claim.identity.length === 0 && !identities.get(claim.id)) {
      if (claim.pkiId.length !== PKI_ID_BYTES) return;
      this.#unproven.set(claim.id, ownCopy(Envelope.encode(claim.envelope)));
      return;
    }
    const member = this.#verify(claim, held?.member);
    // One that spoke for itself already knows of this peer.
    if (member && roster.markAlive(member) && from?.id !== member.id) this.greet([member]);
    return member;
  }

  #learnDead(claim: Claim): void {
    const { roster, identities } = this.parts;
    if (claim.id === identities.self.id || roster.get(claim.id)) return;
    if (claim.identity.length === 0 && !identities.get(claim.id)) return;
    const member = this.#verify(claim, undefined);
    if (member) roster.addDead(member);
  }

  /** A colleague's message may come first by way of another organisation, without its secret. */
  #addsSecret({ id, time, envelope }: Claim): boolean {
    const held = this.parts.roster.member(id);
    if (held?.mspId !== this.#own || held.secret || !envelope.secretEnvelope) return false;
    return !isLater(held.time, time);
  }

  /** Undefined for a peer that this one is not to know. */
  #verify(claim: Claim, held: Announced | undefined): Announced | undefined {
    const { identities, announcer } = this.parts;
    const { payload, signature } = claim.envelope;
    const known = identities.get(claim.id);
    const peer = known ?? identities.admit(claim.pkiId, claim.identity, { payload, signature });
    if (known && !isSignedBy({ payload, signature }, known)) {
      throw new Refusal('the signature of an alive message does not verify');
    }
    const secret = peer.mspId === this.#own ? secretOf(claim, peer, held) : undefined;
    const member = announced(peer, claim, secret);
    return member.endpoint !== '' && mayMeet(announcer.current, member) ? member : undefined;
  }

  #noticeDouble({ time, envelope }: Claim): void {
    const { announcer, identities, complaints } = this.parts;
    if (time.incNum <= announcer.incarnation || !isSignedBy(envelope, identities.self)) return;
    complaints.note(
      'Others will ignore this peer',
      'a peer with the same identity started later, or the clock has been set back',
    );
  }
}

function secretOf(
  { envelope: { secretEnvelope: sent }, time }: Claim,
  peer: KnownPeer,
  held: Announced | undefined,
): SecretEnvelope | undefined {
  if (!sent) return held?.time.incNum === time.incNum ? held.secret : undefined;
  if (held?.secret?.payload.equals(sent.payload)) return held.secret;
  if (peer.identity.verify(sent.payload, sent.signature)) return sent;
  throw new Refusal('the signature of an internal endpoint does not verify');
}
