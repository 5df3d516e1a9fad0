// Opens what all the ledgers of one peer share.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Cleanup } from '../runtime/cleanup.js';
import type { Logger } from '../runtime/logging/logger.js';
import type { Metrics } from '../runtime/metrics.js';
import { BlockStoreProvider } from './blocks/provider.js';
import type { BlockToLive } from './commit/request.js';
import { DatabaseKeeper, type DatabasePlan } from './repair/keeper.js';
import { noteLostPrivateData } from './repair/lost-private-data.js';
import type { CouchSettings } from './state/couch/client.js';
import type { CouchServer } from './state/couch/server.js';
import type { Database } from './storage/database.js';
import { listFolder, moveDurably } from './storage/folders.js';
import {
  blockStoreUnder,
  channelsFolder,
  PEER_DATABASES,
  type PeerDatabase,
  placeOf,
} from './storage/layout.js';
import { Partition } from './storage/partition.js';

export interface LedgerOptions {
  readonly dir: string;
  /** Whether to keep the history of keys. Turning it on again catches up from the blocks. */
  readonly history: boolean;
  /** Where to keep the state, if not in LevelDB. A change rebuilds it from the blocks. */
  readonly couchDB?: CouchSettings;
  readonly blockToLive: BlockToLive;
  readonly logger: Logger;
  readonly metrics: Metrics;
  /** Opens the databases. A node gives its own, to hear of a failure and mend it. */
  readonly keeper?: DatabaseKeeper;
}

export type Databases = Readonly<Record<'state' | 'history' | 'privateData' | 'reasons', Database>>;

export interface SharedStores {
  readonly databases: Databases;
  readonly blocks: BlockStoreProvider;
  readonly couch: CouchServer | undefined;
  /** Cuts short the reading of a snapshot, which may take hours. */
  readonly closing: AbortController;
  /** Closes all of them. */
  readonly cleanup: Cleanup;
}

type Open = (which: PeerDatabase, plan?: typeof DERIVED) => Promise<Database>;

const BESIDE_COUCH = PEER_DATABASES.besideCouch.folder;

const DERIVED: Omit<DatabasePlan, 'dir' | 'format'> = { isDerived: true };

export async function openSharedStores(
  options: LedgerOptions,
  cleanup: Cleanup,
): Promise<SharedStores> {
  const { dir, couchDB: settings, logger, metrics } = options;
  const keeper = options.keeper ?? new DatabaseKeeper(logger);
  const open: Open = async (which, plan = DERIVED) => {
    const database = await keeper.open({ ...placeOf(dir, which), ...plan });
    cleanup.defer(() => database.close());
    return database;
  };
  const databases = await openDatabases(dir, open);
  let couch: CouchServer | undefined;
  if (settings === undefined) {
    await abandonCouch(dir, logger);
  } else {
    const { CouchServer } = await import('./state/couch/server.js');
    const local = await open('besideCouch');
    couch = await CouchServer.connect({ settings, dir, local, logger, metrics });
    cleanup.defer(() => couch?.close());
  }
  const forget = async (channelId: string, wasRemoved: boolean): Promise<void> => {
    await Promise.all(Object.values(databases).map((it) => new Partition(it, channelId).clear()));
    await couch?.forget(channelId, wasRemoved);
  };
  const closing = new AbortController();
  const blocks = await BlockStoreProvider.open({
    signal: closing.signal,
    dir: blockStoreUnder(dir),
    index: 'transactions',
    keeper,
    logger,
    metrics,
    forget,
  });
  cleanup.defer(() => blocks.close());
  return { databases, blocks, couch, closing, cleanup };
}

/**
 * Even if CouchDB is used or history is off, so that nothing stale is left in them. The first goes
 * alone, so that its lock keeps a second node from touching the rest.
 */
async function openDatabases(dir: string, open: Open): Promise<Databases> {
  const state = await open('state');
  const opening = [
    open('history'),
    open('privateData', {
      isDerived: false,
      beforeEmpty: () => noteLostPrivateData(channelsFolder(blockStoreUnder(dir))),
    }),
    open('reasons', { isDerived: false }),
  ] as const;
  await Promise.allSettled(opening);
  const [history, privateData, reasons] = await Promise.all(opening);
  return { state, history, privateData, reasons };
}

/** CouchDB misses whatever is committed without it, so a return to it must start afresh. */
async function abandonCouch(dir: string, logger: Logger): Promise<void> {
  const names = await listFolder(dir);
  const discarded = `${BESIDE_COUCH}.discarded`;
  if (names.includes(discarded)) await rm(join(dir, discarded), { recursive: true });
  if (!names.includes(BESIDE_COUCH)) return;
  logger.warn(
    'The state was in CouchDB; rebuilding it in LevelDB from the blocks. ' +
      "CouchDB's databases are left as they are, private data included: delete them",
  );
  await moveDurably(join(dir, BESIDE_COUCH), join(dir, discarded));
  await rm(join(dir, discarded), { recursive: true });
}
