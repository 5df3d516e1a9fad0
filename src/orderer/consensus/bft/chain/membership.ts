import type { ChannelConfig } from '../../../../channel/config.js';
import { ConfigError } from '../../../../channel/errors.js';
import { BFT } from '../../../../channel/orderer.js';
import { consentersOf } from '../config/consenters.js';
import { type BftOptions, optionsOf } from '../config/options.js';
import type { Membership, Settings } from '../core/membership.js';

/** Throws `ConfigError`. */
export function membershipOf(config: ChannelConfig): Membership {
  const orderer = config.requireOrdererSupport();
  if (orderer.consensusType !== BFT) {
    throw new ConfigError(`restart this orderer to order with ${orderer.consensusType}`);
  }
  const nodes = consentersOf(orderer).map(({ id }) => BigInt(id));
  return { nodes, settings: settingsOf(optionsOf(orderer)), verificationSequence: config.sequence };
}

function settingsOf(options: BftOptions): Settings {
  return {
    ...options,
    requestBatchMaxCount: options.batchMaxCount,
    requestBatchMaxBytes: options.batchMaxBytes,
    requestBatchMaxIntervalMs: options.batchIntervalMs,
    requestPoolSize: options.poolSize,
    requestForwardTimeoutMs: options.forwardTimeoutMs,
    requestComplainTimeoutMs: options.complainTimeoutMs,
    requestAutoRemoveTimeoutMs: options.autoRemoveTimeoutMs,
    viewChangeResendIntervalMs: options.viewChangeResendMs,
    leaderHeartbeatTimeoutMs: options.heartbeatTimeoutMs,
    leaderHeartbeatCount: options.heartbeatCount,
  };
}
