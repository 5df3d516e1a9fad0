// Each keepalive, size and concurrency setting, from a node's settings to the wire.
import { once } from 'node:events';
import { connect, constants, createServer, type ClientHttp2Session } from 'node:http2';
import { connect as connectTcp } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createGrpcServer as ordererServer } from '../../src/orderer/services.js';
import { ordererSettings } from '../../src/orderer/settings.js';
import { ordererTransport, type PeerNode } from '../../src/peer/node.js';
import { createGrpcServer as peerServer } from '../../src/peer/services.js';
import { peerSettings, type PeerSettingsInit } from '../../src/peer/settings.js';
import { loadPeerTls } from '../../src/peer/tls.js';
import { listen, splitAddress } from '../../src/runtime/address.js';
import { dial } from '../../src/runtime/grpc/client.js';
import type { GrpcServer } from '../../src/runtime/grpc/server.js';
import { Status } from '../../src/runtime/grpc/status.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics as metrics } from '../../src/runtime/metrics.js';
import { capturedLogging, folderWith, tlsAuthority } from '../support/runtime.js';

const same = (bytes: Buffer) => bytes;
const method = (path: string) => ({
  path,
  ...{ requestSerialize: same, requestDeserialize: same },
  ...{ responseSerialize: same, responseDeserialize: same },
});
const DOUBLE = method('/test.Bytes/Double');
const NOTHING = Buffer.alloc(0);
const authority = tlsAuthority('org1');

interface Limits {
  readonly tls?: boolean;
  readonly interval?: number;
  readonly timeout?: number;
  readonly minInterval?: number;
  readonly handshake?: number;
  readonly receive?: number;
  readonly send?: number;
}

function home() {
  const { certificate, key } = authority.issue();
  return folderWith({ certificate, key });
}

async function started(server: GrpcServer, lines: string[]) {
  onTestFinished(() => server.stop(0));
  server.unary(DOUBLE, (bytes) => Buffer.concat([bytes, bytes]));
  return { server, lines, address: await server.listen() };
}

function peerWith(limits: Limits, more: PeerSettingsInit['peer'] = {}) {
  const { tls: enabled = false, interval, timeout, minInterval } = limits;
  const peer = {
    listenAddress: '127.0.0.1:0',
    tls: { enabled, cert: { file: 'certificate' }, key: { file: 'key' } },
    keepalive: { interval, timeout, minInterval },
    connectiontimeout: limits.handshake,
    ...{ maxRecvMsgSize: limits.receive, maxSendMsgSize: limits.send, ...more },
  };
  const settings = peerSettings({ peer }, home());
  const { logging, lines } = capturedLogging();
  const node = { settings, tls: loadPeerTls(settings, logging), logging, metrics };
  return started(peerServer(node as PeerNode), lines);
}

function ordererWith({ tls: Enabled = false, ...limits }: Limits) {
  const General = {
    ListenPort: 0,
    TLS: { Enabled, Certificate: 'certificate', PrivateKey: 'key' },
    Keepalive: {
      ServerInterval: limits.interval,
      ServerTimeout: limits.timeout,
      ServerMinInterval: limits.minInterval,
    },
    ConnectionTimeout: limits.handshake,
    ...{ MaxRecvMsgSize: limits.receive, MaxSendMsgSize: limits.send },
  };
  const { logging, lines } = capturedLogging();
  const settings = ordererSettings({ General }, home());
  return started(ordererServer({ settings, logging, metrics }), lines);
}

async function sessionTo(address: string, tls = false) {
  const session = connect(`${tls ? 'https' : 'http'}://${address}`, { ca: authority.root });
  onTestFinished(() => session.destroy());
  session.on('error', () => undefined);
  await once(session, 'localSettings');
  return session;
}

/** Whether it was answered. */
function ping(session: ClientHttp2Session) {
  if (session.destroyed) return Promise.resolve(false);
  return new Promise<boolean>((resolve) => session.ping((error) => resolve(!error)));
}

async function call(session: ClientHttp2Session) {
  const headers = { ':method': 'POST', ':path': DOUBLE.path, 'content-type': 'application/grpc' };
  await once(session.request(headers).end(Buffer.alloc(5)).resume(), 'close');
}

