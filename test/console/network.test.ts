import { afterAll, beforeAll, expect, test } from 'vitest';
import { dialOrdering } from '../../src/admin/peer/ordering.js';
import { routes } from '../../src/console/api.js';
import { startConsole } from '../../src/console/start.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { sha256 } from '../../src/wire/bytes.js';
import { Envelope } from '../../src/wire/pb/common.js';
import { startLiveNetwork, until } from '../support/live-network.js';
import { createOrganization } from '../support/organizations.js';
import { craftTransaction } from '../support/transactions.js';
import { clientOf } from './client.js';

const CHANNEL = 'mychannel';
const HOSTILE = '<img src=x onerror=alert(1)>\n\nevent: problem\ndata: {}\n\n\u202e';
const consoles = [];
let network, client;

const accessOf = ({ org, endpoint }) => ({ signer: org.client, peer: endpoint });
async function open(more = {}) {
  const access = accessOf(network.peers[0]);
  const running = await startConsole({ access, port: 0, logger: silentLogger, ...more });
  consoles.push(running);
  return { ...clientOf(running), stop: running.stop };
}
const invoke = (name, args, more = {}) => {
  const call = { mode: 'submit', chaincode: 'assets', function: name, args, ...more };
  return client.post(routes.invoke(CHANNEL), call);
};
async function committed(name, args, more = {}) {
  const { body } = await invoke(name, args, more);
  expect(body).toMatchObject({ commit: { code: 'VALID' } });
  return client.get(routes.transaction(CHANNEL, body.commit.id));
}
const ownSet = ({ namespaces }) => namespaces.items.find((it) => it.namespace === 'assets');
const height = async () => (await client.get(routes.overview())).channels[0].height;

beforeAll(async () => {
  network = await startLiveNetwork();
  const signaturePolicy = "OR('Org1MSP.peer', 'Org2MSP.peer')";
  const collections = [{ name: 'secrets', policy: "OR('Org1MSP.member')", blockToLive: 9n }];
  await network.define('assets', { signaturePolicy, collections }, await network.install('assets'));
  await network.acquainted('assets');
  client = await open({
    invokers: new Map(network.peers.map((it) => [it.org.mspId, accessOf(it)])),
  });
}, 60_000);

afterAll(async () => {
  for (const running of consoles) await running.stop();
  await network.stop();
});

test('tells who reads, and which channels', async () => {
  expect(await client.get(routes.overview())).toMatchObject({
    identity: { mspId: 'Org1MSP', certificate: { units: ['client'] } },
    channels: [{ name: CHANNEL, height: 4 }],
    invokers: ['Org1MSP', 'Org2MSP'],
  });
});

test('lists blocks that chain by their hashes', async () => {
  const { blocks, next } = await client.get(routes.blocks(CHANNEL, 2));
  expect(blocks).toMatchObject([
    { number: 1, isConfig: false, transactions: { items: [{ chaincode: '_lifecycle' }] } },
    { number: 0, isConfig: true, invalid: 0, transactions: { items: [{ type: 'CONFIG' }] } },
  ]);
  expect(next).toBeUndefined();
  expect(await client.get(routes.block(CHANNEL, 1))).toMatchObject({
    previousHash: blocks[1].hash,
    signers: [{ mspId: 'OrdererMSP' }],
  });
});

test('decodes a call: arguments, writes, endorsers, events and key policies', async () => {
  const written = await committed('put', ['car', HOSTILE]);
  expect(written).toMatchObject({
    function: 'put',
    creator: { mspId: 'Org1MSP' },
    args: { items: [{ data: 'car' }, { data: HOSTILE }] },
    response: { status: 200, payload: { data: HOSTILE } },
    endorsers: { items: [{ certificate: { units: ['peer'] } }] },
  });
  expect(written.problem).toBeUndefined();
  expect(ownSet(written).writes.items).toMatchObject([{ value: { data: HOSTILE } }]);
  expect(ownSet(await committed('append', ['car'])).reads.items).toMatchObject([
    { key: { data: 'car' }, version: { block: String(written.block), index: '0' } },
  ]);
  expect((await committed('emit', [HOSTILE])).event.name).toBe(HOSTILE);
  const [{ policy }] = ownSet(await committed('own', ['deed', 'Org1MSP'])).policies.items;
  expect(policy).toContain("'Org1MSP.peer'");
});

