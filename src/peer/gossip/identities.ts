import { type Identity, MspError } from '../../msp/identity.js';
import type { LocalMsp } from '../../msp/local.js';
import { decodeIdentity } from '../../msp/msp.js';
import { missingPolicy } from '../../policy/policy.js';
import { ownCopy, sha256 } from '../../wire/bytes.js';
import type { Envelope } from '../../wire/pb/gossip.js';
import type { Channels, PeerChannel } from '../channel.js';
import type { KnownPeer } from './mesh.js';
import { isSignedBy, Refusal } from './messages.js';

const READERS = '/Channel/Application/Readers';
const MAX_IDENTITY_BYTES = 32 * 1024;
/** For each organisation apart, so that none can crowd out another. */
const MAX_IDENTITIES_PER_MSP = 1000;
const UNUSED_RETENTION_MS = 60 * 60_000;

interface Held {
  readonly peer: KnownPeer;
  lastUsedAt: number;
}

/** The identities of other peers, each proved by a signature, for as long as they are valid. */
export class Identities {
  readonly self: KnownPeer;
  readonly #held = new Map<string, Held>();

  constructor(
    private readonly local: LocalMsp,
    private readonly channels: Pick<Channels, 'list'>,
    private readonly onDrop: (peer: KnownPeer, reason: string | undefined) => void,
  ) {
    this.self = knownPeer(local.signer.serialized, local.signer);
  }

  get(id: string): KnownPeer | undefined {
    return id === this.self.id ? this.self : this.#held.get(id)?.peer;
  }

  /** Holds an identity that is valid, has the PKI-ID, and signed `proof`. Or throws a `Refusal`. */
  admit(pkiId: Buffer, serialized: Buffer, proof: Envelope): KnownPeer {
    if (serialized.length > MAX_IDENTITY_BYTES) {
      throw new Refusal(`its identity is larger than ${MAX_IDENTITY_BYTES} bytes`);
    }
    const held = this.get(pkiId.toString('hex'));
    const peer = held?.serializedIdentity.equals(serialized)
      ? held
      : knownPeer(ownCopy(serialized), this.#validate(serialized));
    if (!peer.pkiId.equals(pkiId)) throw new Refusal("identity doesn't match the computed pkiID");
    if (!isSignedBy(proof, peer)) throw new Refusal('its signature does not verify');
    if (held === undefined) this.#hold(peer);
    return held ?? peer;
  }

  /** Drops whoever the configurations of this moment no longer accept. */
  revalidate(): void {
    for (const { peer } of this.#held.values()) {
      try {
        this.#validate(peer.serializedIdentity);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        this.#drop(peer, error.message);
      }
    }
  }

  /** Drops the expired, and those long out of use. */
  sweep(isInUse: (id: string) => boolean): void {
    const now = performance.now();
    for (const [id, held] of this.#held) {
      const expiry = expiryOf(held.peer.identity);
      if (expiry !== undefined) this.#drop(held.peer, expiry);
      else if (isInUse(id)) held.lastUsedAt = now;
      else if (now - held.lastUsedAt > UNUSED_RETENTION_MS) this.#drop(held.peer, undefined);
    }
  }

  #hold(peer: KnownPeer): void {
    const colleagues = [...this.#held.values()].filter((it) => it.peer.mspId === peer.mspId);
    // A PKI-ID covers the PEM text, so one certificate could otherwise fill the store.
    if (colleagues.some((it) => it.peer.identity.id === peer.identity.id)) {
      throw new Refusal('its certificate is already known in another encoding');
    }
    if (colleagues.length >= MAX_IDENTITIES_PER_MSP) {
      throw new Refusal(`${MAX_IDENTITIES_PER_MSP} peers of ${peer.mspId} are already known`);
    }
    this.#held.set(peer.id, { peer, lastUsedAt: performance.now() });
  }

  #drop(peer: KnownPeer, reason: string | undefined): void {
    this.#held.delete(peer.id);
    this.onDrop(peer, reason);
  }

  #validate(serialized: Buffer): Identity {
    const identity = this.#judge(serialized);
    if (typeof identity === 'string') throw new Refusal(identity);
    const expiry = expiryOf(identity);
    if (expiry !== undefined) throw new Refusal(expiry);
    return identity;
  }

  /** The local MSP has the last word on what it can read. Of the channels, any one will do. */
  #judge(serialized: Buffer): Identity | string {
    const claimed = attempt(() => decodeIdentity(serialized));
    if (typeof claimed === 'string') return claimed;
    const local = attempt(() => this.local.msp.deserialize(serialized));
    if (typeof local !== 'string') return attempt(() => (local.validate(), local));
    const reasons = claimed.mspid === this.self.mspId ? [local] : [];
    for (const channel of this.channels.list()) {
      if (channel.config.msps.get(claimed.mspid) === undefined) continue;
      const verdict = attempt(() => readerOf(channel, serialized));
      if (typeof verdict !== 'string') return verdict;
      reasons.push(verdict);
    }
    return reasons[0] ?? `MSP ${claimed.mspid} is on none of the channels of the peer`;
  }
}

function readerOf({ config }: PeerChannel, serialized: Buffer): Identity | string {
  const identity = config.msps.deserialize(serialized);
  if (identity.anonymous) return 'an Idemix identity cannot run a peer';
  identity.validate();
  const { satisfied } = (config.policy(READERS) ?? missingPolicy(READERS)).evaluate([identity]);
  return satisfied ? identity : `its identity does not satisfy ${READERS}`;
}

/** The result, or the reason of the `MspError` that was thrown. */
function attempt<Result>(step: () => Result): Result | string {
  try {
    return step();
  } catch (error) {
    if (error instanceof MspError) return error.message;
    throw error;
  }
}

function expiryOf({ expiresAt }: Identity): string | undefined {
  if (expiresAt === undefined || expiresAt.getTime() >= Date.now()) return undefined;
  return `its certificate expired at ${expiresAt.toISOString()}`;
}

function knownPeer(serializedIdentity: Buffer, identity: Identity): KnownPeer {
  const { mspid, idBytes } = decodeIdentity(serializedIdentity);
  const pkiId = sha256(Buffer.concat([Buffer.from(mspid), idBytes]));
  return { id: pkiId.toString('hex'), pkiId, mspId: mspid, serializedIdentity, identity };
}
