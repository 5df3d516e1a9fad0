import { connect, createServer, type Socket } from 'node:net';
import type { Network, ProposalOptions } from '@hyperledger/fabric-gateway';
import { gateway } from '@hyperledger/fabric-protos';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { PrivateData } from '../../../src/peer/private-data/private-data.js';
import { listen, splitAddress } from '../../../src/runtime/address.js';
import { Status } from '../../../src/runtime/grpc/status.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { Payload } from '../../../src/wire/pb/common.js';
import { SerializedIdentity } from '../../../src/wire/pb/msp.js';
import { ChaincodeActionPayload, Transaction } from '../../../src/wire/pb/peer.js';
import {
  type LiveNetwork,
  startLiveNetwork,
  until,
  vacantAddress,
} from '../../support/live-network.js';
import { createOrganization } from '../../support/organizations.js';

const containing = (part: string) => expect.stringContaining(part) as string;
const orgs = (...numbers: number[]) => numbers.map((number) => `Org${number}MSP`);
const peersOf = (...numbers: number[]) =>
  orgs(...numbers)
    .map((mspId) => `'${mspId}.peer'`)
    .join();
const SECRET = { transientData: { secret: 'hush-hush' } };

let net: LiveNetwork;
let channel: Network;
/** Org3's peer is known to the others only by the relay's address. */
let relay: Awaited<ReturnType<typeof startRelay>>;

/** Passes connections on, until it is frozen: then it accepts and never answers. */
async function startRelay(target: () => string) {
  const sockets = new Set<Socket>();
  let frozen = false;
  const server = createServer((near) => {
    const far = connect(splitAddress(target()));
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('data', (chunk) => to.write(chunk)).on('error', () => to.destroy());
      from.on('close', () => (sockets.delete(from), to.destroy()));
      if (frozen) from.pause();
    }
  });
  const address = await listen(server, { address: '127.0.0.1:0', setting: 'test' }, silentLogger);
  const freeze = () => {
    frozen = true;
    for (const socket of sockets) socket.pause();
    onTestFinished(() => {
      frozen = false;
      for (const socket of sockets) socket.resume();
    });
  };
  const stop = () => (sockets.forEach((socket) => socket.destroy()), server.close());
  return { address, freeze, stop };
}

const propose = (chaincode: string, [name, ...args]: string[], options?: ProposalOptions) =>
  channel.getContract(chaincode).newProposal(name, { arguments: args, ...options });

async function endorsers(...call: Parameters<typeof propose>) {
  const transaction = await propose(...call).endorse();
  const prepared = gateway.PreparedTransaction.deserializeBinary(transaction.getBytes());
  const { data } = Payload.decode(Buffer.from(prepared.getEnvelope()?.getPayload_asU8() ?? []));
  const [{ payload }] = Transaction.decode(data).actions;
  const { endorsements = [] } = ChaincodeActionPayload.decode(payload).action ?? {};
  const mspIds = endorsements.map(({ endorser }) => SerializedIdentity.decode(endorser).mspid);
  return { transaction, mspIds: mspIds.sort() };
}

/** Commits a call on every peer, and tells who endorsed it. */
async function commit(...call: Parameters<typeof propose>) {
  const { transaction, mspIds } = await endorsers(...call);
  const submitted = await transaction.submit();
  for (const peer of net.peers) {
    const status = peer.gateway(net.peers[0].org.client).newCommit(submitted.getBytes());
    expect(await status.getStatus()).toMatchObject({ successful: true });
  }
  return mspIds;
}

async function proposalsReceivedBy(index: number) {
  const metrics = await (await fetch(`http://${net.peers[index].operations()}/metrics`)).text();
  return Number(/^endorser_proposals_received (\d+)/m.exec(metrics)?.[1]);
}

