import { buildBlock, openTransactionAt, type WholeBlock } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { openEnvelope } from '../../wire/envelope.js';
import { unlessMalformed } from '../../wire/errors.js';
import { type Block, Envelope, HeaderType } from '../../wire/pb/common.js';

export interface Genesis {
  readonly channelId: string;
  readonly block: WholeBlock;
}

/**
 * Block 0 of the channel that a block of the system channel creates, if it creates one. Nothing of
 * this orderer's own goes into it, not even a signature, so it is the same on all of them.
 */
export function genesisIn(systemBlock: Block): Genesis | undefined {
  return unlessMalformed(() => {
    const { channelHeader, data } = openTransactionAt(systemBlock, 0);
    const type: HeaderType = channelHeader.type;
    if (type !== HeaderType.ORDERER_TRANSACTION) return undefined;
    const first = Envelope.decode(data);
    const { channelId } = openEnvelope(first).channelHeader;
    return { channelId, block: buildBlock(0n, EMPTY, [Envelope.encode(first)]) };
  });
}
