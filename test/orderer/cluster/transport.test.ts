import { describe, expect, test } from 'vitest';
import { type Transport, UnreachableError } from '../../../src/orderer/cluster/cluster.js';
import { splitAddress } from '../../../src/runtime/address.js';
import { dial } from '../../../src/runtime/grpc/client.js';
import { ClusterService } from '../../../src/wire/pb/cluster.js';
import { Envelope } from '../../../src/wire/pb/common.js';
import {
  authority,
  CHANNEL,
  credential,
  join,
  soon,
  startNode,
  startPair,
  type TestNode,
} from '../../support/cluster.js';
import { tlsAuthority } from '../../support/runtime.js';

const MIB = Buffer.alloc(1024 * 1024);
const bytes = (text: string) => Buffer.from(text);
const transaction = (payload: Buffer) => ({
  envelope: Envelope.create({ payload }),
  configSequence: 3n,
});

/** Sends until the node has failed several times, and returns what it logged of that. */
async function failRepeatedly(node: TestNode, transport: Transport) {
  const target = node.unreachable.length + 4;
  await soon(() => (transport.send(2n, bytes('ping')), node.unreachable.length >= target));
  return node.logged('Cannot reach');
}

function gate() {
  let open = () => {};
  return { opened: new Promise<void>((resolve) => (open = resolve)), open };
}

describe('between members', () => {
  test('carries both kinds of message in order, and measures them', async () => {
    const { a, b, fromA, fromB } = await startPair();
    const texts = Array.from({ length: 50 }, (_, index) => `m${index}`);
    for (const text of texts) expect(fromA.send(2n, bytes(text), bytes('!'))).toBe(true);
    await fromB.submit(1n, transaction(bytes('tx')));
    await soon(() => b.heard.length === 50 && a.heard.length === 1);
    expect(b.heard).toEqual(texts.map((text) => `1: ${text}!`));
    expect(a.heard).toEqual(['2 submits tx at 3']);

    const host = `host="${b.member.address}"`;
    const scraped = await a.metrics.scrape();
    for (const line of [
      `egress_queue_capacity{${host},msg_type="consensus",channel="trade"} 100`,
      `egress_queue_length{${host},msg_type="consensus",channel="trade"} 0`,
      `msg_send_time_count{${host},channel="trade"} 50`,
      'egress_queue_workers{channel="trade"} 1',
      'egress_stream_count{channel="trade"} 1',
      'egress_tls_connection_count 1',
      'ingress_stream_count 1',
    ]) {
      expect(scraped).toContain(`cluster_comm_${line}\n`);
    }
  });

  test('accepts certificates that were renewed with the same key', async () => {
    const [a, b] = [await startNode(1n), await startNode(2n)];
    const members = [a, b].map(({ member, tls: { privateKey } }) => {
      const { certPem } = credential({ privateKey, notBefore: new Date(0) });
      return { ...member, clientCertificate: certPem, serverCertificate: certPem };
    });
    join(b, members);
    join(a, members).send(2n, bytes('hello'));
    await soon(() => b.heard.length > 0);
    expect(b.heard).toEqual(['1: hello']);
    expect(members.map((m) => a.cluster.isSelf(m.serverCertificate))).toEqual([true, false]);
    expect(a.cluster.isSelf(bytes('not a certificate'))).toBe(false);
  });

  test('loses only the message that the receiver fails on', async () => {
    let calls = 0;
    const onSubmit = () => Promise.reject(new Error(`no leader${++calls && ''}`));
    const { b, fromA } = await startPair({}, { receiver: { onSubmit } });
    await Promise.all([1, 2, 3].map(() => fromA.submit(2n, transaction(bytes('tx')))));
    await soon(() => calls === 3);
    expect(b.logged('no leader')).toHaveLength(1);
  });

  test('flushes on closing, and lets the channel be opened again', async () => {
    const { a, b, members, fromA } = await startPair();
    fromA.send(2n, bytes('take over'));
    const closed = fromA.close();
    const again = join(a, members);
    await closed;
    expect(b.heard).toEqual(['1: take over']);
    expect(fromA.send(2n, bytes('late'))).toBe(false);
    await expect(fromA.submit(2n, transaction(MIB))).rejects.toThrow('the channel has stopped');
    again.send(2n, bytes('again'));
    await soon(() => b.heard.includes('1: again'));
    expect(a.logged('WARN')).toEqual([]);
  });
});

