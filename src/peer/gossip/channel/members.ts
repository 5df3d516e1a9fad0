import type { Identity } from '../../../msp/identity.js';
import type { Chaincode, Envelope } from '../../../wire/pb/gossip.js';

/** A peer of one channel, as it last described itself. */
export interface ChannelPeer {
  /** The PKI-ID in hex, by which the mesh knows it. */
  readonly id: string;
  readonly isSelf: boolean;
  readonly mspId: string;
  /** As the channel's current configuration reads it. */
  readonly identity: Identity;
  /** The bytes of its `SerializedIdentity`. */
  readonly serializedIdentity: Buffer;
  /** For other organisations; empty if it has none. */
  readonly externalEndpoint: string;
  /** Where this peer dials it: its internal endpoint within the organisation. */
  readonly endpoint: string;
  readonly height: bigint;
  /** Those that its organisation approved and that it has installed, and `_lifecycle`. */
  readonly chaincodes: readonly Chaincode[];
  /** Its signed alive message, without the secret part. */
  readonly aliveEnvelope: Envelope;
  /** Its signed `StateInfo`. This peer's own is signed when first read, so read it only to send it. */
  readonly stateEnvelope: () => Envelope;
}

/** Who serves one channel. Every call gives the view of that moment, and verifies nothing. */
export interface ChannelMembers {
  /** With the ledger's height of this moment. */
  self(): ChannelPeer;
  /** The other peers that are alive, may read the channel, and have not left it. */
  others(): ChannelPeer[];
}

/** Undefined for a channel that this peer does not serve. */
export type MembersOf = (channelId: string) => ChannelMembers | undefined;
