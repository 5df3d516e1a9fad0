// Checks a folder of block files, ledgerd's or Fabric's. It only reads.
import { ChannelConfig } from '../../../channel/config.js';
import { ConfigError, UnsupportedConfigError } from '../../../channel/errors.js';
import { BadBlockError, verifyGenesisBlock, verifyLoneBlock } from '../../../deliver/verify.js';
import { BlockFiles, type Position } from '../../../ledger/blocks/files.js';
import { blockOf } from '../../../ledger/blocks/record.js';
import { isTorn } from '../../../ledger/blocks/recovery.js';
import {
  type ScannedRecord,
  scanRecords,
  UnreadableRecordError,
} from '../../../ledger/blocks/scan.js';
import {
  blockDataHash,
  blockHeaderHash,
  isConfigBlock,
  type WholeBlock,
} from '../../../wire/block.js';
import { EMPTY } from '../../../wire/bytes.js';
import { Damage } from './damage.js';

/** Where a chain stands. Without a configuration, signatures wait for the next config block. */
export interface ChainPoint {
  readonly height: bigint;
  /** The header hash of block `height - 1`. */
  readonly previousHash: Buffer;
  readonly config?: ChannelConfig | undefined;
}

export interface ChainOptions {
  readonly channelId: string;
  /** For a chain that does not begin at block 0. Earlier blocks in the files are passed over. */
  readonly base?: ChainPoint | undefined;
  /** Called with each block that has passed, in order. */
  readonly onBlock?: (block: WholeBlock, scanned: ScannedRecord) => void | Promise<void>;
}

export interface VerifiedChain extends ChainPoint {
  /** The size of a last block that was only partly written, which is no damage. */
  readonly tornBytes: number;
}

/**
 * Checks each block's number, hashes and orderer signatures, under the configuration of its time.
 * Throws `Damage` for the first that fails.
 */
export async function verifyChain(dir: string, options: ChainOptions): Promise<VerifiedChain> {
  const { channelId, base, onBlock } = options;
  let tip: ChainPoint = base ?? { height: 0n, previousHash: EMPTY };
  const damage = (problem: string, { file, offset }: Position): Damage =>
    new Damage('blocks', tip.height, `${problem} (offset ${offset} of ${files.path(file)})`);
  const files = new BlockFiles(dir);
  try {
    for await (const scanned of scanRecords(dir)) {
      const block = blockOf(scanned.record);
      if (tip === base && block.header.number < base.height) continue;
      const next = step(tip, block, channelId);
      if (typeof next === 'string') throw damage(next, scanned.start);
      await onBlock?.(block, scanned);
      tip = next;
    }
    return { ...tip, tornBytes: 0 };
  } catch (error) {
    if (!(error instanceof UnreadableRecordError)) throw error;
    const { tail, start } = error;
    if (tail && isTorn(tail, tip.height)) return { ...tip, tornBytes: tail.length };
    throw damage('it is unreadable', start);
  }
}

/** The chain after `block`, or what is wrong with the block. */
function step(tip: ChainPoint, block: WholeBlock, channelId: string): ChainPoint | string {
  const { header, data } = block;
  if (header.number !== tip.height) return `block ${header.number} is in its place`;
  if (!header.previousHash.equals(tip.previousHash)) {
    return 'its previous hash is not the hash of the block before it';
  }
  if (!header.dataHash.equals(blockDataHash(data.data))) {
    return 'its transactions do not match the data hash in its header';
  }
  try {
    if (header.number === 0n) verifyGenesisBlock(channelId, block);
    else if (tip.config) verifyLoneBlock(tip.config, block);
    const isConfig = data.data.length === 1 && isConfigBlock(block);
    const config = isConfig ? ChannelConfig.fromBlock(block) : tip.config;
    return { height: tip.height + 1n, previousHash: blockHeaderHash(header), config };
  } catch (error) {
    if (error instanceof UnsupportedConfigError) throw error;
    if (error instanceof BadBlockError || error instanceof ConfigError) return error.message;
    throw error;
  }
}