describe('a server that will not do', () => {
  test.each([
    ['bears another key', () => ({}), 'does not bear the key that the channel has'],
    [
      'has another name',
      () => ({ tls: credential({ hosts: ['other'] }) }),
      'valid for DNS:other, not 127.0.0.1',
    ],
    [
      'has an unknown CA',
      () => ({ tls: credential({}, tlsAuthority('x').ca) }),
      'unknown authority',
    ],
  ])('%s: nothing is sent, and the reason is logged once', async (_, options, reason) => {
    const [a, b] = [await startNode(1n), await startNode(2n, options())];
    join(b, [a.member, b.member]);
    const fromA = join(a, [a.member, { ...b.member, serverCertificate: credential().certPem }]);
    const lines = await failRepeatedly(a, fromA);
    expect(lines).toEqual([expect.stringContaining(reason)]);
    expect(lines[0]).toContain(`consenter 2 at ${b.member.address}`);
    await expect(fromA.submit(2n, transaction(bytes('tx')))).rejects.toThrow(reason);
    expect(b.heard).toEqual([]);
  });

  test('is trusted under General.Cluster.RootCAs', async () => {
    const other = tlsAuthority('other');
    const { b, fromA } = await startPair(
      { files: { 'ca.crt': other.root }, general: { Cluster: { RootCAs: ['ca.crt'] } } },
      { tls: credential({}, other.ca) },
    );
    fromA.send(2n, bytes('hello'));
    expect(await soon(() => b.heard[0])).toBe('1: hello');
  });

  test('has a malformed address, or is no member', async () => {
    const { a, b, fromA } = await startPair();
    fromA.configure([{ ...b.member, address: 'no port' }], [authority.root]);
    expect(await failRepeatedly(a, fromA)).toEqual([expect.stringContaining('invalid address')]);
    expect([fromA.send(9n, MIB), fromA.send(9n, MIB)]).toEqual([false, false]);
    expect(a.logged("node 9 doesn't exist")).toHaveLength(1);
    await expect(fromA.submit(9n, transaction(MIB))).rejects.toThrow(UnreachableError);
  });

  test('is retried at once when it comes back and calls, however long the pause', async () => {
    const Backoff = { BaseDelay: 3_600_000, MaxDelay: 3_600_000 };
    const { a, b, members, fromA } = await startPair({ general: { Backoff } });
    await b.stop();
    fromA.send(2n, bytes('lost'));
    await soon(() => a.unreachable.length > 0);
    expect(a.logged('connection refused')).toHaveLength(1);
    expect(fromA.send(2n, bytes('dropped'))).toBe(false);

    const ListenPort = splitAddress(b.member.address).port;
    const back = await startNode(2n, { tls: b.tls, general: { ListenPort } });
    join(back, members).send(1n, bytes('vote for me'));
    await soon(() => a.heard.length > 0);
    expect(fromA.send(2n, bytes('welcome'))).toBe(true);
    await soon(() => a.logged('Reached consenter 2').length > 0);
    expect(back.heard).toEqual(['1: welcome']);
  });
});

describe('a sender that will not do', () => {
  test('is not a consenter: both ends say so once', async () => {
    const { a, b, fromA, fromB } = await startPair();
    fromB.configure([b.member], [authority.root]);
    const refusal = "certificate extracted from TLS connection isn't authorized";
    expect(await failRepeatedly(a, fromA)).toEqual([expect.stringContaining(refusal)]);
    expect(b.logged(refusal)).toEqual([expect.stringContaining('CN=orderer')]);
    expect(b.heard).toEqual([]);
  });

  test.each([
    [false, { consensusRequest: { channel: CHANNEL } }, 'no TLS certificate sent'],
    [true, {}, 'neither a Submit nor a Consensus request'],
    [true, { submitRequest: { channel: 'other' } }, "channel other doesn't exist"],
    [true, { submitRequest: { channel: 'private' } }, "isn't authorized"],
  ])('with a certificate: %s, sending %j', async (shown, request, reason) => {
    const { a, b } = await startPair();
    b.open('private').configure([b.member], [authority.root]);
    const keyPair = shown ? { certificate: a.tls.certPem, key: a.tls.keyPem } : undefined;
    const client = await dial({
      address: b.member.address,
      tls: { roots: [authority.root], keyPair },
    });
    const stream = client.duplex(ClusterService.step);
    void stream.send(request);
    await expect(stream.next()).rejects.toThrow(reason);
    client.close();
    expect(b.heard).toEqual([]);
  });
});

