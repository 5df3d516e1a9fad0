// Calling chaincode on chosen peers, and asking what became of a transaction.
import * as explain from '../admin/explain.js';
import * as chaincode from '../admin/peer/chaincode.js';
import { networkAccess, type PeerAccess, type SubmitAccess } from './access.js';

export interface ChaincodeCall {
  readonly channelId: string;
  readonly chaincodeName: string;
  /** The function's name, and then its arguments. */
  readonly args: readonly (Uint8Array | string)[];
  readonly transient?: ReadonlyMap<string, Uint8Array>;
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
export function queryChaincode(access: PeerAccess, call: ChaincodeCall): Promise<Buffer> {
  return chaincode.queryChaincode(access, call);
}

/**
 * Has exactly `access.peers` endorse, and resolves once they have committed. Rejects with
 * `ProposalRefusedError` if one will not endorse, or with `TransactionInvalidError`.
 */
export async function invokeChaincode(access: SubmitAccess, call: ChaincodeCall): Promise<Invoked> {
  const { txId, response } = await chaincode.invokeChaincode(networkAccess(access), call);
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
