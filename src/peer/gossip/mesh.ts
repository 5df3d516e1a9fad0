// What the rest of a peer sees of gossip. `createMesh` in start.ts makes one.
import type { Identity } from '../../msp/identity.js';
import type { Init } from '../../wire/codec.js';
import type { Envelope, GossipMessage, PeerTime } from '../../wire/pb/gossip.js';

/** A peer whose identity is valid and has not expired. */
export interface KnownPeer {
  /** The PKI-ID in hex. */
  readonly id: string;
  readonly pkiId: Buffer;
  readonly mspId: string;
  /** The bytes of its `SerializedIdentity`. */
  readonly serializedIdentity: Buffer;
  /** As the local MSP or some channel's reads it, which says nothing of any one channel. */
  readonly identity: Identity;
}

/** A peer as its latest alive message describes it. */
export interface Member extends KnownPeer {
  /** For other organisations; empty if it has none, and then they must not learn of it. */
  readonly externalEndpoint: string;
  /** Empty outside this peer's organisation. */
  readonly internalEndpoint: string;
  /** Where this peer dials it: the internal endpoint if there is one. */
  readonly endpoint: string;
  /** Without the secret part, so anyone who may know the member may have it. */
  readonly aliveEnvelope: Envelope;
}

/** The name of the one content field that a message has, such as `stateInfo`. */
export type Kind = Exclude<keyof GossipMessage, 'nonce' | 'channel' | 'tag' | 'unknownFields'>;

/** A message from a neighbour, with the tag that its kind requires. No signature is checked. */
export interface Received<K extends Kind = Kind> {
  readonly content: NonNullable<GossipMessage[K]>;
  readonly message: GossipMessage;
  /** As it arrived: pass this on, never a re-encoding. */
  readonly envelope: Envelope;
  /** Who holds the other end of the connection. It need not be a member yet. */
  readonly from: KnownPeer;
  /** What `from` signed in its handshake, which Fabric evaluates policies against. */
  readonly handshake: { readonly data: Buffer; readonly signature: Buffer };
  /** Answers, unsigned, on the same connection. */
  reply(message: Init<GossipMessage>): void;
  /** Answers `sendWithAck`. */
  ack(error?: string): void;
}

/**
 * The connection reads no further while a returned promise is pending, so never await an answer
 * from a peer in it. An error is logged, once, as the reason why the message was refused.
 */
export type Handler<K extends Kind> = (received: Received<K>) => void | Promise<void>;

export interface Mesh {
  /** This peer, with its latest alive message. */
  readonly self: Member;
  /** The other peers that are alive. The array is replaced, never changed. */
  members(): readonly Member[];
  /** A live member other than this peer. */
  member(id: string): Member | undefined;
  /** Any peer whose identity is held, this one included, whether or not it is alive. */
  known(id: string): KnownPeer | undefined;
  /** Calls `listener` when a member is first seen, returns or restarts, and when it is lost. */
  onMembership(listener: (member: Member, alive: boolean) => void): () => void;

  /** Adds a handler, until the returned function is called. Each gets every message of its kind. */
  on<K extends Kind>(kind: K, handler: Handler<K>): () => void;
  /** Queues for each peer, dialling if need be. It is dropped where the send buffer is full. */
  send(envelope: Envelope, to: readonly Pick<Member, 'id' | 'endpoint'>[]): void;
  /** Sets a nonce, and sends unsigned. Rejects with the peer's refusal, or why it gave no answer. */
  sendWithAck(
    message: Init<GossipMessage>,
    to: Pick<Member, 'id' | 'endpoint'>,
    timeoutMs: number,
  ): Promise<void>;

  sign(message: Init<GossipMessage>): Envelope;
  /** Whether the peer `id` is known and signed the envelope, and its secret part if it has one. */
  verify(envelope: Envelope, id: string): boolean;
  /** This peer's incarnation, with a sequence number that grows with each call. */
  now(): PeerTime;
}
