import { KAFKA } from '../../../channel/orderer.js';
import { ConsensusTypeState } from '../../../wire/pb/orderer.js';
import type { ChainSupport, ConfigBlock } from '../consensus.js';

/** A new channel waits this long for orderers that do not answer. */
const NEW_CHANNEL_PROBE_MS = 1500;

/** Pulls the blocks that the channel's other orderers have beyond this one's, and says if any. */
export async function catchUp(
  support: ChainSupport,
  isNew: boolean,
  signal: AbortSignal,
): Promise<boolean> {
  const { ledger, replication } = support;
  const impatience = new AbortController();
  const timer = isNew ? setTimeout(() => impatience.abort(), NEW_CHANNEL_PROBE_MS) : undefined;
  const tip = await replication
    .tip(AbortSignal.any([signal, impatience.signal]))
    .finally(() => clearTimeout(timer));
  if (!tip || tip.number <= ledger.lastHeader.number) return false;
  await replication.catchUp(tip, signal);
  return true;
}

/**
 * A later config block of the other orderers by which the channel has left Kafka. While the
 * partition can be read, the migration may yet be called off, so only one that ends it counts.
 */
export async function proofOfMigration(
  { ledger, replication }: ChainSupport,
  canRead: boolean,
  signal: AbortSignal,
): Promise<ConfigBlock | undefined> {
  const latest = await replication.probe(signal);
  const orderer = latest?.config.orderer;
  if (!orderer || latest.block.header.number <= ledger.lastHeader.number) return undefined;
  const isOver = orderer.consensusState === ConsensusTypeState.STATE_NORMAL;
  return orderer.consensusType !== KAFKA && (isOver || !canRead) ? latest : undefined;
}
