import { describe, expect, test, vi } from 'vitest';
import {
  privateDataForClient,
  privateDataForPeer,
} from '../../../src/peer/private-data/disclosure.js';
import { PvtDataPayload } from '../../../src/wire/pb/gossip.js';
import { TxPvtReadWriteSet } from '../../../src/wire/pb/rwset.js';
import { tx } from '../../support/committing-peer.js';
import { neighbour } from '../../support/neighbours.js';
import { ordererOrg, org1, org2 } from '../../support/orderer.js';
import { collection, privatePeer, secret } from '../../support/private-peers.js';

const BOTH = ['Org1MSP', 'Org2MSP'];
const both = collection('both', BOTH);
const ours = collection('ours', ['Org1MSP']);
const theirs = collection('theirs', ['Org2MSP']);
const FORGED = secret('both', 'forged').rwset;
const IMPATIENT = { pullRetryThreshold: 1 };

const pushOf = ({ txId, namespace, collection, rwset }, more = {}) => ({
  privateData: {
    payload: { txId, namespace, collectionName: collection, privateRwset: rwset, ...more },
  },
});

async function pull(peer, from, { txId, namespace, collection }, blockSeq: bigint) {
  const digests = [{ txId, namespace, collection, blockSeq }];
  const { nonce, privateRes } = await peer.hear(from, { nonce: 7n, privateReq: { digests } });
  expect(nonce).toBe(7n);
  return privateRes.elements.flatMap(({ payload }) => payload);
}

describe('the push at endorsement', () => {
  test("goes to members only, with the collection's definition", async () => {
    const peer = await privatePeer([{ ...ours, requiredPeerCount: 1, maximumPeerCount: 3 }]);
    const [member, outsider] = [peer.meet(org1, 'a1'), peer.meet(org2, 'b0')];
    const data = secret('ours');
    await peer.endorse(data);
    const collectionConfigs = { config: [{ staticCollectionConfig: { name: 'ours' } }] };
    expect(member.pushed).toMatchObject([{ privateRwset: data.rwset, collectionConfigs }]);
    expect(outsider.pushed).toEqual([]);
  });

  test('reaches maxPeerCount peers, and each organisation before any second peer', async () => {
    const peer = await privatePeer([{ ...both, maximumPeerCount: 2 }]);
    const colleagues = ['a1', 'a2', 'a3'].map((name) => peer.meet(org1, name));
    const foreign = peer.meet(org2, 'b0');
    for (let round = 0; round < 5; round++) await peer.endorse(secret('both'));
    expect(foreign.pushed).toHaveLength(5);
    expect(colleagues.flatMap(({ pushed }) => pushed)).toHaveLength(5);
  });

  test('fails without requiredPeerCount acknowledgements, and tries a spare first', async () => {
    const peer = await privatePeer([{ ...both, requiredPeerCount: 1, maximumPeerCount: 1 }]);
    await expect(peer.endorse(secret('both'))).rejects.toThrow(
      'at least 1 peers, but know of only 0 eligible peers',
    );
    peer.meet(org2, 'b0').refusal = 'disk full';
    await expect(peer.endorse(secret('both'))).rejects.toThrow(
      '0 of the 1 required peers stored it: b0:7051: disk full',
    );
    const spare = peer.meet(org2, 'b1');
    for (let round = 0; round < 5; round++) await peer.endorse(secret('both'));
    expect(spare.pushed).toHaveLength(5);
  });

  test("follows the settings for the peer's own implicit collection, and no other", async () => {
    const implicitCollectionDisseminationPolicy = { requiredPeerCount: 2, maxPeerCount: 2 };
    const peer = await privatePeer([], { implicitCollectionDisseminationPolicy });
    const met = [peer.meet(org2, 'b0'), peer.meet(org1, 'a1')];
    await expect(peer.endorse(secret('_implicit_org_Org1MSP'))).rejects.toThrow('at least 2');
    met.push(peer.meet(org1, 'a2'));
    await peer.endorse(secret('_implicit_org_Org1MSP'));
    await peer.endorse(secret('_implicit_org_Org2MSP'));
    expect(met.map(({ pushed }) => pushed.length)).toEqual([0, 1, 1]);
  });
});

