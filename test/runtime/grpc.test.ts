import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { Worker } from 'node:worker_threads';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { dialOrderingOf } from '../../src/admin/peer/ordering.js';
import type { ChannelConfig } from '../../src/channel/config.js';
import { issueCredential } from '../../src/crypto/issuer.js';
import { splitAddress } from '../../src/runtime/address.js';
import { sleep } from '../../src/runtime/backoff.js';
import { dial, GrpcClient, type DialOptions } from '../../src/runtime/grpc/client.js';
import { GrpcServer, type GrpcServerOptions } from '../../src/runtime/grpc/server.js';
import { Status, StatusError } from '../../src/runtime/grpc/status.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { createMetrics } from '../../src/runtime/metrics.js';
import { certificateDer } from '../../src/runtime/tls.js';
import { capturedLogging, tlsAuthority } from '../support/runtime.js';

const encode = (text: string) => Buffer.from(text);
const decode = (bytes: Buffer) => bytes.toString();
const method = (name: string) => ({
  path: `/test.Echo/${name}`,
  requestSerialize: encode,
  requestDeserialize: decode,
  responseSerialize: encode,
  responseDeserialize: decode,
});
const ECHO = method('Echo');
const WHO = method('Who');
const TRY = method('Try');

async function serve(options: Partial<GrpcServerOptions> = {}) {
  const where = { address: '127.0.0.1:0', setting: 'peer.listenAddress' };
  const server = new GrpcServer({ ...where, logger: silentLogger, ...options });
  onTestFinished(() => server.stop(0));
  server.unary(ECHO, (request) => request);
  server.unary(WHO, (_, context) => context.clientCertificate?.toString('hex') ?? 'nobody');
  return { server, address: await server.listen() };
}

async function connected(options: DialOptions) {
  const client = await dial(options);
  onTestFinished(() => client.close());
  return client;
}

async function pair(options: Partial<GrpcServerOptions> = {}) {
  const { server, address } = await serve(options);
  return { server, address, client: await connected({ address }) };
}

async function collect(stream: AsyncIterable<string>, into: string[] = []) {
  for await (const message of stream) into.push(message);
  return into;
}

function signalled<T = void>() {
  let resolve: (value: T) => void = () => undefined;
  const promise = new Promise<T>((settle) => (resolve = settle));
  return { promise, resolve };
}

describe('unary calls', () => {
  it('carries a status with binary trailers', async () => {
    const { server, client } = await pair();
    const details = Buffer.from([0, 255, 10]);
    server.unary(TRY, () => {
      throw new StatusError(
        Status.ABORTED,
        '100% é',
        new Map([['grpc-status-details-bin', details]]),
      );
    });
    const error = await client.unary(TRY, 'hi').catch((failure) => failure);
    expect(error).toMatchObject({ code: Status.ABORTED, message: '100% é' });
    expect(error.trailers.get('grpc-status-details-bin')).toEqual(details);
  });

  it('answers other errors as UNKNOWN, however odd their text', async () => {
    const { server, client } = await pair();
    server.unary(TRY, () => Promise.reject(new Error(`\ud800${'é'.repeat(100_000)}`)));
    const error = await client.unary(TRY, 'hi').catch((failure) => failure);
    expect(error.code).toBe(Status.UNKNOWN);
    expect(error.message).toMatch(/^\ufffdé{8000}/);
    expect(await client.unary(ECHO, 'still here')).toBe('still here');
  });

  it('passes on deadlines and cancellation', async () => {
    const { server, client } = await pair();
    const started = signalled<number>();
    const aborted = signalled();
    server.unary(TRY, async (_, { signal, deadline }) => {
      started.resolve(deadline);
      await once(signal, 'abort');
      aborted.resolve();
      return 'late';
    });
    const controller = new AbortController();
    const call = client.unary(TRY, 'hi', { signal: controller.signal, timeoutMs: 600_000 });
    expect(await started.promise).toBeLessThan(Infinity);
    controller.abort();
    await expect(call).rejects.toMatchObject({ code: Status.CANCELLED });
    await aborted.promise;
    await expect(client.unary(TRY, 'hi', { timeoutMs: 20 })).rejects.toMatchObject({
      code: Status.DEADLINE_EXCEEDED,
    });
  });

  it('limits message sizes in both directions', async () => {
    const { server, client } = await pair({ maxReceiveBytes: 100, maxSendBytes: 200 });
    server.unary(TRY, () => 'x'.repeat(201));
    const exhausted = { code: Status.RESOURCE_EXHAUSTED };
    await expect(client.unary(ECHO, 'x'.repeat(101))).rejects.toMatchObject(exhausted);
    await expect(client.unary(TRY, 'hi')).rejects.toMatchObject(exhausted);
  });

  it("takes messages past gRPC's usual 4 MB", async () => {
    const { client } = await pair();
    expect(await client.unary(ECHO, 'x'.repeat(6e6))).toHaveLength(6e6);
  });

  it("refuses calls past a service's limit, and frees their places", async () => {
    const { server, client } = await pair({ concurrency: { 'test.Echo': 1 } });
    const started = signalled();
    const release = signalled<string>();
    server.unary(TRY, () => (started.resolve(), release.promise));
    const first = client.unary(TRY, 'hi');
    await started.promise;
    await expect(client.unary(ECHO, 'hi')).rejects.toThrow(
      'too many requests for /test.Echo, exceeding concurrency limit (1)',
    );
    release.resolve('done');
    expect(await first).toBe('done');
    expect(await client.unary(ECHO, 'again')).toBe('again');
  });
});

