import pLimit from 'p-limit';
import { ChannelConfig } from '../../../../channel/config.js';
import {
  blockHeaderHash,
  decodeBlock,
  isConfigBlock,
  type WholeBlock,
} from '../../../../wire/block.js';
import type { BlockHeader } from '../../../../wire/pb/common.js';
import { BlockMetadata } from '../../../../wire/pb/etcdraft.js';
import type { ChainSupport } from '../../consensus.js';
import { consentersOf, optionsOf, RAFT } from '../config/metadata.js';
import { Roster } from '../config/roster.js';

/** Turns committed entries into stored blocks, and keeps the roster that those blocks record. */
export class BlockWriter {
  roster: Roster;
  snapshotIntervalBytes: number;
  /** Called once a new configuration is stored. */
  onConfig: (() => void) | undefined;
  readonly #support: ChainSupport;
  readonly #inTurn = pLimit(1);

  /** Throws `ConfigError`. */
  constructor(support: ChainSupport) {
    const { orderer, consenterMetadata } = support.ledger;
    this.roster = Roster.read(consentersOf(orderer), consenterMetadata);
    this.snapshotIntervalBytes = optionsOf(orderer).snapshotIntervalBytes;
    this.#support = support;
  }

  /** Passes over a block that the ledger has by now, having pulled it from another orderer. */
  apply(index: bigint, data: Buffer): Promise<void> {
    const { ledger } = this.#support;
    return this.#inTurn(async () => {
      const block = decodeBlock(data);
      if (block.header.number <= ledger.lastHeader.number) return;
      requireSuccessor(block.header, ledger.lastHeader);
      const isConfig = isConfigBlock(block);
      const metadata = isConfig
        ? this.#configMetadata(block, index)
        : this.roster.metadataAt(index);
      await ledger.write(block, metadata);
      if (isConfig) this.#reread();
    });
  }

  /** Pulls what the ledger lacks up to `target`, for as long as it takes or until `signal` aborts. */
  catchUp(target: BlockHeader, signal: AbortSignal): Promise<void> {
    const { ledger, replication, logger } = this.#support;
    return this.#inTurn(async () => {
      const last = ledger.lastHeader.number;
      if (last < target.number) logger.info(`Catching up from block ${last} to ${target.number}`);
      await replication.catchUp(target, signal);
      this.#reread();
    });
  }

  /**
   * As in Fabric, a block that changes `ConsensusType` repeats the index of the block before.
   * A Fabric node that joins at this block would otherwise skip a snapshot taken at it.
   */
  #configMetadata(block: WholeBlock, index: bigint): Buffer {
    const { config, consenterMetadata } = this.#support.ledger;
    const next = ChannelConfig.fromBlock(block, config);
    const orderer = next.requireOrdererSupport();
    const isSame = consensusVersionOf(next) === consensusVersionOf(config);
    if (isSame || orderer.consensusType !== RAFT) return this.roster.metadataAt(index);
    const { raftIndex } = BlockMetadata.decode(consenterMetadata);
    return this.roster.changedTo(consentersOf(orderer)).metadataAt(raftIndex);
  }

  /** After a change of consensus type, Raft runs on as it was until the orderer restarts. */
  #reread(): void {
    const { orderer, consenterMetadata } = this.#support.ledger;
    if (orderer.consensusType !== RAFT) return;
    this.roster = Roster.read(consentersOf(orderer), consenterMetadata);
    this.snapshotIntervalBytes = optionsOf(orderer).snapshotIntervalBytes;
    this.onConfig?.();
  }
}

function consensusVersionOf({ root }: ChannelConfig): bigint | undefined {
  return root.groups.get('Orderer')?.values.get('ConsensusType')?.version;
}

function requireSuccessor({ number, previousHash }: BlockHeader, last: BlockHeader): void {
  if (number === last.number + 1n && previousHash.equals(blockHeaderHash(last))) return;
  throw new Error(
    `the Raft log holds block ${number}, which does not follow block ${last.number} of the ledger; ` +
      'they are not of the same age or channel. Remove the channel from this orderer, and join ' +
      'it again with the latest config block',
  );
}
