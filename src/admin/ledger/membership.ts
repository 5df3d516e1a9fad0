// Pausing, resuming and leaving a channel.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';

import { listChannels } from '../../ledger/blocks/folder.js';
import { ChannelMarks } from '../../ledger/marks.js';
import { pendingDir } from '../../ledger/snapshot/layout.js';
import { listFolder } from '../../ledger/storage/folders.js';
import { channelsFolder } from '../../ledger/storage/layout.js';
import { TransientStore } from '../../peer/private-data/transient-store.js';
import {
  ledgersFolder,
  type OfflinePeer,
  peerBlockStore,
  withPeerLock,
  withStoppedPeer,
} from './stopped-node.js';

export function setPaused(peer: OfflinePeer, channelId: string, isPaused: boolean): Promise<void> {
  return withPeerLock(peer.settings, async () => {
    const channels = await listChannels(channelsFolder(peerBlockStore(peer.settings)));
    if (!channels.includes(channelId)) throw noSuchLedger(channelId);
    await ChannelMarks.of(ledgersFolder(peer.settings), channelId).setPaused(isPaused);
  });
}

/** Deletes the channel's blocks, databases and private data. Completed snapshots stay. */
export async function unjoin(peer: OfflinePeer, channelId: string): Promise<void> {
  const { settings, logging, progress } = peer;
  const removing = join(peerBlockStore(settings), 'removing');
  const wasInterrupted = (await listFolder(removing)).includes(channelId);
  await withStoppedPeer(settings, logging, async ({ ledgers, transient }) => {
    if (!(await ledgers.list()).includes(channelId)) {
      if (!wasInterrupted) throw noSuchLedger(channelId);
      // Opening the stores has completed the removal, if it could.
      if (!(await listFolder(removing)).includes(channelId)) return;
    }
    progress(`${channelId}: deleting its data`);
    // The ledger goes last, since it is what makes a second attempt possible.
    await new TransientStore(transient, channelId).clear();
    const requests = pendingDir(settings.ledger.snapshots.rootDir, channelId);
    await rm(requests, { recursive: true, force: true });
    await ledgers.remove(channelId);
  });
}

function noSuchLedger(channelId: string): Error {
  return new Error(`cannot update ledger status, ledger [${channelId}] does not exist`);
}