describe('streams', () => {
  it('echoes in order until the client ends', async () => {
    const { server, client } = await pair();
    server.duplex(TRY, async (requests, responses) => {
      for await (const request of requests) await responses.send(request);
    });
    const sent = Array.from({ length: 500 }, (_, i) => String(i));
    const stream = client.duplex(TRY);
    const received = collect(stream);
    for (const message of sent) await stream.send(message);
    stream.end();
    expect(await received).toEqual(sent);
    await expect(stream.send('more')).rejects.toThrow('the call is over');
  });

  it('delivers what was sent before a failure, then the failure', async () => {
    const { server, client } = await pair();
    server.serverStream(TRY, async (_, responses) => {
      for (let i = 0; i < 50; i++) void responses.send(String(i));
      throw new StatusError(Status.NOT_FOUND, 'no more');
    });
    const received: string[] = [];
    await expect(collect(client.serverStream(TRY, 'hi'), received)).rejects.toMatchObject({
      code: Status.NOT_FOUND,
    });
    expect(received).toHaveLength(50);
  });

  it('can answer after leaving the loop early', async () => {
    const { server, client } = await pair();
    server.duplex(TRY, async (requests, responses) => {
      for await (const request of requests) if (request === 'stop') break;
      await responses.send('stopped');
    });
    const stream = client.duplex(TRY);
    void stream.send('stop');
    expect(await collect(stream)).toEqual(['stopped']);
  });

  it('holds a sender back while the client does not read, and releases it on cancel', async () => {
    const { server, client } = await pair();
    const ended = signalled<unknown>();
    let sent = 0;
    server.serverStream(TRY, async (_, responses) => {
      try {
        for (; sent < 5000; sent++) await responses.send('x'.repeat(65_536));
      } catch (error) {
        ended.resolve(error);
      }
    });
    const stream = client.serverStream(TRY, 'hi');
    await stream.next();
    await sleep(300);
    stream.cancel();
    expect(await ended.promise).toMatchObject({ code: Status.CANCELLED });
    expect(sent).toBeLessThan(500);
    await expect(stream.next()).rejects.toMatchObject({ code: Status.CANCELLED });
  });

  it('holds a client back while the handler does not read', async () => {
    const { server, client } = await pair();
    server.duplex(TRY, (_requests, _responses, { signal }) => sleep(600_000, signal));
    const stream = client.duplex(TRY);
    let sent = 0;
    const sending = (async () => {
      for (; sent < 5000; sent++) await stream.send('x'.repeat(65_536));
    })();
    await sleep(300);
    stream.cancel();
    await expect(sending).rejects.toMatchObject({ code: Status.CANCELLED });
    expect(sent).toBeLessThan(500);
  });

  it('tells a reading handler that the client is gone', async () => {
    const { server, client } = await pair();
    const ended = signalled<unknown>();
    server.duplex(TRY, async (requests, responses) => {
      await responses.send('hello');
      await collect(requests).then(ended.resolve, ended.resolve);
    });
    const stream = client.duplex(TRY);
    await stream.next();
    client.close();
    expect(await ended.promise).toMatchObject({ code: Status.CANCELLED });
    await expect(stream.next()).rejects.toBeInstanceOf(StatusError);
  });
});

