import { ChannelConfig, type OrdererEndpoint } from '../../channel/config.js';
import { ConfigError } from '../../channel/errors.js';
import { blocksAt, isSourceAtFault, type PullAccess, SourceError } from '../../deliver/source.js';
import { BadBlockError, verifyLoneBlock } from '../../deliver/verify.js';
import type { BlockStore } from '../../ledger/blocks/block-store.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { WholeBlock } from '../../wire/block.js';
import { DecodeError, messageOf } from '../../wire/errors.js';
import type { Block } from '../../wire/pb/common.js';
import type { ConfigBlock } from '../consensus/consensus.js';
import { isSameHeader, lastConfigOf } from '../stored-chain.js';

export interface ProbeOptions {
  /** The configuration in force here. It names the orderers, and who may sign blocks. */
  readonly config: ChannelConfig;
  readonly blocks: Pick<BlockStore, 'height' | 'getBlock'>;
  readonly access: PullAccess;
  readonly logger: Logger;
  readonly signal: AbortSignal;
}

interface Holding {
  readonly newest: WholeBlock;
  readonly latestConfig: ConfigBlock;
}

/** Asks the channel's other orderers, all at once, and returns the config block of the highest. */
export async function probeCluster(options: ProbeOptions): Promise<ConfigBlock | undefined> {
  return (await highestHolding(options))?.latestConfig;
}

export async function highestHolding(options: ProbeOptions): Promise<Holding | undefined> {
  const answers = await Promise.all(options.config.ordererEndpoints.map((it) => ask(it, options)));
  const [highest] = answers
    .filter((answer) => answer !== undefined)
    .sort((a, b) => Number(b.newest.header.number - a.newest.header.number));
  return highest;
}

async function ask(endpoint: OrdererEndpoint, options: ProbeOptions): Promise<Holding | undefined> {
  const { blocks, logger } = options;
  try {
    const newest = await fetchBlock(endpoint, 'newest', options);
    const number = lastConfigOf(newest);
    const block =
      number < blocks.height
        ? await blocks.getBlock(number)
        : await fetchBlock(endpoint, number, options);
    return { newest, latestConfig: { block, config: ChannelConfig.fromBlock(block) } };
  } catch (error) {
    const isUnreadable = error instanceof ConfigError || error instanceof DecodeError;
    if (!isUnreadable && !isSourceAtFault(error)) throw error;
    const level = isUnreadable || error instanceof BadBlockError ? 'warn' : 'debug';
    logger[level](`Cannot learn an orderer's height: ${messageOf(error)}`, {
      orderer: endpoint.address,
    });
    return undefined;
  }
}

async function fetchBlock(
  endpoint: OrdererEndpoint,
  position: bigint | 'newest',
  options: ProbeOptions,
): Promise<WholeBlock> {
  const { config, access, signal } = options;
  const range = { start: position, stop: position, failIfNotReady: true };
  const seek = { channelId: config.channelId, ...range, bestEffort: true };
  for await (const block of blocksAt(endpoint, seek, access, signal)) {
    if (position === 'newest' || block.header?.number === position) return genuine(block, options);
    break;
  }
  throw new SourceError('the orderer did not send the block that was asked for');
}

/** A block that this node holds may predate the present signers, but can be compared instead. */
async function genuine(block: Block, { config, blocks }: ProbeOptions): Promise<WholeBlock> {
  const { header } = block;
  if (!header || header.number >= blocks.height) return verifyLoneBlock(config, block);
  const own = await blocks.getBlock(header.number);
  if (isSameHeader(own.header, header)) return own;
  throw new BadBlockError(
    `its block ${header.number} differs from this node's; it holds another chain of this name`,
  );
}
