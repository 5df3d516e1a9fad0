import type { ChannelConfig } from '../../channel/config.js';
import type { StateReader } from '../../ledger/state/reader.js';
import { signedByAnyMember, signedByOutOf } from '../../policy/language.js';
import { EMPTY } from '../../wire/bytes.js';
import { unlessMalformed } from '../../wire/errors.js';
import { ApplicationPolicy } from '../../wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../wire/pb/policies.js';
import { applicationMspIds, implicitCollectionOwner, staticCollections } from './collections.js';
import { LIFECYCLE_NAMESPACE, readDefinition } from './definitions.js';
import { readLegacyDefinition } from './legacy.js';

export const DEFAULT_VALIDATION_PLUGIN = 'vscc';
const LIFECYCLE_POLICY = '/Channel/Application/LifecycleEndorsement';

/**
 * The transaction is invalid, for this reason. Whatever these functions throw instead (a storage
 * error, a CorruptDefinitionError) is a fault, and must stop the block.
 */
export interface Refusal {
  readonly refusal: string;
}

export interface NamespaceValidation {
  readonly plugin: string;
  /** Never empty. For `vscc` it should be an ApplicationPolicy, but nothing has checked that. */
  readonly policy: Buffer;
}

export interface CollectionValidation {
  /** An encoded ApplicationPolicy. If empty, the namespace's policy applies. */
  readonly policy: Buffer;
}

/**
 * How writes to a namespace are judged. The answer changes only with the channel configuration or
 * a write to `_lifecycle`, so it can be kept between those.
 */
export async function namespaceValidation(
  state: StateReader,
  config: ChannelConfig,
  namespace: string,
): Promise<NamespaceValidation | Refusal> {
  if (namespace === LIFECYCLE_NAMESPACE) {
    return { plugin: DEFAULT_VALIDATION_PLUGIN, policy: lifecyclePolicy(config) };
  }
  const validation =
    (await definedValidation(state, namespace)) ?? (await legacyValidation(state, namespace));
  if (validation === undefined) return { refusal: `chaincode ${namespace} not found` };
  const invalid = `chaincode definition for [${namespace}] is invalid`;
  if (validation.plugin === '') return { refusal: `${invalid}, plugin field must be set` };
  if (validation.policy.length === 0) return { refusal: `${invalid}, policy field must be set` };
  return validation;
}

/** How writes to one collection are judged. It can be kept as long as `namespaceValidation`. */
export async function collectionValidation(
  state: StateReader,
  config: ChannelConfig,
  namespace: string,
  collection: string,
): Promise<CollectionValidation | Refusal> {
  const builtIn = namespace === LIFECYCLE_NAMESPACE;
  const definition = builtIn ? undefined : await readDefinition(state, namespace);
  if (!builtIn && definition === undefined) return { policy: EMPTY };

  const owner = implicitCollectionOwner(collection);
  if (owner !== undefined) return implicitCollectionValidation(config, owner);

  const found = staticCollections(definition?.collections).find(({ name }) => name === collection);
  if (!definition || !found) return { refusal: `no such collection '${collection}'` };
  return {
    policy: found.endorsementPolicy
      ? ApplicationPolicy.encode(found.endorsementPolicy)
      : definition.validationParameter,
  };
}

async function definedValidation(
  state: StateReader,
  name: string,
): Promise<NamespaceValidation | undefined> {
  const definition = await readDefinition(state, name);
  if (definition === undefined) return undefined;
  const { validationPlugin: plugin, validationParameter: policy } = definition;
  return plugin === '' && policy.length === 0 ? undefined : { plugin, policy };
}

async function legacyValidation(
  state: StateReader,
  name: string,
): Promise<NamespaceValidation | undefined> {
  const definition = await readLegacyDefinition(state, name);
  if (definition === undefined) return undefined;
  const { vscc: plugin, policy } = definition;
  if (plugin !== DEFAULT_VALIDATION_PLUGIN || policy.length === 0) return { plugin, policy };
  const signaturePolicy = unlessMalformed(() => SignaturePolicyEnvelope.decode(policy));
  return {
    plugin,
    policy: signaturePolicy ? ApplicationPolicy.encode({ signaturePolicy }) : policy,
  };
}

/** The channel's LifecycleEndorsement policy or, without one, members of most organisations. */
function lifecyclePolicy(config: ChannelConfig): Buffer {
  if (config.policy(LIFECYCLE_POLICY)) {
    return ApplicationPolicy.encode({ channelConfigPolicyReference: LIFECYCLE_POLICY });
  }
  const { identities } = signedByAnyMember(applicationMspIds(config));
  const majority = Math.floor(identities.length / 2) + 1;
  return ApplicationPolicy.encode({ signaturePolicy: signedByOutOf(majority, identities) });
}

/** The organisation's Endorsement policy or, without one, any of its members. */
function implicitCollectionValidation(
  config: ChannelConfig,
  owner: string,
): CollectionValidation | Refusal {
  const organizations = [...(config.application?.organizations.values() ?? [])];
  const organization = organizations.find(({ mspId }) => mspId === owner);
  if (!organization) return { refusal: `no org found in channel with MSPID '${owner}'` };
  const path = `/Channel/Application/${organization.name}/Endorsement`;
  return {
    policy: ApplicationPolicy.encode(
      config.policy(path)
        ? { channelConfigPolicyReference: path }
        : { signaturePolicy: signedByAnyMember([owner]) },
    ),
  };
}
