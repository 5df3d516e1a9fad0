// What goes into the store of reasons at a commit, and what is added to it when it is read.
import type { WholeBlock } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import {
  type KeyChange,
  Outcome,
  Reason,
  type TransactionOutcomes,
} from '../../wire/pb/explanation.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import type { TransactionStatus } from '../blocks/block-index.js';
import { indexedTransactionId } from '../blocks/transaction-id.js';
import type { IdentifiedOutcome, TxPosition } from '../reasons.js';
import type { LedgerParts } from './committer.js';
import type { Judgement } from './judge.js';
import type { CommitRequest } from './request.js';

/** Anyone who may write to the channel can submit one ID any number of times. */
const MAX_LISTED_OUTCOMES = 10;

/**
 * Each invalid transaction, and each valid one whose ID an invalid one of its block came first with:
 * the block index knows only the first.
 */
export function outcomesToRecord(
  block: WholeBlock,
  request: CommitRequest,
  { blockNumber, codes, rejections, valid }: Judgement,
): IdentifiedOutcome[] {
  if (valid.length === codes.length) return [];
  const outcomes: IdentifiedOutcome[] = [];
  const invalidIds = new Set<string>();
  codes.forEach((code: TxValidationCode, txIndex) => {
    const txId =
      request.transactions?.[txIndex]?.txId ||
      indexedTransactionId(block.data.data[txIndex] ?? EMPTY);
    if (code !== TxValidationCode.VALID) invalidIds.add(txId);
    if (!invalidIds.has(txId)) return;
    const rejection = rejections.get(txIndex) ?? request.rejections?.get(txIndex);
    const reason = rejection && Reason.create({ ...rejection.details, summary: rejection.reason });
    outcomes.push({ txId, blockNumber, txIndex, code, reason });
  });
  return outcomes;
}

/** The first few transactions with an ID, its valid one, and the one at `at` if it has that ID too. */
export async function outcomesOf(
  parts: LedgerParts,
  txId: string,
  first: TransactionStatus,
  at: TxPosition | undefined,
): Promise<TransactionOutcomes> {
  const { height } = parts.blocks;
  const all = await parts.reasons.list(txId, height, MAX_LISTED_OUTCOMES + 1);
  if (!all.some((it) => samePosition(it, first))) all.unshift(Outcome.create(first));
  const outcomes = all.slice(0, MAX_LISTED_OUTCOMES);
  const hasMore = all.length > MAX_LISTED_OUTCOMES;
  // Only in the first one's block can it be valid: in a later one it is a duplicate.
  const valid = hasMore ? await parts.reasons.findValid(txId, first.blockNumber + 1n) : undefined;
  if (valid && !outcomes.some((it) => samePosition(it, valid))) outcomes.push(valid);
  if (at && at.blockNumber < height && !outcomes.some((it) => samePosition(it, at))) {
    const asked = await parts.reasons.get(txId, at);
    if (asked) outcomes.push(asked);
  }
  for (const { blockNumber, reason } of outcomes) {
    if (reason?.change) await nameWinner(parts, reason.change, blockNumber);
  }
  return { outcomes, hasMore };
}

/** Looked up only when somebody asks, so that a commit reads no blocks. */
async function nameWinner(parts: LedgerParts, change: KeyChange, loser: bigint): Promise<void> {
  change.winner ??= await findDeletion(parts, change, loser);
  if (change.winner === undefined || change.winner.blockNum < parts.blocks.firstBlock) return;
  const { blockNum, txNum } = change.winner;
  const envelope = await parts.blocks.getEnvelope(blockNum, Number(txNum));
  change.winnerTxId = indexedTransactionId(envelope);
}

/** The state keeps nothing of a key that an earlier block deleted, but the history does. */
async function findDeletion(
  { history }: LedgerParts,
  { namespace, key, isPrivate, keyIsCut }: KeyChange,
  height: bigint,
): Promise<Version | undefined> {
  if (history === undefined || isPrivate || keyIsCut) return undefined;
  for await (const writer of history.writers(namespace, key, height)) return writer;
  return undefined;
}

function samePosition(a: TxPosition, b: TxPosition): boolean {
  return a.blockNumber === b.blockNumber && a.txIndex === b.txIndex;
}
