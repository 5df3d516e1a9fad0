import { join } from 'node:path';

import { INDEX_FORMATS } from '../../../ledger/blocks/folder.js';
import { addHistory } from '../../../ledger/history.js';
import { PrivateStore } from '../../../ledger/private/private-store.js';
import type { CouchServer } from '../../../ledger/state/couch/server.js';
import type { StateSnapshot } from '../../../ledger/state/database.js';
import { keySpace } from '../../../ledger/state/keys.js';
import { readOnlyState } from '../../../ledger/state/leveldb.js';
import { type Database, openDatabase } from '../../../ledger/storage/database.js';
import { listFolder } from '../../../ledger/storage/folders.js';
import {
  openPeerDatabase,
  PEER_DATABASES,
  type PeerDatabase,
} from '../../../ledger/storage/layout.js';
import { Partition } from '../../../ledger/storage/partition.js';
import type { PeerSettings } from '../../../peer/settings.js';
import { Cleanup } from '../../../runtime/cleanup.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import { disabledMetrics } from '../../../runtime/metrics.js';
import {
  ledgersFolder,
  peerBlockStore,
  requireItsStateDatabase,
  unlessRunning,
  withPeerLock,
} from '../stopped-node.js';
import type { Chain, Derived, Follower } from './channel.js';
import { type Part, reading } from './damage.js';
import { followIndex, verifyChannels, type VerifyOptions } from './node.js';
import { Replica } from './replica.js';
import type { Scratch } from './scratch.js';
import { compareState } from './state.js';
import { compareTable, HISTORY } from './tables.js';

/** Undefined where the peer has none, since opening one would create it. */
interface Stores extends Readonly<
  Record<'index' | 'state' | 'history' | 'privateData', Database | undefined>
> {
  readonly couch: CouchServer | undefined;
  readonly keepsHistory: boolean;
}

export function verifyPeer(
  settings: PeerSettings,
  logger: Logger,
  options: VerifyOptions,
): Promise<void> {
  return withPeerLock(settings, async () => {
    await requireItsStateDatabase(settings);
    const cleanup = new Cleanup();
    try {
      const stores = await unlessRunning('peer', () => openPresent(settings, logger, cleanup));
      await verifyChannels(peerBlockStore(settings), options, follow.bind(undefined, stores));
    } finally {
      await cleanup.run();
    }
  });
}

async function openPresent(
  settings: PeerSettings,
  logger: Logger,
  cleanup: Cleanup,
): Promise<Stores> {
  const dir = ledgersFolder(settings);
  const ifPresent = async (
    part: Part,
    path: string,
    open: () => Promise<Database>,
  ): Promise<Database | undefined> => {
    if (!(await listFolder(path)).includes('CURRENT')) return undefined;
    const database = await reading(part, open);
    cleanup.defer(() => database.close());
    return database;
  };
  const own = (part: Part, which: PeerDatabase): Promise<Database | undefined> =>
    ifPresent(part, join(dir, PEER_DATABASES[which].folder), () => openPeerDatabase(dir, which));
  const indexDir = join(peerBlockStore(settings), 'index');
  const databases = {
    state: await own('state', 'state'),
    history: await own('history', 'history'),
    privateData: await own('private data', 'privateData'),
    index: await ifPresent('index', indexDir, () =>
      openDatabase(indexDir, INDEX_FORMATS.transactions),
    ),
  };
  const keepsHistory = settings.ledger.history.enableHistoryDatabase;
  const local = await own('state', 'besideCouch');
  if (!local) return { ...databases, keepsHistory, couch: undefined };
  const { CouchServer } = await import('../../../ledger/state/couch/server.js');
  const server = { settings: settings.ledger.state.couchDBConfig, dir, local };
  const couch = await CouchServer.connect({ ...server, logger, metrics: disabledMetrics });
  cleanup.defer(() => couch.close());
  return { ...databases, keepsHistory, couch };
}

async function follow(
  stores: Stores,
  chain: Chain,
  scratch: Scratch,
  cleanup: Cleanup,
): Promise<Follower> {
  const { channelId, base } = chain;
  const partition = async (name: 'state' | 'history' | 'privateData'): Promise<Partition> =>
    stores[name] ? new Partition(stores[name], channelId) : scratch(`no-${name}`);
  const stored = await partition('privateData');
  const privateStore = await reading('private data', () => PrivateStore.open(stored));
  const expiredBelow = privateStore.height > chain.height ? privateStore.height : chain.height;
  const options = { ...chain, scratch: await scratch('state'), privateStore, expiredBelow };
  const replica = await Replica.open(options);
  const index = await followIndex(stores.index, 'transactions', chain, scratch);
  const found = await reading('state', async () =>
    openState(stores, channelId, await partition('state'), cleanup),
  );
  const state = await derivedState(found, replica, privateStore, chain);

  const firstBlock = base?.firstBlock ?? 0n;
  const tables = {
    expected: await scratch('history'),
    found: await partition('history'),
    firstBlock,
  };
  const history: Derived = {
    part: 'history',
    height: await reading('history', () => tables.found.height()),
    lowest: firstBlock,
    compare: (findings) => compareTable(HISTORY, tables, findings),
  };
  return {
    derived: [...index.derived, state, ...(stores.keepsHistory ? [history] : [])],
    async take(block, scanned) {
      const [{ blockNumber, valid }] = await Promise.all([
        replica.replay(block),
        index.take(block, scanned),
      ]);
      if (blockNumber < history.height) await addHistory(tables.expected, blockNumber, valid);
    },
  };
}

interface FoundState {
  readonly found: StateSnapshot;
  readonly height: bigint;
  readonly isCouch: boolean;
}

/** A state that is still in LevelDB has not yet been moved to CouchDB. */
async function openState(
  { couch }: Stores,
  channelId: string,
  level: Partition,
  cleanup: Cleanup,
): Promise<FoundState> {
  const levelHeight = await level.height();
  const inCouch = levelHeight === 0n ? await couch?.open(channelId, level) : undefined;
  cleanup.defer(() => inCouch?.close());
  const found = inCouch?.snapshot() ?? readOnlyState(level);
  cleanup.defer(() => found.close());
  return {
    found,
    height: (await inCouch?.height()) ?? levelHeight,
    isCouch: inCouch !== undefined,
  };
}

async function derivedState(
  { found, height, isCouch }: FoundState,
  { state, collections }: Replica,
  privateStore: PrivateStore,
  { base }: Chain,
): Promise<Derived> {
  const groups = await reading('private data', () => privateStore.missingGroups());
  const gappy = new Set(groups.map((it) => keySpace('hashed', it.namespace, it.collection).id));
  return {
    part: 'state',
    height,
    lowest: base?.stateHeight ?? 0n,
    async compare(findings) {
      const expected = state.snapshot();
      const mayBeStale = ({ id }: { id: string }): boolean => base !== undefined || gappy.has(id);
      const comparison = { expected, found, isCouch, collections, mayBeStale };
      await compareState(comparison, findings).finally(() => expected.close());
    },
  };
}
