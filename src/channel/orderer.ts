import { tryParseDuration } from '../runtime/settings/duration.js';
import { OrdererAddresses, Orderers, type ConfigGroup, type Consenter } from '../wire/pb/config.js';
import { MSPConfig } from '../wire/pb/msp.js';
import {
  BatchSize,
  BatchTimeout,
  ChannelRestrictions,
  ConsensusType,
  KafkaBrokers,
  type ConsensusTypeState,
} from '../wire/pb/orderer.js';
import {
  ordererCapabilities,
  type ChannelCapabilities,
  type OrdererCapabilities,
} from './capabilities.js';
import { ConfigError } from './errors.js';
import { readOrganizations, type MspRegistry, type Organization } from './organizations.js';
import { CapabilityNames, readValues } from './values.js';

/** The `ConsensusType` of a channel whose orderers need not trust each other. */
export const BFT = 'BFT';
/** That of a channel which a Kafka cluster puts in order. */
export const KAFKA = 'kafka';

const ORDERER_VALUES = {
  ConsensusType,
  BatchSize,
  BatchTimeout,
  KafkaBrokers,
  ChannelRestrictions,
  Orderers,
  Capabilities: CapabilityNames,
};

export interface OrdererOrganization extends Organization {
  /** Each is `host:port`. */
  readonly endpoints: readonly string[];
}

export interface OrdererConfig {
  /** Such as `solo`, `etcdraft` or `BFT`. */
  readonly consensusType: string;
  readonly consensusMetadata: Buffer;
  readonly consensusState: ConsensusTypeState;
  readonly batchSize: Readonly<BatchSize>;
  readonly batchTimeoutMs: number;
  /** The consenter mapping of a BFT channel. Raft lists its consenters in the metadata. */
  readonly consenters: readonly Consenter[];
  readonly capabilities: OrdererCapabilities;
  /** By name. */
  readonly organizations: ReadonlyMap<string, OrdererOrganization>;
}

/** How many of a BFT channel's consenters may fail or lie. */
export function bftFaults(consenters: number): number {
  return Math.floor((consenters - 1) / 3);
}

/** The fewest consenters such that any two sets of that size have an honest one in common. */
export function bftQuorum(consenters: number): number {
  return Math.ceil((consenters + bftFaults(consenters) + 1) / 2);
}

export function readOrdererConfig(
  group: ConfigGroup,
  msps: MspRegistry,
  channel: ChannelCapabilities,
): OrdererConfig {
  const values = readValues(group, ORDERER_VALUES);
  return {
    consensusType: values.ConsensusType.type,
    consensusMetadata: values.ConsensusType.metadata,
    consensusState: values.ConsensusType.state,
    batchSize: validBatchSize(values.BatchSize),
    batchTimeoutMs: validBatchTimeout(values.BatchTimeout),
    consenters: values.Orderers.consenterMapping,
    capabilities: ordererCapabilities(values.Capabilities),
    organizations: readOrdererOrganizations(group, msps, channel),
  };
}

function readOrdererOrganizations(
  parent: ConfigGroup,
  msps: MspRegistry,
  channel: ChannelCapabilities,
): Map<string, OrdererOrganization> {
  const organizations = readOrganizations(parent, (name, group) => {
    if (group.values.has('Endpoints') && !channel.orgSpecificOrdererEndpoints) {
      throw new ConfigError(
        `Orderer Org ${name} cannot contain endpoints value until V1_4_2+ capabilities have been enabled`,
      );
    }
    const values = readValues(group, { MSP: MSPConfig, Endpoints: OrdererAddresses });
    return { ...msps.organization(name, values.MSP), endpoints: values.Endpoints.addresses };
  });
  const unreachable = [...organizations.values()].filter(({ endpoints }) => endpoints.length === 0);
  if (channel.consensusTypeBft && unreachable.length > 0) {
    const names = unreachable.map(({ name }) => name).join(' ');
    throw new ConfigError(
      `some orderer organizations endpoints are empty: [${names}]; capability V3_0 needs them`,
    );
  }
  return organizations;
}

function validBatchSize(size: BatchSize): BatchSize {
  const { maxMessageCount, absoluteMaxBytes, preferredMaxBytes } = size;
  const refuse = (problem: string): never => {
    throw new ConfigError(`Attempted to set the batch size ${problem}`);
  };
  if (maxMessageCount === 0) refuse('max message count to an invalid value: 0');
  if (absoluteMaxBytes === 0) refuse('absolute max bytes to an invalid value: 0');
  if (preferredMaxBytes === 0) refuse('preferred max bytes to an invalid value: 0');
  if (preferredMaxBytes > absoluteMaxBytes) {
    refuse(
      `preferred max bytes (${preferredMaxBytes}) greater than the absolute max bytes (${absoluteMaxBytes}).`,
    );
  }
  return size;
}

function validBatchTimeout({ timeout }: BatchTimeout): number {
  const ms = tryParseDuration(timeout);
  if (ms !== undefined && ms > 0) return ms;
  const problem = ms === undefined ? 'invalid' : 'non-positive';
  throw new ConfigError(
    `Attempted to set the batch timeout to a ${problem} value: ${JSON.stringify(timeout)}; ` +
      'give a duration such as 2s or 500ms',
  );
}
