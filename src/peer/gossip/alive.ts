// Alive messages: reading those of others, and making this peer's own.
import { ownCopy } from '../../wire/bytes.js';
import {
  type Envelope,
  GossipMessage,
  GossipMessageTag,
  type PeerTime,
  Secret,
  type SecretEnvelope,
} from '../../wire/pb/gossip.js';
import type { PeerNode } from '../node.js';
import type { KnownPeer, Member } from './mesh.js';
import { ifSignable, Refusal, signed } from './messages.js';

const MAX_ALIVE_BYTES = 64 * 1024;
const NANOSECONDS_PER_MS = 1_000_000n;

/** A member with what orders its messages, and the part that only its organisation may have. */
export interface Announced extends Member {
  readonly time: PeerTime;
  readonly secret: SecretEnvelope | undefined;
}

/** What an alive message says, before any of it is verified. */
export interface Claim {
  readonly id: string;
  readonly pkiId: Buffer;
  /** Empty once the peer has been running for a while. */
  readonly identity: Buffer;
  readonly externalEndpoint: string;
  readonly time: PeerTime;
  readonly envelope: Envelope;
}

export function readClaim(envelope: Envelope): Claim {
  const { payload, signature, secretEnvelope: secret } = envelope;
  const parts = [payload, signature, secret?.payload, secret?.signature];
  if (parts.reduce((sum, part) => sum + (part?.length ?? 0), 0) > MAX_ALIVE_BYTES) {
    throw new Refusal(`an alive message is larger than ${MAX_ALIVE_BYTES} bytes`);
  }
  const { membership, timestamp, identity } = GossipMessage.decodeRequest(payload).aliveMsg ?? {};
  if (!membership || !timestamp || !identity) throw new Refusal('an alive message is incomplete');
  const { pkiId, endpoint: externalEndpoint } = membership;
  const time = { incNum: timestamp.incNum, seqNum: timestamp.seqNum };
  return { id: pkiId.toString('hex'), pkiId, identity, externalEndpoint, time, envelope };
}

export function announced(
  { id, pkiId, mspId, serializedIdentity, identity }: KnownPeer,
  { externalEndpoint, time, envelope }: Pick<Claim, 'externalEndpoint' | 'time' | 'envelope'>,
  secret: SecretEnvelope | undefined,
): Announced {
  const internalEndpoint = (secret && Secret.decode(secret.payload).internalEndpoint) ?? '';
  return {
    ...{ id, pkiId, mspId, serializedIdentity, identity, time },
    ...{ externalEndpoint, internalEndpoint, endpoint: internalEndpoint || externalEndpoint },
    aliveEnvelope: detached(envelope),
    secret: secret && detached(secret),
  };
}

/** The alive message of `member` as a peer of `mspId` may have it. */
export function envelopeFor(member: Announced, mspId: string): Envelope {
  const { aliveEnvelope, secret } = member;
  return mspId === member.mspId ? { ...aliveEnvelope, secretEnvelope: secret } : aliveEnvelope;
}

/** A copy of the signed part alone, which keeps no larger message in memory. */
export function detached({ payload, signature }: SecretEnvelope): Envelope {
  return { payload: ownCopy(payload), signature: ownCopy(signature) };
}

/** This peer's clock, and its alive message, which is signed anew only when somebody needs it. */
export class Announcer {
  readonly incarnation = BigInt(Date.now()) * NANOSECONDS_PER_MS;
  readonly #startedAt = performance.now();
  #sequence = 0n;
  #latest: Announced;
  #isStale = true;

  constructor(
    private readonly self: KnownPeer,
    private readonly node: Pick<PeerNode, 'settings' | 'signer' | 'endpoints'>,
  ) {
    this.#latest = this.#announce();
  }

  now(): PeerTime {
    return { incNum: this.incarnation, seqNum: ++this.#sequence };
  }

  /** A peer that cannot sign repeats itself, so others stop sending it work until it can again. */
  get current(): Announced {
    const fresh = this.#isStale ? ifSignable(() => this.#announce()) : undefined;
    if (fresh) [this.#latest, this.#isStale] = [fresh, false];
    return this.#latest;
  }

  /** Makes the next message later than any that others hold. */
  renew(): void {
    this.#isStale = true;
  }

  #announce(): Announced {
    const { signer, endpoints, settings } = this.node;
    const { pkiId, serializedIdentity } = this.self;
    const isNew = performance.now() - this.#startedAt < settings.peer.gossip.publishCertPeriod;
    const time = this.now();
    const aliveMsg = {
      membership: { pkiId, endpoint: endpoints.external },
      timestamp: time,
      identity: isNew ? serializedIdentity : undefined,
    };
    const envelope = signed({ tag: GossipMessageTag.EMPTY, aliveMsg }, signer);
    const payload = Secret.encode({ internalEndpoint: endpoints.internal });
    const secret = { payload, signature: signer.sign(payload) };
    return announced(this.self, { externalEndpoint: endpoints.external, time, envelope }, secret);
  }
}
