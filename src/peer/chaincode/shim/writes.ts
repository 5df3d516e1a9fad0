import { StateMetadata, WriteRecordType } from '../../../wire/pb/chaincode.js';
import type {
  DelState,
  PutState,
  PutStateMetadata,
  WriteBatchState,
  WriteRecord,
} from '../../../wire/pb/chaincode.js';
import type { Transaction } from './transaction.js';

export async function putState(tx: Transaction, request: PutState): Promise<void> {
  const { key, value, collection } = request;
  if (collection === '') return tx.simulator.putState(tx.namespace, key, value);
  await tx.checkAccess('write', collection);
  await tx.simulator.putPrivateData(tx.namespace, collection, key, value);
}

export async function deleteState(tx: Transaction, { key, collection }: DelState): Promise<void> {
  if (collection === '') return tx.simulator.deleteState(tx.namespace, key);
  await tx.checkAccess('write', collection);
  await tx.simulator.deletePrivateData(tx.namespace, collection, key);
}

export async function putMetadata(tx: Transaction, request: PutStateMetadata): Promise<void> {
  tx.checkKeyPoliciesAllowed();
  const { key, collection, metadata: entry } = request;
  if (entry === undefined) throw new Error('the request holds no metadata');
  const metadata = new Map([[entry.metakey, entry.value]]);
  if (collection === '') return tx.simulator.putStateMetadata(tx.namespace, key, metadata);
  await tx.checkAccess('write', collection);
  await tx.simulator.putPrivateDataMetadata(tx.namespace, collection, key, metadata);
}

export async function purgePrivateData(tx: Transaction, request: DelState): Promise<void> {
  const { key, collection } = request;
  if (!tx.invocation.channel.config.application?.capabilities.purgePrivateData) {
    throw new Error(
      'purge private data is not enabled, channel application capability of V2_5 or later is required',
    );
  }
  if (collection === '') throw new Error('only applicable for private data');
  await tx.checkAccess('write', collection);
  await tx.simulator.purgePrivateData(tx.namespace, collection, key);
}

export async function writeBatch(tx: Transaction, { rec }: WriteBatchState): Promise<void> {
  for (const record of rec) await writeRecord(tx, record);
}

function writeRecord(tx: Transaction, record: WriteRecord): Promise<void> {
  switch (record.type) {
    case WriteRecordType.PUT_STATE:
      return putState(tx, record);
    case WriteRecordType.DEL_STATE:
      return deleteState(tx, record);
    case WriteRecordType.PURGE_PRIVATE_DATA:
      return purgePrivateData(tx, record);
    case WriteRecordType.PUT_STATE_METADATA:
      return putMetadata(tx, { ...record, metadata: record.metadata ?? StateMetadata.create() });
    default:
      throw new Error('unknown operation type');
  }
}
