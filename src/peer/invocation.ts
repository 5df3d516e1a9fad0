import type { Simulator } from '../ledger/simulator.js';
import type { ChaincodeEvent, Response } from '../wire/pb/peer.js';
import type { OpenedProposal } from '../wire/proposal.js';
import type { PeerChannel } from './channel.js';

/** One call of a chaincode, on behalf of a proposal whose creator and signature are checked. */
export interface Invocation {
  readonly proposal: OpenedProposal;
  /** The proposal's channel, or the one that a chaincode called into. None for the peer itself. */
  readonly channel: PeerChannel | undefined;
  /** None without a channel, and none for `qscc` and `cscc`, which leave no read-write set. */
  readonly simulator: Simulator | undefined;
}

/** Chaincode that is part of the peer, and is called without a shim. */
export interface SystemChaincode {
  readonly name: string;
  /** A refusal is a response with status 500. A rejection means that the peer itself failed. */
  invoke(invocation: Invocation, args: readonly Buffer[]): Promise<Response>;
  /**
   * Follows a successful `invoke` that a proposal asked for itself, and not through other chaincode.
   * It gives the transaction's event. A rejection fails the simulation.
   */
  complete?(invocation: Invocation, args: readonly Buffer[]): Promise<ChaincodeEvent | undefined>;
}
