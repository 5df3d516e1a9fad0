import { type Pull, pullBlocks } from '../../deliver/pull.js';
import type { PullAccess } from '../../deliver/source.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { blockHeaderHash, wholeBlock } from '../../wire/block.js';
import type { BlockHeader } from '../../wire/pb/common.js';
import { type ChannelLedger, consenterMetadataOf } from '../channel-ledger.js';
import type { ConfigBlock, Replication } from '../consensus/consensus.js';
import { isSameHeader } from '../stored-chain.js';
import { highestHolding, probeCluster, type ProbeOptions } from './probe.js';

/** How an orderer pulls blocks from other orderers. */
export type ClusterAccess = PullAccess & Pick<Pull, 'maxBackoffMs' | 'censorshipTimeoutMs'>;

/** What a consenter reads from the channel's other orderers. */
export class LedgerReplication implements Replication {
  readonly #ledger: ChannelLedger;
  readonly #access: ClusterAccess;
  readonly #logger: Logger;

  constructor(ledger: ChannelLedger, access: ClusterAccess, logger: Logger) {
    this.#ledger = ledger;
    this.#access = access;
    this.#logger = logger;
  }

  async catchUp(target: BlockHeader, signal: AbortSignal): Promise<void> {
    const ledger = this.#ledger;
    await ledger.written();
    const { config, lastHeader } = ledger;
    if (lastHeader.number >= target.number) {
      return requireTarget((await ledger.blocks.getBlock(target.number)).header, target);
    }
    const tip = { config, height: ledger.blocks.height, previousHash: blockHeaderHash(lastHeader) };
    const options = { last: target.number, bestEffort: true, logger: this.#logger, signal };
    for await (const pulled of pullBlocks({ ...this.#access, ...tip, ...options })) {
      const block = wholeBlock(pulled);
      if (block.header.number === target.number) requireTarget(block.header, target);
      await ledger.write(block, consenterMetadataOf(block));
    }
    if (ledger.lastHeader.number < target.number) signal.throwIfAborted();
    this.#logger.info(`Caught up to block ${target.number}`, { channel: config.channelId });
  }

  probe(signal: AbortSignal): Promise<ConfigBlock | undefined> {
    return probeCluster(this.#probing(signal));
  }

  async tip(signal: AbortSignal): Promise<BlockHeader | undefined> {
    return (await highestHolding(this.#probing(signal)))?.newest.header;
  }

  #probing(signal: AbortSignal): ProbeOptions {
    const { config, blocks } = this.#ledger;
    const logger = this.#logger.with({ channel: config.channelId });
    return { config, blocks, access: this.#access, logger, signal };
  }
}

function requireTarget(found: BlockHeader, target: BlockHeader): void {
  if (isSameHeader(found, target)) return;
  throw new Error(
    `block ${target.number} of this chain is not the one that the consenters agreed on; ` +
      'remove the channel from this orderer, and join it again with the latest config block',
  );
}
