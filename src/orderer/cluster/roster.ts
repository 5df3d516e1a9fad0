import type { GrpcClient } from '../../runtime/grpc/client.js';
import type { Submission } from './cluster.js';
import type { Stream } from './link.js';

/** A member, as far as sending to it goes. */
export interface Contact {
  readonly id: bigint;
  readonly address: string;
  /** What a connection to it rests on. When this changes, the connection is made anew. */
  readonly key: string;
}

/** Who a channel's members are, how they recognise each other, and the service that they speak. */
export interface Roster<Member, Request> {
  /** True if the protocol does not soon repeat a lost message, so that late is better than never. */
  readonly valuesLateMessages: boolean;
  /** Returns the members that can be sent to, having complained of the others. */
  replace(members: readonly Member[], complain: (problem: string) => void): Contact[];
  dial(to: Contact, tlsRoots: readonly Buffer[], signal: AbortSignal): Promise<GrpcClient>;
  /** Starts the call, and sends whatever must come first. */
  open(client: GrpcClient, signal: AbortSignal, to: Contact): Stream<Request>;
  consensusRequest(payload: Buffer, metadata: Buffer): Request;
  submitRequest(submission: Submission): Request;
}
