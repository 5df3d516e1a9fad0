// Brings the peers to the point of serving a contract. A step that an earlier run took is skipped.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchBlock, getChannelInfo, joinChannel, listChannels } from '../admin/peer/channel.js';
import type { Endpoint, PeerAccess } from '../admin/peer/connection.js';
import type { Definition } from '../admin/peer/definition.js';
import {
  approveDefinition,
  checkCommitReadiness,
  commitDefinition,
  installChaincode,
  listCommitted,
  queryInstalled,
} from '../admin/peer/lifecycle.js';
import { loadLocalMsp } from '../msp/local.js';
import { packageIdOf } from '../peer/chaincode/package.js';
import { wholeBlock } from '../wire/block.js';
import { Block } from '../wire/pb/common.js';
import { type Administrator, ensureAnchors, knowsEndorsers } from './acquaintance.js';
import type { Connection, NodeConnection, UserConnection } from './connection.js';
import { type Each, mapEach } from './material.js';
import { PATIENCE_MS } from './nodes.js';
import { type LocalContract, packageFor } from './worker-launcher.js';

const POLL_MS = 50;

/** Resolves once any peer's gateway can have a transaction endorsed and committed. */
export async function provision(
  connection: Connection,
  genesis: Block,
  contract: LocalContract,
): Promise<void> {
  const admins = administratorsOf(connection);
  await Promise.all(admins.map((admin) => ensureJoined(admin, genesis)));
  await catchUp(admins);
  if (admins.length > 1) await ensureAnchors(admins);
  await ensureDeployed(admins, contract);
  for (const admin of admins.length > 1 ? admins : []) {
    const knowsAll = (): Promise<boolean> => knowsEndorsers(admin, contract.name, admins.length);
    await waitUntil(knowsAll, `the peer of ${admin.mspId} does not find the others`);
  }
}

function administratorsOf({ channel, orderer, organizations }: Connection): Each<Administrator> {
  return mapEach(organizations, ({ mspId, admin, peer }) => ({
    mspId,
    signer: loadLocalMsp({ dir: admin.msp, mspId }).signer,
    peer: endpointOf(peer, admin),
    orderer: endpointOf(orderer, admin),
    channelId: channel,
  }));
}

function endpointOf({ address, tlsRootCert }: NodeConnection, user: UserConnection): Endpoint {
  const keyPair = {
    certificate: readFileSync(user.tlsCertificate),
    key: readFileSync(user.tlsKey),
  };
  return {
    address,
    tls: { roots: [readFileSync(tlsRootCert)], keyPair },
    connectTimeoutMs: PATIENCE_MS,
  };
}

async function ensureJoined(admin: Administrator, genesis: Block): Promise<void> {
  if (!(await listChannels(admin)).includes(admin.channelId))
    await joinChannel(admin, Block.encode(genesis));
}

/** Resolves once every peer has the orderer's blocks, which a crash may have kept from it. */
async function catchUp(admins: Each<Administrator>): Promise<void> {
  const [{ signer, orderer, channelId }] = admins;
  const newest = await fetchBlock({ signer, orderer }, { channelId, block: 'newest' });
  const { number } = wholeBlock(newest).header;
  for (const admin of admins) {
    const isLevel = async (): Promise<boolean> =>
      (await getChannelInfo(admin, channelId)).height > number;
    await waitUntil(isLevel, `the peer of ${admin.mspId} is not getting blocks`);
  }
}

async function waitUntil(holds: () => Promise<boolean>, problem: string): Promise<void> {
  const deadline = Date.now() + PATIENCE_MS;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`${problem}: see the log above`);
    await sleep(POLL_MS);
  }
}

async function ensureDeployed(admins: Each<Administrator>, contract: LocalContract): Promise<void> {
  const [first] = admins;
  const { channelId } = first;
  const bytes = await packageFor(contract);
  const packageId = packageIdOf(contract.name, bytes);
  await Promise.all(admins.map((admin) => ensureInstalled(admin, packageId, bytes)));
  const { chaincodeDefinitions } = await listCommitted(first, channelId);
  if (chaincodeDefinitions.some(({ name }) => name === contract.name)) return;

  const definition = { channelId, name: contract.name, version: '1', sequence: 1n };
  await Promise.all(admins.map((admin) => ensureApproved(admin, definition, packageId)));
  if (admins.length > 1) await catchUp(admins);
  await commitDefinition({ ...first, peers: admins.map(({ peer }) => peer) }, definition);
}

async function ensureApproved(
  admin: Administrator,
  definition: Definition,
  packageId: string,
): Promise<void> {
  const { approvals } = await checkCommitReadiness(admin, definition);
  if (!approvals.get(admin.mspId))
    await approveDefinition({ ...admin, peers: [admin.peer] }, definition, packageId);
}

async function ensureInstalled(admin: PeerAccess, id: string, bytes: Buffer): Promise<void> {
  const { installedChaincodes } = await queryInstalled(admin);
  if (!installedChaincodes.some(({ packageId }) => packageId === id))
    await installChaincode(admin, bytes);
}
