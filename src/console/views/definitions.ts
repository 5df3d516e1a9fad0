import { describePolicy } from '../../policy/describe.js';
import { HttpError } from '../../runtime/http.js';
import { EMPTY } from '../../wire/bytes.js';
import { unlessMalformed } from '../../wire/errors.js';
import {
  QueryChaincodeDefinitionArgs,
  QueryChaincodeDefinitionResult,
  QueryChaincodeDefinitionsResult,
} from '../../wire/pb/lifecycle.js';
import { ChaincodeQueryResponse } from '../../wire/pb/lscc.js';
import {
  ApplicationPolicy,
  ChaincodeData,
  CollectionConfigPackage,
  type StaticCollectionConfig,
} from '../../wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../wire/pb/policies.js';
import type { ChaincodeDefinition, CollectionDefinition } from '../api.js';
import type { Chain } from '../chain.js';

const MAX_POLICY_CHARACTERS = 8192;
/** Fabric's system chaincodes answer every refusal with status 500, so only the words tell. */
const BELOW_V2 = /cannot use new lifecycle for channel/;
const NO_COLLECTIONS = /collections config not defined/;

export async function definitions(chain: Chain): Promise<ChaincodeDefinition[]> {
  try {
    return await committed(chain);
  } catch (error) {
    if (error instanceof HttpError && BELOW_V2.test(error.message)) return instantiated(chain);
    throw error;
  }
}

async function committed(chain: Chain): Promise<ChaincodeDefinition[]> {
  const answer = await chain.ask('_lifecycle', 'QueryChaincodeDefinitions', EMPTY);
  const all = QueryChaincodeDefinitionsResult.decode(answer).chaincodeDefinitions;
  const views: ChaincodeDefinition[] = [];
  for (const it of all.sort((a, b) => a.name.localeCompare(b.name, 'en'))) {
    const policy = unlessMalformed(() => ApplicationPolicy.decode(it.validationParameter));
    views.push({
      name: it.name,
      version: it.version,
      sequence: String(it.sequence),
      policy: policyText(policy) ?? `<a parameter of the plugin ${it.validationPlugin}>`,
      initRequired: it.initRequired,
      approvals: await approvalsOf(chain, it.name),
      collections: collectionsIn(it.collections),
    });
  }
  return views;
}

async function instantiated(chain: Chain): Promise<ChaincodeDefinition[]> {
  const all = ChaincodeQueryResponse.decode(await chain.ask('lscc', 'getchaincodes')).chaincodes;
  const views: ChaincodeDefinition[] = [];
  for (const { name } of all.sort((a, b) => a.name.localeCompare(b.name, 'en'))) {
    const it = ChaincodeData.decode(await chain.ask('lscc', 'getccdata', chain.id, name));
    const policy = unlessMalformed(() => SignaturePolicyEnvelope.decode(it.policy));
    views.push({
      name,
      version: it.version,
      policy: policy
        ? describePolicy(policy, MAX_POLICY_CHARACTERS)
        : `<a parameter of the plugin ${it.vscc}>`,
      initRequired: false,
      approvals: [],
      collections: await instantiatedCollections(chain, name),
    });
  }
  return views;
}

async function instantiatedCollections(
  chain: Chain,
  name: string,
): Promise<CollectionDefinition[]> {
  try {
    const answer = await chain.ask('lscc', 'getcollectionsconfig', name);
    return collectionsIn(CollectionConfigPackage.decode(answer));
  } catch (error) {
    if (error instanceof HttpError && NO_COLLECTIONS.test(error.message)) return [];
    throw error;
  }
}

async function approvalsOf(chain: Chain, name: string): Promise<ChaincodeDefinition['approvals']> {
  try {
    const args = QueryChaincodeDefinitionArgs.encode({ name });
    const answer = await chain.ask('_lifecycle', 'QueryChaincodeDefinition', args);
    return [...QueryChaincodeDefinitionResult.decode(answer).approvals]
      .map(([mspId, approved]) => ({ mspId, approved }))
      .sort((a, b) => a.mspId.localeCompare(b.mspId, 'en'));
  } catch (error) {
    if (error instanceof HttpError && error.status === 403) return [];
    throw error;
  }
}

function collectionsIn(all: CollectionConfigPackage | undefined): CollectionDefinition[] {
  return (all?.config ?? []).flatMap(({ staticCollectionConfig: config }) =>
    config ? collectionDefinition(config) : [],
  );
}

function collectionDefinition(config: StaticCollectionConfig): CollectionDefinition {
  return {
    name: config.name,
    members: policyText(config.memberOrgsPolicy) ?? '',
    endorsementPolicy: policyText(config.endorsementPolicy),
    requiredPeers: config.requiredPeerCount,
    maximumPeers: config.maximumPeerCount,
    blocksToLive: String(config.blockToLive),
    memberOnlyRead: config.memberOnlyRead,
    memberOnlyWrite: config.memberOnlyWrite,
  };
}

function policyText(policy: ApplicationPolicy | undefined): string | undefined {
  if (!policy?.signaturePolicy) return policy?.channelConfigPolicyReference;
  return describePolicy(policy.signaturePolicy, MAX_POLICY_CHARACTERS);
}
