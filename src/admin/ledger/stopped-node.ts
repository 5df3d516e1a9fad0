// What every command that works on a stopped node's data begins with.
import { join } from 'node:path';

import { readBase } from '../../ledger/blocks/base.js';
import { FILES_FORMAT } from '../../ledger/blocks/folder.js';
import { StorageError } from '../../ledger/errors.js';
import { isCorruption, isDatabaseFault, isMissingFile } from '../../ledger/repair/faults.js';
import type { Database } from '../../ledger/storage/database.js';
import { listFolder } from '../../ledger/storage/folders.js';
import { checkFormat } from '../../ledger/storage/format.js';
import {
  blockStoreUnder,
  channelsFolder,
  ledgersUnder,
  openPeerDatabase,
  PEER_DATABASES,
} from '../../ledger/storage/layout.js';
import type { PeerSettings } from '../../peer/settings.js';
import { openStores, type PeerStores, storageOf } from '../../peer/stores.js';
import { Cleanup } from '../../runtime/cleanup.js';
import type { Logging } from '../../runtime/logging/logger.js';
import { disabledMetrics } from '../../runtime/metrics.js';
import { messageOf } from '../../wire/errors.js';
import type { Progress } from './progress.js';

export interface OfflinePeer {
  readonly settings: PeerSettings;
  readonly logging: Logging;
  readonly progress: Progress;
}

export function ledgersFolder({ peer }: PeerSettings): string {
  return ledgersUnder(peer.fileSystemPath);
}

export function peerBlockStore(settings: PeerSettings): string {
  return blockStoreUnder(ledgersFolder(settings));
}

/** Opening a store would create it, and so hide a mistaken setting. */
export async function requireBlockStore(store: string, setting: string): Promise<void> {
  if (!(await listFolder(store)).includes('chains')) {
    throw new Error(`there are no ledgers in ${store}: check ${setting}`);
  }
  if (await checkFormat(store, FILES_FORMAT)) return;
  if (!(await listFolder(store)).includes('index')) return;
  throw new Error(`ledgerd did not write ${store}. If Fabric did, see "ledgerd import --help"`);
}

/** Runs `open`, and words a store's lock as what it means for an offline command. */
export async function unlessRunning<T>(role: string, open: () => Promise<T>): Promise<T> {
  try {
    return await open();
  } catch (cause) {
    if (!(cause instanceof StorageError && cause.message.includes('is locked by'))) throw cause;
    throw new Error(
      `the ${role} is running, or another command is using its data: ` +
        'stop it, or wait for that command to complete. Nothing was changed',
      { cause },
    );
  }
}

/** Opens a stopped peer's stores, which keeps it from starting until `work` ends. No ledger is open. */
export async function withStoppedPeer<T>(
  settings: PeerSettings,
  logging: Logging,
  work: (stores: PeerStores) => Promise<T>,
): Promise<T> {
  await withPeerLock(settings, () => requireItsStateDatabase(settings));
  const storage = storageOf(settings);
  const services = { logging, metrics: disabledMetrics };
  const cleanup = new Cleanup();
  try {
    return await work(await unlessRunning('peer', () => openStores(storage, services, cleanup)));
  } finally {
    await cleanup.run();
  }
}

/** As `withStoppedPeer`, but it opens nothing that could be rebuilt, and needs no CouchDB. */
export async function withPeerLock<T>(settings: PeerSettings, work: () => Promise<T>): Promise<T> {
  await requireBlockStore(peerBlockStore(settings), 'peer.fileSystemPath');
  const lock = await unlessRunning('peer', () => openLock(ledgersFolder(settings)));
  try {
    return await work();
  } finally {
    await lock.close();
  }
}

/** A running peer holds the store of reasons, and no command drops it. */
async function openLock(ledgers: string): Promise<Database> {
  try {
    return await openPeerDatabase(ledgers, 'reasons');
  } catch (cause) {
    if (!isCorruption(cause) && !(isDatabaseFault(cause) && isMissingFile(cause))) throw cause;
    const remedy = 'It only explains invalid transactions: delete that folder, and try again';
    throw new Error(`${messageOf(cause).trim()}. ${remedy}`, { cause });
  }
}

/** Opening the stores with the wrong setting would throw the state of every channel away. */
export async function requireItsStateDatabase(settings: PeerSettings): Promise<void> {
  const names = await listFolder(ledgersFolder(settings));
  const isInCouch = names.includes(PEER_DATABASES.besideCouch.folder);
  if (!isInCouch || settings.ledger.state.stateDatabase === 'CouchDB') return;
  throw new Error(
    "the peer's state is in CouchDB, but ledger.state.stateDatabase does not say so: " +
      'give this command the settings that the peer runs with',
  );
}

/** `action` completes Fabric's "cannot ... because". */
export async function refuseBootstrapped(
  settings: PeerSettings,
  channels: readonly string[],
  action: string,
  advice = 'Unjoin them, and join them again afterwards',
): Promise<void> {
  const bootstrapped: string[] = [];
  for (const channelId of channels) {
    const base = await readBase(join(channelsFolder(peerBlockStore(settings)), channelId));
    if (base?.origin === 'snapshot') bootstrapped.push(channelId);
  }
  if (bootstrapped.length === 0) return;
  throw new Error(
    `cannot ${action} because the peer contains channel(s) [${bootstrapped.join(' ')}] that were ` +
      `bootstrapped from snapshot. ${advice}`,
  );
}
