// What lscc asks of names, packages and collections. Each check throws LifecycleError.
import type { ChannelConfig } from '../../channel/config.js';
import { evaluateSigned, PolicyError } from '../../policy/policy.js';
import { decodeSignaturePolicy } from '../../policy/signature-policy.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { unlessMalformed } from '../../wire/errors.js';
import { PackageHashes } from '../../wire/pb/lscc_record.js';
import type { ChaincodeData, CollectionConfig } from '../../wire/pb/peer.js';
import type { OpenedProposal } from '../../wire/proposal.js';
import { LifecycleError } from '../lifecycle/errors.js';
import {
  checkCompiles,
  isChaincodeName,
  isChaincodeVersion,
  memberProblem,
} from '../lifecycle/input-checks.js';
import type { PackageSummary, Versioned } from './store.js';

export function checkNameAndVersion({ name, version }: Versioned): void {
  if (!isChaincodeName(name)) {
    throw new LifecycleError(
      `invalid chaincode name '${name}'. Names must start with an alphanumeric character and can ` +
        "only consist of alphanumerics, '_', and '-'",
    );
  }
  if (!isChaincodeVersion(version)) {
    throw new LifecycleError(
      `invalid chaincode version '${version}'. Versions must not be empty and can only consist ` +
        "of alphanumerics, '_',  '-', '+', and '.'",
    );
  }
}

/** Whether a definition was made from this package. A plain one is not asked about owners. */
function isMadeFrom({ data }: ChaincodeData, { hashes }: PackageSummary): boolean {
  if (data.equals(hashes)) return true;
  const defined = unlessMalformed(() => PackageHashes.decode(data));
  const { code, nameAndVersion, ownership } = PackageHashes.decode(hashes);
  return (
    defined !== undefined &&
    defined.code.equals(code) &&
    defined.nameAndVersion.equals(nameAndVersion) &&
    (ownership.length === 0 || defined.ownership.equals(ownership))
  );
}

export function checkFingerprint(definition: ChaincodeData, installed: PackageSummary): void {
  if (isMadeFrom(definition, installed)) return;
  throw new LifecycleError(
    'chaincode fingerprint mismatch: data mismatch: the channel runs the package with the ID ' +
      `${definition.id.toString('hex')}, and this peer has ${installed.fingerprint.toString('hex')}` +
      '. Install the same file on every peer',
  );
}

/** The proposal's creator must satisfy the policy alone. */
export function checkInstantiationPolicy(
  policy: Buffer,
  { signed, signatureHeader }: OpenedProposal,
  { msps }: ChannelConfig,
): void {
  const { proposalBytes: data, signature } = signed;
  const request = { identity: signatureHeader.creator, data, signature };
  try {
    const verdict = evaluateSigned(decodeSignaturePolicy(policy), [request], msps);
    if (verdict.satisfied) return;
    throw new LifecycleError(`instantiation policy violation: ${verdict.explain()}`);
  } catch (error) {
    throw error instanceof PolicyError ? new LifecycleError(error.message) : error;
  }
}

/** Far less than `_lifecycle` asks, since here the rest is left to validation. */
export function checkCollection(
  { staticCollectionConfig: collection }: CollectionConfig,
  { msps }: ChannelConfig,
  logger: Logger,
): void {
  if (!collection) throw new LifecycleError('collection configuration is empty');
  const { name, memberOrgsPolicy } = collection;
  if (!memberOrgsPolicy) throw new LifecycleError('collection member policy is not set');
  const policy = memberOrgsPolicy.signaturePolicy;
  if (!policy) throw new LifecycleError('collection member org policy is empty');
  for (const principal of policy.identities) {
    const problem = memberProblem(principal, msps);
    if (problem === undefined) continue;
    const message = `collection-name: ${name} -- ${problem.reason}`;
    if (!problem.isStranger) throw new LifecycleError(message);
    logger.warn(message);
  }
  checkCompiles(name, policy);
}
