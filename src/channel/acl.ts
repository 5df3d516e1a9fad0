import { MSPRoleType } from '../wire/pb/policies.js';
import type { ChannelConfig } from './config.js';

const READERS = '/Channel/Application/Readers';
const WRITERS = '/Channel/Application/Writers';

/** Resources of one channel, with the policy that guards each unless an ACL overrides it. */
const CHANNEL_RESOURCES = {
  '_lifecycle/CheckCommitReadiness': WRITERS,
  '_lifecycle/CommitChaincodeDefinition': WRITERS,
  '_lifecycle/QueryChaincodeDefinition': WRITERS,
  '_lifecycle/QueryChaincodeDefinitions': WRITERS,
  'lscc/ChaincodeExists': READERS,
  'lscc/GetDeploymentSpec': READERS,
  'lscc/GetChaincodeData': READERS,
  'lscc/GetInstantiatedChaincodes': READERS,
  'lscc/GetCollectionsConfig': READERS,
  'qscc/GetChainInfo': READERS,
  'qscc/GetBlockByNumber': READERS,
  'qscc/GetBlockByHash': READERS,
  'qscc/GetBlockByTxID': READERS,
  'qscc/GetTransactionByID': READERS,
  'cscc/GetConfigBlock': READERS,
  'cscc/GetChannelConfig': READERS,
  'peer/Propose': WRITERS,
  'peer/ChaincodeToChaincode': WRITERS,
  'event/Block': READERS,
  'event/FilteredBlock': READERS,
  'gateway/CommitStatus': READERS,
  'gateway/ChaincodeEvents': READERS,
} as const;

/** Resources of the peer itself, with the role that each needs in its MSP. No ACL applies. */
const LOCAL_RESOURCES = {
  '_lifecycle/InstallChaincode': MSPRoleType.ADMIN,
  '_lifecycle/QueryInstalledChaincode': MSPRoleType.ADMIN,
  '_lifecycle/QueryInstalledChaincodes': MSPRoleType.ADMIN,
  '_lifecycle/GetInstalledChaincodePackage': MSPRoleType.ADMIN,
  '_lifecycle/ApproveChaincodeDefinitionForMyOrg': MSPRoleType.ADMIN,
  '_lifecycle/QueryApprovedChaincodeDefinition': MSPRoleType.ADMIN,
  '_lifecycle/QueryApprovedChaincodeDefinitions': MSPRoleType.ADMIN,
  'lscc/Install': MSPRoleType.ADMIN,
  'lscc/GetInstalledChaincodes': MSPRoleType.ADMIN,
  'cscc/JoinChain': MSPRoleType.ADMIN,
  'cscc/JoinChainBySnapshot': MSPRoleType.ADMIN,
  'cscc/JoinBySnapshotStatus': MSPRoleType.ADMIN,
  'cscc/GetChannels': MSPRoleType.MEMBER,
  'snapshot/submitrequest': MSPRoleType.ADMIN,
  'snapshot/cancelrequest': MSPRoleType.ADMIN,
  'snapshot/listpending': MSPRoleType.ADMIN,
} as const;

export type ChannelResource = keyof typeof CHANNEL_RESOURCES;
export type LocalResource = keyof typeof LOCAL_RESOURCES;
export type Resource = ChannelResource | LocalResource;

export const CHANNEL_RESOURCE_NAMES: readonly string[] = Object.keys(CHANNEL_RESOURCES);

export function isLocalResource(resource: string): resource is LocalResource {
  return Object.hasOwn(LOCAL_RESOURCES, resource);
}

/** The role in the peer's own MSP that a local resource needs. */
export function localRoleFor(resource: LocalResource): MSPRoleType {
  return LOCAL_RESOURCES[resource];
}

/** The absolute path of the policy that guards a resource on this channel. */
export function policyPathFor(config: ChannelConfig, resource: ChannelResource): string {
  return config.application?.acls.get(resource) ?? CHANNEL_RESOURCES[resource];
}
