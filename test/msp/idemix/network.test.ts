import { X509Certificate } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { discoverConfig } from '../../../src/admin/discover.js';
import { fetchBlock } from '../../../src/admin/peer/channel.js';
import { partyOf } from '../../../src/console/views/values.js';
import { BusyError } from '../../../src/crypto/errors.js';
import { idemixHere } from '../../../src/crypto/threads/idemix.js';
import { TaskPool } from '../../../src/crypto/threads/task-pool.js';
import { inlineVerifier, pooledVerifier } from '../../../src/crypto/verifier.js';
import { authenticate } from '../../../src/peer/commit/authenticate.js';
import { openTransaction } from '../../../src/peer/commit/open.js';
import { claimedIdentity } from '../../../src/peer/commit/unmet-policy.js';
import { Invalid } from '../../../src/peer/commit/verdict.js';
import { ChannelConfig } from '../../../src/channel/config.js';
import { GrpcClient } from '../../../src/runtime/grpc/client.js';
import { Status } from '../../../src/runtime/grpc/status.js';
import { validationCodes } from '../../../src/wire/block.js';
import { Envelope } from '../../../src/wire/pb/common.js';
import { GatewayService } from '../../../src/wire/pb/gateway.js';
import { MSPConfig } from '../../../src/wire/pb/msp.js';
import { TxValidationCode } from '../../../src/wire/pb/peer.js';
import * as probes from '../../access/probes.js';
import { computeUpdate, groupAt, setValue, signUpdate } from '../../support/channel.js';
import { ANON, idemixConfig, idemixOrganization, idemixSigners } from '../../support/idemix.js';
import { type LiveNetwork, startLiveNetwork } from '../../support/live-network.js';
import { craftTransaction, impostor } from '../../support/transactions.js';

const { member, admin, borrower, spoiled } = idemixSigners();
const forger = impostor(member, admin);
const BORROWED = 'was not made for the pseudonym that signs';

let network: LiveNetwork;
let clients: Record<'peer' | 'orderer', GrpcClient>;
let txId: string;

const ordererEndpoint = () => {
  const { keyPair } = network.peers[0].endpoint.tls;
  const roots = [network.ordererOrg.tlsCa.certPem];
  return { address: network.orderer.address, tls: { keyPair, roots } };
};
const probe = (it: probes.Probe, tls?: object) => (signer) =>
  it({ ...network, txId, clients: { get: () => clients } } as never, { signer, tls } as never);
const atPeer = (signer) => ({ signer, peer: network.peers[0].endpoint });
const block = (access, number: bigint) =>
  fetchBlock(access, { channelId: network.channelId, block: number });

/** Whether any proof or signature was checked on the thread that the nodes of this test share. */
function watchEventLoop() {
  const tasks = Object.getPrototypeOf(idemixHere());
  const spies = [vi.spyOn(tasks, 'checkProof'), vi.spyOn(tasks, 'checkSignature')];
  return () => spies.flatMap((it) => it.mock.calls).length;
}

beforeAll(async () => {
  network = await startLiveNetwork({ peers: [1, 0], guests: [idemixOrganization()] });
  const [peer, orderer] = [network.peers[0].endpoint, ordererEndpoint()];
  clients = { peer: new GrpcClient(peer), orderer: new GrpcClient(orderer) };
  return () => Object.values(clients).forEach((it) => it.close());
});
afterAll(() => network.stop());

const DOORS = {
  endorser: probe(probes.propose('qscc', ({ channelId }) => ['GetChainInfo', channelId])),
  evaluate: probe(probes.gatewayProposal(GatewayService.evaluate)),
  commitStatus: probe(probes.commitStatus),
  chaincodeEvents: probe(probes.chaincodeEvents),
  discovery: (signer) => discoverConfig(atPeer(signer), network.channelId),
  "a peer's Deliver": (signer) => block(atPeer(signer), 0n),
  "an orderer's Deliver": (signer) => block({ signer, orderer: ordererEndpoint() }, 0n),
  broadcast: probe(probes.broadcast()),
};

