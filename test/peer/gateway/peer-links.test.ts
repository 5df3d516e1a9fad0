import { expect, it, onTestFinished, vi } from 'vitest';
import type { ChannelConfig } from '../../../src/channel/config.js';
import type { PeerChannel } from '../../../src/peer/channel.js';
import { PeerLinks } from '../../../src/peer/gateway/peer-links.js';
import type { ChannelPeer } from '../../../src/peer/gossip/channel/members.js';
import { GrpcServer } from '../../../src/runtime/grpc/server.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { EndorserService, SignedProposal } from '../../../src/wire/pb/peer.js';
import { createChannel } from '../../support/channel.js';
import { createOrganization } from '../../support/organizations.js';

const [org1, org2] = [createOrganization('Org1MSP'), createOrganization('Org2MSP')];
const { config } = createChannel({ orgs: [org1, org2] });

/** An endorser of Org2 that answers with the address of the connection that it was called on. */
async function setUp() {
  const { certPem: certificate, keyPem: key } = org2.tls();
  const server = new GrpcServer({
    address: '127.0.0.1:0',
    setting: 'test',
    tls: { keyPair: { certificate, key }, clientAuthRequired: false, clientRoots: [] },
    logger: silentLogger,
  });
  server.unary(EndorserService.processProposal, (_, { remoteAddress }) =>
    Promise.resolve({ payload: Buffer.from(remoteAddress) }),
  );
  const peer = { id: 'p', mspId: 'Org2MSP', endpoint: await server.listen() } as ChannelPeer;
  const others = [peer];
  const channels = { list: () => [{ id: 'c', config } as PeerChannel] };
  const links = new PeerLinks({ tls: {} }, channels, () => ({
    self: () => peer,
    others: () => others,
  }));
  onTestFinished(() => (vi.useRealTimers(), links.close(), server.stop()));
  const connection = async (under: ChannelConfig = config, to = peer) =>
    (await links.propose(to, under, SignedProposal.create(), {})).payload.toString();
  return { peer, others, connection };
}

it('keeps a connection for as long as the peer is a member', async () => {
  const { others, connection } = await setUp();
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const first = await connection();
  vi.advanceTimersByTime(10_000);
  expect(await connection(createChannel({ orgs: [org2] }).config)).toBe(first);
  others.pop();
  vi.advanceTimersByTime(10_000);
  expect(await connection()).not.toBe(first);
});

it("trusts only the current TLS CAs of the peer's own organisation", async () => {
  const { peer, connection } = await setUp();
  await connection();
  await expect(connection(config, { ...peer, mspId: 'Org1MSP' })).rejects.toThrow('TLS handshake');
  const renewed = createChannel({ orgs: [org1, createOrganization('Org2MSP')] }).config;
  await expect(connection(renewed)).rejects.toThrow('TLS handshake');
});
