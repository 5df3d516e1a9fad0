import { createPublicKey } from 'node:crypto';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { greet, isBoundTo, isSignedBy } from '../../../src/orderer/cluster/signed/greeting.js';
import { MAX_STREAMS_PER_MEMBER } from '../../../src/orderer/cluster/signed/seats.js';
import { dial } from '../../../src/runtime/grpc/client.js';
import { Status } from '../../../src/runtime/grpc/status.js';
import {
  ClusterNodeServiceService,
  ClusterService,
  NodeAuthRequest,
} from '../../../src/wire/pb/cluster.js';
import { Envelope } from '../../../src/wire/pb/common.js';
import type { Signer } from '../../../src/wire/signing.js';
import { authority, CHANNEL, type NodeOptions, soon, startNode } from '../../support/cluster.js';
import { createOrganization } from '../../support/organizations.js';

const org = createOrganization('OrdererMSP');
const [one, two, stranger] = ['one', 'two', 'stranger'].map((name) => org.enroll('orderer', name));
const roots = [authority.root];
const bytes = (text: string) => Buffer.from(text);
const ping = { nodeConrequest: { payload: bytes('ping') } };
const DENIED = { code: Status.UNAUTHENTICATED, message: 'access denied' };

async function startPair(second: NodeOptions = {}, signer: Signer = one) {
  const [a, b] = [await startNode(1n), await startNode(2n, second)];
  const members = [
    { id: 1n, address: a.member.address, identity: one.credential.certPem },
    { id: 2n, address: b.member.address, identity: two.credential.certPem },
  ];
  const fromA = a.cluster.openSigned(CHANNEL, a.receiver, signer);
  const fromB = b.cluster.openSigned(CHANNEL, b.receiver, two);
  for (const transport of [fromA, fromB]) transport.configure(members, roots);
  return { a, b, members, fromA, fromB };
}

/** A connection to node 2, on which a test speaks for itself. */
async function connect({ generalAddress: address }, keyPair?) {
  const client = await dial({ address, tls: { roots, keyPair }, direct: true });
  onTestFinished(() => client.close());
  return {
    client,
    greeting: (route = {}, signer = one) =>
      greet({ channel: CHANNEL, fromId: 1n, toId: 2n, ...route }, client.tlsSession, signer),
    /** Resolves to the error that ends the stream. */
    call: (nodeAuthrequest, ...rest) => {
      const stream = client.duplex(ClusterNodeServiceService.step);
      for (const request of [{ nodeAuthrequest }, ...rest]) void stream.send(request);
      return stream.next().catch((error) => error);
    },
  };
}

test("reads a greeting that Fabric 3.1 sent, and asks TLS for Fabric's secret", () => {
  const greeting = NodeAuthRequest.create({
    ...{ channel: 'trade', fromId: 1n, toId: 2n, timestamp: { seconds: 1797733787n, nanos: 5 } },
    sessionBinding: Buffer.from(
      '8d1903620a612b63ca8573dc784baede04506602904b6e8922c7b12e97e88155',
      'hex',
    ),
    signature: Buffer.from(
      'MEUCIQD7US4NcU3f/qEdnSBf+/s5Fk8/9IbNfKpbDPcZzjXs4wIgKOB/xgaioGl8nDA6WPXlbVAC1H2Z7iwXE1RdlzT8tiA=',
      'base64',
    ),
  });
  const spki =
    'MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAEk9Akguw6iuZath/+4tn9BgPCZEcqCdJil28HsoHE9ldQcHD9E0LiDPf1JmPpZ2CalyrGGgr9xjhAAMlUCrs06Q==';
  const key = createPublicKey({ key: Buffer.from(spki, 'base64'), format: 'der', type: 'spki' });
  const exportKeyingMaterial = vi.fn(() => greeting.sessionBinding);
  expect(isSignedBy(key, greeting)).toBe(true);
  expect(isSignedBy(key, { ...greeting, toId: 3n })).toBe(false);
  expect(isBoundTo({ exportKeyingMaterial }, greeting)).toBe(true);
  expect(exportKeyingMaterial).toHaveBeenCalledWith(
    32,
    'orderer v3 authentication label',
    Buffer.from('6896c496374faf293cf59027f189b1563006664ee22ae517aefbab1a67c8516d', 'hex'),
  );
});

describe('between members', () => {
  test('carries both kinds of message, both ways', async () => {
    const { a, b, fromA, fromB } = await startPair();
    const payload = bytes('x');
    for (const metadata of ['', '!', '']) fromA.send(2n, payload, bytes(metadata));
    await fromB.submit(1n, {
      envelope: Envelope.create({ payload: bytes('tx') }),
      configSequence: 3n,
    });
    await soon(() => a.heard.length + b.heard.length === 4);
    expect([a.heard, b.heard]).toEqual([['2 submits tx at 3'], ['1: x', '1: x!', '1: x']]);
  });

  test('waits out a signer that fails, and keeps what is sent meanwhile', async () => {
    const sign = vi.fn((message: Buffer) => one.sign(message));
    sign.mockImplementationOnce(() => {
      throw new Error('the HSM is away');
    });
    const { a, b, fromA } = await startPair({}, { serialized: one.serialized, sign });
    a.receiver.onUnreachable = (to) => void fromA.send(to, bytes('kept'));
    fromA.send(2n, bytes('lost'));
    await soon(() => b.heard.length > 0);
    expect(b.heard).toEqual(['1: kept']);
    expect(a.logged('the HSM is away')).toHaveLength(1);
  });

  test('a node that has been removed still gets its last message out', async () => {
    const { b, fromA, members } = await startPair();
    fromA.send(2n, bytes('farewell'));
    fromA.configure(members.slice(1), roots);
    await fromA.close();
    expect(b.heard).toEqual(['1: farewell']);
  });

  test('says so when no consenter has its identity', async () => {
    const { a, fromA } = await startPair({}, stranger);
    fromA.send(2n, bytes('ping'));
    await soon(() => a.unreachable.length > 0);
    expect(a.logged("has this node's identity")).toHaveLength(1);
  });
});

