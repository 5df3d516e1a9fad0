import { messageOf } from '../../../wire/errors.js';
import type { BlockchainInfo } from '../../../wire/pb/common.js';
import type { VerifiedChain } from '../verify/chain.js';

/** Names the channel in whatever goes wrong. */
export async function inChannel(channelId: string, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (cause) {
    throw new Error(`cannot import channel ${channelId}: ${messageOf(cause)}`, { cause });
  }
}

/** Throws unless the copy ends where its source does. The hash is as `peer channel getinfo` spells it. */
export function chainSummary(
  channelId: string,
  copy: BlockchainInfo,
  source: VerifiedChain,
): string {
  const { height, currentBlockHash: hash } = copy;
  if (source.height > 0n && !hash.equals(source.previousHash)) {
    throw new Error(`the copy has height ${height} and does not end in the source's last block`);
  }
  const torn =
    source.tornBytes > 0 ? `; block ${height} was only partly written, and is left out` : '';
  return `${channelId}: height ${height}, block hash ${hash.toString('base64') || 'none'}${torn}`;
}
