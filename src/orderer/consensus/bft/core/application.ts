// What the protocol asks of the thing whose requests it orders: a channel's ledger, or a simulation.
import type { Proposal, Signature } from '../../../../wire/pb/bft.js';
import type { Membership } from './membership.js';

export interface Request {
  /** The same for two copies of a request, on whichever node. */
  readonly id: string;
  readonly bytes: Buffer;
}

export interface Decision {
  readonly proposal: Proposal;
  /** Of a quorum of distinct consenters. None on the decision that a channel starts from. */
  readonly signatures: readonly Signature[];
}

/** Where the application stands. */
export interface Ledger {
  /** Its metadata is empty, or a well-formed `ViewMetadata`. */
  readonly last: Decision;
  /** In force after `last`. */
  readonly membership: Membership;
}

export type Verdict = { readonly valid: true } | { readonly valid: false; readonly reason: string };

/** A signature on plain bytes, as on a `ViewData`. */
export interface SignedBytes {
  readonly signer: bigint;
  readonly message: Buffer;
  readonly signature: Buffer;
}

/**
 * Whatever comes from another node may be malformed, and gets a verdict. A throw or a rejection is
 * a fault of this node, and stops the replica. `deliver` and `sync` never overlap. A check may
 * overlap with either, and its result is then discarded if the ledger has moved.
 */
export interface Application {
  /** Tells what this node signs here from what it signs with the same key elsewhere. */
  readonly channel: string;
  /** The next proposal, of the first of `requests` and as many others as may go with it. */
  assemble(metadata: Buffer, requests: readonly Request[]): Proposal;
  /**
   * Whether the proposal may follow the last decision. The core checks the `ViewMetadata` and the
   * verification sequence. `pooled` gives the bytes of a request that is known to be valid. Not
   * asked of what this node has assembled.
   */
  verifyProposal(proposal: Proposal, pooled: (id: string) => Buffer | undefined): Promise<Verdict>;
  /** The ids of the requests in a proposal that has been decided. */
  requestIds(proposal: Proposal): readonly string[];
  /** Which of the pool's requests are still valid, after a change of configuration. */
  recheckRequests(requests: readonly Request[]): Promise<readonly boolean[]>;
  /** Undefined while the key is out of reach. It is asked again. */
  signProposal(proposal: Proposal): Signature | undefined;
  sign(message: Buffer): Buffer | undefined;
  /** For each, whether it is its signer's, a present consenter's, on exactly this proposal. */
  verifyCommits(proposal: Proposal, signatures: readonly Signature[]): Promise<readonly boolean[]>;
  verifySigned(signed: readonly SignedBytes[]): Promise<readonly boolean[]>;
  /** Resolves once the decision is durable, with the membership in force after it. */
  deliver(decision: Decision): Promise<Membership>;
  /**
   * Fetches, verifies and stores the decisions that other nodes have, for a bounded time: it
   * resolves even if nobody answers. `onDecision` is told the request ids of each one stored.
   */
  sync(signal: AbortSignal, onDecision: (requestIds: readonly string[]) => void): Promise<Ledger>;
}
