import { openTransactionAt, type WholeBlock } from '../../wire/block.js';
import { unlessMalformed } from '../../wire/errors.js';
import { HeaderType } from '../../wire/pb/common.js';
import { KVRWSet } from '../../wire/pb/kvrwset.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import { decodeReadWriteSet, type ReadWriteSet } from '../../wire/rwset.js';
import { openChaincodeAction } from '../../wire/transaction.js';
import { keySpace, type StateKey } from '../state/keys.js';
import type { Rejection } from './conflicts.js';
import type { DecodedTransaction } from './request.js';

/** Where Fabric keeps the channel's configuration. Its version names the last configuration block. */
export const CONFIG_KEY: StateKey = {
  space: keySpace('public', ''),
  key: 'CHANNEL_CONFIG_ENV_BYTES',
};

/** A transaction that is valid so far, with what it does to the state. */
export interface Candidate {
  readonly txIndex: number;
  readonly isEndorsed: boolean;
  readonly rwset: ReadWriteSet;
}

/** Decodes a block's transactions as far as they are well formed. */
export function decodeTransactions(block: WholeBlock): DecodedTransaction[] {
  return block.data.data.map((_, txIndex) => {
    const opened = unlessMalformed(() => openTransactionAt(block, txIndex));
    if (opened === undefined) return { txId: '' };
    const { txId, type } = opened.channelHeader;
    if (type !== HeaderType.ENDORSER_TRANSACTION) return { txId, type };
    const action = unlessMalformed(() => openChaincodeAction(opened.data));
    const rwset = action && unlessMalformed(() => decodeReadWriteSet(action.results));
    return { txId, type, rwset, chaincode: action?.chaincodeId };
  });
}

/** What a transaction that passed validation does to the state, or why that cannot be told. */
export function candidateAt(
  block: WholeBlock,
  txIndex: number,
  decoded: DecodedTransaction | undefined,
): Candidate | Rejection {
  if (decoded?.rwset !== undefined) return { txIndex, isEndorsed: true, rwset: decoded.rwset };
  const { channelHeader, data } = openTransactionAt(block, txIndex);
  if (channelHeader.type !== HeaderType.ENDORSER_TRANSACTION) {
    const rwset = channelHeader.type === HeaderType.CONFIG ? configWrite(data) : [];
    return { txIndex, isEndorsed: false, rwset };
  }
  const action = unlessMalformed(() => openChaincodeAction(data));
  if (action === undefined) {
    return { code: TxValidationCode.NIL_TXACTION, reason: 'it has no readable chaincode action' };
  }
  const rwset = unlessMalformed(() => decodeReadWriteSet(action.results));
  if (rwset === undefined) {
    return {
      code: TxValidationCode.INVALID_OTHER_REASON,
      reason: 'its read-write set is malformed',
    };
  }
  return { txIndex, isEndorsed: true, rwset };
}

function configWrite(configEnvelope: Buffer): ReadWriteSet {
  const rwset = KVRWSet.create({ writes: [{ key: CONFIG_KEY.key, value: configEnvelope }] });
  return [{ namespace: CONFIG_KEY.space.namespace, rwset, collections: [] }];
}