describe('a push from another peer', () => {
  const sender = neighbour(org2, 'b0');

  test('is committed only if it matches its hash', async () => {
    const peer = await privatePeer([both], IMPATIENT);
    const [honest, forged] = [secret('both'), secret('both')];
    expect(await peer.hear(sender, pushOf(honest))).toBeUndefined();
    await peer.hear(sender, pushOf({ ...honest, rwset: FORGED }));
    await peer.hear(sender, pushOf({ ...forged, rwset: FORGED }));
    await peer.commit(honest.envelope, forged.envelope);
    expect(await peer.held(2n)).toEqual([honest.rwset]);
    await peer.commit(tx());
    expect(await peer.channel.transient.find(honest)).toBeUndefined();
  });

  test('is refused for a foreign collection, or from outside the channel', async () => {
    const peer = await privatePeer([both, theirs]);
    const data = secret('theirs');
    expect(await peer.hear(sender, pushOf(data))).toContain('Org1MSP is not a member');
    expect(await peer.channel.transient.find(data)).toBeUndefined();
    const stranger = neighbour(ordererOrg, 'stranger');
    expect(await peer.hear(stranger, pushOf(secret('both')))).toContain('may not read channel');
    expect(await peer.hear(sender, { privateData: {} })).toContain('no private writes');
  });

  test('may rest on a definition still to come here, which opens it to nobody', async () => {
    const peer = await privatePeer([]);
    const data = secret('both');
    const collectionConfigs = { config: [{ staticCollectionConfig: both }] };
    const at = (privateSimHeight) => pushOf(data, { collectionConfigs, privateSimHeight });
    expect(await peer.hear(sender, at(2n))).toContain('not a member');
    expect(await peer.hear(sender, at(3n))).toBeUndefined();
    expect(await pull(peer, sender, data, 3n)).toEqual([]);
  });

  test('is not passed on by a definition older than the one that it was endorsed under', async () => {
    const peer = await privatePeer([both]);
    const [colleague, removed] = [neighbour(org1, 'a1'), sender];
    const data = secret('both');
    await peer.hear(colleague, pushOf(data, { privateSimHeight: 3n }));
    expect(await pull(peer, removed, data, 3n)).toEqual([]);
    await peer.redefine([collection('both', ['Org1MSP'])]);
    expect(await pull(peer, removed, data, 3n)).toEqual([]);
    expect(await pull(peer, colleague, data, 3n)).toEqual([data.rwset]);
  });

  test("is refused past an organisation's limit for one transaction", async () => {
    const peer = await privatePeer([both]);
    const data = secret('both');
    const versions = Array.from({ length: 129 }, (_, at) => ({ ...data, rwset: Buffer.of(at) }));
    const answers = await Promise.all(versions.map((it) => peer.hear(sender, pushOf(it))));
    expect(answers.filter(Boolean)).toEqual([expect.stringContaining('128 private write sets')]);
    expect(await peer.hear(neighbour(org1, 'a1'), pushOf(data))).toBeUndefined();
  });
});

