import { openTransactionAt, validationCodes } from '../../wire/block.js';
import { unlessMalformed } from '../../wire/errors.js';
import { type Block, type ChannelHeader, HeaderType } from '../../wire/pb/common.js';
import { ChaincodeEvent, Transaction, TxValidationCode } from '../../wire/pb/peer.js';
import { chaincodeActionOf } from '../../wire/transaction.js';

/** A transaction of a committed block, with its verdict. */
export interface BlockEntry {
  readonly channelHeader: ChannelHeader;
  readonly data: Buffer;
  readonly code: TxValidationCode;
}

/** Any writer can get garbage into a block. It is left out, so that it ends nobody's stream. */
export function blockEntries(block: Block): BlockEntry[] {
  const codes = validationCodes(block);
  return (block.data?.data ?? []).flatMap((_, index) => {
    const opened = unlessMalformed(() => openTransactionAt(block, index));
    if (!opened) return [];
    const code = codes[index] ?? TxValidationCode.INVALID_OTHER_REASON;
    return { channelHeader: opened.channelHeader, data: opened.data, code };
  });
}

export function isEndorserTransaction({ channelHeader }: BlockEntry): boolean {
  return channelHeader.type === Number(HeaderType.ENDORSER_TRANSACTION);
}

/** The events that a transaction carries, whether or not it is valid. */
export function chaincodeEventsOf(entry: BlockEntry): ChaincodeEvent[] {
  if (!isEndorserTransaction(entry)) return [];
  const actions = unlessMalformed(() => Transaction.decode(entry.data).actions) ?? [];
  return actions.flatMap((action) => {
    const event = unlessMalformed(() => ChaincodeEvent.decode(chaincodeActionOf(action).events));
    return event?.chaincodeId ? event : [];
  });
}