test('shows private data only as hashes, and finds it by its whole key', async () => {
  const detail = await committed('stash', ['secrets', 'pin'], { transient: { secret: 'hush!' } });
  const [keyHash, valueHash] = ['pin', 'hush!'].map((it) => sha256(it).toString('hex'));
  expect(ownSet(detail).collections.items[0].writes.items).toEqual([{ keyHash, valueHash }]);
  expect(JSON.stringify(detail)).not.toContain('hush!');
  expect((await client.get(routes.search(CHANNEL, 'pin'))).keys).toMatchObject([
    { collection: 'secrets', access: 'write', transaction: { id: detail.id } },
  ]);
});

test('explains a conflict, and tells a duplicate from its original', async () => {
  const gateway = network.peers[0].gateway();
  const contract = gateway.getNetwork(CHANNEL).getContract('assets');
  const endorse = () => contract.newProposal('append', { arguments: ['hot'] }).endorse();
  const [winner, loser] = [await endorse(), await endorse()];
  for (const it of [winner, loser]) await (await it.submit()).getStatus();
  expect(await client.get(routes.transaction(CHANNEL, loser.getTransactionId()))).toMatchObject({
    code: 'MVCC_READ_CONFLICT',
    explanation: expect.stringContaining('hot'),
    related: [winner.getTransactionId()],
  });
  const block = await height();
  await winner.submit();
  expect(await until(() => client.get(routes.transactionAt(CHANNEL, block, 0)))).toMatchObject({
    id: winner.getTransactionId(),
    code: 'DUPLICATE_TXID',
    explanation: expect.stringContaining('is invalid: DUPLICATE_TXID'),
  });
  const { buckets } = await client.get(routes.throughput(CHANNEL));
  expect(buckets.reduce((sum, { invalid }) => sum + invalid, 0)).toBe(2);
});

test('explains a transaction whose header has no ID', async () => {
  const [peer] = network.peers;
  const spoil = { channelHeader: { txId: '' } };
  const envelope = craftTransaction({ client: peer.org.client, endorsers: [], spoil });
  const block = await height();
  const orderer = await dialOrdering(network.through(peer).orderer, CHANNEL, accessOf(peer));
  await orderer.send(Envelope.decode(envelope)).finally(() => orderer.close());
  expect(await until(() => client.get(routes.transactionAt(CHANNEL, block, 0)))).toMatchObject({
    id: '',
    explanation: expect.stringContaining('ID is not the hash of its nonce and creator'),
  });
});

test('searches by block number and hash, transaction ID and part of a key', async () => {
  const { id, block } = await committed('put', ['red-bicycle', 'Ada']);
  const find = (text) => client.get(routes.search(CHANNEL, text));
  const { hash } = (await find(String(block))).block;
  expect((await find(hash)).block.number).toBe(block);
  expect((await find(` ${id.toUpperCase()} `)).transaction.id).toBe(id);
  expect(await find('bicycle')).toMatchObject({
    keys: [{ namespace: 'assets', key: { data: 'red-bicycle' }, value: { data: 'Ada' } }],
    searched: { from: 0, to: block },
  });
  for (const text of ['99999', 'f'.repeat(64)])
    expect(await find(text)).toEqual({
      keys: [],
      searched: { from: 0, to: block },
      truncated: false,
    });
});

test('what does not exist is a 404', async () => {
  const paths = [
    routes.block(CHANNEL, 99_999),
    routes.transactionAt(CHANNEL, 1, 1),
    routes.transaction(CHANNEL, 'none'),
    routes.blocks('other'),
  ];
  for (const path of paths) expect((await client.call(path)).status).toBe(404);
});

test('describes definitions and the configuration', async () => {
  expect(await client.get(routes.chaincodes(CHANNEL))).toMatchObject([
    {
      name: 'assets',
      sequence: '1',
      policy: "OR('Org1MSP.peer', 'Org2MSP.peer')",
      approvals: [{ mspId: 'Org1MSP', approved: true }, { approved: true }],
      collections: [{ name: 'secrets', members: "OR('Org1MSP.member')", blocksToLive: '9' }],
    },
  ]);
  const config = await client.get(routes.config(CHANNEL));
  expect(config).toMatchObject({
    configBlock: 0,
    ordering: { consensus: 'solo', batchTimeout: '10ms' },
    organizations: [{ endpoints: [network.peers[0].endpoint.address] }, {}, { role: 'orderer' }],
  });
  const policy = { path: '/Channel/Application/Endorsement', rule: 'MAJORITY Endorsement' };
  expect(config.policies).toContainEqual(policy);
  expect(config.certificates.map(({ role }) => role)).toContain('a TLS CA of Org2MSP');
});

