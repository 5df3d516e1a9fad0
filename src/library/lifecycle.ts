// The steps of `peer lifecycle chaincode`.
import type { Definition } from '../admin/peer/definition.js';
import * as lifecycle from '../admin/peer/lifecycle.js';
import * as packaging from '../admin/peer/packaging.js';
import { networkAccess, type PeerAccess, type SubmitAccess } from './access.js';
import { environment } from './environment.js';

export interface PackageSource {
  readonly language: 'node' | 'java' | 'golang';
  /** The chaincode's folder. For Go, that of its main package, or an import path. */
  readonly path: string;
  readonly label: string;
}

export interface CommittedDefinition {
  readonly name: string;
  readonly version: string;
  readonly sequence: bigint;
  readonly initRequired: boolean;
}

/** Resolves to the bytes of an install package. */
export function packageChaincode({ language, path, label }: PackageSource): Promise<Buffer> {
  return packaging.packageChaincode({ language, path, label, env: environment() });
}

/** Resolves to the package's ID, once the peer has built it. */
export async function installChaincode(access: PeerAccess, bytes: Buffer): Promise<string> {
  return (await lifecycle.installChaincode(access, bytes)).packageId;
}

/**
 * Approves for the signer's organisation, through its own peers. Without a `packageId`, the
 * organisation agrees to the definition but will not run it.
 */
export async function approveDefinition(
  access: SubmitAccess,
  definition: Definition,
  packageId?: string,
): Promise<void> {
  await lifecycle.approveDefinition(networkAccess(access), definition, packageId);
}

/** Whether each organisation, by MSP ID, has approved exactly this definition. */
export async function checkCommitReadiness(
  access: PeerAccess,
  definition: Definition,
): Promise<Map<string, boolean>> {
  return (await lifecycle.checkCommitReadiness(access, definition)).approvals;
}

/** `access.peers` must satisfy the channel's `LifecycleEndorsement` policy. */
export async function commitDefinition(
  access: SubmitAccess,
  definition: Definition,
): Promise<void> {
  await lifecycle.commitDefinition(networkAccess(access), definition);
}

/** The chaincodes that are committed on a channel. */
export async function listDefinitions(
  access: PeerAccess,
  channelId: string,
): Promise<CommittedDefinition[]> {
  const { chaincodeDefinitions } = await lifecycle.listCommitted(access, channelId);
  return chaincodeDefinitions.map(({ name, version, sequence, initRequired }) => ({
    name,
    version,
    sequence,
    initRequired,
  }));
}
