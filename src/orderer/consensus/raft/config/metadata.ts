import { ConfigError, within } from '../../../../channel/errors.js';
import type { OrdererConfig } from '../../../../channel/orderer.js';
import { tryParseDuration } from '../../../../runtime/settings/duration.js';
import { ConfigMetadata, type Consenter, type Options } from '../../../../wire/pb/etcdraft.js';

/** The `ConsensusType` of a Raft channel. */
export const RAFT = 'etcdraft';

const DEFAULT_SNAPSHOT_INTERVAL_BYTES = 16 * 1024 * 1024;

export interface RaftOptions {
  readonly tickMs: number;
  readonly electionTicks: number;
  readonly heartbeatTicks: number;
  readonly maxInflightBlocks: number;
  readonly snapshotIntervalBytes: number;
}

/** Throws `ConfigError`. */
export function consentersOf(orderer: OrdererConfig): readonly Consenter[] {
  return decode(orderer).consenters;
}

/** Throws `ConfigError` if Raft could not run by them. */
export function optionsOf(orderer: OrdererConfig): RaftOptions {
  const { options } = decode(orderer);
  if (!options) throw new ConfigError('nil Raft config metadata options');
  checkCounts(options);
  return {
    tickMs: tickIntervalMs(options.tickInterval),
    electionTicks: options.electionTick,
    heartbeatTicks: options.heartbeatTick,
    maxInflightBlocks: options.maxInflightBlocks,
    snapshotIntervalBytes: options.snapshotIntervalSize || DEFAULT_SNAPSHOT_INTERVAL_BYTES,
  };
}

export function addressOf({ host, port }: Consenter): string {
  return `${host}:${port}`;
}

function decode({ consensusMetadata }: OrdererConfig): ConfigMetadata {
  return within('failed to unmarshal etcdraft metadata configuration', () =>
    ConfigMetadata.decode(consensusMetadata),
  );
}

function checkCounts({ heartbeatTick, electionTick, maxInflightBlocks }: Options): void {
  if (heartbeatTick === 0 || electionTick === 0 || maxInflightBlocks === 0) {
    throw new ConfigError(
      `none of HeartbeatTick (${heartbeatTick}), ElectionTick (${electionTick}) and ` +
        `MaxInflightBlocks (${maxInflightBlocks}) can be zero`,
    );
  }
  if (electionTick > heartbeatTick) return;
  throw new ConfigError(
    `ElectionTick (${electionTick}) must be greater than HeartbeatTick (${heartbeatTick})`,
  );
}

function tickIntervalMs(text: string): number {
  const ms = tryParseDuration(text);
  if (ms === undefined) {
    throw new ConfigError(
      `failed to parse TickInterval (${text}) to time duration: give one such as 500ms`,
    );
  }
  if (ms <= 0) throw new ConfigError(`TickInterval cannot be ${ms === 0 ? 'zero' : 'negative'}`);
  return ms;
}
