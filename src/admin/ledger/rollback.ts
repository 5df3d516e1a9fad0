import { stat } from 'node:fs/promises';
import { join } from 'node:path';

import { readBase } from '../../ledger/blocks/base.js';
import { cutBlockFiles, greatestHeight } from '../../ledger/blocks/cut.js';
import { BlockFiles, type Position } from '../../ledger/blocks/files.js';
import { listBlockFiles, scanFor } from '../../ledger/blocks/scan.js';
import { ChannelMarks } from '../../ledger/marks.js';
import type { LedgerProvider } from '../../ledger/provider.js';
import { channelsFolder } from '../../ledger/storage/layout.js';
import {
  type OfflinePeer,
  peerBlockStore,
  refuseBootstrapped,
  withStoppedPeer,
} from './stopped-node.js';

interface Cut {
  readonly channelId: string;
  readonly dir: string;
  readonly formerHeight: bigint;
  /** Of the last block that stays. */
  readonly end: Position;
}

/** Drops the blocks after `lastBlock`, and what derives from the chain. Private data stays. */
export function rollBack(peer: OfflinePeer, channelId: string, lastBlock: bigint): Promise<void> {
  return withStoppedPeer(peer.settings, peer.logging, async ({ ledgers }) => {
    if (!(await ledgers.list()).includes(channelId)) {
      throw new Error(`ledgerID [${channelId}] does not exist`);
    }
    await refuseBootstrapped(peer.settings, [channelId], 'rollback any channel');
    const cut = await planCut(peer, channelId, lastBlock);
    // An attempt that was interrupted may have got as far as cutting the chain.
    const isRepeat = (await new ChannelMarks(cut.dir).formerHeight()) > lastBlock + 1n;
    if (!isRepeat && lastBlock + 1n >= cut.formerHeight && (await isEnd(cut))) {
      throw notBelow(lastBlock, cut);
    }
    await perform(peer, ledgers, cut);
  });
}

/** Rolls every channel back to block 0. If one cannot be, none is. Returns their names. */
export function reset(peer: OfflinePeer): Promise<string[]> {
  return withStoppedPeer(peer.settings, peer.logging, async ({ ledgers }) => {
    const channels = await ledgers.list();
    await refuseBootstrapped(peer.settings, channels, 'reset channels');
    const cuts: Cut[] = [];
    for (const channelId of channels) cuts.push(await planCut(peer, channelId, 0n));
    for (const cut of cuts) await perform(peer, ledgers, cut);
    return channels;
  });
}

/** It needs no index, and nothing after the block has to be readable. */
async function planCut(peer: OfflinePeer, channelId: string, lastBlock: bigint): Promise<Cut> {
  const dir = join(channelsFolder(peerBlockStore(peer.settings)), channelId);
  const base = await readBase(dir);
  if (base && lastBlock < base.stateHeight) {
    throw new Error(
      `cannot cut channel ${channelId} back to block ${lastBlock}: it has been pruned, and the ` +
        `earliest block that it can go back to is ${base.stateHeight}`,
    );
  }
  peer.progress(`${channelId}: looking for block ${lastBlock}`);
  const formerHeight = await greatestHeight(dir);
  if (lastBlock >= formerHeight) throw notBelow(lastBlock, { formerHeight });
  const found = await scanFor(dir, lastBlock);
  if (!found) {
    throw new Error(
      `block ${lastBlock} of channel ${channelId} cannot be read: "ledgerd ledger verify" names ` +
        'the first damaged block, and the channel can go back to the one before it',
    );
  }
  const end = { file: found.start.file, offset: found.start.offset + found.record.bytes.length };
  return { channelId, dir, formerHeight, end };
}

/** The chain is cut last, so until then an interruption only has the databases built again. */
async function perform(peer: OfflinePeer, ledgers: LedgerProvider, cut: Cut): Promise<void> {
  const { channelId, dir } = cut;
  await new ChannelMarks(dir).noteFormerHeight(cut.formerHeight);
  peer.progress(`${channelId}: dropping its databases`);
  await ledgers.dropDatabases(channelId);
  peer.progress(`${channelId}: dropping its blocks`);
  await cutBlockFiles(dir, cut.end);
}

/** The last readable block need not be the end: damaged ones may follow, and can be cut off. */
async function isEnd({ dir, end }: Cut): Promise<boolean> {
  const files = new BlockFiles(dir);
  for (const file of (await listBlockFiles(dir)).filter((it) => it >= end.file)) {
    if ((await stat(files.path(file))).size > (file === end.file ? end.offset : 0)) return false;
  }
  return true;
}

function notBelow(lastBlock: bigint, { formerHeight }: Pick<Cut, 'formerHeight'>): Error {
  return new Error(
    `target block number [${lastBlock}] should be less than the biggest block number ` +
      `[${formerHeight - 1n}]`,
  );
}