describe('a change of membership', () => {
  async function connected() {
    const pair = await startPair();
    pair.fromA.send(2n, bytes('first'));
    await soon(() => pair.b.heard.length > 0);
    return pair;
  }

  test('ends the idle stream of a removed sender', async () => {
    const { a, b, fromB } = await connected();
    fromB.configure([b.member], [authority.root]);
    await soon(() => a.unreachable.length > 0);
    expect(await b.metrics.scrape()).toContain('cluster_comm_ingress_stream_count 0');
  });

  test('still tells a removed member, then hangs up', async () => {
    const { a, b, fromA } = await connected();
    fromA.send(2n, bytes('you are out'));
    fromA.configure([a.member], [authority.root]);
    await soon(async () => (await b.metrics.scrape()).includes('grpc_comm_conn_closed 1'));
    expect(b.heard).toEqual(['1: first', '1: you are out']);
    expect(await a.metrics.scrape()).toContain('cluster_comm_egress_tls_connection_count 0');
  });

  test('keeps the connection when a CA is added, and checks again when one goes', async () => {
    const { a, b, members, fromA } = await connected();
    const { root } = tlsAuthority('new');
    fromA.configure(members, [root, authority.root]);
    fromA.send(2n, bytes('second'));
    await soon(() => b.heard.length === 2);
    expect(await b.metrics.scrape()).toContain('grpc_comm_conn_opened 1');
    fromA.configure(members, [root]);
    expect(await failRepeatedly(a, fromA)).toEqual([expect.stringContaining('unknown authority')]);
  });

  test('stops talking to a key that was rotated out', async () => {
    const { a, b, fromA } = await connected();
    fromA.configure([{ ...b.member, serverCertificate: credential().certPem }], [authority.root]);
    expect(await failRepeatedly(a, fromA)).toEqual([expect.stringContaining('does not bear')]);
    expect(b.heard).toEqual(['1: first']);
  });
});

describe('a slow receiver', () => {
  test('holds transactions back, but not heartbeats', async () => {
    const { opened, open } = gate();
    let [sent, taken] = [0, 0];
    const onSubmit = () => (taken++, opened);
    const { b, fromA } = await startPair({}, { receiver: { onSubmit } });
    const submits = Array.from({ length: 40 }, () =>
      fromA.submit(2n, transaction(MIB)).then(() => sent++),
    );
    const withdrawal = new AbortController();
    const withdrawn = fromA.submit(2n, transaction(MIB), withdrawal.signal);
    await soon(() => taken === 1);
    fromA.send(2n, bytes('heartbeat'));
    await soon(() => b.heard.length > 0);
    expect(sent).toBeLessThan(40);
    withdrawal.abort(new Error('the leader changed'));
    await expect(withdrawn).rejects.toThrow('the leader changed');
    open();
    await Promise.all(submits);
    await fromA.close();
    await soon(() => taken >= 40);
    expect(taken).toBe(40);
  });

  test('has consensus messages dropped past the buffer', async () => {
    const { a, b, fromA } = await startPair({ general: { Cluster: { SendBufferSize: 2 } } });
    const accepted = ['1', '2', '3', '4'].map((text) => fromA.send(2n, bytes(text)));
    expect(accepted).toEqual([true, true, false, false]);
    await soon(() => b.heard.length === 2);
    expect(a.logged('send queue overflown')).toHaveLength(1);
    expect(await a.metrics.scrape()).toMatch(/cluster_comm_msg_dropped_count\{.*\} 2\n/);
  });

  test('is given up on after RPCTimeout', async () => {
    const { opened, open } = gate();
    const { fromA } = await startPair(
      { general: { Cluster: { RPCTimeout: 200 } } },
      { receiver: { onSubmit: () => opened } },
    );
    const submits = Array.from({ length: 40 }, () => fromA.submit(2n, transaction(MIB)));
    await expect(Promise.all(submits)).rejects.toThrow('rpc timeout expired');
    open();
  });
});
