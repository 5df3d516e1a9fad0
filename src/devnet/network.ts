import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ChannelConfig } from '../channel/config.js';
import { type Orderer, startOrderer } from '../orderer/start.js';
import { type Peer, type PeerHost, startPeer } from '../peer/start.js';
import { Cleanup } from '../runtime/cleanup.js';
import type { Block } from '../wire/pb/common.js';
import {
  type Connection,
  nodeConnection,
  type OrganizationConnection,
  organizationConnection,
} from './connection.js';
import { provision } from './deploy.js';
import { ensureGenesisBlock } from './genesis.js';
import { type Each, ensureMaterial, type Organization } from './material.js';
import { devOrdererSettings, devPeerSettings, folderOf, type NodePlan } from './nodes.js';
import { type LocalContract, WorkerLauncher } from './worker-launcher.js';

const CHANNEL_ID = 'mychannel';

export interface DevOptions extends Omit<PeerHost, 'launchers'>, Omit<NodePlan, 'material'> {
  readonly contract: LocalContract;
  /** How many organisations there are: by default as many as `folder` has, or else one. */
  readonly orgs?: number | undefined;
}

export interface DevNetwork {
  readonly connection: Connection;
  /** The same, as JSON. */
  readonly connectionFile: string;
  stop(): Promise<void>;
}

type DevPlan = NodePlan & DevOptions;

/** Runs an orderer, peers and a contract in this process, on what `folder` holds from earlier runs. */
export function startDevNetwork(options: DevOptions): Promise<DevNetwork> {
  return Cleanup.onFailure(async (cleanup) => {
    const { folder, contract, orgs } = options;
    const plan = { ...options, material: ensureMaterial(join(folder, 'crypto'), orgs) };
    const orderer = await startOrderer(devOrdererSettings(plan), options);
    cleanup.defer(() => orderer.stop());
    const genesis = await createChannel(plan, orderer);
    const organizations = await startPeers(plan, genesis, orderer, cleanup);

    const connection = {
      channel: CHANNEL_ID,
      chaincode: contract.name,
      orderer: nodeConnection(orderer, plan.material.orderer),
      ...organizations[0],
      organizations,
    };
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

async function startPeers(
  plan: DevPlan,
  genesis: Block,
  orderer: Orderer,
  cleanup: Cleanup,
): Promise<Each<OrganizationConnection>> {
  const moves = ChannelConfig.fromBlock(genesis)
    .ordererEndpoints.map(({ address }) => ({ from: address, to: orderer.address }))
    .filter(({ from, to }) => from !== to);
  const peers: Peer[] = [];
  // Together, so that none is left to warn that another has gone.
  cleanup.defer(() => Promise.all(peers.map((peer) => peer.stop())));
  const start = async (
    organization: Organization,
    index: number,
  ): Promise<OrganizationConnection> => {
    const settings = devPeerSettings(plan, organization.peer, index, moves);
    const peer = await startPeer(settings, hostOf(plan, organization.peer.mspId, index));
    peers.push(peer);
    return organizationConnection(peer, organization);
  };
  const [first, ...rest] = plan.material.organizations;
  const started: [OrganizationConnection] = [await start(first, 0)];
  for (const organization of rest) started.push(await start(organization, started.length));
  return started;
}

function hostOf(
  { contract, folder, logging, env }: DevPlan,
  mspId: string,
  index: number,
): PeerHost {
  const scratch = join(folder, folderOf('contract', index));
  const launcher = new WorkerLauncher(contract, mspId, scratch, logging.logger('contract'));
  return { logging, env, launchers: [launcher] };
}
