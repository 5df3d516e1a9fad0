import { X509Certificate } from 'node:crypto';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Link } from '../../../src/peer/gossip/link.js';
import { signed, unsigned } from '../../../src/peer/gossip/messages.js';
import { dial } from '../../../src/runtime/grpc/client.js';
import { sha256 } from '../../../src/wire/bytes.js';
import { SerializedIdentity } from '../../../src/wire/pb/msp.js';
import {
  type Envelope,
  GossipMessage,
  GossipMessageTag as Tag,
  GossipService,
  Secret,
} from '../../../src/wire/pb/gossip.js';
import { vacantAddress } from '../../support/live-network.js';
import {
  allAcquainted,
  channelOf,
  type MeshNode,
  PATIENTLY,
  startMeshNode,
} from '../../support/mesh.js';
import { createOrganization } from '../../support/organizations.js';

vi.setConfig({ testTimeout: 60_000 });

const org = createOrganization('Org1MSP');
const tls = org.tls();
const tlsCertHash = sha256(new X509Certificate(tls.certPem).raw);
const target = ({ id, address }: MeshNode) => ({ id, endpoint: address });

function pkiIdOf(identity: Buffer) {
  const { mspid, idBytes } = SerializedIdentity.decode(identity);
  return sha256(Buffer.concat([Buffer.from(mspid), idBytes]));
}

function greeting(changes = {}, signer = org.peer, identity = signer.serialized) {
  const conn = { pkiId: pkiIdOf(identity), identity, tlsCertHash, ...changes };
  return signed({ tag: Tag.EMPTY, conn }, signer);
}

function alive(seqNum: bigint, endpoint: string, signer = org.peer) {
  const membership = { pkiId: pkiIdOf(org.peer.serialized), endpoint };
  const aliveMsg = { membership, timestamp: { incNum: 1n, seqNum } };
  return signed({ tag: Tag.EMPTY, aliveMsg }, signer);
}

async function connect({ address }: MeshNode, anonymous = false) {
  const keyPair = anonymous ? undefined : { certificate: tls.certPem, key: tls.keyPem };
  const client = await dial({ address, tls: { roots: [org.tlsCa.certPem], keyPair } });
  onTestFinished(() => client.close());
  return client;
}

async function open(node: MeshNode, ...envelopes: Envelope[]) {
  const stream = (await connect(node)).duplex(GossipService.gossipStream);
  for (const envelope of envelopes) void stream.send(envelope);
  return stream;
}

async function readAll(stream: AsyncIterable<Envelope>) {
  const messages: GossipMessage[] = [];
  for await (const { payload } of stream) messages.push(GossipMessage.decode(payload));
  return messages;
}