describe('the pull at commit', () => {
  test('asks members only, and keeps asking until one has the data', async () => {
    const peer = await privatePeer([ours], { reconciliationEnabled: false });
    const [member, outsider] = [peer.meet(org1, 'a1'), peer.meet(org2, 'b0')];
    const data = secret('ours');
    const committed = peer.commit(data.envelope);
    await peer.eventually(() => expect(member.asked.length).toBeGreaterThan(1));
    member.offers = [data.rwset];
    await committed;
    expect(await peer.held(2n)).toEqual([data.rwset]);
    expect(member.asked[0]).toMatchObject({ txId: data.txId, blockSeq: 2n, seqInBlock: 0n });
    expect(outsider.asked).toEqual([]);
  });

  test('takes nothing that does not match its hash', async () => {
    const peer = await privatePeer([both], { reconciliationEnabled: false });
    const data = secret('both');
    peer.meet(org2, 'liar').offers = [FORGED];
    await peer.commit(data.envelope);
    expect(await peer.held(2n)).toEqual([]);
    peer.meet(org2, 'honest').offers = [data.rwset];
    await peer.commit(secret('both').envelope);
    expect(await peer.held(3n)).toEqual([data.rwset]);
  });

  test('does not wait for an invalid transaction, or for data about to expire', async () => {
    const patient = { pullRetryThreshold: 3_600_000, reconciliationEnabled: false };
    const peer = await privatePeer([both, collection('brief', BOTH, { blockToLive: 2n })], patient);
    const member = peer.meet(org2, 'b0');
    const invalid = secret('both', 'hush', { endorsers: [] });
    expect(await peer.commit(invalid.envelope, secret('brief').envelope)).toEqual([
      'ENDORSEMENT_POLICY_FAILURE',
      'VALID',
    ]);
    expect(member.asked).toHaveLength(2);
  });

  test('is given up, with its block, when the peer stops', async () => {
    const peer = await privatePeer([both]);
    const member = peer.meet(org2, 'b0');
    peer.send(secret('both').envelope);
    await peer.eventually(() => expect(member.asked).not.toEqual([]));
    await peer.channels.stop();
    expect(peer.channel.ledger.height).toBe(2n);
    peer.channels.requireHealthy();
  });

  test('is spared by data attached to the block, if that matches its hash', async () => {
    const peer = await privatePeer([both, theirs], IMPATIENT);
    const all = [secret('both'), { ...secret('both'), rwset: FORGED }, secret('theirs')];
    const attached = all.map(({ namespace, collection: collectionName, rwset }, at) => {
      const nsPvtRwset = [{ namespace, collectionPvtRwset: [{ collectionName, rwset }] }];
      const payload = TxPvtReadWriteSet.encode({ nsPvtRwset });
      return PvtDataPayload.encode({ txSeqInBlock: BigInt(at), payload });
    });
    const envelopes = all.map(({ envelope }) => envelope);
    await peer.codesOf(peer.sendWith([Buffer.of(0xff), ...attached], envelopes));
    expect(await peer.channel.ledger.getPrivateData(2n)).toMatchObject([{ txIndex: 0 }]);
  });
});

describe('private data is handed out', () => {
  const [member, outsider] = [neighbour(org1, 'a1'), neighbour(org2, 'b0')];
  const asClient = ({ client }, signer = client) => {
    const data = Buffer.from('request');
    return { identity: client.serialized, data, signature: signer.sign(data) };
  };
  async function holding(collections, ...names: string[]) {
    const peer = await privatePeer(collections);
    const all = names.map((name) => secret(name));
    for (const data of all) await peer.endorse(data);
    const commit = () => peer.commit(...all.map(({ envelope }) => envelope));
    return { peer, data: all[0], commit };
  }

  test('by pull to members only, before its block and after', async () => {
    const { peer, data, commit } = await holding([ours], 'ours');
    for (const step of [() => undefined, commit]) {
      await step();
      expect(await pull(peer, member, data, 2n)).toEqual([data.rwset]);
      expect(await pull(peer, outsider, data, 2n)).toEqual([]);
    }
  });

  test('without reading uncommitted writes for a peer that may not have them', async () => {
    const { peer, data } = await holding([ours], 'ours');
    const read = vi.spyOn(peer.channel.transient, 'findAll');
    expect(await pull(peer, outsider, data, 2n)).toEqual([]);
    expect(read).not.toHaveBeenCalled();
  });

  test('from several blocks, each read once in whatever order they are asked for', async () => {
    const { peer, data, commit } = await holding([ours], 'ours', 'ours');
    await commit();
    await peer.commit(tx());
    const read = vi.spyOn(peer.channel.ledger, 'getPrivateData');
    const at = (blockSeq, seqInBlock) => ({ ...data, blockSeq, seqInBlock });
    const digests = [at(2n, 0n), at(3n, 0n), at(2n, 1n)];
    const { privateRes } = await peer.hear(member, { privateReq: { digests } });
    expect(privateRes.elements).toHaveLength(2);
    expect(read).toHaveBeenCalledTimes(2);
  });

  test('by state transfer to members only', async () => {
    const { peer, commit } = await holding([ours, both], 'ours', 'both');
    await commit();
    const positions = async ({ identity }) =>
      (await privateDataForPeer(peer.channel, 2n, identity)).map(
        (bytes) => PvtDataPayload.decode(bytes).txSeqInBlock,
      );
    expect([await positions(member), await positions(outsider)]).toEqual([[0n, 1n], [1n]]);
  });

  test('to a new member from the start, and to a former one up to its removal', async () => {
    const { peer, data, commit } = await holding([ours], 'ours');
    await commit();
    await peer.redefine([collection('ours', BOTH)]);
    expect(await pull(peer, outsider, data, 2n)).toEqual([data.rwset]);
    const [during, after] = [secret('ours'), secret('ours')];
    await peer.endorse(during);
    await peer.commit(during.envelope);
    await peer.redefine([ours]);
    await peer.endorse(after);
    await peer.commit(after.envelope);
    expect([
      await pull(peer, outsider, data, 2n),
      await pull(peer, outsider, during, 4n),
      await pull(peer, outsider, after, 6n),
    ]).toEqual([[], [during.rwset], []]);
  });

  test('to clients by memberOnlyRead, and from an implicit collection to its owner', async () => {
    const open = collection('open', ['Org1MSP'], { memberOnlyRead: false });
    const { peer, commit } = await holding([ours, open], 'ours', 'open', '_implicit_org_Org1MSP');
    await commit();
    const positions = async (request) => [
      ...(await privateDataForClient(peer.channel, 2n, request)).keys(),
    ];
    expect(await positions(asClient(org1))).toEqual([0n, 1n, 2n]);
    expect(await positions(asClient(org2))).toEqual([1n]);
    expect(await positions(asClient(org1, org2.client))).toEqual([1n]);
  });
});

