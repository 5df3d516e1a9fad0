import { describePolicy } from '../../policy/describe.js';
import { HttpError } from '../../runtime/http.js';
import { EMPTY } from '../../wire/bytes.js';
import { unlessMalformed } from '../../wire/errors.js';
import {
  QueryChaincodeDefinitionArgs,
  QueryChaincodeDefinitionResult,
  QueryChaincodeDefinitionsResult,
} from '../../wire/pb/lifecycle.js';
import { ApplicationPolicy, type StaticCollectionConfig } from '../../wire/pb/peer.js';
import type { ChaincodeDefinition, CollectionDefinition } from '../api.js';
import type { Chain } from '../chain.js';

const MAX_POLICY_CHARACTERS = 8192;

export async function definitions(chain: Chain): Promise<ChaincodeDefinition[]> {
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
      collections: (it.collections?.config ?? []).flatMap(({ staticCollectionConfig: config }) =>
        config ? collectionDefinition(config) : [],
      ),
    });
  }
  return views;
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
