import type { ChannelConfig } from '../../channel/config.js';
import type { StateReader } from '../../ledger/state/reader.js';
import { type Definition, PolicyError } from '../../policy/policy.js';
import { type Rules, rulesOf } from '../../policy/rules.js';
import { unlessMalformed } from '../../wire/errors.js';
import { ApplicationPolicy, type ChaincodeCall } from '../../wire/pb/peer.js';
import type { MSPPrincipal } from '../../wire/pb/policies.js';
import { implicitCollectionOwner, readCollection } from '../lifecycle/collections.js';
import { LIFECYCLE_NAMESPACE, readSequence } from '../lifecycle/definitions.js';
import { readLegacyDefinition } from '../lifecycle/legacy.js';
import { collectionValidation, namespaceValidation } from '../lifecycle/validation-info.js';

/** Chaincode calls and their collections, counted together. */
const MAX_NAMES = 1000;
const MAX_POLICIES = 1000;
const MAX_POLICY_BYTES = 1024 * 1024;

/** No peers can serve an interest. The message starts with Fabric's phrase and says why. */
export class NoLayoutError extends Error {
  override readonly name = 'NoLayoutError';
}

/** What gossip announces of a chaincode: a sequence of `_lifecycle`, or a 1.x version. */
export interface Release {
  readonly kind: 'sequence' | 'version';
  readonly version: string;
}

/** What a peer must have to run the calls of an interest. */
export interface Qualifications {
  /** By name. */
  readonly chaincodes: ReadonlyMap<string, Release>;
  /** Those that are read. A member fits any one of the principals. */
  readonly collections: readonly { name: string; members: readonly MSPPrincipal[] }[];
}

/** What the endorsements must satisfy. */
export interface Requirements extends Rules {
  readonly policies: readonly { subject: string; definition: Definition | undefined }[];
}

/** One configuration of a channel, and its chaincode definitions. */
export interface ChannelView {
  readonly state: StateReader;
  readonly config: ChannelConfig;
}

interface EncodedPolicy {
  readonly subject: string;
  /** An `ApplicationPolicy`. */
  readonly bytes: Buffer;
}

/** Throws `NoLayoutError` for an unknown chaincode or collection. */
export async function readQualifications(
  view: ChannelView,
  calls: readonly ChaincodeCall[],
): Promise<Qualifications> {
  if (calls.reduce((sum, call) => sum + 1 + call.collectionNames.length, 0) > MAX_NAMES) {
    throw new NoLayoutError(`the interest names over ${MAX_NAMES} chaincodes and collections`);
  }
  const chaincodes = new Map<string, Release>();
  const collections = [];
  for (const { name: chaincode, collectionNames, noPrivateReads } of calls) {
    chaincodes.set(chaincode, await readRelease(view, chaincode));
    for (const name of noPrivateReads ? [] : collectionNames) {
      const collection = await readCollection(view.state, chaincode, name);
      if (!collection) {
        throw new NoLayoutError(
          `collection ${name} doesn't exist in collection config for chaincode ${chaincode}`,
        );
      }
      const members = collection.memberOrgsPolicy?.signaturePolicy?.identities ?? [];
      collections.push({ name, members });
    }
  }
  return { chaincodes, collections };
}

async function readRelease({ state, config }: ChannelView, name: string): Promise<Release> {
  const sequence = name === LIFECYCLE_NAMESPACE ? 1n : await readSequence(state, name);
  if (sequence > 0n) return { kind: 'sequence', version: String(sequence) };
  const legacy = await readLegacyDefinition(state, name);
  if (legacy) return { kind: 'version', version: legacy.version };
  throw new NoLayoutError(
    `No metadata was found for chaincode ${name} in channel ${config.channelId}: no definition of it is committed`,
  );
}

/** Throws `NoLayoutError`. */
export async function readRequirements(
  view: ChannelView,
  calls: readonly ChaincodeCall[],
): Promise<Requirements> {
  const named: EncodedPolicy[][] = [];
  for (const call of calls) named.push(await definedPolicies(view, call), keyPolicies(call));
  const encoded = withoutRepeats(named.flat());
  const bytes = encoded.reduce((sum, policy) => sum + policy.bytes.length, 0);
  if (encoded.length > MAX_POLICIES || bytes > MAX_POLICY_BYTES) {
    throw new NoLayoutError(
      `the policies are too large to plan for: there are over ${MAX_POLICIES}, or over ${MAX_POLICY_BYTES} bytes`,
    );
  }
  const policies = encoded.map(({ subject, bytes }) => ({
    subject,
    definition: definitionOf(bytes, view.config),
  }));
  try {
    return { ...rulesOf(policies.map(({ definition }) => definition)), policies };
  } catch (error) {
    throw error instanceof PolicyError ? new NoLayoutError(error.message) : error;
  }
}

/**
 * A call that names collections needs their policies in place of the chaincode's. As in Fabric,
 * what is disregarded is the first of these policies, even if it is a collection's own.
 */
async function definedPolicies(
  view: ChannelView,
  { name, collectionNames, keyPolicies, disregardNamespacePolicy }: ChaincodeCall,
): Promise<EncodedPolicy[]> {
  const namespace = await namespaceValidation(view.state, view.config, name);
  if ('refusal' in namespace) throw new NoLayoutError(`policy not found: ${namespace.refusal}`);
  const own = { subject: `chaincode ${name}`, bytes: namespace.policy };
  const named = collectionNames.length === 0 ? [own] : [];
  for (const collection of collectionNames) {
    const bytes = await collectionPolicy(view, name, collection);
    const isOwn = bytes === undefined || bytes.equals(own.bytes);
    named.push(isOwn ? own : { subject: `collection ${collection} of chaincode ${name}`, bytes });
  }
  const policies = withoutRepeats(named);
  if (!disregardNamespacePolicy) return policies;
  if (policies.length > 1 || keyPolicies.length > 0) return policies.slice(1);
  throw new NoLayoutError(
    `requested to disregard chaincode ${name}'s policy but key and collection policies are missing, ` +
      'either disable DisregardNamespacePolicy or specify at least one key policy or at least one collection policy',
  );
}

/** Undefined where the chaincode's applies, as it does in Fabric to a collection that is unknown. */
async function collectionPolicy(
  { state, config }: ChannelView,
  chaincode: string,
  collection: string,
): Promise<Buffer | undefined> {
  const found = await collectionValidation(state, config, chaincode, collection);
  if (!('refusal' in found)) return found.policy.length > 0 ? found.policy : undefined;
  if (implicitCollectionOwner(collection) === undefined) return undefined;
  throw new NoLayoutError(`policy not found: ${found.refusal}`);
}

function definitionOf(bytes: Buffer, config: ChannelConfig): Definition | undefined {
  const policy = unlessMalformed(() => ApplicationPolicy.decode(bytes));
  const path = policy?.channelConfigPolicyReference;
  return path === undefined ? policy?.signaturePolicy : config.policy(path)?.definition;
}

function keyPolicies(call: ChaincodeCall): EncodedPolicy[] {
  return call.keyPolicies.map((signaturePolicy) => ({
    subject: `a key of chaincode ${call.name}`,
    bytes: ApplicationPolicy.encode({ signaturePolicy }),
  }));
}

function withoutRepeats(policies: readonly EncodedPolicy[]): EncodedPolicy[] {
  const seen = new Set<string>();
  return policies.filter(({ bytes }) => seen.size < seen.add(bytes.toString('latin1')).size);
}
