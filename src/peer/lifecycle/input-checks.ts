import type { ChannelConfig } from '../../channel/config.js';
import type { StateReader } from '../../ledger/state/reader.js';
import { MspError } from '../../msp/identity.js';
import type { MspManager } from '../../msp/manager.js';
import { PolicyError } from '../../policy/policy.js';
import { compileSignaturePolicy } from '../../policy/signature-policy.js';
import { unlessMalformed } from '../../wire/errors.js';
import type { CollectionConfigPackage, StaticCollectionConfig } from '../../wire/pb/peer.js';
import {
  MSPPrincipalClassification as Classification,
  MSPRole,
  OrganizationUnit,
  type MSPPrincipal,
  type SignaturePolicy,
  type SignaturePolicyEnvelope,
} from '../../wire/pb/policies.js';
import { readDeclaredCollections } from './collections.js';
import { LifecycleError } from './errors.js';

// Without nested repetition, so that matching takes linear time and no stack.
export const NAME_CHARACTERS = /^[A-Za-z0-9_-]+$/;
const MISPLACED_SEPARATOR = /^[_-]|[_-]{2}|[_-]$/;
const VERSION = /^[A-Za-z0-9_.+-]+$/;
const RESERVED_NAMES = ['cscc', 'escc', 'lscc', 'qscc', 'vscc'];

interface ProposedDefinition {
  readonly name: string;
  readonly version: string;
  readonly collections?: CollectionConfigPackage | undefined;
}

/**
 * Checks a definition that is to be approved or committed. The committed definition is read from
 * `state` on the way, and so joins the read set. Throws LifecycleError.
 */
export async function checkDefinition(
  state: StateReader,
  config: ChannelConfig,
  { name, version, collections }: ProposedDefinition,
): Promise<void> {
  checkName(name);
  checkVersion(version);
  const proposed = new Map<string, StaticCollectionConfig>();
  for (const collection of unwrapCollections(collections)) {
    checkCollectionName(collection.name, proposed);
    checkPeerCounts(collection);
    checkMemberPolicy(collection, config.msps);
    proposed.set(collection.name, collection);
  }
  const committed = await readDeclaredCollections(state, name);
  checkCollectionChanges(committed?.explicit ?? [], proposed);
}

export function isChaincodeName(name: string): boolean {
  return NAME_CHARACTERS.test(name) && !MISPLACED_SEPARATOR.test(name);
}

export function isChaincodeVersion(version: string): boolean {
  return VERSION.test(version);
}

export function checkVersion(version: string): void {
  if (isChaincodeVersion(version)) return;
  throw new LifecycleError(
    `invalid chaincode version '${version}'. Versions can only consist of alphanumerics, ` +
      "'_', '-', '+', and '.'",
  );
}

export function checkName(name: string): void {
  if (!isChaincodeName(name)) {
    throw new LifecycleError(
      `invalid chaincode name '${name}'. Names can only consist of alphanumerics, '_', and '-' ` +
        "and can only begin with alphanumerics; each '_' or '-' must be followed by one",
    );
  }
  if (RESERVED_NAMES.includes(name)) {
    throw new LifecycleError(`chaincode name '${name}' is the name of a system chaincode`);
  }
}

export function unwrapCollections(
  collections: CollectionConfigPackage | undefined,
): StaticCollectionConfig[] {
  return (collections?.config ?? []).map(({ staticCollectionConfig }) => {
    if (staticCollectionConfig) return staticCollectionConfig;
    throw new LifecycleError('collection config contains unexpected payload type: <nil>');
  });
}

function checkCollectionName(name: string, earlier: ReadonlyMap<string, unknown>): void {
  if (!NAME_CHARACTERS.test(name) || name.startsWith('_')) {
    throw new LifecycleError(
      `invalid collection name '${name}'. Names can only consist of alphanumerics, '_', and '-' ` +
        "and cannot begin with '_'",
    );
  }
  if (earlier.has(name)) throw badCollection(name, 'found duplicate in collection configuration');
}

export function checkPeerCounts({
  name,
  requiredPeerCount,
  maximumPeerCount,
}: StaticCollectionConfig): void {
  if (maximumPeerCount < requiredPeerCount) {
    throw badCollection(
      name,
      `maximum peer count (${maximumPeerCount}) cannot be less than the required peer count ` +
        `(${requiredPeerCount})`,
    );
  }
  if (requiredPeerCount < 0) {
    throw badCollection(name, `requiredPeerCount (${requiredPeerCount}) cannot be less than zero`);
  }
}

