import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from '../../runtime/logging/logger.js';
import {
  type Envelope,
  GossipMessage,
  GossipMessageTag,
  PullMsgType,
} from '../../wire/pb/gossip.js';
import type { PeerNode } from '../node.js';
import { detached } from './alive.js';
import { mayIdentify } from './disclosure.js';
import type { Identities } from './identities.js';
import type { KnownPeer, Member } from './mesh.js';
import { Refusal, signed } from './messages.js';
import type { Pulled } from './pull.js';
import type { Roster } from './roster.js';

const MAX_MESSAGE_BYTES = 64 * 1024;

export interface IdentityPullParts {
  readonly node: Pick<PeerNode, 'signer' | 'endpoints'>;
  readonly identities: Identities;
  readonly roster: Roster;
  readonly logger: Logger;
  readonly onIdentified: (peer: KnownPeer) => void;
}

/** Identities as their owners signed them, for peers that hear of each other before they meet. */
export class PulledIdentities implements Pulled {
  readonly type = PullMsgType.IDENTITY_MSG;
  readonly #messages = new Map<string, { readonly peer: KnownPeer; readonly envelope: Envelope }>();

  constructor(private readonly parts: IdentityPullParts) {
    const { self: peer } = parts.identities;
    const peerIdentity = { pkiId: peer.pkiId, cert: peer.serializedIdentity };
    const envelope = signed({ tag: GossipMessageTag.EMPTY, peerIdentity }, parts.node.signer);
    this.#messages.set(digestOf(peer), { peer, envelope });
  }

  sources(): readonly Member[] {
    return this.parts.roster.alive();
  }

  offer({ mspId: asker }: KnownPeer): Map<string, Envelope> {
    const { node, roster, identities } = this.parts;
    const { self } = identities;
    const offered = new Map<string, Envelope>();
    for (const [name, { peer, envelope }] of this.#messages) {
      const external =
        peer === self ? node.endpoints.external : roster.get(peer.id)?.member.externalEndpoint;
      const subject = { mspId: peer.mspId, externalEndpoint: external ?? '' };
      if (mayIdentify(self.mspId, subject, asker)) offered.set(name, envelope);
    }
    return offered;
  }

  wants(name: string): boolean {
    return !this.#messages.has(name);
  }

  async take(item: Envelope): Promise<void> {
    // Checking a thousand certificates in one go would hold up everything else.
    await nextTurn();
    if (item.payload.length > MAX_MESSAGE_BYTES) {
      throw new Refusal(`an identity message is larger than ${MAX_MESSAGE_BYTES} bytes`);
    }
    const envelope = detached(item);
    const { peerIdentity } = GossipMessage.decodeRequest(envelope.payload);
    if (!peerIdentity) throw new Refusal('it answered a pull of identities with something else');
    try {
      const peer = this.parts.identities.admit(peerIdentity.pkiId, peerIdentity.cert, envelope);
      this.#messages.set(digestOf(peer), { peer, envelope });
      this.parts.onIdentified(peer);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // A colleague on other channels knows organisations that this peer does not.
      this.parts.logger.debug(`Passed over an identity: ${error.message}`);
    }
  }

  forget(peer: KnownPeer): void {
    this.#messages.delete(digestOf(peer));
  }
}

function digestOf({ pkiId }: KnownPeer): string {
  return pkiId.toString('latin1');
}
