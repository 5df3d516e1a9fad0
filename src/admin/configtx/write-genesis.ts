import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { ChannelConfig } from '../../channel/config.js';
import { ConfigError } from '../../channel/errors.js';
import { BFT } from '../../channel/orderer.js';
import { checkBftConfig } from '../../orderer/consensus/bft/config/rules.js';
import { messageOf } from '../../wire/errors.js';
import { Block } from '../../wire/pb/common.js';
import { idemixHazards } from '../governance/idemix.js';
import { genesisBlock } from './genesis.js';
import type { Profile } from './profile.js';

/**
 * Writes a channel's genesis block, making its folder if need be. Returns warnings: a block that
 * ledgerd's nodes would refuse is still written, since it may be meant for other nodes.
 */
export function writeGenesisBlock(path: string, channelId: string, profile: Profile): string[] {
  const block = genesisBlock(channelId, profile);
  writeArtifact(path, Block.encode(block), 'genesis block');
  return objectionsTo(block);
}

/** Writes a block or a transaction, making its folder if need be. */
export function writeArtifact(path: string, content: Buffer, what: string): void {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o750 });
    writeFileSync(path, content, { mode: 0o640 });
  } catch (error) {
    throw new Error(`error writing ${what}: ${messageOf(error)}`, { cause: error });
  }
}

function objectionsTo(block: Block): string[] {
  try {
    const config = ChannelConfig.fromBlock(block);
    if (config.requireOrdererSupport().consensusType === BFT) checkBftConfig(config);
    if (!config.isSystemChannel) config.requirePeerSupport();
    return idemixHazards(config);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return [`ledgerd will not serve this channel: ${error.message}`];
  }
}