describe('reconciliation', () => {
  test('fetches what a block went without, but no forgery', async () => {
    const peer = await privatePeer([ours], IMPATIENT);
    const data = secret('ours');
    await peer.commit(data.envelope);
    const [liar, outsider] = [peer.meet(org1, 'liar'), peer.meet(org2, 'b0')];
    liar.offers = [FORGED];
    await peer.eventually(() => expect(liar.asked.length).toBeGreaterThan(1));
    expect(await peer.held(2n)).toEqual([]);
    peer.meet(org1, 'honest').offers = [data.rwset];
    await peer.eventually(async () => expect(await peer.held(2n)).toEqual([data.rwset]));
    expect(await peer.channel.ledger.listMissingCollections()).toEqual([]);
    expect(outsider.asked).toEqual([]);
  });

  test('gives the ledger one offer to check for each set, however many a peer makes', async () => {
    const peer = await privatePeer([ours], IMPATIENT);
    await peer.commit(secret('ours').envelope);
    const check = vi.spyOn(peer.channel.ledger, 'commitOldPrivateData');
    peer.meet(org1, 'flood').offers = Array(1000).fill(FORGED);
    await peer.eventually(() => expect(check).toHaveBeenCalled());
    expect(check.mock.calls[0][0].length).toBe(1);
  });

  test('fetches earlier data once the organisation becomes a member', async () => {
    const peer = await privatePeer([theirs]);
    const [holder, data] = [peer.meet(org2, 'b0'), secret('theirs')];
    holder.offers = [data.rwset];
    await peer.commit(data.envelope);
    expect(holder.asked).toEqual([]);
    await peer.redefine([collection('theirs', BOTH)]);
    await peer.eventually(async () => expect(await peer.held(2n)).toEqual([data.rwset]));
  });
});

describe('the transient store', () => {
  test('drops what was never ordered after transientstoreMaxBlockRetention', async () => {
    const peer = await privatePeer([both], { transientstoreMaxBlockRetention: 3 });
    const [old, recent] = [secret('both'), secret('both')];
    await peer.endorse(old);
    await peer.commit(tx());
    await peer.endorse(recent);
    while (peer.channel.ledger.height <= 6n) await peer.commit(tx());
    const { transient } = peer.channel;
    await peer.eventually(async () => expect(await transient.find(old)).toBeUndefined());
    expect(await transient.find(recent)).toEqual(recent.rwset);
  });

  test('drops a purged key, once a transaction in flight has had time to commit', async () => {
    const peer = await privatePeer([both, ours]);
    const [orphan, inFlight, other] = [secret('both'), secret('both'), secret('ours')];
    const purge = secret('both', '', { isPurge: true });
    for (const data of [orphan, inFlight, other, purge]) await peer.endorse(data);
    await peer.commit(purge.envelope);
    await peer.commit(inFlight.envelope);
    expect(await peer.held(3n)).toEqual([inFlight.rwset]);
    const { transient } = peer.channel;
    await transient.forgetPurged(Date.now() + 3_600_000);
    expect(await transient.find(orphan)).toBeUndefined();
    expect(await transient.find(other)).toEqual(other.rwset);
  });
});
