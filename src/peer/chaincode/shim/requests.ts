import { EMPTY } from '../../../wire/bytes.js';
import type { Codec } from '../../../wire/codec.js';
import {
  ChaincodeMessageType as Type,
  DelState,
  GetHistoryForKey,
  GetQueryResult,
  GetState,
  GetStateByRange,
  GetStateMetadata,
  GetStateMultiple,
  PutState,
  PutStateMetadata,
  QueryStateClose,
  QueryStateNext,
  WriteBatchState,
} from '../../../wire/pb/chaincode.js';
import { ChaincodeSpec } from '../../../wire/pb/peer.js';
import * as reads from './reads.js';
import type { Transaction } from './transaction.js';
import * as writes from './writes.js';

/** More than other requests get, since a batch of writes may hold a whole transaction. */
const MAX_FIELDS = 2_000_000;

/** Turns the payload of a request into that of its response. */
export type RequestHandler = (tx: Transaction, payload: Buffer) => Promise<Buffer>;

/** Everything that chaincode may ask of the peer while it is being called. */
export const REQUEST_HANDLERS: ReadonlyMap<Type, RequestHandler> = new Map([
  [Type.GET_STATE, answer(GetState, reads.getState)],
  [Type.GET_STATE_MULTIPLE, answer(GetStateMultiple, reads.getStates)],
  [Type.GET_PRIVATE_DATA_HASH, answer(GetState, reads.getPrivateDataHash)],
  [Type.GET_STATE_METADATA, answer(GetStateMetadata, reads.getMetadata)],
  [Type.GET_STATE_BY_RANGE, answer(GetStateByRange, reads.getRange)],
  [Type.GET_QUERY_RESULT, answer(GetQueryResult, reads.getQueryResult)],
  [Type.GET_HISTORY_FOR_KEY, answer(GetHistoryForKey, reads.getHistory)],
  [Type.QUERY_STATE_NEXT, answer(QueryStateNext, (tx, { id }) => tx.queries.next(id))],
  [Type.QUERY_STATE_CLOSE, answer(QueryStateClose, (tx, { id }) => tx.queries.close(id))],
  [Type.INVOKE_CHAINCODE, answer(ChaincodeSpec, (tx, spec) => tx.callChaincode(spec))],
  [Type.PUT_STATE, acknowledge(PutState, writes.putState)],
  [Type.DEL_STATE, acknowledge(DelState, writes.deleteState)],
  [Type.PUT_STATE_METADATA, acknowledge(PutStateMetadata, writes.putMetadata)],
  [Type.PURGE_PRIVATE_DATA, acknowledge(DelState, writes.purgePrivateData)],
  [Type.WRITE_BATCH_STATE, acknowledge(WriteBatchState, writes.writeBatch)],
]);

function answer<Request>(
  { decodeUpTo }: Codec<Request>,
  handle: (tx: Transaction, request: Request) => Promise<Buffer>,
): RequestHandler {
  return async (tx, payload) => handle(tx, decodeUpTo(MAX_FIELDS, payload));
}

function acknowledge<Request>(
  { decodeUpTo }: Codec<Request>,
  handle: (tx: Transaction, request: Request) => Promise<void>,
): RequestHandler {
  return async (tx, payload) => {
    await handle(tx, decodeUpTo(MAX_FIELDS, payload));
    return EMPTY;
  };
}
