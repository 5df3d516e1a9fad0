import { HttpError } from '../../runtime/http.js';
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
  return transactionDetail(await entryWithId(chain, id));
}

export async function transactionAt(
  chain: Chain,
  number: number,
  index: number,
): Promise<TransactionDetail> {
  const block = await chain.block(number);
  if (index < block.data.data.length) return transactionDetail(new Entry(block, index));
  throw new HttpError(404, `block ${number} has no transaction ${index}`);
}
