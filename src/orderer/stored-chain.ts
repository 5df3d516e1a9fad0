import { ChannelConfig } from '../channel/config.js';
import type { BlockStore } from '../ledger/blocks/block-store.js';
import { StorageError } from '../ledger/errors.js';
import { blockHeaderBytes, lastConfigIndex, type WholeBlock } from '../wire/block.js';
import type { BlockHeader } from '../wire/pb/common.js';
import type { ConfigBlock } from './consensus/consensus.js';

/** The configuration in force after the last block stored. Throws `ConfigError`. */
export async function storedConfig(blocks: BlockStore): Promise<ConfigBlock> {
  if (blocks.height === 0n) {
    throw new StorageError(
      `there are no blocks in ${blocks.dir}: restore them from a backup, or remove the channel ` +
        'and join it again',
    );
  }
  const block = await blocks.getBlock(lastConfigOf(await blocks.getBlock(blocks.height - 1n)));
  return { block, config: ChannelConfig.fromBlock(block) };
}

/** The number of the config block in force. Nobody signs a genesis block's metadata. */
export function lastConfigOf(block: WholeBlock): bigint {
  return block.header.number === 0n ? 0n : lastConfigIndex(block);
}

export function isSameHeader(a: BlockHeader, b: BlockHeader): boolean {
  return blockHeaderBytes(a).equals(blockHeaderBytes(b));
}
