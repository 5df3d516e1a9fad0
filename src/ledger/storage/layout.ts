import { join } from 'node:path';

import { type Database, openDatabase } from './database.js';
import type { StoreFormat } from './format.js';

/** Holds a peer's databases and its block store. */
export function ledgersUnder(fileSystemPath: string): string {
  return join(fileSystemPath, 'ledgersData');
}

/** A peer's block store. An orderer's is the folder that its settings name. */
export function blockStoreUnder(ledgers: string): string {
  return join(ledgers, 'chains');
}

/** Holds a folder for each channel. `store` is the block store's folder. */
export function channelsFolder(store: string): string {
  return join(store, 'chains');
}

/** The databases in a peer's `ledgersData`, but for the block index. */
export const PEER_DATABASES = {
  state: { folder: 'stateLeveldb', name: 'state database' },
  history: { folder: 'historyLeveldb', name: 'history database' },
  privateData: { folder: 'pvtdataStore', name: 'private data store' },
  reasons: { folder: 'reasonsLeveldb', name: 'store of reasons' },
  /** What a peer that uses CouchDB keeps on its own disk. */
  besideCouch: { folder: 'couchdbLocal', name: 'CouchDB journal' },
} as const;

export type PeerDatabase = keyof typeof PEER_DATABASES;

export function placeOf(
  ledgers: string,
  which: PeerDatabase,
): { dir: string; format: StoreFormat } {
  const { folder, name } = PEER_DATABASES[which];
  return { dir: join(ledgers, folder), format: { name, version: 1 } };
}

/** As it is: nothing is repaired. */
export function openPeerDatabase(ledgers: string, which: PeerDatabase): Promise<Database> {
  const { dir, format } = placeOf(ledgers, which);
  return openDatabase(dir, format);
}
