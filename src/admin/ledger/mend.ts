import { join } from 'node:path';

import { verifyNextBlock } from '../../deliver/verify.js';
import { blockNotHeld, readBase } from '../../ledger/blocks/base.js';
import { BlockFiles, type Extent, isBefore } from '../../ledger/blocks/files.js';
import { listChannels } from '../../ledger/blocks/folder.js';
import { BlockStoreProvider } from '../../ledger/blocks/provider.js';
import { RefusedError } from '../../ledger/errors.js';
import { Checksums } from '../../ledger/repair/checksums.js';
import { readLoss } from '../../ledger/repair/lost-blocks.js';
import { restoreBlock } from '../../ledger/repair/restore-block.js';
import { channelsFolder } from '../../ledger/storage/layout.js';
import { storedConfig } from '../../orderer/stored-chain.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { disabledMetrics as metrics } from '../../runtime/metrics.js';
import { setMetadataSlot, type WholeBlock } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { messageOf } from '../../wire/errors.js';
import { BlockMetadataIndex } from '../../wire/pb/common.js';
import { unlessRunning } from './stopped-node.js';

export interface MendTarget {
  readonly role: 'peer' | 'orderer';
  /** The folder of the node's block store. */
  readonly store: string;
  readonly channelId: string;
  readonly logger: Logger;
}

/**
 * Mends a block from another node's copy. A damaged one is restored in place, even while the node
 * runs. One that a stopped orderer has lost from the end of its chain is verified and appended.
 */
export async function mendBlock(
  target: MendTarget,
  copy: WholeBlock,
): Promise<'restored' | 'appended' | 'intact'> {
  const { role, store, channelId } = target;
  const { number } = copy.header;
  if (!(await listChannels(channelsFolder(store))).includes(channelId)) {
    throw new Error(`there is no channel ${JSON.stringify(channelId)} in ${store}`);
  }
  const dir = join(channelsFolder(store), channelId);
  const base = await readBase(dir);
  if (base && number < base.firstBlock) throw blockNotHeld(base, number);
  const extent = await new Checksums(dir).find(number);
  if (extent) {
    try {
      return (await restoreBlock(dir, extent, copy)) ? 'restored' : 'intact';
    } catch (error) {
      // An orderer that has not started since it lost a block still has that block's checksum.
      const mayBeLost = role === 'orderer' && error instanceof RefusedError;
      if (!mayBeLost || !(await endsBeyondFiles(dir, extent))) throw error;
    }
  }
  if (extent || (role === 'orderer' && number < ((await readLoss(dir))?.height ?? 0n))) {
    await appendLost(target, copy);
    return 'appended';
  }
  throw new Error(
    `this ${role} has no checksum of block ${number}: it does not hold that block, or has not ` +
      'opened the channel since it was upgraded or restored. Nothing was changed',
  );
}

async function endsBeyondFiles(dir: string, { file, offset, size }: Extent): Promise<boolean> {
  return isBefore(await new BlockFiles(dir).end(), { file, offset: offset + size });
}

async function appendLost(
  { store, channelId, logger }: MendTarget,
  copy: WholeBlock,
): Promise<void> {
  const stores = await unlessRunning('orderer', () =>
    BlockStoreProvider.open({ dir: store, index: 'numbers', logger, metrics }),
  );
  try {
    const blocks = await stores.open(channelId);
    const { config } = await storedConfig(blocks);
    try {
      verifyNextBlock(
        { config, height: blocks.height, previousHash: blocks.info.currentBlockHash },
        copy,
      );
    } catch (cause) {
      throw new Error(`block ${copy.header.number} was refused: ${messageOf(cause)}`, { cause });
    }
    // What a peer has added is not the ordering service's to deliver.
    const block = { ...copy, metadata: { metadata: [...copy.metadata.metadata] } };
    setMetadataSlot(block, BlockMetadataIndex.TRANSACTIONS_FILTER, EMPTY);
    setMetadataSlot(block, BlockMetadataIndex.COMMIT_HASH, EMPTY);
    await blocks.append(block);
  } finally {
    await stores.close();
  }
}
