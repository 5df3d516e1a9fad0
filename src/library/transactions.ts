// Calling chaincode on chosen peers, and asking what became of a transaction.
import * as explain from '../admin/explain.js';
import * as chaincode from '../admin/peer/chaincode.js';
import type { ProposalRequest } from '../wire/proposal.js';
import { networkAccess, type PeerAccess, type SubmitAccess } from './access.js';

export interface ChaincodeCall {
  readonly channelId: string;
  readonly chaincodeName: string;
  /** The function's name, and then its arguments. */
  readonly args: readonly (Uint8Array | string)[];
  /** Given to the chaincode and kept out of the ledger, as the Gateway SDK's `transientData` is. */
  readonly transient?: Readonly<Record<string, Uint8Array | string>>;
  /** For the first call to a definition with `initRequired`. */
  readonly isInit?: boolean;
}

export interface Invoked {
  readonly txId: string;
  /** What the chaincode returned. */
  readonly result: Buffer;
}

/** What became of a transaction, and why. Its strings come from the ledger: show them as text. */
export interface Explanation extends explain.Explanation {
  /** What `ledgerd tx explain` prints. Its wording may change. */
  readonly text: string;
}

/** Runs chaincode on one peer, and resolves to its result. The ledger does not change. */
export async function queryChaincode(access: PeerAccess, call: ChaincodeCall): Promise<Buffer> {
  return chaincode.queryChaincode(access, proposalOf(call));
}

/**
 * Has exactly `access.peers` endorse, and resolves once they have committed. Rejects with
 * `ProposalRefusedError` if one will not endorse, or with `TransactionInvalidError`.
 */
export async function invokeChaincode(access: SubmitAccess, call: ChaincodeCall): Promise<Invoked> {
  const { txId, response } = await chaincode.invokeChaincode(
    networkAccess(access),
    proposalOf(call),
  );
  return { txId, result: response.payload };
}

/** As `ledgerd tx explain`. Rejects with `UnknownTransactionError` if it is in no block there. */
export async function explainTransaction(
  access: PeerAccess,
  request: { readonly channelId: string; readonly txId: string },
): Promise<Explanation> {
  const explanation = await explain.explainTransaction(access, request);
  return { ...explanation, text: explain.explanationText(explanation) };
}

function proposalOf({ transient = {}, ...call }: ChaincodeCall): ProposalRequest {
  // It would pass for an empty object.
  if (transient instanceof Map) throw new TypeError('transient must be a plain object, not a Map');
  const entries = Object.entries(transient).map(([key, it]) => [key, Buffer.from(it)] as const);
  return { ...call, transient: new Map(entries) };
}