function checkMemberPolicy(
  { name, memberOrgsPolicy }: StaticCollectionConfig,
  msps: MspManager,
): void {
  if (!memberOrgsPolicy) {
    throw new LifecycleError(`collection member policy is not set for collection '${name}'`);
  }
  const policy = memberOrgsPolicy.signaturePolicy;
  if (!policy) {
    throw new LifecycleError(`collection member org policy is empty for collection '${name}'`);
  }
  checkCompiles(name, policy);
  checkAlternatives(name, policy.rule);
  for (const principal of policy.identities) {
    const problem = memberProblem(principal, msps);
    if (problem !== undefined) throw badCollection(name, problem.reason);
  }
}

export function checkCompiles(name: string, policy: SignaturePolicyEnvelope): void {
  try {
    compileSignaturePolicy(policy);
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    throw new LifecycleError(
      `invalid member org policy for collection '${name}': ${error.message}`,
    );
  }
}

/** Membership is judged one identity at a time, so the policy can only list alternatives. */
export function checkAlternatives(name: string, root: SignaturePolicy | undefined): void {
  const pending = root ? [root] : [];
  for (let rule = pending.pop(); rule; rule = pending.pop()) {
    if (!rule.nOutOf) continue;
    if (rule.nOutOf.n !== 1) {
      throw badCollection(
        name,
        'error in member org policy: signature policy is not an OR concatenation, ' +
          `NOutOf ${rule.nOutOf.n}`,
      );
    }
    for (const child of rule.nOutOf.rules.toReversed()) pending.push(child);
  }
}

interface MemberProblem {
  readonly reason: string;
  /** The principal is well formed, but of no organisation on the channel. */
  readonly isStranger: boolean;
}

export function memberProblem(
  { principalClassification: kind, principal }: MSPPrincipal,
  msps: MspManager,
): MemberProblem | undefined {
  const malformed = (reason: string): MemberProblem => ({ reason, isStranger: false });
  const stranger = (reason: string): MemberProblem => ({ reason, isStranger: true });
  if (kind === Classification.IDENTITY) {
    return isKnownIdentity(principal, msps)
      ? undefined
      : stranger('contains an identity that is not part of the channel');
  }
  if (kind !== Classification.ROLE && kind !== Classification.ORGANIZATION_UNIT) {
    return malformed(
      `principal type ${kind in Classification ? Classification[kind] : kind} is not supported`,
    );
  }
  const codec = kind === Classification.ROLE ? MSPRole : OrganizationUnit;
  const mspId = unlessMalformed(() => codec.decode(principal).mspIdentifier);
  if (mspId === undefined)
    return malformed(`cannot unmarshal identity bytes into ${codec.typeName}`);
  return msps.get(mspId)
    ? undefined
    : stranger(`collection member '${mspId}' is not part of the channel`);
}

function isKnownIdentity(serialized: Buffer, msps: MspManager): boolean {
  try {
    msps.deserialize(serialized);
    return true;
  } catch (error) {
    if (error instanceof MspError) return false;
    throw error;
  }
}

/** Data already written depends on its collection and on when it expires: neither may go. */
export function checkCollectionChanges(
  committed: readonly StaticCollectionConfig[],
  proposed: ReadonlyMap<string, StaticCollectionConfig>,
): void {
  if (committed.length > 0 && proposed.size === 0) {
    throw new LifecycleError(
      'the proposed collection config does not contain previously defined collections: ' +
        committed.map(({ name }) => name).join(', '),
    );
  }
  for (const { name, blockToLive } of committed) {
    const successor = proposed.get(name);
    if (!successor) {
      throw new LifecycleError(
        `existing collection [${name}] missing in the proposed collection configuration`,
      );
    }
    if (successor.blockToLive !== blockToLive) {
      throw new LifecycleError(
        `the BlockToLive in an existing collection [${name}] modified. ` +
          `Existing value [${blockToLive}]`,
      );
    }
  }
}

function badCollection(name: string, problem: string): LifecycleError {
  return new LifecycleError(`collection-name: ${name} -- ${problem}`);
}
