import { dirname, join, relative } from 'node:path';

import type { PruneResult } from '../../ledger/prune/prune.js';
import { completedDir } from '../../ledger/snapshot/layout.js';
import { listFolder } from '../../ledger/storage/folders.js';
import type { PeerSettings } from '../../peer/settings.js';
import { type OfflinePeer, peerBlockStore, withStoppedPeer } from './stopped-node.js';

export interface PruneOptions {
  readonly channelId: string;
  /** A snapshot's folder, the last block of one that this peer took, or else its newest. */
  readonly snapshot?: string | bigint | undefined;
  /** Where the blocks are copied before they are deleted. */
  readonly archiveDir?: string | undefined;
}

/** Deletes the blocks of a stopped peer up to and including the last one of a snapshot. */
export function pruneLedger(
  peer: OfflinePeer,
  { channelId, snapshot, archiveDir }: PruneOptions,
): Promise<PruneResult> {
  const { settings, logging, progress } = peer;
  return withStoppedPeer(settings, logging, async ({ ledgers }) => {
    const channels = await ledgers.list();
    if (!channels.includes(channelId)) {
      const known = channels.join(', ') || 'none';
      throw new Error(`ledger [${channelId}] does not exist. This peer has: ${known}`);
    }
    const snapshotDir =
      typeof snapshot === 'string' ? snapshot : await ownSnapshot(settings, channelId, snapshot);
    const data = peerBlockStore(settings);
    for (const dir of [snapshotDir, archiveDir]) {
      if (dir === undefined || relative(data, dir).split('/')[0] === '..') continue;
      throw new Error(`${dir} lies in ${data}, which ledgerd rearranges: give a folder outside it`);
    }
    const onStep = (step: string): void => progress(`${channelId}: ${step}`);
    return ledgers.prune(channelId, { snapshotDir, archiveDir, progress: onStep });
  });
}

async function ownSnapshot(
  { ledger }: PeerSettings,
  channelId: string,
  wanted: bigint | undefined,
): Promise<string> {
  const folder = dirname(completedDir(ledger.snapshots.rootDir, channelId, 0n));
  const taken = (await listFolder(folder)).filter((name) => /^\d+$/.test(name)).map(BigInt);
  const number = wanted ?? taken.sort((left, right) => Number(left - right)).at(-1);
  if (number !== undefined && taken.includes(number)) return join(folder, String(number));
  const what = wanted === undefined ? 'no snapshot' : `no snapshot of block ${wanted}`;
  const others = taken.length > 0 ? ` (it has blocks ${taken.join(', ')})` : '';
  throw new Error(
    `there is ${what} in ${folder}${others}: take one with "peer snapshot submitrequest" ` +
      'while the peer runs, or name a folder with --snapshotpath',
  );
}