describe('stopping', () => {
  it('finishes calls in flight, and ends streams as UNAVAILABLE', async () => {
    const { server, client, address } = await pair();
    const started = signalled();
    const release = signalled<string>();
    const IDLE = method('Idle');
    server.unary(TRY, () => (started.resolve(), release.promise));
    server.serverStream(IDLE, async (_, responses, { signal }) => {
      await responses.send('hello');
      await sleep(600_000, signal);
    });
    const stream = client.serverStream(IDLE, 'hi');
    const call = client.unary(TRY, 'hi');
    await Promise.all([stream.next(), started.promise]);
    const stopped = server.stop(600_000);
    await expect(stream.next()).rejects.toMatchObject({ code: Status.UNAVAILABLE });
    release.resolve('finished');
    expect(await call).toBe('finished');
    await stopped;
    await expect(dial({ address })).rejects.toThrow('connection refused');
  });

  it('drops what outlasts the grace period', async () => {
    const { server, client, address } = await pair();
    const started = signalled<AbortSignal>();
    server.unary(TRY, (_, { signal }) => (started.resolve(signal), new Promise(() => undefined)));
    const call = client.unary(TRY, 'hi').catch((error) => error);
    const mute = connect(splitAddress(address))
      .on('error', () => undefined)
      .resume();
    const muteClosed = new Promise((resolve) => mute.on('close', resolve));
    const signal = await started.promise;
    await server.stop(20);
    expect(signal.aborted).toBe(true);
    expect(await call).toBeInstanceOf(StatusError);
    await muteClosed;
  });

  it('lets a client reconnect to a server that came back', async () => {
    const { server, client, address } = await pair();
    await server.stop();
    await expect(client.unary(ECHO, 'hi')).rejects.toMatchObject({ code: Status.UNAVAILABLE });
    await serve({ address });
    await vi.waitFor(async () => expect(await client.unary(ECHO, 'back')).toBe('back'), 30_000);
  });
});

describe('TLS', () => {
  const org1 = tlsAuthority('org1');
  const org2 = tlsAuthority('org2');
  const roots = [org1.root];
  const optional = { keyPair: org1.issue(), clientAuthRequired: false, clientRoots: [] };
  const mutual = { ...optional, clientAuthRequired: true, clientRoots: roots };

  it('asks for a client certificate without requiring one', async () => {
    const warn = vi.spyOn(process, 'emitWarning');
    const { address } = await serve({ tls: optional });
    const keyPair = org2.issue();
    const anonymous = await connected({ address, tls: { roots } });
    const stranger = await connected({ address, tls: { roots, keyPair } });
    expect(await anonymous.unary(WHO, 'hi')).toBe('nobody');
    expect(await stranger.unary(WHO, 'hi')).toBe(certificateDer(keyPair).toString('hex'));
    expect(warn).not.toHaveBeenCalled();
  });

  it('follows replaced client roots, and keeps the configured ones', async () => {
    const { logging, lines } = capturedLogging();
    const { server, address } = await serve({ tls: mutual, logger: logging.logger('grpc') });
    const member = { address, tls: { roots, keyPair: org1.issue() } };
    const newcomer = { address, tls: { roots, keyPair: org2.issue() } };
    await expect(dial({ address, tls: { roots } })).rejects.toThrow('client certificate');
    await expect(dial(newcomer)).rejects.toThrow('client certificate');
    expect(lines.join('')).toMatch(/sent no certificate[^]*from CN=org2 is not trusted/);
    server.setClientRoots([org2.root]);
    expect(await (await connected(newcomer)).unary(ECHO, 'in')).toBe('in');
    server.setClientRoots([]);
    await expect(dial(newcomer)).rejects.toThrow('client certificate');
    expect(await (await connected(member)).unary(ECHO, 'in')).toBe('in');
  });

  it('takes clients when hundreds of channels name the same roots', async () => {
    const { server, address } = await serve({ tls: mutual });
    const bundle = Buffer.concat([org2.root, org1.root]);
    server.setClientRoots(Array.from({ length: 2500 }, () => bundle));
    const client = await connected({ address, tls: { roots, keyPair: org2.issue() } });
    expect(await client.unary(ECHO, 'in')).toBe('in');
  });

  it('trusts an intermediate CA given alone, on both sides', async () => {
    const template = { purpose: 'ca', subject: { commonName: 'ica' } } as const;
    const ica = tlsAuthority('ica', issueCredential(template, org1.ca));
    const { address } = await serve({
      tls: { ...mutual, keyPair: ica.issue(), clientRoots: [ica.root] },
    });
    const client = await connected({ address, tls: { roots: [ica.root], keyPair: ica.issue() } });
    expect(await client.unary(ECHO, 'in')).toBe('in');
    await expect(
      dial({ address, tls: { roots: [ica.root], keyPair: org1.issue() } }),
    ).rejects.toThrow('client certificate');
  });

  it("advises --tls, not -o, when a channel's orderer is dialled in plain text", async () => {
    const { address } = await serve({ tls: { ...optional, keyPair: org1.issue(['localhost']) } });
    const config = { channelId: 'c', ordererEndpoints: [{ address, tlsRoots: [] }] };
    await expect(dialOrderingOf({}, config as unknown as ChannelConfig, 'one')).rejects.toThrow(
      /may require TLS\), add --tls$/,
    );
  });

  it('says why a connection fails', async () => {
    const secure = await serve({
      tls: { ...optional, keyPair: org1.issue(['peer0.example.com']) },
    });
    const plain = await serve();
    const { address } = secure;
    await expect(dial({ address, tls: { roots: [org2.root] } })).rejects.toThrow(
      `failed to connect to ${address}: TLS handshake failed: certificate signed by unknown authority`,
    );
    await expect(dial({ address, tls: { roots: [] } })).rejects.toThrow(
      /unknown authority.*dialled 127.0.0.1; its certificate is for DNS:peer0.example.com, from "org1"/,
    );
    await expect(dial({ address, tls: { roots } })).rejects.toThrow(
      'valid for DNS:peer0.example.com, not 127.0.0.1',
    );
    await expect(dial({ address })).rejects.toThrow('may require TLS');
    await expect(dial({ address: plain.address, tls: { roots } })).rejects.toThrow(
      /not (be )?using TLS/,
    );
    const client = await connected({ address, tls: { roots, serverName: 'peer0.example.com' } });
    expect(await client.unary(ECHO, 'in')).toBe('in');
  });

  it('gives up on a silent server, and hangs up', async () => {
    const hungUp = signalled<unknown>();
    const silent = createServer((socket) =>
      socket
        .on('error', () => undefined)
        .on('close', hungUp.resolve)
        .resume(),
    );
    onTestFinished(() => void silent.close());
    await once(silent.listen(0, '127.0.0.1'), 'listening');
    const address = `127.0.0.1:${(silent.address() as AddressInfo).port}`;
    await expect(dial({ address, tls: { roots }, connectTimeoutMs: 200 })).rejects.toThrow(
      'no answer in 200ms',
    );
    await hungUp.promise;
  });
});