test('evaluates, acts for another organisation, and passes on a refusal', async () => {
  const before = await height();
  const echo = await invoke('secret', [], { mode: 'evaluate', transient: { secret: 'é' } });
  expect(echo.body).toEqual({ result: { encoding: 'text', data: 'é', size: 2, truncated: false } });
  expect(await invoke('fail', ['out of stock'])).toMatchObject({
    status: 422,
    body: { error: expect.stringContaining('out of stock') },
  });
  expect(await height()).toBe(before);
  const { id } = (await invoke('put', ['k', 'v'], { mspId: 'Org2MSP' })).body.commit;
  expect((await until(() => client.get(routes.transaction(CHANNEL, id)))).mspId).toBe('Org2MSP');
});

test('refuses a malformed or oversized call', async () => {
  for (const more of [{ mode: 'x' }, { args: [1] }, { transient: [] }, { mspId: 'constructor' }])
    expect((await invoke('get', ['k'], more)).status).toBe(400);
  expect((await client.post(routes.invoke(CHANNEL), null)).status).toBe(400);
  expect((await client.call(routes.invoke(CHANNEL), { method: 'POST' })).status).toBe(415);
  const headers = { 'content-type': 'application/json', connection: 'keep-alive' };
  const large = { method: 'POST', headers, body: ' '.repeat(2 ** 20 + 1) };
  expect((await client.call(routes.invoke(CHANNEL), large)).status).toBe(413);
});

test('streams new blocks, and resumes after the last one seen', async () => {
  const from = await height();
  const live = await client.listen(routes.events(CHANNEL, from, client.token));
  const { id } = await committed('put', ['live', HOSTILE]);
  expect(await live.next()).toMatchObject({
    id: String(from),
    event: 'block',
    data: { number: from, transactions: { items: [{ id }] } },
  });
  live.close();
  const path = routes.events(CHANNEL, 0, client.token);
  const resumed = await client.listen(path, { 'last-event-id': '2' });
  expect((await resumed.next()).id).toBe('3');
  resumed.close();
});

test('limits its streams, frees a closed one, and ends the rest when it stops', async () => {
  const own = await open();
  const listen = () => own.listen(routes.events(CHANNEL, 99_999, own.token));
  const streams = await Promise.all(Array.from({ length: 16 }, listen));
  expect((await listen()).status).toBe(503);
  streams[0].close();
  await until(async () => expect((await listen()).status).toBe(200));
  await own.stop();
  expect((await streams[1].next()).event).toBe('problem');
  expect(await streams[1].next()).toBeUndefined();
});

test("shows a named channel to another member, and nothing to a stranger's identity", async () => {
  const as = (signer) =>
    open({ access: { signer, peer: network.peers[0].endpoint }, channels: [CHANNEL] });
  const member = await as(network.peers[1].org.client);
  expect((await member.get(routes.blocks(CHANNEL))).blocks).not.toEqual([]);
  const stranger = await as(createOrganization('Org9MSP').client);
  expect((await stranger.get(routes.overview())).channels).toEqual([
    { name: CHANNEL, problem: expect.stringContaining('access denied') },
  ]);
  const views = [routes.blocks, routes.chaincodes, routes.config, routes.throughput];
  for (const path of [...views.map((route) => route(CHANNEL)), routes.events(CHANNEL, 0, '')])
    expect((await stranger.call(path)).status).toBe(403);
});

test('tells of a lost peer, and finds it again', async () => {
  const own = await open();
  const live = await own.listen(routes.events(CHANNEL, await height(), own.token));
  await network.peers[0].stop();
  expect((await live.next()).event).toBe('problem');
  expect((await own.call(routes.overview())).status).toBe(502);
  await network.peers[0].start();
  expect((await until(() => own.get(routes.overview()))).channels).toHaveLength(1);
});
