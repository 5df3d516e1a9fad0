import type { OrdererEndpoint } from '../../channel/config.js';
import type { GrpcClient } from '../../runtime/grpc/client.js';
import type { Envelope } from '../../wire/pb/common.js';
import type { Signer } from '../../wire/signing.js';

/** This node's way to the other orderers. It knows nothing of any one consensus protocol. */
export interface Cluster {
  readonly replication: Replication;
  /** Throws `ConfigError`, with the remedy, if the node has no TLS and so cannot be a consenter. */
  requireTls(): void;
  /** Whether a consenter's server certificate (PEM) bears this node's key. Never throws. */
  isSelf(serverCertificate: Buffer): boolean;
  /**
   * Starts carrying a channel's messages, from and to no one until `configure` is called. Throws as
   * `requireTls` does. A channel may be opened again as soon as `close` has been called.
   */
  open(channelId: string, receiver: Receiver): Transport;
  /**
   * As `open`, for consenters who know each other by their signing identities, as BFT's do. This
   * node is the member whose identity bears the key of `signer`.
   */
  openSigned(channelId: string, receiver: Receiver, signer: Signer): Transport<SigningMember>;
}

export interface Member {
  readonly id: bigint;
  /** `host:port`. */
  readonly address: string;
  /** Both in PEM. Only their keys count, so a certificate that is renewed keeps working. */
  readonly clientCertificate: Buffer;
  readonly serverCertificate: Buffer;
}

export interface SigningMember {
  readonly id: bigint;
  /** `host:port`. */
  readonly address: string;
  /** The certificate that it signs with, in PEM. Only its key counts. */
  readonly identity: Buffer;
}

export interface Submission {
  readonly envelope: Envelope;
  /** The configuration that the sender admitted it under. */
  readonly configSequence: bigint;
}

/**
 * Takes what authenticated members send. A sender's next message of the same kind waits for a
 * returned promise, which is the back-pressure. A failure is logged, and loses only that message.
 */
export interface Receiver {
  onConsensus(from: bigint, payload: Buffer, metadata: Buffer): void | Promise<void>;
  onSubmit(from: bigint, submission: Submission): void | Promise<void>;
  /** Consensus messages that `send` had accepted may be lost. Never called from within `send`. */
  onUnreachable(to: bigint): void;
}

/** One channel's messages. Those of one kind to one member arrive in order, or not at all. */
export interface Transport<M = Member> {
  /**
   * Replaces the membership, which may include this node. `tlsRoots` are the PEM certificates of
   * the orderer organisations' TLS CAs. What was already sent to a removed member is still flushed.
   */
  configure(members: readonly M[], tlsRoots: readonly Buffer[]): void;
  /**
   * Never waits or throws. False means that the message was dropped, because the member is unknown,
   * unreachable or too far behind. The reason is logged here, once.
   */
  send(to: bigint, payload: Buffer, metadata?: Buffer): boolean;
  /**
   * Resolves once the transaction is on its way; the protocol has no acknowledgement. Rejects with
   * `UnreachableError` if it may not have left, as when `signal` aborts first. Never delays `send`.
   */
  submit(to: bigint, submission: Submission, signal?: AbortSignal): Promise<void>;
  /** Stops receiving at once, and gives what was sent a second at most to leave. Never rejects. */
  close(): Promise<void>;
}

/** How this node pulls blocks from other orderers. */
export interface Replication {
  /**
   * Connects with the cluster's client certificate, trusting `General.Cluster.RootCAs` besides the
   * endpoint's own; in the clear if the node has no TLS. Throws as `dial` does.
   */
  dial(endpoint: OrdererEndpoint, signal: AbortSignal): Promise<GrpcClient>;
  /** Binds a Deliver request to a connection that is dialled in the same turn of the event loop. */
  readonly tlsCertHash: Buffer | undefined;
  /** How long to wait for an answer that is due, before trying another orderer. */
  readonly pullTimeoutMs: number;
  /** The longest pause between two attempts. */
  readonly retryMs: number;
}

/** A transaction was not sent. The message says why, and is fit for the client. */
export class UnreachableError extends Error {
  override readonly name = 'UnreachableError';
}
