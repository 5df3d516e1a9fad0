import type { MspManager } from '../msp/manager.js';
import {
  BlockDataHashingStructure,
  Consortium,
  HashingAlgorithm,
  OrdererAddresses,
  Orderers,
  type ConfigGroup,
} from '../wire/pb/config.js';
import { readApplicationConfig, type ApplicationConfig } from './application.js';
import {
  channelCapabilities,
  requireKnownCapabilities,
  type ChannelCapabilities,
} from './capabilities.js';
import { type ConsortiumConfig, readConsortiums } from './consortiums.js';
import { ConfigError, within } from './errors.js';
import { readOrdererConfig, type OrdererConfig } from './orderer.js';
import { MspRegistry } from './organizations.js';
import { CapabilityNames, readValues } from './values.js';

/** The only width that Fabric allows: block data is hashed flat, not as a tree. */
export const BLOCK_HASHING_WIDTH = 0xffff_ffff;

const SECTIONS = ['Orderer', 'Application', 'Consortiums'];
const CHANNEL_VALUES = {
  HashingAlgorithm,
  BlockDataHashingStructure,
  OrdererAddresses,
  Orderers,
  Consortium,
  Capabilities: CapabilityNames,
};

export interface Sections {
  readonly capabilities: ChannelCapabilities;
  readonly globalOrdererAddresses: readonly string[];
  readonly orderer: OrdererConfig | undefined;
  readonly application: ApplicationConfig | undefined;
  readonly consortiums: ReadonlyMap<string, ConsortiumConfig> | undefined;
  readonly msps: MspManager;
}

/** Reads and checks all the values of the root group and of the sections below it. */
export function readSections(root: ConfigGroup, previous?: MspManager): Sections {
  requireOrdererCapabilitiesFirst(root);
  const values = readValues(root, CHANNEL_VALUES);
  const capabilities = channelCapabilities(values.Capabilities);
  const globalOrdererAddresses = values.OrdererAddresses.addresses;
  try {
    validateHashing(values.HashingAlgorithm, values.BlockDataHashingStructure);
    validateGlobalAddresses(globalOrdererAddresses, capabilities);
    return { capabilities, globalOrdererAddresses, ...readSubGroups(root, capabilities, previous) };
  } catch (error) {
    // Under a capability that we do not know, our rules may be at fault rather than the values.
    if (error instanceof ConfigError) requireKnownCapabilities(capabilities);
    throw error;
  }
}

function readSubGroups(
  root: ConfigGroup,
  capabilities: ChannelCapabilities,
  previous: MspManager | undefined,
): Pick<Sections, 'orderer' | 'application' | 'consortiums' | 'msps'> {
  for (const name of root.groups.keys()) {
    if (!SECTIONS.includes(name)) throw new ConfigError(`Disallowed channel group: ${name}`);
  }
  const section = <T>(name: string, read: (group: ConfigGroup) => T): T | undefined => {
    const group = root.groups.get(name);
    return group && within(`could not create channel ${name} sub-group config`, () => read(group));
  };
  const msps = new MspRegistry(capabilities.mspVersion, previous);
  const orderer = section('Orderer', (group) => readOrdererConfig(group, msps, capabilities));
  const application = section('Application', (group) => readApplicationConfig(group, msps));
  const consortiums = section('Consortiums', (group) => readConsortiums(group, msps));
  return { orderer, application, consortiums, msps: msps.manager() };
}

function requireOrdererCapabilitiesFirst(root: ConfigGroup): void {
  const orderer = root.groups.get('Orderer');
  if (orderer === undefined || orderer.values.has('Capabilities')) return;
  const levels = { channel: root, application: root.groups.get('Application') };
  for (const [level, group] of Object.entries(levels)) {
    if (group?.values.has('Capabilities') !== true) continue;
    throw new ConfigError(
      `cannot enable ${level} capabilities without orderer support first: ` +
        'give the Orderer section capabilities too',
    );
  }
}

function validateHashing({ name }: HashingAlgorithm, { width }: BlockDataHashingStructure): void {
  if (name !== 'SHA256' && name !== 'SHA3_256') {
    throw new ConfigError(`Unknown hashing algorithm type: ${name}`);
  }
  if (width !== BLOCK_HASHING_WIDTH) {
    throw new ConfigError(
      'BlockDataHashStructure width only supported at MaxUint32 in this version',
    );
  }
}

function validateGlobalAddresses(addresses: string[], capabilities: ChannelCapabilities): void {
  if (addresses.length === 0 && !capabilities.orgSpecificOrdererEndpoints) {
    throw new ConfigError('Must set some OrdererAddresses, or channel capability V1_4_2 or later');
  }
  if (addresses.length > 0 && capabilities.consensusTypeBft) {
    throw new ConfigError(
      'global OrdererAddresses are not allowed with V3_0 capability, use org specific addresses only',
    );
  }
}