describe('the handshake', () => {
  test('answers a ping, and a probe with its identity alone', async () => {
    const node = await startMeshNode(org);
    await (await connect(node)).unary(GossipService.ping, {});
    const messages = await readAll(await open(node, greeting({ probe: true })));
    expect(messages.map(({ conn }) => conn?.identity)).toEqual([node.signer.serialized]);
  });

  test.each([
    ['another TLS certificate', () => greeting({ tlsCertHash: sha256(Buffer.of(1)) })],
    ['not a handshake', () => alive(1n, 'localhost:1')],
    ['larger than', () => greeting({ identity: Buffer.alloc(100_000) })],
  ])('is refused, and logged once: %s', async (reason, first) => {
    const node = await startMeshNode(org);
    const envelope = first();
    for (let i = 0; i < 2; i++) {
      await expect(readAll(await open(node, envelope))).rejects.toThrow(reason);
    }
    expect(node.logged(reason)).toHaveLength(1);
    expect(node.mesh.known(pkiIdOf(org.peer.serialized).toString('hex'))).toBeUndefined();
  });

  test('tells a stranger nothing of which organisations share a channel with the peer', async () => {
    const node = await startMeshNode(org);
    const partner = createOrganization('Org2MSP');
    node.configure(channelOf([org, partner]));
    const greetings = {
      "doesn't match the computed pkiID": greeting({ pkiId: Buffer.alloc(32) }, partner.peer),
      'signature does not verify': greeting({}, org.client, partner.peer.serialized),
      'Org9MSP is on none of the channels': greeting({}, createOrganization('Org9MSP').peer),
      'not a certificate of Org2MSP': greeting({}, createOrganization('Org2MSP').peer),
      'not a certificate of Org1MSP': greeting({}, createOrganization('Org1MSP').peer),
    };
    const answers = new Set();
    for (const [reason, envelope] of Object.entries(greetings)) {
      answers.add(await readAll(await open(node, envelope)).catch(String));
      expect(node.logged(reason)).toHaveLength(1);
    }
    expect([...answers]).toEqual([expect.stringContaining('authentication failed')]);
    expect(node.mesh.known(pkiIdOf(partner.peer.serialized).toString('hex'))).toBeUndefined();
  });

  test('needs a TLS certificate, and a prompt greeting', async () => {
    const node = await startMeshNode(org, { gossip: { connTimeout: 50 } });
    const anonymous = (await connect(node, true)).duplex(GossipService.gossipStream);
    await expect(readAll(anonymous)).rejects.toThrow('no TLS certificate');
    await expect(readAll(await open(node))).rejects.toThrow('did not finish the handshake in 50ms');
  });

  test('gives the place of the longest idler to a newcomer', async () => {
    const node = await startMeshNode(org, { gossip: { connTimeout: 60_000 } });
    const client = await connect(node);
    const idlers = Array.from({ length: 256 }, () => client.duplex(GossipService.gossipStream));
    await Promise.all(idlers.map((it) => it.next()));
    expect(await readAll(await open(node, greeting({ probe: true })))).toHaveLength(1);
    await expect(readAll(idlers[0])).rejects.toThrow('others are waiting');
  });

  test('takes one encoding of a certificate', async () => {
    const node = await startMeshNode(org);
    await readAll(await open(node, greeting({ probe: true })));
    const idBytes = Buffer.concat([org.peer.credential.certPem, Buffer.from('\n')]);
    const padded = SerializedIdentity.encode({ mspid: org.mspId, idBytes });
    const stream = await open(node, greeting({}, org.peer, padded));
    await expect(readAll(stream)).rejects.toThrow('authentication failed');
    expect(node.logged('another encoding')).toHaveLength(1);
  });

  test('a second connection from a peer ends its first', async () => {
    const node = await startMeshNode(org);
    const first = await open(node, greeting(), alive(1n, await vacantAddress()));
    await expect.poll(() => node.mesh.members(), PATIENTLY).toHaveLength(1);
    await open(node, greeting());
    expect((await readAll(first))[0].conn).toBeDefined();
  });
});

