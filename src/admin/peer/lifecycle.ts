import { EMPTY } from '../../wire/bytes.js';
import {
  ApproveChaincodeDefinitionForMyOrgArgs,
  CheckCommitReadinessArgs,
  CheckCommitReadinessResult,
  CommitChaincodeDefinitionArgs,
  GetInstalledChaincodePackageArgs,
  GetInstalledChaincodePackageResult,
  InstallChaincodeArgs,
  InstallChaincodeResult,
  QueryApprovedChaincodeDefinitionArgs,
  QueryApprovedChaincodeDefinitionResult,
  QueryApprovedChaincodeDefinitionsResult,
  QueryChaincodeDefinitionArgs,
  QueryChaincodeDefinitionResult,
  QueryChaincodeDefinitionsResult,
  QueryInstalledChaincodesResult,
} from '../../wire/pb/lifecycle.js';
import type { ProposalRequest } from '../../wire/proposal.js';
import type { PeerAccess } from './connection.js';
import { type Definition, definitionArgs } from './definition.js';
import { askPeer, type RefusalWording } from './proposal.js';
import { type NetworkAccess, type Submitted, submitTransaction } from './transaction.js';

const NO_CHANNEL = '';

export async function installChaincode(
  access: PeerAccess,
  chaincodeInstallPackage: Buffer,
): Promise<InstallChaincodeResult> {
  const args = InstallChaincodeArgs.encode({ chaincodeInstallPackage });
  const request = call(NO_CHANNEL, 'InstallChaincode', args);
  return InstallChaincodeResult.decode(await askPeer(access, request, failed('chaincode install')));
}

export async function queryInstalled(access: PeerAccess): Promise<QueryInstalledChaincodesResult> {
  const request = call(NO_CHANNEL, 'QueryInstalledChaincodes');
  return QueryInstalledChaincodesResult.decode(await askPeer(access, request, failed('query')));
}

export async function getInstalledPackage(access: PeerAccess, packageId: string): Promise<Buffer> {
  const args = GetInstalledChaincodePackageArgs.encode({ packageId });
  const request = call(NO_CHANNEL, 'GetInstalledChaincodePackage', args);
  const result = await askPeer(access, request, failed('proposal'));
  return GetInstalledChaincodePackageResult.decode(result).chaincodeInstallPackage;
}

/** Without a `packageId`, the signer's organisation agrees to the definition but will not run it. */
export async function approveDefinition(
  access: NetworkAccess,
  definition: Definition,
  packageId?: string,
): Promise<Submitted> {
  const source = packageId ? { localPackage: { packageId } } : { unavailable: {} };
  const args = ApproveChaincodeDefinitionForMyOrgArgs.encode({
    ...definitionArgs(definition),
    source,
  });
  const request = call(definition.channelId, 'ApproveChaincodeDefinitionForMyOrg', args);
  return submitTransaction(access, request, failed('proposal'));
}

/** Without a `sequence`, the organisation's latest approval. */
export async function queryApproved(
  access: PeerAccess,
  { channelId, name, sequence }: { channelId: string; name: string; sequence?: bigint },
): Promise<QueryApprovedChaincodeDefinitionResult> {
  const args = QueryApprovedChaincodeDefinitionArgs.encode({ name, sequence });
  const request = call(channelId, 'QueryApprovedChaincodeDefinition', args);
  return QueryApprovedChaincodeDefinitionResult.decode(
    await askPeer(access, request, failed('query')),
  );
}

export async function listApproved(
  access: PeerAccess,
  channelId: string,
): Promise<QueryApprovedChaincodeDefinitionsResult> {
  const request = call(channelId, 'QueryApprovedChaincodeDefinitions');
  return QueryApprovedChaincodeDefinitionsResult.decode(
    await askPeer(access, request, failed('query')),
  );
}

export async function checkCommitReadiness(
  access: PeerAccess,
  definition: Definition,
): Promise<CheckCommitReadinessResult> {
  const args = CheckCommitReadinessArgs.encode(definitionArgs(definition));
  const request = call(definition.channelId, 'CheckCommitReadiness', args);
  return CheckCommitReadinessResult.decode(await askPeer(access, request, failed('query')));
}

export async function commitDefinition(
  access: NetworkAccess,
  definition: Definition,
): Promise<Submitted> {
  const args = CommitChaincodeDefinitionArgs.encode(definitionArgs(definition));
  const request = call(definition.channelId, 'CommitChaincodeDefinition', args);
  return submitTransaction(access, request, failed('proposal'));
}

export async function queryCommitted(
  access: PeerAccess,
  { channelId, name }: { channelId: string; name: string },
): Promise<QueryChaincodeDefinitionResult> {
  const request = call(
    channelId,
    'QueryChaincodeDefinition',
    QueryChaincodeDefinitionArgs.encode({ name }),
  );
  return QueryChaincodeDefinitionResult.decode(await askPeer(access, request, failed('query')));
}

export async function listCommitted(
  access: PeerAccess,
  channelId: string,
): Promise<QueryChaincodeDefinitionsResult> {
  const request = call(channelId, 'QueryChaincodeDefinitions');
  return QueryChaincodeDefinitionsResult.decode(await askPeer(access, request, failed('query')));
}

function call(channelId: string, functionName: string, args: Buffer = EMPTY): ProposalRequest {
  return { channelId, chaincodeName: '_lifecycle', args: [functionName, args] };
}

function failed(subject: string): RefusalWording {
  return ({ status, message }) => `${subject} failed with status: ${status} - ${message}`;
}
