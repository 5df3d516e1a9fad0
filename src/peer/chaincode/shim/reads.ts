import type { Page, PagedResults } from '../../../ledger/simulator.js';
import { EMPTY } from '../../../wire/bytes.js';
import {
  GetStateMultipleResult,
  QueryMetadata,
  StateMetadataResult,
} from '../../../wire/pb/chaincode.js';
import type {
  GetHistoryForKey,
  GetQueryResult,
  GetState,
  GetStateByRange,
  GetStateMetadata,
  GetStateMultiple,
} from '../../../wire/pb/chaincode.js';
import { KeyModification, KV } from '../../../wire/pb/queryresult.js';
import type { Transaction } from './transaction.js';

export async function getState(tx: Transaction, { key, collection }: GetState): Promise<Buffer> {
  if (collection === '') return (await tx.simulator.getState(tx.namespace, key)) ?? EMPTY;
  await tx.checkAccess('read', collection);
  return (await tx.simulator.getPrivateData(tx.namespace, collection, key)) ?? EMPTY;
}

export async function getStates(
  tx: Transaction,
  { keys, collection }: GetStateMultiple,
): Promise<Buffer> {
  if (collection !== '') await tx.checkAccess('read', collection);
  const values = await (collection === ''
    ? tx.simulator.getStates(tx.namespace, keys)
    : tx.simulator.getPrivateDataMultiple(tx.namespace, collection, keys));
  return GetStateMultipleResult.encode({ values: values.map((value) => value ?? EMPTY) });
}

/** Hashes are public, so memberOnlyRead does not apply. */
export async function getPrivateDataHash(
  tx: Transaction,
  { key, collection }: GetState,
): Promise<Buffer> {
  tx.checkPrivateDataAllowed();
  return (await tx.simulator.getPrivateDataHash(tx.namespace, collection, key)) ?? EMPTY;
}

export async function getMetadata(
  tx: Transaction,
  { key, collection }: GetStateMetadata,
): Promise<Buffer> {
  tx.checkKeyPoliciesAllowed();
  if (collection !== '') await tx.checkAccess('read', collection);
  const metadata = await (collection === ''
    ? tx.simulator.getStateMetadata(tx.namespace, key)
    : tx.simulator.getPrivateDataMetadata(tx.namespace, collection, key));
  const entries = [...metadata].map(([metakey, value]) => ({ metakey, value }));
  return StateMetadataResult.encode({ entries });
}

export function getRange(tx: Transaction, request: GetStateByRange): Promise<Buffer> {
  const { simulator, namespace } = tx;
  const { collection, startKey, endKey } = request;
  return startQuery(tx, request, (page) =>
    collection === ''
      ? simulator.getStateRange(namespace, startKey, endKey, page)
      : simulator.getPrivateDataRange(namespace, collection, startKey, endKey),
  );
}

export function getQueryResult(tx: Transaction, request: GetQueryResult): Promise<Buffer> {
  const { simulator, namespace, abandoned } = tx;
  return startQuery(tx, request, async (page) => {
    await tx.host.indexesDefined(tx.invocation.channel, namespace);
    // CouchDB's bookmark follows the last row that it was asked for, sent on or not.
    const sent = page && { ...page, pageSize: rowLimit(tx, page.pageSize) };
    return simulator.executeQuery(namespace, request.collection, request.query, sent, abandoned);
  });
}

export function getHistory(tx: Transaction, { key }: GetHistoryForKey): Promise<Buffer> {
  const history = tx.simulator.getHistory(tx.namespace, key);
  const next = async (): Promise<Buffer | undefined> => {
    const modification = await history.next();
    return modification && KeyModification.encode(modification);
  };
  return tx.queries.start({ next, close: () => history.close() }, tx.host.totalQueryLimit);
}

/** A private query has no pages, though a page size still caps its rows. */
async function startQuery(
  tx: Transaction,
  { collection, metadata }: GetStateByRange | GetQueryResult,
  open: (page: Page | undefined) => PagedResults | Promise<PagedResults>,
): Promise<Buffer> {
  const { pageSize, bookmark } = QueryMetadata.decode(metadata);
  if (collection !== '') await tx.checkAccess('read', collection);
  const paged = collection === '' && (pageSize !== 0 || bookmark !== '');
  const results = await open(paged ? { pageSize, bookmark } : undefined);
  const next = async (): Promise<Buffer | undefined> => {
    const row = await results.next();
    return row && KV.encode({ namespace: tx.namespace, key: row.key, value: row.value });
  };
  const rows = {
    next,
    close: (): Promise<void> => results.close(),
    bookmarkAndClose: paged ? (): Promise<string> => results.bookmarkAndClose() : undefined,
  };
  return tx.queries.start(rows, rowLimit(tx, pageSize));
}

function rowLimit({ host: { totalQueryLimit } }: Transaction, pageSize: number): number {
  return pageSize > 0 ? Math.min(pageSize, totalQueryLimit) : totalQueryLimit;
}
