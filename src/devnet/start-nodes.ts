// Starts a development network's orderers, gives them its channels, and starts its peers.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ChannelConfig } from '../channel/config.js';
import { loadLocalMsp } from '../msp/local.js';
import { type Orderer, startOrderer } from '../orderer/start.js';
import { type PeerHost, startPeer } from '../peer/start.js';
import type { Cleanup } from '../runtime/cleanup.js';
import type { Block } from '../wire/pb/common.js';
import type { PeerLaunchers } from './chaincode.js';
import { newestBlock, settleAll } from './channel.js';
import { nodeConnection, organizationConnection } from './client-files.js';
import { endpointOf, type NodeConnection, type OrganizationConnection } from './connection.js';
import { genesisFile } from './folder.js';
import { ensureGenesisBlock } from './genesis.js';
import { devOrdererSettings, devPeerSettings, type Move, type NodePlan } from './nodes.js';
import { type ChannelShape, type Each, mapEach } from './shape.js';

export interface Plan extends NodePlan, Omit<PeerHost, 'launchers'> {
  readonly launchers: PeerLaunchers;
}

export interface Nodes {
  readonly orderers: Each<NodeConnection>;
  readonly organizations: Each<OrganizationConnection>;
}

interface Founding {
  readonly channel: ChannelShape;
  readonly genesis: Block;
  /** Whether this run made the block, so that no peer can have joined. */
  readonly isNew: boolean;
}

interface StartedOrderer {
  readonly node: Orderer;
  readonly connection: NodeConnection;
}

/** Resolves once the orderers serve every channel, and the peers listen. */
export async function startNodes(
  plan: Plan,
  cleanup: Cleanup,
  stopping: AbortSignal,
): Promise<{ nodes: Nodes; foundings: readonly Founding[] }> {
  const orderers = await startOrderers(plan, group(cleanup));
  const addresses = mapEach(orderers, ({ node }) => node.address);
  const foundings = plan.shape.channels.map((channel) => found(plan, channel, addresses));
  const ordering = settleAll(foundings.map((it) => order(plan, it, orderers, stopping)));
  // A peer that has the channel already would be turned away by an orderer with no leader.
  if (foundings.some(({ isNew }) => !isNew)) await ordering;
  const peers = startPeers(plan, movesOf(foundings, addresses), group(cleanup));
  const [organizations] = await settleAll([peers, ordering]);
  const nodes = { orderers: mapEach(orderers, (it) => it.connection), organizations };
  return { nodes, foundings };
}

type Enlist = (node: { stop(): Promise<void> }) => void;

/** Nodes that stop together, so that none is left to warn that another has gone. */
function group(cleanup: Cleanup): Enlist {
  const nodes: Parameters<Enlist>[0][] = [];
  cleanup.defer(() => settleAll(nodes.map((node) => node.stop())));
  return (node) => nodes.push(node);
}

function startOrderers(plan: Plan, enlist: Enlist): Promise<Each<StartedOrderer>> {
  return settleAll(
    mapEach(plan.material.orderers, async (member, index) => {
      const node = await startOrderer(devOrdererSettings(plan, member, index), plan);
      enlist(node);
      return { node, connection: nodeConnection(node, member, plan.shape.tls) };
    }),
  );
}

function found(plan: Plan, channel: ChannelShape, ordererAddresses: readonly string[]): Founding {
  const file = join(plan.folder, genesisFile(channel.name));
  const isNew = !existsSync(file);
  return {
    channel,
    isNew,
    genesis: ensureGenesisBlock(file, { ...plan, channel, ordererAddresses }),
  };
}

/** Resolves once each orderer would take the channel's transactions. */
async function order(
  { shape, material }: Plan,
  { channel: { name }, genesis }: Founding,
  orderers: Each<StartedOrderer>,
  stopping: AbortSignal,
): Promise<void> {
  const absent = orderers.filter(({ node }) => !node.channelIds().includes(name));
  await settleAll(absent.map(({ node }) => node.join(genesis)));
  if (shape.consensus === 'solo') return;
  const { orderer: reader } = material;
  const { signer } = loadLocalMsp({ dir: reader.msp, mspId: reader.mspId });
  for (const { connection } of orderers) {
    await newestBlock({ signer, orderer: endpointOf(connection, reader) }, name, stopping);
  }
}

/** Every orderer serves every channel, so it does no harm if two channels mean different ones. */
function movesOf(foundings: readonly Founding[], addresses: Each<string>): Move[] {
  const moves = new Map<string, string>();
  for (const { genesis } of foundings.filter(({ isNew }) => !isNew)) {
    for (const [at, { address }] of ChannelConfig.fromBlock(genesis).ordererEndpoints.entries()) {
      if (!addresses.includes(address)) moves.set(address, addresses[at] ?? addresses[0]);
    }
  }
  return [...moves].map(([from, to]) => ({ from, to }));
}

function startPeers(
  plan: Plan,
  moves: readonly Move[],
  enlist: Enlist,
): Promise<Each<OrganizationConnection>> {
  const { logging, env, launchers, material, shape, folder } = plan;
  return settleAll(
    mapEach(material.organizations, async (owner, organization) => {
      const peers = mapEach(owner.peers, async (member, index) => {
        const settings = devPeerSettings(plan, member, { organization, index }, moves);
        const host = { logging, env, launchers: launchers.of(member.mspId, index) };
        const peer = await startPeer(settings, host);
        enlist(peer);
        return nodeConnection(peer, member, shape.tls);
      });
      return organizationConnection(owner, await settleAll(peers), folder);
    }),
  );
}
