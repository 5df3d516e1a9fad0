import type { Init } from '../../wire/codec.js';
import type { Block } from '../../wire/pb/common.js';
import type { FilteredBlock, FilteredTransaction } from '../../wire/pb/peer.js';
import {
  type BlockEntry,
  blockEntries,
  chaincodeEventsOf,
  isEndorserTransaction,
} from './block-entries.js';

/** A block reduced to IDs, verdicts and the names of events: no arguments, values or payloads. */
export function filterBlock(block: Block, channelId: string): Init<FilteredBlock> {
  const filteredTransactions = blockEntries(block).map(filterTransaction);
  return { channelId, number: block.header?.number, filteredTransactions };
}

function filterTransaction(entry: BlockEntry): Init<FilteredTransaction> {
  const chaincodeActions = chaincodeEventsOf(entry).map(({ txId, chaincodeId, eventName }) => ({
    chaincodeEvent: { txId, chaincodeId, eventName },
  }));
  return {
    txid: entry.channelHeader.txId,
    type: entry.channelHeader.type,
    txValidationCode: entry.code,
    transactionActions: isEndorserTransaction(entry) ? { chaincodeActions } : undefined,
  };
}
