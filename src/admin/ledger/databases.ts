// Dropping and upgrading a stopped peer's databases.
import { join } from 'node:path';

import { listChannels } from '../../ledger/blocks/folder.js';
import { dropDatabase } from '../../ledger/repair/keeper.js';
import { channelsFolder, PEER_DATABASES } from '../../ledger/storage/layout.js';
import {
  ledgersFolder,
  type OfflinePeer,
  peerBlockStore,
  refuseBootstrapped,
  withPeerLock,
} from './stopped-node.js';

const { state, besideCouch, history } = PEER_DATABASES;
/** In `ledgersData`. Without `couchdbLocal`, the peer drops its databases in CouchDB as it starts. */
const DERIVED = [state.folder, besideCouch.folder, history.folder, join('chains', 'index')];

/** Drops them without opening them, so they may be corrupt. The next start builds them again. */
export function dropDatabases({ settings, progress }: OfflinePeer): Promise<void> {
  return withPeerLock(settings, async () => {
    const channels = await listChannels(channelsFolder(peerBlockStore(settings)));
    const advice =
      'If "ledgerd ledger verify" finds their snapshots sound, delete these from ledgersData ' +
      `instead, and start the peer: ${DERIVED.join(', ')}`;
    await refuseBootstrapped(settings, channels, 'rebuild databases', advice);
    for (const name of DERIVED) {
      progress(`Dropping ${name}`);
      await dropDatabase(join(ledgersFolder(settings), name));
    }
  });
}

/** Every format that ledgerd has written is still current, so this ends as Fabric's does then. */
export function upgradeDatabases({ settings }: OfflinePeer): Promise<never> {
  return withPeerLock(settings, () =>
    Promise.reject(new Error('the data format is already up to date. No upgrade is required')),
  );
}