beforeAll(async () => {
  const vacant = await vacantAddress();
  relay = await startRelay(
    () => (net as LiveNetwork | undefined)?.peers[2].endpoint.address ?? vacant,
  );
  net = await startLiveNetwork({
    peers: [1, 1, 1],
    settings: (mspId) => ({
      metrics: { provider: 'prometheus' },
      peer: mspId === 'Org3MSP' ? { gossip: { externalEndpoint: relay.address } } : {},
    }),
  });
  const everywhere = await net.install('probe');
  const elsewhere = await net.install('far', net.peers.slice(1));
  const members = `OR('Org1MSP.member', 'Org2MSP.member')`;
  const collections = [
    { name: 'pair', policy: members },
    { name: 'own', policy: `OR('Org1MSP.member')` },
  ];
  await Promise.all([
    net.define('any', { signaturePolicy: `OR(${peersOf(1, 2, 3)})`, collections }, everywhere),
    net.define('third', { signaturePolicy: `OR(${peersOf(3)})` }, everywhere),
    net.define('most', { collections }, everywhere),
    net.define('all', { signaturePolicy: `AND(${peersOf(1, 2, 3)})` }, elsewhere),
    net.define('far', { signaturePolicy: `OR(${peersOf(1, 2, 3)})` }, elsewhere),
  ]);
  channel = net.peers[0].gateway().getNetwork(net.channelId);
  await until(() => endorsers('far', ['secret'], { endorsingOrganizations: orgs(2, 3) }), 600);
});
afterAll(() => (relay.stop(), net.stop()));

