import { connect as dial, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { expect, it, onTestFinished, vi } from 'vitest';
import { listen, splitAddress } from '../../../../src/runtime/address.js';
import { silentLogger } from '../../../../src/runtime/logging/logger.js';
import {
  type LiveNetwork,
  type LivePeer,
  startLiveNetwork,
} from '../../../support/live-network.js';
import { connect, transaction } from '../../../support/orderer.js';
import { inProject, launch } from '../../../support/processes.js';

const PATIENTLY = { timeout: 60_000, interval: 100 };
const metrics = { provider: 'prometheus' } as const;

async function metric(peer: LivePeer, name: string) {
  const text = await (await fetch(`http://${peer.operations()}/metrics`)).text();
  return Number(new RegExp(`^${name}\\{.*\\} (\\d+)$`, 'm').exec(text)?.[1]);
}

async function untilLevel(peers: LivePeer[], height: number) {
  const heights = () => Promise.all(peers.map((peer) => metric(peer, 'gossip_state_height')));
  await vi.waitFor(async () => expect(await heights()).toEqual(peers.map(() => height)), PATIENTLY);
  const tips = await Promise.all(peers.map((peer) => blockOf(peer, height - 1)));
  expect(new Set(tips).size).toBe(1);
}

/** With its flags and commit hash. */
async function blockOf(peer: LivePeer, number: number) {
  const network = peer.gateway().getNetwork('mychannel');
  const events = await network.getBlockEvents({ startBlock: BigInt(number) });
  const { value } = await events[Symbol.asyncIterator]().next();
  events.close();
  return Buffer.from(value.serializeBinary()).toString('hex');
}

/** Orders one block for each of `count` transactions. */
function ordering({ orderer, ordererOrg, peers: [{ org, endpoint }] }: LiveNetwork) {
  const roots = [ordererOrg.tlsCa.certPem];
  const { broadcast } = connect(orderer.address, { ...endpoint.tls, roots });
  return async (count: number) => {
    // Larger than the preferred size of a block, so that each is cut at once and alone.
    const texts = Array.from({ length: count }, (_, at) => String(at).padEnd(2048));
    await broadcast(...texts.map((text) => transaction(text, org.client)));
  };
}

/** A way to `target` that hangs up on everybody until it is opened. */
async function gateTo(target: string) {
  const server = createServer((socket) => {
    if (!gate.isOpen) socket.destroy();
    else pipeline(socket, dial(splitAddress(target)), socket, () => undefined);
  });
  const address = await listen(server, { address: '127.0.0.1:0', setting: 'test' }, silentLogger);
  onTestFinished(() => void server.close());
  const gate = { isOpen: false, address };
  return gate;
}

/** Starts `peer` again in a process of its own. */
async function startApart(peer: LivePeer, settings) {
  await peer.stop();
  const values = JSON.stringify(peer.valuesAt(peer.endpoint.address, settings));
  const child = launch(process.execPath, [
    inProject('test/support/live-peer.js'),
    values,
    peer.home,
  ]);
  const [, address] = await child.waitFor(/operations at (\S+)\n/);
  return { ...peer, operations: () => address, kill: child.kill };
}

async function smallBlockNetwork(peers: number[]) {
  const orderer = { batchSize: { preferredMaxBytes: 1024 } };
  const network = await startLiveNetwork({ peers, orderer, settings: { metrics } });
  onTestFinished(() => network.stop());
  return { ...network, order: ordering(network) };
}

it('brings four peers level through the one that reaches an orderer, and again after it is killed', async () => {
  const { peers: started, orderer, order } = await smallBlockNetwork([4]);
  const gates = await Promise.all(started.map(() => gateTo(orderer.address)));
  const election = { leaderAliveThreshold: 600, leaderElectionDuration: 200 };
  const settings = gates.map(({ address }) => {
    const deliveryclient = {
      blockGossipEnabled: true,
      reconnectTotalTimeThreshold: 150,
      addressOverrides: [{ from: orderer.address, to: address }],
    };
    return { peer: { deliveryclient, gossip: { useLeaderElection: true, election } } };
  });
  const survivors = started.slice(0, 3);
  for (const [at, peer] of survivors.entries()) await peer.start(settings[at]);
  const victim = await startApart(started[3], settings[3]);
  const peers = [...survivors, victim];
  const leaders = (among: LivePeer[]) =>
    Promise.all(among.map((peer) => metric(peer, 'gossip_leader_election_leader')));

  gates[3].isOpen = true;
  await order(8);
  await untilLevel(peers, 9);
  await vi.waitFor(async () => expect(await leaders(peers)).toEqual([0, 0, 0, 1]), PATIENTLY);

  expect(await victim.kill('SIGKILL')).toMatchObject({ signal: 'SIGKILL' });
  gates[1].isOpen = true;
  await order(8);
  await untilLevel(survivors, 17);
  await vi.waitFor(async () => expect(await leaders(survivors)).toEqual([0, 1, 0]), PATIENTLY);
}, 180_000);

it('catches a late follower up by state transfer from another organisation', async () => {
  const { peers, order } = await smallBlockNetwork([1, 1]);
  await peers[1].stop();
  await order(30);
  await peers[1].start({ peer: { gossip: { orgLeader: false, state: { enabled: true } } } });
  await untilLevel(peers, 31);
}, 120_000);