describe.each([
  ['a peer', (limits: Limits) => peerWith(limits)],
  ['an orderer', ordererWith],
])('%s', (_, start) => {
  it('pings its clients', async () => {
    const session = await sessionTo((await start({ interval: 20 })).address);
    for (let i = 0; i < 3; i++) await once(session, 'ping');
    expect(session.destroyed).toBe(false);
  });

  it('drops a client that does not answer a ping', async () => {
    const { address } = await start({ interval: 20, timeout: 20 });
    const socket = connectTcp(splitAddress(address)).resume();
    socket.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0');
    await vi.waitUntil(() => socket.destroyed, { timeout: 15_000 });
    expect(socket.bytesRead).toBeGreaterThan(0);
  });

  it('drops a client that does not finish its handshake', async () => {
    const { address, lines } = await start({ tls: true, handshake: 20 });
    await once(connectTcp(splitAddress(address)).resume(), 'close');
    expect(lines.join()).toContain('TLS handshake timeout');
  });

  it.each([false, true])('drops a client at its third early ping (TLS: %s)', async (tls) => {
    const { address, lines } = await start({ tls });
    const session = await sessionTo(address, tls);
    const farewell = new Promise((resolve) =>
      session.once('goaway', (code, _last, text) => resolve([code, String(text)])),
    );
    for (let i = 0; i < 3; i++) expect(await ping(session)).toBe(true);
    expect(lines).toEqual([]);
    await ping(session);
    expect(await farewell).toEqual([constants.NGHTTP2_ENHANCE_YOUR_CALM, 'too_many_pings']);
    expect(lines.join()).toContain('pings more often than every 1m');
  });

  it.each([false, true])('lets a client ping after each answer (TLS: %s)', async (tls) => {
    const session = await sessionTo((await start({ tls })).address, tls);
    for (let i = 0; i < 10; i++) {
      await call(session);
      expect(await ping(session)).toBe(true);
    }
  });

  it('forgives pings that only seem early because the one before was read late', async () => {
    const session = await sessionTo((await start({})).address);
    const clock = vi.spyOn(performance, 'now');
    onTestFinished(() => clock.mockRestore());
    for (let minute = 0; minute < 12; minute++) {
      clock.mockReturnValue(minute * 60_000 + (minute % 2) * 2000);
      expect(await ping(session)).toBe(true);
    }
  });

  it('lets a client ping as often as the minimum allows', async () => {
    const session = await sessionTo((await start({ minInterval: 5 })).address);
    for (let i = 0; i < 8; i++) {
      await new Promise((resolve) => setTimeout(resolve, 10));
      expect(await ping(session)).toBe(true);
    }
  });

  it.each([
    [{ receive: 1000 }, 1000],
    [{ send: 1000 }, 500],
  ])('keeps to the size limit %o', async (limits, most) => {
    const client = await dial({ address: (await start(limits)).address });
    onTestFinished(() => client.close());
    expect(await client.unary(DOUBLE, Buffer.alloc(most))).toHaveLength(2 * most);
    await expect(client.unary(DOUBLE, Buffer.alloc(most + 1))).rejects.toMatchObject({
      code: Status.RESOURCE_EXHAUSTED,
    });
  });
});

it.each([
  ['endorserService', 'protos.Endorser'],
  ['deliverService', 'protos.Deliver'],
  ['gatewayService', 'gateway.Gateway'],
])('peer.limits.concurrency.%s limits %s alone', async (key, service) => {
  const { server, address } = await peerWith({}, { limits: { concurrency: { [key]: 2 } } });
  const held = method(`/${service}/Hold`);
  const releases: ((answer: Buffer) => void)[] = [];
  server.unary(held, () => new Promise<Buffer>((resolve) => releases.push(resolve)));
  const client = await dial({ address });
  onTestFinished(() => client.close());
  const calls = [client.unary(held, NOTHING), client.unary(held, NOTHING)];
  await vi.waitUntil(() => releases.length === 2, { timeout: 30_000 });
  await expect(client.unary(held, NOTHING)).rejects.toThrow(
    `too many requests for /${service}, exceeding concurrency limit (2)`,
  );
  expect(await client.unary(DOUBLE, NOTHING)).toEqual(NOTHING);
  for (const release of releases) release(NOTHING);
  await Promise.all(calls);
});

describe('a client', () => {
  async function dialWithClock(interval: number) {
    const server = createServer();
    const where = { address: '127.0.0.1:0', setting: 'test' };
    const address = await listen(server, where, silentLogger);
    const accepted = once(server, 'session');
    const keepalive = { deliveryClient: { interval, timeout: 7000 } };
    const settings = peerSettings({ peer: { keepalive } }, folderWith());
    const transport = ordererTransport({ settings, tls: undefined });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const client = await dial({ address, keepalive: transport.keepalive });
    onTestFinished(() => (client.close(), void server.close()));
    const [session] = (await accepted) as [ClientHttp2Session];
    return session.on('error', () => undefined);
  }

  it.each([
    [60_000, 60_000],
    [1000, 10_000],
  ])('that is set to %i ms pings a little after %i ms', async (interval, dueMs) => {
    const session = await dialWithClock(interval);
    const pinged = vi.fn();
    session.on('ping', pinged);
    vi.advanceTimersByTime(dueMs + 100);
    await ping(session);
    expect(pinged).not.toHaveBeenCalled();
    vi.advanceTimersByTime(900);
    await once(session, 'ping');
  });

  it('hangs up when its ping goes unanswered', async () => {
    const session = await dialWithClock(60_000);
    const closed = new Promise((resolve) => session.once('close', resolve));
    vi.advanceTimersByTime(61_000 + 7000);
    await closed;
    expect(session.destroyed).toBe(true);
  });
});
