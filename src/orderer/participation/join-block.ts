import { ChannelConfig } from '../../channel/config.js';
import { ConfigError, within } from '../../channel/errors.js';
import { blockDataHash, isConfigBlock, type WholeBlock, wholeBlock } from '../../wire/block.js';
import type { Block } from '../../wire/pb/common.js';

/** An intact config block of an application channel. */
export interface JoinBlock {
  readonly block: WholeBlock;
  readonly config: ChannelConfig;
}

/** Throws `ConfigError`. The signatures are not examined: an admin vouches for the block. */
export function openJoinBlock(candidate: Block): JoinBlock {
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
  const config = ChannelConfig.fromBlock(block);
  if (config.isSystemChannel) {
    throw new ConfigError('invalid config: contains consortiums: system channel not supported');
  }
  if (!config.application) throw new ConfigError('invalid config: must contain application config');
  return { block, config };
}
