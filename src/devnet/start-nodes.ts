// Starts a development network's orderers, gives them its channels, and starts its peers and CAs.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ChannelConfig } from '../channel/config.js';
import { loadLocalMsp } from '../msp/local.js';
import { type Orderer, startOrderer } from '../orderer/start.js';
import { type Peer, type PeerHost, startPeer } from '../peer/start.js';
import { splitAddress } from '../runtime/address.js';
import type { Cleanup } from '../runtime/cleanup.js';
import type { Block } from '../wire/pb/common.js';
import type { PeerLaunchers } from './chaincode.js';
import { newestBlock, settleAll } from './channel.js';
import { nodeConnection, organizationConnection } from './client-files.js';
import {
  type CaConnection,
  endpointOf,
  type NodeConnection,
  type OrganizationConnection,
} from './connection.js';
import { genesisFile, type PeerPlace } from './folder.js';
import { ensureGenesisBlock } from './genesis.js';
import type { Member } from './material.js';
import { devOrdererSettings, devPeerSettings, type Move, type NodePlan } from './nodes.js';
import { type ChannelShape, type Each, mapEach } from './shape.js';

/** The checks of a set-up would otherwise share the thread with the deployment. */
const CHECK_DELAY_MS = 10_000;

export interface Plan extends NodePlan, Pick<PeerHost, 'logging' | 'env'> {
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
  const { channels } = plan.shape;
  const [enlistOrderer, enlistPeer] = [group(cleanup), group(cleanup)];
  const serve = (all: readonly Founding[], orderers: Each<StartedOrderer>): Promise<unknown> =>
    settleAll(all.map((founding) => order(plan, founding, orderers, stopping)));
  const isOld = ({ name }: ChannelShape): boolean =>
    existsSync(join(plan.folder, genesisFile(name)));
  const old = channels.filter(isOld);
  const starting = startOrderers(plan, enlistOrderer);
  // A peer that has a channel pulls at once, and must know where from. Without one it need not wait.
  const resume = async (): Promise<Move[]> => {
    if (old.length === 0) return [];
    const orderers = await starting;
    const foundings = old.map((channel) => found(plan, channel, orderers));
    await serve(foundings, orderers);
    return movesOf(foundings, addressesOf(orderers));
  };
  const [orderers, organizations] = await settleAll([
    starting,
    startOrganizations(plan, resume(), enlistPeer),
  ]);
  const foundings = channels.map((channel) => found(plan, channel, orderers, organizations));
  await serve(
    foundings.filter(({ isNew }) => isNew),
    orderers,
  );
  const nodes = { orderers: mapEach(orderers, (it) => it.connection), organizations };
  return { nodes, foundings };
}

export type Enlist = (node: { stop(): Promise<void> }) => void;

/** Nodes that stop together, so that none is left to warn that another has gone. */
function group(cleanup: Cleanup): Enlist {
  const nodes: Parameters<Enlist>[0][] = [];
  cleanup.defer(() => settleAll(nodes.map((node) => node.stop())));
  return (node) => nodes.push(node);
}

function hostOf({ logging, env }: Plan): PeerHost {
  return { logging, env, checkDelayMs: CHECK_DELAY_MS };
}

function startOrderers(plan: Plan, enlist: Enlist): Promise<Each<StartedOrderer>> {
  return settleAll(
    mapEach(plan.material.orderers, async (member, index) => {
      const node = await startOrderer(devOrdererSettings(plan, member, index), hostOf(plan));
      enlist(node);
      return { node, connection: nodeConnection(node, member, plan.shape.tls) };
    }),
  );
}

function addressesOf(orderers: Each<StartedOrderer>): Each<string> {
  return mapEach(orderers, ({ node }) => node.address);
}

/** Makes the genesis block, or reads it. A peer that is alone on the channel needs no anchor. */
function found(
  plan: Plan,
  channel: ChannelShape,
  orderers: Each<StartedOrderer>,
  organizations: readonly OrganizationConnection[] = [],
): Founding {
  const file = join(plan.folder, genesisFile(channel.name));
  const isNew = !existsSync(file);
  const members = organizations.filter(({ mspId }) => channel.organizations.includes(mspId));
  const anchors = members.flatMap(({ peers }) => peers).length > 1 ? members : [];
  const genesis = ensureGenesisBlock(file, {
    ...plan,
    channel,
    ordererAddresses: addressesOf(orderers),
    anchorPorts: new Map(
      anchors.map(({ mspId, peer }) => [mspId, splitAddress(peer.address).port]),
    ),
  });
  return { channel, isNew, genesis };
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
  for (const { genesis } of foundings) {
    for (const [at, { address }] of ChannelConfig.fromBlock(genesis).ordererEndpoints.entries()) {
      if (!addresses.includes(address)) moves.set(address, addresses[at] ?? addresses[0]);
    }
  }
  return [...moves].map(([from, to]) => ({ from, to }));
}

async function startOrganizations(
  plan: Plan,
  moving: Promise<readonly Move[]>,
  enlist: Enlist,
): Promise<Each<OrganizationConnection>> {
  const [organizations, cas] = await settleAll([
    moving.then((moves) => startPeers(plan, moves, enlist)),
    startCas(plan, enlist),
  ]);
  return mapEach(organizations, (it, at) => ({ ...it, ...(cas[at] && { caServer: cas[at] }) }));
}

async function startCas(plan: Plan, enlist: Enlist): Promise<readonly CaConnection[]> {
  if (!plan.shape.ca) return [];
  const { startDevCa } = await import('./ca/start.js');
  return settleAll(
    plan.material.organizations.map((owner, index) => startDevCa(plan, owner, index, enlist)),
  );
}

/** A peer that is added later needs its organisation's private data before it can reach any anchor. */
function startPeers(
  plan: Plan,
  moves: readonly Move[],
  enlist: Enlist,
): Promise<Each<OrganizationConnection>> {
  const { launchers, material, shape, folder } = plan;
  const start = async (member: Member, place: PeerPlace, bootstrap: string[]): Promise<Peer> => {
    const settings = devPeerSettings(plan, member, place, { moves, bootstrap });
    const host = { ...hostOf(plan), launchers: launchers.of(member.mspId, place.index) };
    const peer = await startPeer(settings, host);
    enlist(peer);
    return peer;
  };
  return settleAll(
    mapEach(material.organizations, async (owner, organization) => {
      const first = await start(owner.peer, { organization, index: 0 }, []);
      const peers = mapEach(owner.peers, async (member, index) => {
        const peer = index ? await start(member, { organization, index }, [first.address]) : first;
        return nodeConnection(peer, member, shape.tls);
      });
      return organizationConnection(owner, await settleAll(peers), folder);
    }),
  );
}
