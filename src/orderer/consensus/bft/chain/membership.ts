import type { ChannelConfig } from '../../../../channel/config.js';
import { ConfigError } from '../../../../channel/errors.js';
import { BFT } from '../../../../channel/orderer.js';
import { consentersOf } from '../config/consenters.js';
import { optionsOf } from '../config/options.js';
import type { Membership } from '../core/membership.js';

/** Throws `ConfigError`. */
export function membershipOf(config: ChannelConfig): Membership {
  const orderer = config.requireOrdererSupport();
  if (orderer.consensusType !== BFT) {
    throw new ConfigError(`restart this orderer to order with ${orderer.consensusType}`);
  }
  const nodes = consentersOf(orderer).map(({ id }) => BigInt(id));
  return { nodes, settings: optionsOf(orderer), verificationSequence: config.sequence };
}
