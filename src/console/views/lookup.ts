import { explainTransaction, explanationText, relatedTransactions } from '../../admin/explain.js';
import { indexedTransactionId } from '../../ledger/blocks/transaction-id.js';
import { HttpError } from '../../runtime/http.js';
import { EMPTY } from '../../wire/bytes.js';
import { messageOf } from '../../wire/errors.js';
import type { TransactionDetail } from '../api.js';
import type { Chain } from '../chain.js';
import { Entry } from './entry.js';
import { transactionDetail } from './transaction.js';

export async function entryWithId(chain: Chain, id: string): Promise<Entry> {
  for (const entry of Entry.allOf(await chain.blockWithTransaction(id)))
    if (entry.id === id) return entry;
  throw new HttpError(404, `there is no transaction ${id}`);
}

export async function transactionWithId(chain: Chain, id: string): Promise<TransactionDetail> {
  return explained(chain, await entryWithId(chain, id));
}

export async function transactionAt(
  chain: Chain,
  number: number,
  index: number,
): Promise<TransactionDetail> {
  const block = await chain.block(number);
  if (index < block.data.data.length) return explained(chain, new Entry(block, index));
  throw new HttpError(404, `block ${number} has no transaction ${index}`);
}

/** The transaction is worth showing even if the peer will not say why it is invalid. */
async function explained(chain: Chain, entry: Entry): Promise<TransactionDetail> {
  const detail = transactionDetail(entry);
  if (entry.isValid) return detail;
  const at = { blockNumber: entry.block.header.number, txIndex: entry.index };
  // A peer files a transaction whose header has no ID under the one that it should have had.
  const txId = indexedTransactionId(entry.block.data.data[entry.index] ?? EMPTY);
  const request = { channelId: chain.id, txId, at, signal: chain.signal };
  try {
    const why = await explainTransaction(chain.link.access, request);
    return { ...detail, explanation: explanationText(why), related: relatedTransactions(why) };
  } catch (error) {
    return { ...detail, explanation: `No explanation could be had: ${messageOf(error)}` };
  }
}
