// Installs and defines chaincode. A step that an earlier run took is skipped.
import type { Commit } from '../admin/peer/commit-watch.js';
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

export interface DeployOptions {
  readonly logger: Logger;
  /** Whether the peers are known to have nothing of the chaincode, so that none need be asked. */
  readonly isFirst: boolean;
}

interface Job extends DeployOptions {
  readonly chaincode: Chaincode;
  readonly packageId: string;
}

/** Resolves once the chaincode is committed on each of the channels, at every peer. */
export async function deploy(
  chaincode: Chaincode,
  channels: readonly DevChannel[],
  options: DeployOptions,
): Promise<void> {
  const job = { ...options, chaincode, packageId: packageIdOf(chaincode.name, chaincode.package) };
  const peers = new Map(channels.flatMap((it) => it.peers).map((it) => [it.peer.address, it]));
  try {
    await settleAll([...peers.values()].map((access) => install(access, job)));
    await settleAll(channels.map((channel) => define(channel, job)));
  } catch (cause) {
    throw new Error(`cannot deploy ${chaincode.name}: ${messageOf(cause)}`, { cause });
  }
}

async function install(access: PeerAccess, { chaincode, packageId, isFirst }: Job): Promise<void> {
  const installed = isFirst ? [] : (await queryInstalled(access)).installedChaincodes;
  if (!installed.some((it) => it.packageId === packageId))
    await installChaincode(access, chaincode.package);
}

async function define(channel: DevChannel, job: Job): Promise<void> {
  const { admins, id } = channel;
  const definition = job.isFirst
    ? definitionOf(job.chaincode, id, 1n)
    : await nextDefinition(channel, job);
  if (!definition) return;
  const blocks = await settleAll(admins.map((admin) => approve(admin, definition, job)));
  // Each peer has its own organisation's approval, and so all of them if they share a block.
  if (blocks.includes(undefined) || new Set(blocks).size > 1) await channel.catchUp();
  const peers = channel.peers.map(({ peer }) => peer);
  await commitDefinition({ ...admins[0], peers, commitTimeoutMs: PATIENCE_MS }, definition);
  channel.sequences.set(definition.name, definition.sequence);
}

/** Undefined if the one that is committed should stay. */
async function nextDefinition(
  { admins, id, sequences }: DevChannel,
  { chaincode, packageId, logger }: Job,
): Promise<Definition | undefined> {
  const { chaincodeDefinitions } = await listCommitted(admins[0], id);
  const committed = chaincodeDefinitions.find(({ name }) => name === chaincode.name);
  if (!committed) return definitionOf(chaincode, id, 1n);
  const { name, version, sequence } = committed;
  if (version !== versionAt(sequence)) {
    logger.warn(`Leaving ${name} on ${id} at version ${version}, which was defined with "peer"`);
    sequences.delete(name);
    return undefined;
  }
  const current = definitionOf(chaincode, id, sequence);
  if (hasTerms(committed, current)) {
    const packages = await settleAll(admins.map((admin) => approvedPackage(admin, current)));
    if (packages.every((it) => it === packageId)) {
      sequences.set(name, sequence);
      return undefined;
    }
  }
  return definitionOf(chaincode, id, sequence + 1n);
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

/** Resolves to the block that holds the approval, unless an earlier attempt gave it. */
async function approve(
  admin: Administrator,
  definition: Definition,
  { packageId, isFirst }: Job,
): Promise<bigint | undefined> {
  const agrees =
    !isFirst && (await checkCommitReadiness(admin, definition)).approvals.get(admin.mspId);
  if (agrees && (await approvedPackage(admin, definition)) === packageId) return undefined;
  let block: bigint | undefined;
  const onCommit = ({ blockNumber }: Commit): void => void (block = blockNumber);
  // All its peers endorse, so that each has the approval's private part without asking around.
  await approveDefinition(
    { ...admin, commitTimeoutMs: PATIENCE_MS, onCommit },
    definition,
    packageId,
  );
  return block;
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
