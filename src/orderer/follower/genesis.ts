import type { ChannelConfig } from '../../channel/config.js';
import { blocksAt, isSourceAtFault } from '../../deliver/source.js';
import { verifyGenesisBlock } from '../../deliver/verify.js';
import { Backoff } from '../../runtime/backoff.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { WholeBlock } from '../../wire/block.js';
import { messageOf } from '../../wire/errors.js';
import type { ClusterAccess } from './replication.js';

const FIRST_BACKOFF_MS = 100;

/**
 * Block 0, from the first of `config`'s orderers that has it. Nobody signs it: it is proven only
 * once the chain that grows from it arrives at a trusted block. Retries until `signal` aborts.
 */
export async function pullGenesis(
  { channelId, ordererEndpoints }: ChannelConfig,
  access: ClusterAccess,
  logger: Logger,
  signal: AbortSignal,
): Promise<WholeBlock> {
  const backoff = new Backoff({ initialMs: FIRST_BACKOFF_MS, maxMs: access.maxBackoffMs });
  const seek = { channelId, start: 0n, stop: 0n, bestEffort: true };
  for (;;) {
    const failures: string[] = [];
    for (const endpoint of ordererEndpoints) {
      try {
        for await (const block of blocksAt(endpoint, seek, access, signal)) {
          return verifyGenesisBlock(channelId, block);
        }
      } catch (error) {
        if (!isSourceAtFault(error)) throw error;
        failures.push(`${endpoint.address}: ${messageOf(error)}`);
      }
    }
    signal.throwIfAborted();
    logger.warn(`Cannot pull block 0: ${failures.join('; ')}`, { channel: channelId });
    await backoff.wait(signal);
  }
}
