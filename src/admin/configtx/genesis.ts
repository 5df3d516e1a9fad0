import { randomBytes } from 'node:crypto';
import { ConfigError, within } from '../../channel/errors.js';
import { BLOCK_HASHING_WIDTH } from '../../channel/sections.js';
import { signedByOutOf } from '../../policy/language.js';
import { buildBlock, setMetadataSlot, type WholeBlock } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { computeTxId } from '../../wire/envelope.js';
import {
  BlockMetadataIndex,
  ChannelHeader,
  Envelope,
  HeaderType,
  Metadata,
  OrdererBlockMetadata,
  Payload,
  SignatureHeader,
} from '../../wire/pb/common.js';
import {
  BlockDataHashingStructure,
  ConfigEnvelope,
  Consortium,
  HashingAlgorithm,
  OrdererAddresses,
  type ConfigGroup,
} from '../../wire/pb/config.js';
import { ACLs } from '../../wire/pb/peer.js';
import { Policy } from '../../wire/pb/policies.js';
import { NONCE_BYTES } from '../../wire/signing.js';
import { toTimestamp } from '../../wire/time.js';
import {
  ORDERER_ADMINS,
  capabilitiesValue,
  configGroup,
  configPolicies,
  configPolicy,
  configValue,
  encodePolicy,
  listValue,
  signaturePolicy,
} from './group.js';
import { ordererGroup } from './orderer-group.js';
import {
  applicationOrganizationGroup,
  groupsByName,
  organizationGroup,
} from './organization-groups.js';
import type {
  ApplicationProfile,
  ChannelProfile,
  OrganizationProfile,
  Profile,
} from './profile.js';

/**
 * Block 0 of a channel. Throws `ConfigError` where Fabric's configtxgen fails; like that tool, it
 * does not ask whether nodes will accept the result, which `ChannelConfig.fromBlock` tells.
 */
export function genesisBlock(channelId: string, profile: Profile): WholeBlock {
  requireWhole(profile);
  const data = ConfigEnvelope.encode({ config: { channelGroup: channelGroup(profile) } });
  const signatureHeader = { creator: EMPTY, nonce: randomBytes(NONCE_BYTES) };
  const channelHeader = ChannelHeader.encode({
    type: HeaderType.CONFIG,
    version: 1,
    timestamp: toTimestamp(Date.now()),
    channelId,
    txId: computeTxId(signatureHeader),
  });
  const header = { channelHeader, signatureHeader: SignatureHeader.encode(signatureHeader) };
  const envelope = Envelope.encode({ payload: Payload.encode({ header, data }) });
  const block = buildBlock(0n, EMPTY, [envelope]);
  const value = OrdererBlockMetadata.encode({ lastConfig: { index: 0n } });
  setMetadataSlot(block, BlockMetadataIndex.SIGNATURES, Metadata.encode({ value }));
  return block;
}

function requireWhole({ orderer, application, consortiums }: Profile): void {
  if (application === undefined && consortiums === undefined) {
    throw new ConfigError(
      'refusing to generate application channel block which is missing application section',
    );
  }
  const foreign = [
    orderer.organizations,
    application?.organizations ?? [],
    ...Object.values(consortiums ?? {}),
  ]
    .flat()
    .find(({ msp }) => msp === undefined);
  if (foreign === undefined) return;
  throw new ConfigError(
    `all org definitions must be local during bootstrapping: organization '${foreign.name}' has SkipAsForeign set`,
  );
}

/** The configuration tree of a profile, with every version at 0. Throws `ConfigError`. */
export function channelGroup(profile: ChannelProfile): ConfigGroup {
  const { orderer, application, consortium, consortiums, capabilities } = profile;
  const addresses = (list: readonly string[]): Buffer =>
    OrdererAddresses.encode({ addresses: list });
  const width = BlockDataHashingStructure.encode({ width: BLOCK_HASHING_WIDTH });
  return configGroup({
    policies: within('error adding policies to channel group', () =>
      configPolicies(profile.policies),
    ),
    values: {
      HashingAlgorithm: configValue(HashingAlgorithm.encode({ name: 'SHA256' })),
      BlockDataHashingStructure: configValue(width),
      OrdererAddresses: listValue(orderer?.addresses, addresses, ORDERER_ADMINS),
      Consortium: consortium ? configValue(Consortium.encode({ name: consortium })) : undefined,
      Capabilities: capabilitiesValue(capabilities),
    },
    groups: {
      Orderer: within(
        'could not create orderer group',
        () => orderer && ordererGroup(orderer, capabilities ?? []),
      ),
      Application: within(
        'could not create application group',
        () => application && applicationGroup(application),
      ),
      Consortiums: consortiums && consortiumsGroup(consortiums),
    },
  });
}

function applicationGroup(profile: ApplicationProfile): ConfigGroup {
  return configGroup({
    policies: configPolicies(profile.policies),
    values: {
      ACLs: listValue(Object.entries(profile.acls ?? {}), (entries) =>
        ACLs.encode({ acls: new Map(entries.map(([name, policyRef]) => [name, { policyRef }])) }),
      ),
      Capabilities: capabilitiesValue(profile.capabilities),
    },
    groups: groupsByName(profile.organizations, applicationOrganizationGroup),
  });
}

export function consortiumGroup(organizations: readonly OrganizationProfile[]): ConfigGroup {
  const anyAdmin = Policy.encode(encodePolicy({ type: 'ImplicitMeta', rule: 'ANY Admins' }));
  const values = { ChannelCreationPolicy: configValue(anyAdmin, ORDERER_ADMINS) };
  return configGroup(
    { values, groups: groupsByName(organizations, organizationGroup) },
    ORDERER_ADMINS,
  );
}

function consortiumsGroup(consortiums: NonNullable<Profile['consortiums']>): ConfigGroup {
  const groups = Object.entries(consortiums).map(
    ([name, members]) => [name, consortiumGroup(members)] as const,
  );
  const anyone = configPolicy(signaturePolicy(signedByOutOf(0, [])), ORDERER_ADMINS);
  return configGroup(
    { groups: Object.fromEntries(groups), policies: { Admins: anyone } },
    ORDERER_ADMINS,
  );
}