describe('planning', () => {
  it('asks no more organisations than the policy needs, and its own first', async () => {
    expect(await commit('any', ['put', 'k', 'v'])).toEqual(orgs(1));
    expect(await commit('most', ['put', 'k', 'v'])).toEqual(['Org1MSP', expect.any(String)]);
    expect(await commit('third', ['put', 'k', 'v'])).toEqual(orgs(3));
  });

  it('adds the policy of a chaincode that is called', async () => {
    expect(await commit('far', ['relay', 'most', 'put', 'k', 'v'])).toEqual(orgs(2, 3));
  });

  it("lets a key's own policy decide", async () => {
    await commit('most', ['own', 'deed', 'Org2MSP']);
    expect(await commit('most', ['put', 'deed', 'v'])).toEqual(orgs(2));
  });

  it('uses exactly the organisations that are named', async () => {
    const call = ['put', 'k', 'v'];
    expect(await commit('any', call, { endorsingOrganizations: orgs(2, 3) })).toEqual(orgs(2, 3));
    await expect(commit('any', call, { endorsingOrganizations: orgs(2, 4) })).rejects.toMatchObject(
      {
        code: Status.UNAVAILABLE,
        message: containing('failed to find any endorsing peers for org(s): Org4MSP'),
      },
    );
  });

  it('turns to other organisations for chaincode that its own lacks', async () => {
    expect(await commit('far', ['put', 'k', 'v'])).toHaveLength(1);
    expect(Buffer.from(await propose('far', ['get', 'k']).evaluate()).toString()).toBe('v');
  });

  it('gives the policy and why each peer was ruled out, but not to an outsider', async () => {
    await expect(propose('all', ['put', 'k', 'v']).endorse()).rejects.toMatchObject({
      code: Status.FAILED_PRECONDITION,
      message: expect.stringMatching(
        /no combination of peers.*Org1MSP\.peer.*Org3MSP\.peer.*\(Org1MSP\) is ruled out: chaincode all is not installed/,
      ) as string,
    });
    const outsider = net.peers[0].gateway(createOrganization('Org4MSP').client);
    const call = outsider.getNetwork(net.channelId).getContract('all').submit('put');
    await expect(call).rejects.toThrow(/endorsement policy: access denied: [^(]*$/);
  });
});

describe('transient data', () => {
  it('goes only to the members of a collection that is written', async () => {
    const before = await proposalsReceivedBy(2);
    for (let round = 0; round < 8; round++)
      expect((await endorsers('most', ['stash', 'pair', 'k'], SECRET)).mspIds).toEqual(orgs(1, 2));
    expect(await proposalsReceivedBy(2)).toBe(before);
  });

  it('is not distributed by an evaluation that writes it', async () => {
    const distribute = vi.spyOn(PrivateData.prototype, 'distribute');
    onTestFinished(() => distribute.mockRestore());
    await propose('most', ['stash', 'pair', 'k'], SECRET).evaluate();
    expect(distribute).not.toHaveBeenCalled();
    await propose('most', ['stash', 'pair', 'k'], SECRET).endorse();
    expect(distribute).toHaveBeenCalled();
  });

  it('stays here when the policies need an organisation that may not hold it', async () => {
    await commit('any', ['stash', 'own', 'pledged', 'Org2MSP'], SECRET);
    const before = await Promise.all([1, 2].map(proposalsReceivedBy));
    const refusals = [
      [() => propose('most', ['stash', 'own', 'k'], SECRET).endorse(), 'collection(s): [own]'],
      [() => propose('any', ['stash', 'own', 'pledged'], SECRET).endorse(), 'collection(s): [own]'],
      [() => propose('far', ['secret'], SECRET).endorse(), 'to protect transient data'],
      [() => propose('far', ['secret'], SECRET).evaluate(), 'to protect transient data'],
    ] as const;
    for (const [call, part] of refusals) {
      const refusal = { code: Status.FAILED_PRECONDITION, message: containing(part) };
      await expect(call()).rejects.toMatchObject(refusal);
    }
    expect(await Promise.all([1, 2].map(proposalsReceivedBy))).toEqual(before);
  });
});

describe('endorsers that fail', () => {
  it('each have their say', async () => {
    const call = propose('any', ['fail', 'no'], { endorsingOrganizations: orgs(1, 3) }).endorse();
    await expect(call).rejects.toMatchObject({
      code: Status.ABORTED,
      message: containing('failed to collect enough transaction endorsements'),
      details: expect.arrayContaining([
        {
          address: net.peers[0].endpoint.address,
          mspId: 'Org1MSP',
          message: 'chaincode response 500, no',
        },
      ]) as unknown,
    });
  });

  it('are each tried for an evaluation, if the fault may be theirs', async () => {
    const outsider = net.peers[0].gateway(createOrganization('Org4MSP').client);
    const call = outsider.getNetwork(net.channelId).getContract('far').evaluate('get');
    const message = containing('rpc error: code = Unknown desc = error validating proposal');
    await expect(call).rejects.toMatchObject({
      code: Status.UNAVAILABLE,
      details: [{ message }, { message }],
    });
  });

  it('are told apart by the first key on which they disagree', async () => {
    const difference = containing('(Org1MSP) on the write of key "dice" in most');
    await expect(propose('most', ['unsteady', 'dice']).endorse()).rejects.toMatchObject({
      code: Status.ABORTED,
      message: difference,
      details: [{ message: difference }, { message: difference }],
    });
  });

  it('hold up no request that can do without them', async () => {
    relay.freeze();
    const soon = () => ({ deadline: Date.now() + 20_000 });
    // Each call has an even chance of starting with the peer that is stalled.
    const calls = Array.from({ length: 8 }, () => [
      propose('most', ['put', 'k', 'v']).endorse(soon()),
      propose('far', ['put', 'k', 'v']).endorse(soon()),
      propose('far', ['get', 'k']).evaluate(soon()),
    ]);
    expect(await Promise.all(calls.flat())).toHaveLength(24);
    const needy = propose('third', ['put', 'k', 'v']).endorse({ deadline: Date.now() + 200 });
    await expect(needy).rejects.toMatchObject({ code: Status.DEADLINE_EXCEEDED });
  });

  it('are replaced while they are down, and used again when they are back', async () => {
    const named = { endorsingOrganizations: orgs(2) };
    await net.peers[1].stop();
    expect((await endorsers('most', ['put', 'k', 'v'])).mspIds).toEqual(orgs(1, 3));
    await net.peers[1].start();
    expect((await until(() => endorsers('any', ['get', 'k'], named))).mspIds).toEqual(orgs(2));
  });
});
