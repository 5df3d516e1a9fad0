import { afterAll, beforeAll, expect, test } from 'vitest';
import { type LiveNetwork, startLiveNetwork, until } from '../../support/live-network.js';

let net: LiveNetwork;
const ours = { name: 'ours', requiredPeerCount: 1, memberOnlyRead: true };

beforeAll(async () => {
  net = await startLiveNetwork({ peers: [2, 1] });
  const collections = [{ ...ours, policy: "OR('Org1MSP.member')" }];
  const signaturePolicy = "OR('Org1MSP.peer')";
  await net.define('vault', { collections, signaturePolicy }, await net.install('vault'));
  await net.acquainted('vault');
}, 120_000);

afterAll(() => net.stop());

/** Whether DeliverWithPrivateData gives a client of the peer's own organisation the secret. */
async function delivers(peer, startBlock: bigint, client = peer.org.client) {
  const channel = peer.gateway(client).getNetwork(net.channelId);
  const events = await channel.getBlockAndPrivateDataEvents({ startBlock });
  try {
    for await (const event of events) return Buffer.from(event.serializeBinary()).includes('hush');
  } finally {
    events.close();
  }
}

test('a secret reaches its members, and a new member afterwards', async () => {
  const [a0, a1, b0] = net.peers;
  const vault = a0.gateway().getNetwork(net.channelId).getContract('vault');
  const submitted = await vault.submitAsync('stash', {
    arguments: ['ours', 'k'],
    transientData: { secret: 'hush' },
    endorsingOrganizations: ['Org1MSP'],
  });
  const { blockNumber } = await submitted.getStatus();
  expect(await Promise.all([a0, a1, b0].map((peer) => delivers(peer, blockNumber)))).toEqual([
    true,
    true,
    false,
  ]);
  expect(await delivers(a0, blockNumber, b0.org.client)).toBe(false);

  const collections = [{ ...ours, policy: "OR('Org1MSP.member','Org2MSP.member')" }];
  await net.define('vault', { collections, sequence: 2n });
  await until(async () => expect(await delivers(b0, blockNumber, a0.org.client)).toBe(true), 1000);
}, 120_000);
