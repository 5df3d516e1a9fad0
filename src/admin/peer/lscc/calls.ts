import { EMPTY } from '../../../wire/bytes.js';
import {
  ChaincodeDeploymentSpec,
  type ChaincodeInfo,
  ChaincodeQueryResponse,
} from '../../../wire/pb/lscc.js';
import { CollectionConfigPackage, type Response } from '../../../wire/pb/peer.js';
import type { ProposalRequest } from '../../../wire/proposal.js';
import type { PeerAccess } from '../connection.js';
import { type Collection, collectionConfig } from '../definition.js';
import { askPeer, responseOf } from '../proposal.js';
import { type NetworkAccess, type Submitted, submitTransaction } from '../transaction.js';
import { type ChaincodeRelease, encodePolicy, specOf } from './spec.js';

const NO_CHANNEL = '';

/** An installed release, and the terms on which a channel is to run it. */
export interface Deployment extends ChaincodeRelease {
  readonly channelId: string;
  /** In the policy language. By default, any member of the channel may endorse. */
  readonly policy?: string;
  readonly escc?: string;
  readonly vscc?: string;
  readonly collections?: readonly Collection[] | undefined;
}

/** Takes a package of either kind. The peer builds it before it answers. */
export function installRelease(access: PeerAccess, bytes: Buffer): Promise<Response> {
  return responseOf(
    access,
    call(NO_CHANNEL, 'install', bytes),
    ({ status, message }) => `install failed with status: ${status} - ${message}`,
  );
}

/** Defines a chaincode that the channel does not have, and runs its `Init`. */
export function instantiate(access: NetworkAccess, deployment: Deployment): Promise<Submitted> {
  return deploy('deploy', access, deployment);
}

/** Replaces the whole definition, policy included, and runs the new version's `Init`. */
export function upgrade(access: NetworkAccess, deployment: Deployment): Promise<Submitted> {
  return deploy('upgrade', access, deployment);
}

export function listInstalled(access: PeerAccess): Promise<ChaincodeInfo[]> {
  return list(access, call(NO_CHANNEL, 'getinstalledchaincodes'));
}

export function listInstantiated(access: PeerAccess, channelId: string): Promise<ChaincodeInfo[]> {
  return list(access, call(channelId, 'getchaincodes'));
}

async function deploy(
  functionName: string,
  access: NetworkAccess,
  deployment: Deployment,
): Promise<Submitted> {
  const { channelId, policy, escc, vscc, collections } = deployment;
  const args = [
    channelId,
    ChaincodeDeploymentSpec.encode({ chaincodeSpec: specOf(deployment) }),
    policy ? encodePolicy(policy) : EMPTY,
    escc || 'escc',
    vscc || 'vscc',
  ];
  // Below V1_2, a seventh argument is refused even if it is empty.
  if (collections) {
    args.push(CollectionConfigPackage.encode({ config: collections.map(collectionConfig) }));
  }
  return await submitTransaction(
    access,
    call(channelId, functionName, ...args),
    ({ status, message }) =>
      'could not assemble transaction, err proposal response was not successful, ' +
      `error code ${status}, msg ${message}`,
  );
}

async function list(access: PeerAccess, request: ProposalRequest): Promise<ChaincodeInfo[]> {
  const result = await askPeer(
    access,
    request,
    ({ status, message }) => `bad response: ${status} - ${message}`,
  );
  return ChaincodeQueryResponse.decode(result).chaincodes;
}

function call(channelId: string, ...args: ProposalRequest['args']): ProposalRequest {
  return { channelId, chaincodeName: 'lscc', args };
}
