// Installs and defines chaincode. A step that an earlier run took is skipped.
import type { PeerAccess } from '../admin/peer/connection.js';
import { type Definition, definitionArgs } from '../admin/peer/definition.js';
import {
  approveDefinition,
  checkCommitReadiness,
  commitDefinition,
  installChaincode,
  listCommitted,
  queryApproved,
  queryInstalled,
} from '../admin/peer/lifecycle.js';
import { ProposalRefusedError } from '../admin/peer/proposal.js';
import { packageIdOf } from '../peer/chaincode/package.js';
import type { Logger } from '../runtime/logging/logger.js';
import { EMPTY } from '../wire/bytes.js';
import type { Init } from '../wire/codec.js';
import { messageOf } from '../wire/errors.js';
import type { QueryChaincodeDefinitionsResultChaincodeDefinition as Committed } from '../wire/pb/lifecycle.js';
import { CollectionConfigPackage } from '../wire/pb/peer.js';
import { type Chaincode, policyOf } from './chaincode.js';
import { type Administrator, type DevChannel, settleAll } from './channel.js';
import { PATIENCE_MS } from './connection.js';

export type { Chaincode };

/** Resolves once the chaincode is committed on each of the channels, at every peer. */
export async function deploy(
  chaincode: Chaincode,
  channels: readonly DevChannel[],
  logger: Logger,
): Promise<void> {
  const packageId = packageIdOf(chaincode.name, chaincode.package);
  const peers = new Map(channels.flatMap((it) => it.peers).map((it) => [it.peer.address, it]));
  try {
    await settleAll([...peers.values()].map((it) => install(it, packageId, chaincode.package)));
    await settleAll(channels.map((channel) => define(channel, chaincode, packageId, logger)));
  } catch (cause) {
    throw new Error(`cannot deploy ${chaincode.name}: ${messageOf(cause)}`, { cause });
  }
}

async function install(access: PeerAccess, id: string, bytes: Buffer): Promise<void> {
  const { installedChaincodes } = await queryInstalled(access);
  if (!installedChaincodes.some(({ packageId }) => packageId === id))
    await installChaincode(access, bytes);
}

async function define(
  channel: DevChannel,
  chaincode: Chaincode,
  packageId: string,
  logger: Logger,
): Promise<void> {
  const { admins, id } = channel;
  const { chaincodeDefinitions } = await listCommitted(admins[0], id);
  const committed = chaincodeDefinitions.find(({ name }) => name === chaincode.name);
  if (committed && committed.version !== versionAt(committed.sequence)) {
    const { name, version } = committed;
    logger.warn(`Leaving ${name} on ${id} at version ${version}, which someone else defined`);
    return;
  }
  const sequence = (committed?.sequence ?? 0n) + 1n;
  const definition = definitionOf(chaincode, id, sequence);
  if (committed && hasTerms(committed, definition)) {
    const current = { ...definition, sequence: committed.sequence };
    const packages = await settleAll(admins.map((admin) => approvedPackage(admin, current)));
    if (packages.every((it) => it === packageId)) return;
  }
  await settleAll(admins.map((admin) => approve(admin, definition, packageId)));
  if (channel.peers.length > 1) await channel.catchUp();
  const peers = channel.peers.map(({ peer }) => peer);
  await commitDefinition({ ...admins[0], peers, commitTimeoutMs: PATIENCE_MS }, definition);
}

/** It tells a definition made here from one that was made with the `peer` command. */
function versionAt(sequence: bigint): string {
  return sequence === 1n ? '1' : `dev.${sequence}`;
}

function definitionOf(chaincode: Chaincode, channelId: string, sequence: bigint): Definition {
  const { name, collections } = chaincode;
  const version = versionAt(sequence);
  return { channelId, name, version, sequence, collections, ...policyOf(chaincode) };
}

function hasTerms(committed: Committed, definition: Definition): boolean {
  const { validationParameter = EMPTY, collections } = definitionArgs(definition);
  const encoded = (it: Init<CollectionConfigPackage> = {}): Buffer =>
    CollectionConfigPackage.encode(it);
  return (
    committed.validationParameter.equals(validationParameter) &&
    encoded(committed.collections).equals(encoded(collections))
  );
}

async function approve(
  admin: Administrator,
  definition: Definition,
  packageId: string,
): Promise<void> {
  const { approvals } = await checkCommitReadiness(admin, definition);
  if (approvals.get(admin.mspId) && (await approvedPackage(admin, definition)) === packageId)
    return;
  // All its peers endorse, so that each has the approval's private part without asking around.
  await approveDefinition({ ...admin, commitTimeoutMs: PATIENCE_MS }, definition, packageId);
}

async function approvedPackage(
  admin: Administrator,
  definition: Definition,
): Promise<string | undefined> {
  try {
    return (await queryApproved(admin, definition)).source?.localPackage?.packageId;
  } catch (error) {
    if (error instanceof ProposalRefusedError) return undefined;
    throw error;
  }
}
