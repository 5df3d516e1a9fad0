import { join } from 'node:path';
import { LedgerProvider } from '../ledger/provider.js';
import { DatabaseKeeper } from '../ledger/repair/keeper.js';
import type { Database } from '../ledger/storage/database.js';
import { ledgersUnder } from '../ledger/storage/layout.js';
import type { LedgerOptions } from '../ledger/stores.js';
import type { Cleanup } from '../runtime/cleanup.js';
import type { Logging } from '../runtime/logging/logger.js';
import type { Metrics } from '../runtime/metrics.js';
import { readCollection } from './lifecycle/collections.js';
import { TRANSIENT_FORMAT } from './private-data/transient-store.js';
import type { PeerSettings } from './settings.js';

export interface PeerStores {
  readonly ledgers: LedgerProvider;
  readonly transient: Database;
  readonly keeper: DatabaseKeeper;
}

interface PeerStorage extends Pick<LedgerOptions, 'history' | 'couchDB'> {
  readonly folder: string;
}

export function storageOf({ peer, ledger }: PeerSettings): PeerStorage {
  return {
    folder: peer.fileSystemPath,
    history: ledger.history.enableHistoryDatabase,
    couchDB: ledger.state.stateDatabase === 'CouchDB' ? ledger.state.couchDBConfig : undefined,
  };
}

export const blockToLive: LedgerOptions['blockToLive'] = async (namespace, collection, state) =>
  (await readCollection(state, namespace, collection))?.blockToLive ?? 0n;

export async function openStores(
  { folder, ...options }: PeerStorage,
  { logging, metrics }: { readonly logging: Logging; readonly metrics: Metrics },
  cleanup: Cleanup,
): Promise<PeerStores> {
  const keeper = new DatabaseKeeper(logging.logger('ledger'));
  const ledgers = await LedgerProvider.open({
    keeper,
    dir: ledgersUnder(folder),
    ...options,
    blockToLive,
    logger: logging.logger('ledger'),
    metrics,
  });
  cleanup.defer(() => ledgers.close());
  const transient = await keeper.open({
    dir: join(folder, 'transientstore'),
    format: TRANSIENT_FORMAT,
    isDerived: false,
  });
  cleanup.defer(() => transient.close());
  return { ledgers, transient, keeper };
}
