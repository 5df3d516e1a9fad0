// A valid payload for everything that chaincode may ask of the peer during a call.
import * as shim from '../../src/wire/pb/chaincode.js';
import { ChaincodeSpec } from '../../src/wire/pb/peer.js';

const Type = shim.ChaincodeMessageType;
const value = Buffer.from('v');
const secret = { key: 'k', collection: 'c' };
const metadata = shim.QueryMetadata.encode({ pageSize: 2, bookmark: 'b' });
const entry = { metakey: 'VALIDATION_PARAMETER', value };
const rec = [{ type: shim.WriteRecordType.PUT_STATE, key: 'k', value, metadata: entry }];

export const SHIM_REQUESTS = new Map([
  [Type.GET_STATE, shim.GetState.encode({ key: 'k' })],
  [Type.GET_STATE_MULTIPLE, shim.GetStateMultiple.encode({ keys: ['a', 'b'] })],
  [Type.GET_PRIVATE_DATA_HASH, shim.GetState.encode(secret)],
  [Type.GET_STATE_METADATA, shim.GetStateMetadata.encode(secret)],
  [Type.GET_STATE_BY_RANGE, shim.GetStateByRange.encode({ startKey: 'a', endKey: 'z', metadata })],
  [Type.GET_QUERY_RESULT, shim.GetQueryResult.encode({ query: '{"selector":{"a":1}}', metadata })],
  [Type.GET_HISTORY_FOR_KEY, shim.GetHistoryForKey.encode({ key: 'k' })],
  [Type.QUERY_STATE_NEXT, shim.QueryStateNext.encode({ id: '1' })],
  [Type.QUERY_STATE_CLOSE, shim.QueryStateClose.encode({ id: '1' })],
  [Type.INVOKE_CHAINCODE, ChaincodeSpec.encode({ chaincodeId: { name: 'a:1/main' }, input: {} })],
  [Type.PUT_STATE, shim.PutState.encode({ key: 'k', value })],
  [Type.DEL_STATE, shim.DelState.encode({ key: 'k' })],
  [Type.PUT_STATE_METADATA, shim.PutStateMetadata.encode({ key: 'k', metadata: entry })],
  [Type.PURGE_PRIVATE_DATA, shim.DelState.encode(secret)],
  [Type.WRITE_BATCH_STATE, shim.WriteBatchState.encode({ rec })],
]);
