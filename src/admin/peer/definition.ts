import { parsePolicy } from '../../policy/language.js';
import type { Init } from '../../wire/codec.js';
import { messageOf } from '../../wire/errors.js';
import type { CommitChaincodeDefinitionArgs } from '../../wire/pb/lifecycle.js';
import { ApplicationPolicy, type CollectionConfig } from '../../wire/pb/peer.js';
import type { SignaturePolicyEnvelope } from '../../wire/pb/policies.js';

/** At most one of the two. With neither, the channel's default applies. */
export interface EndorsementPolicy {
  /** In the policy language, such as `OR('Org1MSP.peer', 'Org2MSP.peer')`. */
  readonly signaturePolicy?: string;
  /** A path such as `/Channel/Application/Endorsement`. */
  readonly channelConfigPolicy?: string;
}

export interface Collection {
  readonly name: string;
  /** The organisations that may hold the data, in the policy language. */
  readonly policy: string;
  readonly requiredPeerCount?: number;
  /** 1 by default. */
  readonly maxPeerCount?: number;
  readonly blockToLive?: bigint;
  readonly memberOnlyRead?: boolean;
  readonly memberOnlyWrite?: boolean;
  readonly endorsementPolicy?: EndorsementPolicy;
}

/** What organisations approve, and then commit. Their approvals count only if all of it is equal. */
export interface Definition extends EndorsementPolicy {
  readonly channelId: string;
  readonly name: string;
  readonly version: string;
  readonly sequence: bigint;
  readonly initRequired?: boolean;
  readonly endorsementPlugin?: string;
  readonly validationPlugin?: string;
  readonly collections?: readonly Collection[];
}

/** The fields that the arguments of approving, checking and committing have in common. */
export function definitionArgs(definition: Definition): Init<CommitChaincodeDefinitionArgs> {
  const { name, version, sequence, initRequired, collections } = definition;
  const policy = applicationPolicy(definition);
  return {
    name,
    version,
    sequence,
    initRequired,
    endorsementPlugin: definition.endorsementPlugin,
    validationPlugin: definition.validationPlugin,
    validationParameter: policy && ApplicationPolicy.encode(policy),
    collections: collections && { config: collections.map(collectionConfig) },
  };
}

export function collectionConfig(collection: Collection): Init<CollectionConfig> {
  const { name, policy, maxPeerCount = 1, endorsementPolicy = {} } = collection;
  try {
    return {
      staticCollectionConfig: {
        name,
        memberOrgsPolicy: { signaturePolicy: parseSignaturePolicy(policy) },
        requiredPeerCount: collection.requiredPeerCount,
        maximumPeerCount: maxPeerCount,
        blockToLive: collection.blockToLive,
        memberOnlyRead: collection.memberOnlyRead,
        memberOnlyWrite: collection.memberOnlyWrite,
        endorsementPolicy: applicationPolicy(endorsementPolicy),
      },
    };
  } catch (cause) {
    throw new Error(`invalid collection configuration for '${name}': ${messageOf(cause)}`, {
      cause,
    });
  }
}

function applicationPolicy({
  signaturePolicy,
  channelConfigPolicy,
}: EndorsementPolicy): ApplicationPolicy | undefined {
  if (signaturePolicy && channelConfigPolicy) {
    throw new Error('cannot specify both "--signature-policy" and "--channel-config-policy"');
  }
  if (signaturePolicy) return { signaturePolicy: parseSignaturePolicy(signaturePolicy) };
  return channelConfigPolicy ? { channelConfigPolicyReference: channelConfigPolicy } : undefined;
}

function parseSignaturePolicy(text: string): SignaturePolicyEnvelope {
  try {
    return parsePolicy(text);
  } catch (cause) {
    throw new Error(`invalid signature policy: ${text}: ${messageOf(cause)}`, { cause });
  }
}
