import { readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fetchBlock } from '../admin/peer/channel.js';
import type { Endpoint } from '../admin/peer/connection.js';
import { ChannelConfig } from '../channel/config.js';
import { loadLocalMsp } from '../msp/local.js';
import { type Orderer, startOrderer } from '../orderer/start.js';
import { type Peer, type PeerHost, startPeer } from '../peer/start.js';
import { Cleanup } from '../runtime/cleanup.js';
import { wholeBlock } from '../wire/block.js';
import type { Block } from '../wire/pb/common.js';
import { ensureDeployed, ensureJoined } from './deploy.js';
import { ensureGenesisBlock } from './genesis.js';
import { ensureMaterial, type Member } from './material.js';
import { devOrdererSettings, devPeerSettings, LOOPBACK, type NodePlan } from './nodes.js';
import { type LocalContract, WorkerLauncher } from './worker-launcher.js';

const CHANNEL_ID = 'mychannel';

export interface DevOptions extends Omit<PeerHost, 'launchers'>, Omit<NodePlan, 'material'> {
  readonly contract: LocalContract;
}

interface NodeConnection {
  readonly address: string;
  readonly tlsRootCert: string;
  readonly operations: string;
}

type UserConnection = Pick<Member, 'mspId' | 'msp' | 'certificate' | 'privateKey'>;

/** What a client needs. Certificates and keys are given as paths. */
export interface Connection {
  readonly channel: string;
  readonly chaincode: string;
  readonly peer: NodeConnection;
  readonly orderer: NodeConnection;
  readonly user: UserConnection;
  readonly admin: UserConnection;
}

export interface DevNetwork {
  readonly connection: Connection;
  /** The same, as JSON. */
  readonly connectionFile: string;
  stop(): Promise<void>;
}

/** Runs an orderer, a peer and a contract in this process, on what `folder` holds from earlier runs. */
export function startDevNetwork(options: DevOptions): Promise<DevNetwork> {
  return Cleanup.onFailure(async (cleanup) => {
    const { folder, contract } = options;
    const plan = { ...options, material: ensureMaterial(join(folder, 'crypto')) };
    const orderer = await startOrderer(devOrdererSettings(plan), options);
    cleanup.defer(() => orderer.stop());
    const genesis = await createChannel(plan, orderer);
    const peer = await startDevPeer(plan, genesis, orderer);
    cleanup.defer(() => peer.stop());

    const connection = connectionOf(plan, orderer, peer);
    await provision(connection, genesis, contract);
    const connectionFile = join(folder, 'connection.json');
    await writeFile(connectionFile, `${JSON.stringify(connection, null, 2)}\n`);
    return { connection, connectionFile, stop: () => cleanup.run() };
  });
}

async function createChannel({ folder, material }: NodePlan, orderer: Orderer): Promise<Block> {
  const plan = { channelId: CHANNEL_ID, material, ordererAddress: orderer.address };
  const genesis = ensureGenesisBlock(join(folder, `${CHANNEL_ID}.block`), plan);
  if (!orderer.channelIds().includes(CHANNEL_ID)) await orderer.join(genesis);
  return genesis;
}

function startDevPeer(
  plan: NodePlan & DevOptions,
  genesis: Block,
  orderer: Orderer,
): Promise<Peer> {
  const { contract, folder, logging, env } = plan;
  const moves = ChannelConfig.fromBlock(genesis)
    .ordererEndpoints.map(({ address }) => ({ from: address, to: orderer.address }))
    .filter(({ from, to }) => from !== to);
  const launcher = new WorkerLauncher(
    contract,
    join(folder, 'contract'),
    logging.logger('contract'),
  );
  return startPeer(devPeerSettings(plan, moves), { logging, env, launchers: [launcher] });
}

function connectionOf(plan: NodePlan & DevOptions, orderer: Orderer, peer: Peer): Connection {
  const { material } = plan;
  const node = ({ address, operationsAddress }: Peer, { tlsRootCert }: Member): NodeConnection => ({
    // The SDKs send the host as the TLS server name, which should not be an IP address.
    address: address.replace(LOOPBACK, 'localhost'),
    tlsRootCert,
    operations: `http://${operationsAddress}`,
  });
  const user = ({ mspId, msp, certificate, privateKey }: Member): UserConnection => ({
    mspId,
    msp,
    certificate,
    privateKey,
  });
  return {
    channel: CHANNEL_ID,
    chaincode: plan.contract.name,
    peer: node(peer, material.peer),
    orderer: node(orderer, material.orderer),
    user: user(material.user),
    admin: user(material.admin),
  };
}

async function provision(
  connection: Connection,
  genesis: Block,
  contract: LocalContract,
): Promise<void> {
  const { mspId, msp: dir } = connection.admin;
  const { signer } = loadLocalMsp({ dir, mspId });
  const [peer, orderer] = [endpointOf(connection.peer), endpointOf(connection.orderer)];
  const admin = { mspId, signer, peer, orderer, channelId: CHANNEL_ID };
  const newest = await fetchBlock({ signer, orderer }, { channelId: CHANNEL_ID, block: 'newest' });
  await ensureJoined(admin, genesis, wholeBlock(newest).header.number + 1n);
  await ensureDeployed(admin, contract);
}

function endpointOf({ address, tlsRootCert }: NodeConnection): Endpoint {
  return { address, tls: { roots: [readFileSync(tlsRootCert)] } };
}
