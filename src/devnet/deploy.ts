// Brings a peer to the point of serving a contract. Each step is skipped if an earlier run took it.
import { setTimeout as sleep } from 'node:timers/promises';
import { getChannelInfo, joinChannel, listChannels } from '../admin/peer/channel.js';
import type { Endpoint, PeerAccess } from '../admin/peer/connection.js';
import {
  approveDefinition,
  checkCommitReadiness,
  commitDefinition,
  installChaincode,
  listCommitted,
  queryInstalled,
} from '../admin/peer/lifecycle.js';
import { packageIdOf } from '../peer/chaincode/package.js';
import { Block } from '../wire/pb/common.js';
import { type LocalContract, packageFor } from './worker-launcher.js';

const CATCH_UP_POLL_MS = 20;
const CATCH_UP_TIMEOUT_MS = 60_000;

export interface Administrator extends PeerAccess {
  readonly mspId: string;
  readonly orderer: Endpoint;
  readonly channelId: string;
}

/** Resolves once the peer has the blocks that the orderer had, which a crash may have kept from it. */
export async function ensureJoined(
  admin: Administrator,
  genesis: Block,
  height: bigint,
): Promise<void> {
  const { channelId } = admin;
  if (!(await listChannels(admin)).includes(channelId))
    await joinChannel(admin, Block.encode(genesis));
  const deadline = Date.now() + CATCH_UP_TIMEOUT_MS;
  while ((await getChannelInfo(admin, channelId)).height < height) {
    if (Date.now() > deadline) throw new Error('the peer is not getting blocks: see the log above');
    await sleep(CATCH_UP_POLL_MS);
  }
}

export async function ensureDeployed(admin: Administrator, contract: LocalContract): Promise<void> {
  const { channelId, mspId, signer, peer, orderer } = admin;
  const packageId = await ensureInstalled(admin, contract);
  const { chaincodeDefinitions } = await listCommitted(admin, channelId);
  if (chaincodeDefinitions.some(({ name }) => name === contract.name)) return;

  const network = { signer, peers: [peer], orderer };
  const definition = { channelId, name: contract.name, version: '1', sequence: 1n };
  const { approvals } = await checkCommitReadiness(admin, definition);
  if (!approvals.get(mspId)) await approveDefinition(network, definition, packageId);
  await commitDefinition(network, definition);
}

async function ensureInstalled(admin: PeerAccess, contract: LocalContract): Promise<string> {
  const bytes = await packageFor(contract);
  const id = packageIdOf(contract.name, bytes);
  const { installedChaincodes } = await queryInstalled(admin);
  if (!installedChaincodes.some(({ packageId }) => packageId === id))
    await installChaincode(admin, bytes);
  return id;
}
