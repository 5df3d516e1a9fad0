import { dial } from '../runtime/grpc/client.js';
import { TransactionOutcomes } from '../wire/pb/explanation.js';
import { TxValidationCode } from '../wire/pb/peer.js';
import { buildProposal } from '../wire/proposal.js';
import type { Explanation, Position } from './explain/explanation.js';
import { type Ask, inferOutcome, locate } from './explain/inference.js';
import { typedOutcome } from './explain/typed.js';
import type { PeerAccess } from './peer/connection.js';
import { isRefusal, ProposalRefusedError, propose } from './peer/proposal.js';

export type { Explanation } from './explain/explanation.js';
export { explanationText, relatedTransactions } from './explain/text.js';

export interface ExplainRequest {
  readonly channelId: string;
  readonly txId: string;
  /** Which transaction, if several may have the ID. The first by default. */
  readonly at?: Position | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** The peer's copy of the channel has no such transaction. */
export class UnknownTransactionError extends Error {
  override readonly name = 'UnknownTransactionError';

  constructor(txId: string, where: string) {
    super(
      `there is no transaction ${txId} ${where}. One that failed at endorsement, was only ` +
        'evaluated, or is still being ordered is in no block',
    );
  }
}

const ANSWER_TIMEOUT_MS = 60_000;

/** Both Fabric and ledgerd word these so. */
const NO_SUCH_FUNCTION = /Requested function \S+ not found|Unmapped policy for qscc\//;
const NO_SUCH_TRANSACTION = /no such transaction ID/;

/**
 * Asks a peer what became of a transaction, and why. If the peer is Fabric's or has no record, the
 * cause is worked out from its blocks as far as it can be. Rejects with `UnknownTransactionError`.
 */
export async function explainTransaction(
  { signer, peer }: PeerAccess,
  request: ExplainRequest,
): Promise<Explanation> {
  const { channelId, txId, signal } = request;
  const client = await dial({ ...peer, signal });
  const ask: Ask = async (name, ...rest) => {
    const query = { channelId, chaincodeName: 'qscc', args: [name, channelId, ...rest] };
    const call = { signal, timeoutMs: ANSWER_TIMEOUT_MS };
    const { response } = await propose(client, buildProposal(query, signer), call);
    if (!isRefusal(response)) return response.payload;
    if (!NO_SUCH_TRANSACTION.test(response.message)) {
      throw new ProposalRefusedError(`${peer.address} refused: ${response.message}`, response);
    }
    throw new UnknownTransactionError(txId, `on channel ${channelId} of ${peer.address}`);
  };
  try {
    return await explainWith(ask, request);
  } finally {
    client.close();
  }
}

async function explainWith(ask: Ask, request: ExplainRequest): Promise<Explanation> {
  const { channelId, txId, at } = request;
  const { outcomes, hasMore } = await recordedOutcomes(ask, request);
  const known = at
    ? outcomes.find((it) => it.blockNumber === at.blockNumber && it.txIndex === at.txIndex)
    : outcomes[0];
  let outcome = known;
  if (!outcome || (outcome.code !== Number(TxValidationCode.VALID) && !outcome.reason)) {
    const located = await locate(ask, txId, known ?? at);
    if (!located) throw new UnknownTransactionError(txId, 'at that position');
    outcome = await inferOutcome(ask, located);
  }
  return {
    channelId,
    txId,
    ...typedOutcome(outcome, outcome === known ? 'recorded' : 'inferred'),
    others: outcomes.filter((it) => it !== known).map((it) => typedOutcome(it, 'recorded')),
    hasMoreOthers: hasMore,
  };
}

async function recordedOutcomes(
  ask: Ask,
  { txId, at }: ExplainRequest,
): Promise<TransactionOutcomes> {
  const position = at ? [`${at.blockNumber}:${at.txIndex}`] : [];
  try {
    return TransactionOutcomes.decode(await ask('ExplainTransaction', txId, ...position));
  } catch (error) {
    if (!(error instanceof ProposalRefusedError && NO_SUCH_FUNCTION.test(error.message)))
      throw error;
    return { outcomes: [], hasMore: false };
  }
}