describe('the serving end', () => {
  test('tells a stranger nothing, and logs why', async () => {
    const { b } = await startPair();
    b.open('raft');
    const [{ call, greeting }, other] = [await connect(b), await connect(b)];
    const refused = {
      'does not say who it is': undefined,
      "channel nowhere doesn't exist": greeting({ channel: 'nowhere' }),
      'does not run BFT': greeting({ channel: 'raft' }),
      'not another member': greeting({ fromId: 9n }),
      'node id mismatch': greeting({ fromId: 2n, toId: 1n }, two),
      'session binding mismatch': other.greeting(),
      'signature mismatch': greeting({}, stranger),
    };
    for (const [reason, first] of Object.entries(refused)) {
      expect(await call(first, ping), reason).toMatchObject(DENIED);
      expect(b.logged(reason), reason).toHaveLength(1);
    }
    const rebound = { ...other.greeting(), sessionBinding: greeting().sessionBinding };
    expect(await call(rebound, ping)).toMatchObject(DENIED);
    expect(b.heard).toEqual([]);
  });

  test('holds a greeting to its sender and channel, even where the binding is the same', async () => {
    const { b, members } = await startPair();
    const other = { ...members[0], id: 3n, identity: stranger.credential.certPem };
    b.cluster.openSigned('2trade', b.receiver, two).configure([...members, other], roots);
    const { call, greeting } = await connect(b);
    const forged = [
      greeting({ channel: '2trade', fromId: 3n }),
      { ...greeting(), channel: '2trade' },
      // The binding joins its fields without separators: 12|2|trade reads as 1|2|2trade.
      { ...greeting({ fromId: 12n }), fromId: 1n, channel: '2trade' },
    ];
    for (const first of forged) expect(await call(first, ping)).toMatchObject(DENIED);
    expect(b.logged('signature mismatch')).toHaveLength(2);
    expect(b.heard).toEqual([]);
  });

  test('ends a stream that stays silent', async () => {
    const { b } = await startPair();
    const { client } = await connect(b);
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const stream = client.duplex(ClusterNodeServiceService.step);
    await soon(() => vi.advanceTimersByTime(10_000) && b.logged('did not say who it is').length);
    vi.useRealTimers();
    await expect(stream.next()).rejects.toMatchObject(DENIED);
  });

  test("does not take a member's TLS key in place of its signature", async () => {
    const { a, b } = await startPair();
    const { client } = await connect(b, { certificate: a.tls.certPem, key: a.tls.keyPem });
    const stream = client.duplex(ClusterService.step);
    void stream.send({ consensusRequest: { channel: CHANNEL } });
    await expect(stream.next()).rejects.toThrow("isn't authorized");
  });

  test.for([-16, 16])('tells a member whose clock is %i minutes off', async (minutes) => {
    const { call, greeting } = await connect((await startPair()).b);
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + minutes * 60_000);
    const first = greeting();
    clock.mockRestore();
    expect((await call(first, ping)).message).toContain('General.Authentication.TimeWindow');
  });

  test('lets no stream change its sender', async () => {
    const { call, greeting } = await connect((await startPair()).b);
    const ended = await call(greeting(), { nodeAuthrequest: greeting() });
    expect(ended.message).toContain('neither a Submit nor a Consensus request');
  });

  test.for(['removed', 'given another key'])(
    'ends the stream of a member that is %s',
    async (how) => {
      const { b, fromB, members } = await startPair();
      const { call, greeting } = await connect(b);
      const ended = call(greeting(), ping);
      await soon(() => b.heard.length > 0);
      const rekeyed = { ...members[0], identity: stranger.credential.certPem };
      fromB.configure(how === 'removed' ? [members[1]] : [rekeyed, members[1]], roots);
      expect((await ended).message).toContain('no longer fellow consenters');
    },
  );

  test('keeps a stream through a change that does not concern it', async () => {
    const { a, b, fromA, fromB, members } = await startPair();
    fromA.send(2n, bytes('before'));
    await soon(() => b.heard.length === 1);
    const unreadable = { id: 3n, address: '127.0.0.1:1', identity: bytes('?') };
    for (const transport of [fromA, fromB]) transport.configure([...members, unreadable], roots);
    fromA.send(2n, bytes('after'));
    await soon(() => b.heard.length === 2);
    expect(a.unreachable).toEqual([]);
    expect(b.logged('Leaving out consenter 3')).toHaveLength(1);
  });

  test('holds a bounded number of messages from one member, however often it calls', async () => {
    let release = () => {};
    const held = new Promise<void>((resolve) => (release = resolve));
    const onConsensus = vi.fn(() => held);
    const { b } = await startPair({ receiver: { onConsensus } });
    const { call, greeting } = await connect(b);
    const calls = [];
    while (calls.length < 2 * MAX_STREAMS_PER_MEMBER) {
      calls.push(call(greeting(), ping));
      await soon(() => onConsensus.mock.calls.length === calls.length);
    }
    for (const ended of [...calls.slice(0, MAX_STREAMS_PER_MEMBER), call(greeting(), ping)]) {
      expect(await ended).toMatchObject({ code: Status.RESOURCE_EXHAUSTED });
    }
    expect(onConsensus).toHaveBeenCalledTimes(calls.length);
    release();
    void call(greeting(), ping);
    await soon(() => onConsensus.mock.calls.length > calls.length);
  });
});