/** A port whose queue of connections is full and never read, so that a connect gets no answer. */
async function unansweringAddress() {
  const listener = new Worker(
    `const server = require('node:net').createServer();
    server.listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
      require('node:worker_threads').parentPort.postMessage(server.address().port);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
    });`,
    { eval: true, execArgv: [] },
  );
  onTestFinished(async () => void (await listener.terminate()));
  const [port] = await once(listener, 'message');
  const queued = Array.from({ length: 8 }, () => connect(port, '127.0.0.1').on('error', () => {}));
  onTestFinished(() => queued.forEach((socket) => socket.destroy()));
  return `127.0.0.1:${port}`;
}

it('abandons a TCP connect that gets no answer, which would keep the process alive', async () => {
  const address = await unansweringAddress();
  const opened: Socket[] = [];
  const watch = (message: unknown) => opened.push((message as { socket: Socket }).socket);
  subscribe('net.client.socket', watch);
  onTestFinished(() => void unsubscribe('net.client.socket', watch));
  const client = new GrpcClient({ address });
  const ready = client.ready();
  await vi.waitUntil(() => opened.length > 0, { timeout: 30_000 });
  client.close();
  await expect(ready).rejects.toThrow('the client is closed');
  expect(opened.map(({ destroyed }) => destroyed)).toEqual([true]);
});

it('opens no connection after it is closed', async () => {
  const { address } = await serve();
  const opened = vi.fn();
  subscribe('net.client.socket', opened);
  onTestFinished(() => void unsubscribe('net.client.socket', opened));
  const closed = new GrpcClient({ address });
  const ready = closed.ready();
  closed.close();
  await expect(ready).rejects.toThrow('the client is closed');
  await connected({ address });
  expect(opened).toHaveBeenCalledOnce();
});

it('names the address and the setting of a busy port', async () => {
  const { address } = await serve();
  await expect(serve({ address })).rejects.toThrow(
    `cannot listen on ${address} (peer.listenAddress): address already in use`,
  );
});

it('refuses a malformed address and a closed client', async () => {
  expect(() => new GrpcClient({ address: 'grpcs://localhost:7051' })).toThrow('give host:port');
  const { client } = await pair();
  client.close();
  await expect(client.unary(ECHO, 'hi')).rejects.toThrow('the client is closed');
});

it("counts calls under Fabric's names", async () => {
  const metrics = await createMetrics('prometheus');
  const { server, client } = await pair({ metrics });
  server.serverStream(TRY, async (_, responses) => {
    await responses.send('one');
    throw new StatusError(Status.FAILED_PRECONDITION, 'no');
  });
  await client.unary(ECHO, 'hi');
  await expect(collect(client.serverStream(TRY, 'hi'))).rejects.toThrow('no');
  expect((await metrics.scrape()).split('\n')).toEqual(
    expect.arrayContaining([
      'grpc_comm_conn_opened 1',
      'grpc_server_unary_requests_received{service="test_Echo",method="Echo"} 1',
      'grpc_server_unary_request_duration_count{service="test_Echo",method="Echo",code="OK"} 1',
      'grpc_server_stream_messages_sent{service="test_Echo",method="Try"} 1',
      'grpc_server_stream_requests_completed{service="test_Echo",method="Try",code="FailedPrecondition"} 1',
    ]),
  );
});