describe('messages', () => {
  test('stale, forged, mistagged and malformed ones change nothing', async () => {
    const node = await startMeshNode(org);
    const done = new Promise((resolve) => node.mesh.on('empty', resolve));
    const [real, false_] = [await vacantAddress(), 'localhost:1'];
    await open(
      node,
      greeting(),
      alive(5n, real),
      alive(4n, false_),
      alive(6n, false_, org.client),
      { ...alive(7n, false_), secretEnvelope: { payload: Buffer.of(), signature: Buffer.of(1) } },
      unsigned({ tag: Tag.EMPTY, aliveMsg: {} }),
      unsigned({ tag: Tag.EMPTY, memReq: { selfInformation: node.mesh.self.aliveEnvelope } }),
      unsigned({ tag: Tag.EMPTY, dataMsg: {} }),
      { payload: Buffer.of(0xff), signature: Buffer.of() },
      unsigned({ empty: {} }),
    );
    await done;
    expect(node.mesh.members()).toMatchObject([{ endpoint: real }]);
    expect(node.logged('Refused a gossip message')).toHaveLength(6);
  });

  test("another organisation cannot change a colleague's internal endpoint", async () => {
    const node = await startMeshNode(org);
    const partner = createOrganization('Org2MSP');
    node.configure(channelOf([org, partner]));
    const done = vi.fn();
    node.mesh.on('empty', done);
    const payload = Secret.encode({ internalEndpoint: await vacantAddress() });
    const secretEnvelope = { payload, signature: org.peer.sign(payload) };
    const external = await vacantAddress();
    const end = unsigned({ empty: {} });
    await open(node, greeting(), { ...alive(1n, external), secretEnvelope }, end);
    await expect.poll(() => done, PATIENTLY).toHaveBeenCalledTimes(1);

    // Anything that the colleague has signed reads as a secret.
    const relayed = (seqNum: bigint) => ({
      ...alive(seqNum, external),
      secretEnvelope: alive(1n, external),
    });
    const listed = unsigned({ tag: Tag.EMPTY, memRes: { alive: [relayed(3n)] } });
    await open(node, greeting({}, partner.peer), relayed(2n), listed, end);
    await expect.poll(() => done, PATIENTLY).toHaveBeenCalledTimes(2);
    expect(node.mesh.members()).toMatchObject([
      { ...Secret.decode(payload), time: { seqNum: 3n } },
    ]);
  });

  test('an acknowledgement carries success or the refusal, and silence times out', async () => {
    const [one, other] = [await startMeshNode(org), await startMeshNode(org)];
    other.mesh.on('privateData', (it) => {
      const txId = it.content.payload?.txId;
      if (txId !== 'ignored') it.ack(txId === 'good' ? undefined : 'no room');
    });
    const push = (txId: string, to = target(other), timeoutMs = 30_000) =>
      one.mesh.sendWithAck({ privateData: { payload: { txId } } }, to, timeoutMs);
    await push('good');
    await expect(push('bad')).rejects.toThrow('no room');
    await expect(push('ignored', target(other), 20)).rejects.toThrow('no acknowledgement');
    const absent = { id: 'ab', endpoint: await vacantAddress() };
    await expect(push('good', absent)).rejects.toThrow('connection refused');
  });

  test('nothing reaches a peer other than the one meant', async () => {
    const [one, other] = [await startMeshNode(org), await startMeshNode(org)];
    const received = vi.fn();
    other.mesh.on('privateData', received);
    const sent = one.mesh.sendWithAck({ privateData: {} }, { ...target(other), id: 'ab' }, 30_000);
    await expect(sent).rejects.toThrow('another peer, of Org1MSP, answers');
    expect(received).not.toHaveBeenCalled();
  });

  test('none is lost when both peers dial at once, and they are counted', async () => {
    const nodes = [await startMeshNode(org), await startMeshNode(org)];
    for (const { mesh } of nodes) mesh.on('privateData', (it) => it.ack());
    const pushes = nodes.map(({ mesh }, at) =>
      mesh.sendWithAck({ privateData: {} }, target(nodes[1 - at]), 30_000),
    );
    await Promise.all(pushes);
    const metrics = await nodes[0].node.metrics.scrape();
    expect(metrics).toContain('gossip_comm_messages_received 2');
    expect(metrics).toContain('gossip_comm_messages_sent 2');
  });

  test('a bootstrap peer that starts late is reached', async () => {
    const address = await vacantAddress();
    const early = await startMeshNode(org, { bootstrap: [{ address }] });
    await expect.poll(() => early.logged('connection refused'), PATIENTLY).toHaveLength(1);
    await allAcquainted(early, await startMeshNode(org, { address }));
  });
});

describe('a link', () => {
  const counter = () => ({ add: vi.fn() });
  const options = () => ({ capacity: 2, crossingMs: 100, sent: counter(), overflows: counter() });
  const stream = () => ({ send: vi.fn(() => new Promise<void>(vi.fn())), close: vi.fn() });
  const envelope = unsigned({ empty: {} });

  test('drops what a stalled peer has no room for, unless the sender waits for it', () => {
    const settings = { ...options(), yields: false };
    const link = new Link(settings);
    link.attach(stream());
    expect([1, 2, 3, 4].map(() => link.enqueue(envelope))).toEqual([true, true, true, false]);
    expect(link.enqueue(envelope, true)).toBe(true);
    expect(link.enqueue({ ...envelope, payload: Buffer.alloc(2 ** 26) }, true)).toBe(false);
    expect(settings.overflows.add).toHaveBeenCalledTimes(2);
  });

  test.each([true, false])('one end gives up a crossed connection (this: %s)', (yields) => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const link = new Link({ ...options(), yields });
    const [dialled, accepted] = [{ ...stream(), finish: vi.fn() }, stream()];
    link.attach(dialled);
    link.attach(accepted);
    vi.advanceTimersByTime(100);
    link.enqueue(envelope);
    expect(dialled.finish).toHaveBeenCalledTimes(yields ? 1 : 0);
    expect((yields ? accepted : dialled).send).toHaveBeenCalledOnce();
    expect(accepted.close).not.toHaveBeenCalled();
  });
});