describe('an anonymous client', () => {
  test('has its transaction committed, and is shown by role and unit', async () => {
    const stalls = watchEventLoop();
    const { envelope, txId: id } = probes.transactionOf(
      network as never,
      { signer: member } as never,
    );
    txId = id;
    await probe(probes.broadcast(envelope))(member);
    const codes = validationCodes(await block(atPeer(member), 1n));
    expect([...codes]).toEqual([TxValidationCode.VALID]);
    expect(stalls()).toBe(0);
    const party = { mspId: ANON, name: 'anonymous member (OU "sales")' };
    expect(partyOf(member.serialized)).toEqual(party);
    expect(claimedIdentity(member.serialized)).toEqual(party);
  });

  test.each(Object.entries(DOORS))('passes %s only with its own proof', async (_, enter) => {
    const stalls = watchEventLoop();
    await enter(member);
    for (const signer of [spoiled, forger, borrower]) {
      await expect(enter(signer)).rejects.toThrow(
        /denied|FORBIDDEN|Failed evaluating|failed to evaluate/,
      );
    }
    expect(stalls()).toBe(0);
  });

  test.each(['endorser', 'commitStatus', 'broadcast'])('is told by %s why not', async (door) => {
    await expect(DOORS[door](borrower)).rejects.toThrow(BORROWED);
  });

  test('is told to try again when too many wait, while the holder of a certificate is served', async () => {
    vi.spyOn(TaskPool.prototype, 'run').mockRejectedValue(new BusyError('try again'));
    for (const enter of Object.values(DOORS)) {
      const refusal = await enter(admin).then(
        () => 'admitted',
        (it) => it,
      );
      const codes = `${Status[refusal.code ?? refusal.cause?.code]} ${refusal.message}`;
      expect(codes).toMatch(/UNAVAILABLE|Unavailable/);
      await enter(network.orgs[0].client);
    }
  });

  test('cannot gossip', async () => {
    const { raw } = new X509Certificate(network.peers[0].endpoint.tls.keyPair.certificate);
    const greet = probe(probes.handshake, { certificate: { raw } });
    await greet(network.orgs[1].peer);
    await expect(greet(member)).rejects.toThrow();
  });

  test("changes its organisation as an admin, but not with an admin's published proof", async () => {
    const stalls = watchEventLoop();
    const laterEpoch = MSPConfig.encode(idemixConfig({ epoch: 1n }));
    const update = computeUpdate(network.config, (root) =>
      setValue(groupAt(root, 'Application', ANON), 'MSP', laterEpoch),
    );
    const send = (...approvers) =>
      probe(probes.broadcast(signUpdate(update, [member, ...approvers])))(member);
    await expect(send(borrower)).rejects.toThrow(BORROWED);
    await expect(send(...Array(64).fill({ ...admin, sign: () => Buffer.of(1) }))).rejects.toThrow(
      'more than 64',
    );
    await send(admin);
    const reader = atPeer(network.orgs[0].client);
    await vi.waitUntil(
      async () =>
        (await fetchBlock(reader, { channelId: network.channelId, block: 'config' })).header
          .number > 0n,
      { timeout: 60_000 },
    );
    await DOORS.commitStatus(member);
    expect(stalls()).toBe(0);
  });
});

test('an orderer refuses a borrowed proof as an endorsement, and a row of Idemix ones', async () => {
  const { client, peer } = network.orgs[0];
  const send = (...endorsers) => {
    const envelope = Envelope.decode(craftTransaction({ client, endorsers }));
    return probe(probes.broadcast(envelope))(client);
  };
  const unsigned = { ...member, sign: () => Buffer.of(1) };
  await expect(send(peer, borrower)).rejects.toThrow(BORROWED);
  await expect(send(...Array(65).fill(unsigned))).rejects.toThrow('more than 64');
  await send(peer, member);
});

test('a block is judged as in Fabric, on other threads or without them', async () => {
  const { peer, client } = network.orgs[0];
  const transactions = [
    ...[member, borrower, spoiled, forger].map((it) => ({ client: it, endorsers: [peer] })),
    { client, endorsers: [forger, member, borrower, admin, peer] },
  ].map((it) => openTransaction(craftTransaction(it)).signed);
  const judge = async (verifier) => {
    const contents = await authenticate(
      transactions,
      ChannelConfig.fromBlock(network.genesis),
      verifier,
    );
    return contents.map((it) =>
      it instanceof Invalid
        ? TxValidationCode[it.code]
        : it.endorsers.identities.map(({ name }) => name),
    );
  };
  const bad = 'BAD_CREATOR_SIGNATURE';
  const endorsers = ['anonymous member (OU "sales")', 'anonymous admin (OU "board")', peer.name];
  const expected = [[peer.name], [peer.name], bad, bad, endorsers];

  const [pool, stalls] = [pooledVerifier(1), watchEventLoop()];
  expect(await judge(pool).finally(() => pool.stop())).toEqual(expected);
  expect(stalls()).toBe(0);
  await expect(judge(pool)).rejects.toThrow('have been stopped');
  expect(await judge(inlineVerifier())).toEqual(expected);
  expect(stalls()).toBeGreaterThan(0);
});
