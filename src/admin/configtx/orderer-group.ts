import { ConfigError } from '../../channel/errors.js';
import { quorumPolicy } from '../../orderer/consensus/bft/config/consenters.js';
import { formatDuration, tryParseDuration } from '../../runtime/settings/duration.js';
import { EMPTY } from '../../wire/bytes.js';
import type { Init } from '../../wire/codec.js';
import {
  Orderers,
  type ConfigGroup,
  type ConfigPolicy,
  type ConfigValue,
} from '../../wire/pb/config.js';
import * as raft from '../../wire/pb/etcdraft.js';
import {
  BatchSize,
  BatchTimeout,
  ChannelRestrictions,
  ConsensusType,
  KafkaBrokers,
} from '../../wire/pb/orderer.js';
import * as bft from '../../wire/pb/smartbft.js';
import {
  capabilitiesValue,
  configGroup,
  configPolicies,
  configPolicy,
  configValue,
} from './group.js';
import { groupsByName, ordererOrganizationGroup } from './organization-groups.js';
import type { ConsensusProfile, OrdererProfile } from './profile.js';

const MEGABYTE = 1024 * 1024;
const DEFAULT_BATCH_TIMEOUT_MS = 2000;
const DEFAULT_BATCH_SIZE = {
  maxMessageCount: 500,
  absoluteMaxBytes: 10 * MEGABYTE,
  preferredMaxBytes: 2 * MEGABYTE,
};
export const DEFAULT_RAFT_OPTIONS = {
  tickInterval: '500ms',
  electionTick: 10,
  heartbeatTick: 1,
  maxInflightBlocks: 5,
  snapshotIntervalSize: 16 * MEGABYTE,
};
export const DEFAULT_BFT_OPTIONS: Init<bft.Options> = {
  requestBatchMaxCount: 100n,
  requestBatchMaxBytes: BigInt(10 * MEGABYTE),
  requestBatchMaxInterval: '50ms',
  incomingMessageBufferSize: 200n,
  requestPoolSize: 400n,
  requestForwardTimeout: '2s',
  requestComplainTimeout: '20s',
  requestAutoRemoveTimeout: '3m0s',
  viewChangeResendInterval: '5s',
  viewChangeTimeout: '20s',
  leaderHeartbeatTimeout: '1m0s',
  leaderHeartbeatCount: 10n,
  collectTimeout: '1s',
};

/** What one type of consensus adds to the orderer group. */
interface ConsensusParts {
  readonly metadata: Buffer;
  readonly values?: Record<string, ConfigValue>;
  readonly policies?: Record<string, ConfigPolicy>;
}

export function ordererGroup(
  profile: OrdererProfile,
  channelCapabilities: readonly string[],
): ConfigGroup {
  const { consensus = { type: 'solo' }, batchTimeoutMs = 0 } = profile;
  if (channelCapabilities.includes('V3_0')) requireOwnEndpoints(profile);
  else if (consensus.type === 'BFT') {
    throw new ConfigError('orderer type BFT must be used with V3_0 channel capability');
  }
  const { metadata, values, policies } = consensusParts(consensus);
  const timeout = formatDuration(batchTimeoutMs || DEFAULT_BATCH_TIMEOUT_MS);
  return configGroup({
    values: {
      ConsensusType: configValue(ConsensusType.encode({ type: consensus.type, metadata })),
      BatchSize: configValue(BatchSize.encode(withDefaults(profile.batchSize, DEFAULT_BATCH_SIZE))),
      BatchTimeout: configValue(BatchTimeout.encode({ timeout })),
      ChannelRestrictions: configValue(
        ChannelRestrictions.encode({ maxCount: profile.maxChannels }),
      ),
      Capabilities: capabilitiesValue(profile.capabilities),
      ...values,
    },
    policies: { ...configPolicies(profile.policies, 'BlockValidation'), ...policies },
    groups: groupsByName(profile.organizations, ordererOrganizationGroup),
  });
}

function requireOwnEndpoints({ addresses = [], organizations }: OrdererProfile): void {
  if (addresses.length > 0) {
    throw new ConfigError(
      'global orderer endpoints exist, but can not be used with V3_0 capability: ' +
        `move ${addresses.join(', ')} to the OrdererEndpoints of the organizations`,
    );
  }
  for (const { name, ordererEndpoints = [] } of organizations) {
    if (ordererEndpoints.length > 0) continue;
    throw new ConfigError(
      `orderer endpoints for organization ${name} are missing and must be configured when ` +
        'capability V3_0 is enabled',
    );
  }
}

function consensusParts(consensus: ConsensusProfile): ConsensusParts {
  if ('consenters' in consensus && consensus.consenters.length === 0) {
    throw new ConfigError(`${consensus.type} configuration did not specify any consenter`);
  }
  switch (consensus.type) {
    case 'solo':
      return { metadata: EMPTY };
    case 'kafka': {
      const brokers = KafkaBrokers.encode({ brokers: consensus.brokers });
      return { metadata: EMPTY, values: { KafkaBrokers: configValue(brokers) } };
    }
    case 'etcdraft': {
      const { consenters, options } = consensus;
      return {
        metadata: raft.ConfigMetadata.encode({ consenters, options: raftOptions(options) }),
      };
    }
    case 'BFT':
      return {
        metadata: bft.Options.encode(consensus.options ?? DEFAULT_BFT_OPTIONS),
        values: {
          Orderers: configValue(Orderers.encode({ consenterMapping: consensus.consenters })),
        },
        // Whatever the profile says.
        policies: { BlockValidation: configPolicy(quorumPolicy(consensus.consenters)) },
      };
  }
}

function raftOptions(given: Init<raft.Options> | undefined): raft.Options {
  const options = withDefaults(given, DEFAULT_RAFT_OPTIONS);
  if (tryParseDuration(options.tickInterval) === undefined) {
    throw new ConfigError(
      `Etcdraft TickInterval (${options.tickInterval}) must be in time duration format, such as 500ms`,
    );
  }
  if (options.electionTick <= options.heartbeatTick) {
    throw new ConfigError('election tick must be greater than heartbeat tick');
  }
  return options;
}

/** As in Fabric, zero and the empty string also ask for the default. */
function withDefaults<T extends object>(given: Partial<T> | undefined, defaults: T): T {
  const set = Object.entries(given ?? {}).filter(([, value]) => Boolean(value));
  return { ...defaults, ...Object.fromEntries(set) };
}
