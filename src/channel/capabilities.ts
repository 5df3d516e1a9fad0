import { MspVersion } from '../msp/msp.js';
import { UnsupportedConfigError } from './errors.js';

/** The versions of each level, oldest first. Each one implies all before it. */
const VERSIONS = {
  Channel: ['V1_1', 'V1_3', 'V1_4_2', 'V1_4_3', 'V2_0', 'V3_0'],
  Orderer: ['V1_1', 'V1_4_2', 'V2_0'],
  Application: ['V1_1', 'V1_2', 'V1_3', 'V1_4_2', 'V2_0', 'V2_5'],
} as const;

const PRIVATE_DATA_EXPERIMENT = 'V1_1_PVTDATA_EXPERIMENTAL';
/** Application capabilities outside the line of versions. The second means nothing to Fabric 2. */
const EXPERIMENTS = [PRIVATE_DATA_EXPERIMENT, 'V1_1_RESOURCETREE_EXPERIMENTAL'];

type Level = keyof typeof VERSIONS;

export interface Capabilities {
  readonly level: Level;
  /** As the configuration lists them. */
  readonly names: readonly string[];
  /** Those of `names` that ledgerd does not know. */
  readonly unknown: readonly string[];
}

export interface ChannelCapabilities extends Capabilities {
  readonly mspVersion: MspVersion;
  /** V1_4_2: an update may change the consensus type. */
  readonly consensusTypeMigration: boolean;
  /** V1_4_2: orderer organisations may list their own endpoints. */
  readonly orgSpecificOrdererEndpoints: boolean;
  /** V3_0: BFT consensus is allowed, and global orderer addresses are not. */
  readonly consensusTypeBft: boolean;
}

export interface OrdererCapabilities extends Capabilities {
  /** V1_1: a broadcast by an expired identity is refused. */
  readonly expirationCheck: boolean;
  /** V1_1: a new channel starts at version 0, with the system channel's `mod_policy`. */
  readonly predictableChannelTemplate: boolean;
  /** V1_1: on Kafka, a message that a new configuration overtook is checked and ordered again. */
  readonly resubmission: boolean;
  /** V1_4_2: the channel may enter maintenance mode. */
  readonly consensusTypeMigration: boolean;
  /** V2_0: a consortium's creation policy stands in as `Admins` of a new channel's application. */
  readonly useChannelCreationPolicyAsAdmins: boolean;
}

export interface ApplicationCapabilities extends Capabilities {
  /** V1_1: an ID counts once in a block, and an upgrade must meet its new instantiation policy. */
  readonly v11Validation: boolean;
  /** V1_2: the chaincode called always needs its policy; collections are checked and upgradable. */
  readonly v12Validation: boolean;
  /** V1_2: the configuration may override the policies of resources. */
  readonly acls: boolean;
  /** V1_2, or V1_1_PVTDATA_EXPERIMENTAL: chaincode may have collections. */
  readonly privateChannelData: boolean;
  /** V1_3: a key may have an endorsement policy of its own. */
  readonly keyLevelEndorsement: boolean;
  /** V1_4_2: peers keep the private data of invalid transactions too. */
  readonly storePrivateDataOfInvalid: boolean;
  /** V2_0: chaincode is defined through `_lifecycle` and validated by those definitions. */
  readonly v20Validation: boolean;
  /** V2_5: chaincode may purge private data. */
  readonly purgePrivateData: boolean;
}

export function channelCapabilities(names: readonly string[]): ChannelCapabilities {
  return {
    ...classify('Channel', names),
    mspVersion: mspVersionOf(names),
    consensusTypeMigration: reaches('Channel', 'V1_4_2', names),
    orgSpecificOrdererEndpoints: reaches('Channel', 'V1_4_2', names),
    consensusTypeBft: reaches('Channel', 'V3_0', names),
  };
}

export function ordererCapabilities(names: readonly string[]): OrdererCapabilities {
  return {
    ...classify('Orderer', names),
    expirationCheck: reaches('Orderer', 'V1_1', names),
    predictableChannelTemplate: reaches('Orderer', 'V1_1', names),
    resubmission: reaches('Orderer', 'V1_1', names),
    consensusTypeMigration: reaches('Orderer', 'V1_4_2', names),
    useChannelCreationPolicyAsAdmins: reaches('Orderer', 'V2_0', names),
  };
}

export function applicationCapabilities(names: readonly string[]): ApplicationCapabilities {
  return {
    ...classify('Application', names, EXPERIMENTS),
    v11Validation: reaches('Application', 'V1_1', names),
    v12Validation: reaches('Application', 'V1_2', names),
    acls: reaches('Application', 'V1_2', names),
    privateChannelData:
      reaches('Application', 'V1_2', names) || names.includes(PRIVATE_DATA_EXPERIMENT),
    keyLevelEndorsement: reaches('Application', 'V1_3', names),
    storePrivateDataOfInvalid: reaches('Application', 'V1_4_2', names),
    v20Validation: reaches('Application', 'V2_0', names),
    purgePrivateData: reaches('Application', 'V2_5', names),
  };
}

/** Throws `UnsupportedConfigError` if one of the capabilities is unknown to ledgerd. */
export function requireKnownCapabilities({ level, unknown }: Capabilities): void {
  if (unknown.length === 0) return;
  throw new UnsupportedConfigError(
    `${level} capability ${unknown.join(', ')} is required but not supported: ` +
      `this version of ledgerd knows ${VERSIONS[level].join(', ')}`,
  );
}

function classify(level: Level, names: readonly string[], extra: string[] = []): Capabilities {
  const known = [...VERSIONS[level], ...extra];
  return { level, names, unknown: names.filter((name) => !known.includes(name)) };
}

function reaches<L extends Level>(
  level: L,
  version: (typeof VERSIONS)[L][number],
  names: readonly string[],
): boolean {
  const versions: readonly string[] = VERSIONS[level];
  return versions.slice(versions.indexOf(version)).some((name) => names.includes(name));
}

function mspVersionOf(names: readonly string[]): MspVersion {
  if (reaches('Channel', 'V3_0', names)) return MspVersion.V3_0;
  if (reaches('Channel', 'V1_4_3', names)) return MspVersion.V1_4_3;
  if (reaches('Channel', 'V1_3', names)) return MspVersion.V1_3;
  if (reaches('Channel', 'V1_1', names)) return MspVersion.V1_1;
  return MspVersion.V1_0;
}
