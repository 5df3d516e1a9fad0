import { ChannelConfig, type OrdererEndpoint } from '../../channel/config.js';
import { ConfigError } from '../../channel/errors.js';
import { blocksAt, isSourceAtFault, type PullAccess, SourceError } from '../../deliver/source.js';
import { BadBlockError, verifyLoneBlock } from '../../deliver/verify.js';
import type { BlockStore } from '../../ledger/blocks/block-store.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { WholeBlock } from '../../wire/block.js';
import { DecodeError, messageOf } from '../../wire/errors.js';
import { type Block, Status } from '../../wire/pb/common.js';
import type { ClusterView, ConfigBlock } from '../consensus/consensus.js';
import { isSameHeader, lastConfigOf } from '../stored-chain.js';

export interface ProbeOptions {
  /** The configuration in force here. It names the orderers, and who may sign blocks. */
  readonly config: ChannelConfig;
  readonly blocks: BlockStore;
  readonly access: PullAccess;
  readonly logger: Logger;
  readonly signal: AbortSignal;
}

interface Holding {
  readonly newest: WholeBlock;
  readonly latestConfig: ConfigBlock;
}

type Answer = Holding | 'absent' | 'silent' | 'self';

/** Asks the channel's other orderers, all at once, how far their chains reach. */
export async function probeCluster(options: ProbeOptions): Promise<ClusterView> {
  const answers = await Promise.all(
    options.config.ordererEndpoints.map(
      async (endpoint) => [endpoint.address, await ask(endpoint, options)] as const,
    ),
  );
  const heights = new Map<string, bigint>();
  const others = { absent: [] as string[], silent: [] as string[] };
  let highest: Holding | undefined;
  for (const [address, answer] of answers) {
    if (answer === 'self') continue;
    if (typeof answer === 'string') {
      others[answer].push(address);
      continue;
    }
    const { number } = answer.newest.header;
    heights.set(address, number + 1n);
    if (!highest || number > highest.newest.header.number) highest = answer;
  }
  return { heights, ...others, newest: highest?.newest, latestConfig: highest?.latestConfig };
}

async function ask(endpoint: OrdererEndpoint, options: ProbeOptions): Promise<Answer> {
  const { blocks, logger } = options;
  let newest: WholeBlock | undefined;
  try {
    newest = await fetchBlock(endpoint, 'newest', options);
    const number = lastConfigOf(newest);
    const block =
      number < blocks.height
        ? await blocks.getBlock(number)
        : await fetchBlock(endpoint, number, options);
    return { newest, latestConfig: { block, config: ChannelConfig.fromBlock(block) } };
  } catch (error) {
    const isUnreadable = error instanceof ConfigError || error instanceof DecodeError;
    if (!isUnreadable && !isSourceAtFault(error)) throw error;
    const outcome = error instanceof SourceError && !newest ? error.outcome : undefined;
    if (outcome === 'self') return outcome;
    const level = isUnreadable || error instanceof BadBlockError ? 'warn' : 'debug';
    logger[level](`Cannot learn an orderer's height: ${messageOf(error)}`, {
      orderer: endpoint.address,
    });
    return outcome === Status.NOT_FOUND ? 'absent' : 'silent';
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
