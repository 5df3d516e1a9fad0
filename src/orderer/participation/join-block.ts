import { ChannelConfig } from '../../channel/config.js';
import { ConfigError, within } from '../../channel/errors.js';
import { BFT } from '../../channel/orderer.js';
import { blockDataHash, isConfigBlock, wholeBlock } from '../../wire/block.js';
import type { Block } from '../../wire/pb/common.js';
import type { ConfigBlock } from '../consensus/consensus.js';

/**
 * Throws `ConfigError` unless it is an intact config block. The signatures are not examined: an
 * admin vouches for the block.
 */
export function openJoinBlock(candidate: Block): ConfigBlock {
  if (candidate.data?.data.length !== 1 || !isConfigBlock(candidate)) {
    throw new ConfigError('block is not a config block');
  }
  if (!candidate.metadata?.metadata.length) {
    throw new ConfigError('invalid block: does not have metadata');
  }
  const block = within('invalid block', () => wholeBlock(candidate));
  if (!blockDataHash(block.data.data).equals(block.header.dataHash)) {
    throw new ConfigError('invalid block: Header.DataHash is different from Hash(block.Data)');
  }
  if (block.header.number === 0n && block.header.previousHash.length > 0) {
    throw new ConfigError('invalid block: a genesis block cannot name a Previous block hash');
  }
  const config = ChannelConfig.fromBlock(block);
  if (config.isSystemChannel && config.orderer?.consensusType === BFT) {
    throw new ConfigError(
      'invalid config: contains consortiums: system channel not supported by BFT',
    );
  }
  if (!config.application && !config.isSystemChannel) {
    throw new ConfigError('invalid config: must contain application config');
  }
  return { block, config };
}
