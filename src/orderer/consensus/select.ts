import type { ChannelConfig } from '../../channel/config.js';
import { UnsupportedConfigError } from '../../channel/errors.js';
import type { Consensus, ConsensusTypes } from './consensus.js';

/** The protocol that a channel asks for. Throws if this orderer lacks it, or lacks a capability. */
export function consensusOf(config: ChannelConfig, types: ConsensusTypes): Consensus {
  const { consensusType } = config.requireOrdererSupport();
  const consensus = types.get(consensusType);
  if (consensus) return consensus;
  throw new UnsupportedConfigError(
    `consensus type ${JSON.stringify(consensusType)} is not supported: ` +
      `this version of ledgerd orders with ${[...types.keys()].join(', ')}`,
  );
}

/** Asks every protocol, since a channel may have changed its type or be too damaged to tell it. */
export async function forgetChannel(
  types: ConsensusTypes,
  channelId: string,
  spared?: Consensus,
): Promise<void> {
  for (const consensus of types.values()) {
    if (consensus !== spared) await consensus.forget?.(channelId);
  }
}

/** For the block stores. The files of a channel that was lost, not removed, are left to the join. */
export function forgetRemoved(
  types: ConsensusTypes,
): (channelId: string, wasRemoved: boolean) => Promise<void> {
  return async (channelId, wasRemoved) => {
    if (wasRemoved) await forgetChannel(types, channelId);
  };
}
