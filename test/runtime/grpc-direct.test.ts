import { once } from 'node:events';
import {
  connect,
  constants,
  createServer,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { listen } from '../../src/runtime/address.js';
import { dial, type DialOptions } from '../../src/runtime/grpc/client.js';
import { ClientCall } from '../../src/runtime/grpc/direct/client-call.js';
import { frame, FrameReader } from '../../src/runtime/grpc/direct/frames.js';
import { ServedCall } from '../../src/runtime/grpc/direct/served-call.js';
import { GrpcServer } from '../../src/runtime/grpc/server.js';
import { Status, StatusError } from '../../src/runtime/grpc/status.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';

const encode = (text: string) => Buffer.from(text);
const decode = (bytes: Buffer) => {
  if (bytes.includes(0xff)) throw new Error('not text');
  return bytes.toString();
};
const method = (name: string) => ({
  path: `/test.Echo/${name}`,
  requestSerialize: encode,
  requestDeserialize: decode,
  responseSerialize: encode,
  responseDeserialize: decode,
});
const ECHO = method('Echo');
const TRY = method('Try');
const framed = (text: string) => frame(encode(text), Infinity);

async function pair(options: Partial<DialOptions> = {}) {
  const where = { address: '127.0.0.1:0', setting: 'peer.listenAddress' };
  const limits = { maxReceiveBytes: 1 << 20, maxSendBytes: 1 << 20 };
  const server = new GrpcServer({ ...where, ...limits, logger: silentLogger });
  onTestFinished(() => server.stop(0));
  server.unary(ECHO, (request) => request);
  const address = await server.listen();
  const client = await dial({ address, direct: true, ...options });
  onTestFinished(() => client.close());
  return { server, address, client };
}

/** Calls Echo with any bytes, and gives the status. */
async function statusOfRaw(address: string, body: Buffer, extra: OutgoingHttpHeaders = {}) {
  const session = connect(`http://${address}`);
  const headers = { ':method': 'POST', ':path': ECHO.path, 'content-type': 'application/grpc' };
  const stream = session.request({ ...headers, ...extra });
  let status = NaN;
  const note = (received: IncomingHttpHeaders) => (status = Number(received['grpc-status']));
  stream.on('response', note).on('trailers', note).resume().end(body);
  await once(stream, 'end');
  session.destroy();
  return status;
}

it('finds the same messages wherever the chunks are cut', () => {
  const cuts = fc.array(fc.integer({ min: 1, max: 30 }));
  const property = fc.property(fc.array(fc.string()), cuts, (texts, sizes) => {
    const bytes = Buffer.concat(texts.map(framed));
    const reader = new FrameReader(1000);
    let at = 0;
    const found = [...sizes, bytes.length].flatMap((n) =>
      reader.read(bytes.subarray(at, (at += n))),
    );
    expect(found.map(String)).toEqual(texts);
  });
  fc.assert(property, { seed: 1 });
});

describe('unary calls', () => {
  it('pass grpc-js by on both sides', async () => {
    const { client } = await pair();
    const made = vi.spyOn(ClientCall.prototype, 'exchange');
    const served = vi.spyOn(ServedCall.prototype, 'answer');
    onTestFinished(() => void vi.restoreAllMocks());
    for (const text of ['', 'x'.repeat(500_000)]) expect(await client.unary(ECHO, text)).toBe(text);
    expect([made.mock.calls.length, served.mock.calls.length]).toEqual([2, 2]);
  });

  it('carry a status', async () => {
    const { server, client } = await pair();
    const failure = { code: Status.ABORTED, message: '100% é' };
    server.unary(TRY, () => Promise.reject(new StatusError(failure.code, failure.message)));
    await expect(client.unary(TRY, '')).rejects.toMatchObject(failure);
    await expect(client.unary(method('None'), '')).rejects.toMatchObject({
      code: Status.UNIMPLEMENTED,
    });
  });

  it('end on both sides at a deadline or a cancellation', async () => {
    const { server, client } = await pair();
    const signals: AbortSignal[] = [];
    server.unary(
      TRY,
      (_, { signal }) => (signals.push(signal), once(signal, 'abort').then(String)),
    );
    const caller = new AbortController();
    const cancelled = client.unary(TRY, '', { signal: caller.signal });
    await expect.poll(() => signals.length).toBe(1);
    caller.abort();
    await expect(cancelled).rejects.toMatchObject({ code: Status.CANCELLED });
    await expect(client.unary(TRY, '', { timeoutMs: 50 })).rejects.toMatchObject({
      code: Status.DEADLINE_EXCEEDED,
    });
    await expect.poll(() => signals.every(({ aborted }) => aborted)).toBe(true);
  });

  it('keep to every size limit', async () => {
    const { client } = await pair({ maxReceiveBytes: 10, maxSendBytes: 3 << 20 });
    for (const size of [11, 2 << 20, 4 << 20]) {
      await expect(client.unary(ECHO, 'x'.repeat(size))).rejects.toMatchObject({
        code: Status.RESOURCE_EXHAUSTED,
      });
    }
    expect(await client.unary(ECHO, 'x')).toBe('x');
  });

  it('refuse odd requests, and leave compressed ones to grpc-js', async () => {
    const { address } = await pair();
    const one = framed('one');
    const compressed = frame(gzipSync('one'), Infinity).fill(1, 0, 1);
    expect(await statusOfRaw(address, one, { 'grpc-timeout': '1M' })).toBe(Status.OK);
    expect(await statusOfRaw(address, one, { 'grpc-timeout': 'soon' })).toBe(Status.INTERNAL);
    expect(await statusOfRaw(address, Buffer.alloc(0))).toBe(Status.UNIMPLEMENTED);
    expect(await statusOfRaw(address, one.subarray(0, 6))).toBe(Status.INTERNAL);
    expect(await statusOfRaw(address, Buffer.concat([one, one]))).toBe(Status.UNIMPLEMENTED);
    expect(await statusOfRaw(address, frame(Buffer.of(0xff), 1))).toBe(Status.INTERNAL);
    expect(await statusOfRaw(address, compressed)).toBe(Status.INTERNAL);
    expect(await statusOfRaw(address, compressed, { 'grpc-encoding': 'gzip' })).toBe(Status.OK);
  });
});

describe('a call that the server does not end properly', () => {
  const GRPC = { ':status': 200, 'content-type': 'application/grpc' };

  async function clientOf(answer: (stream: ServerHttp2Stream) => void) {
    const server = createServer().on('stream', (stream: ServerHttp2Stream) =>
      answer(stream.on('error', () => undefined)),
    );
    const address = await listen(server, { address: '127.0.0.1:0', setting: 'test' }, silentLogger);
    const client = await dial({ address, direct: true });
    onTestFinished(() => (client.close(), void server.close()));
    return client;
  }

  it.each([
    ['NGHTTP2_NO_ERROR', Status.INTERNAL],
    ['NGHTTP2_PROTOCOL_ERROR', Status.INTERNAL],
    ['NGHTTP2_INTERNAL_ERROR', Status.INTERNAL],
    ['NGHTTP2_REFUSED_STREAM', Status.UNAVAILABLE],
    ['NGHTTP2_CANCEL', Status.CANCELLED],
    ['NGHTTP2_ENHANCE_YOUR_CALM', Status.RESOURCE_EXHAUSTED],
    ['NGHTTP2_INADEQUATE_SECURITY', Status.PERMISSION_DENIED],
  ] as const)('has the status of a reset with %s', async (reset, code) => {
    const client = await clientOf((stream) => stream.close(constants[reset]));
    await expect(client.unary(ECHO, '')).rejects.toMatchObject({ code });
  });

  it('is late if it is cancelled past its deadline', async () => {
    onTestFinished(() => void vi.useRealTimers());
    const client = await clientOf((stream) => {
      vi.setSystemTime(Date.now() + 60_000);
      stream.close(constants.NGHTTP2_CANCEL);
    });
    await expect(client.unary(ECHO, '', { timeoutMs: 60_000 })).rejects.toMatchObject({
      code: Status.DEADLINE_EXCEEDED,
    });
  });

  it.each([
    [200, Status.UNKNOWN],
    [403, Status.PERMISSION_DENIED],
    [404, Status.UNIMPLEMENTED],
    [503, Status.UNAVAILABLE],
  ])('has the status of a web page with %i', async (status, code) => {
    const client = await clientOf((stream) => {
      stream.respond({ ':status': status, 'content-type': 'text/html' });
      stream.end('<html>Sorry</html>');
    });
    await expect(client.unary(ECHO, '')).rejects.toMatchObject({ code });
  });

  it('fails if its last message is cut short', async () => {
    const client = await clientOf((stream) => {
      stream.respond(GRPC, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
      stream.end(Buffer.concat([framed('one'), framed('two').subarray(0, 6)]));
    });
    const stream = client.duplex(TRY);
    expect((await stream.next()).value).toBe('one');
    await expect(stream.next()).rejects.toMatchObject({ code: Status.INTERNAL });
  });
});

describe('streams', () => {
  it('fail if the last request is cut short', async () => {
    const { server, address } = await pair();
    const seen: string[] = [];
    server.duplex(TRY, async (requests) => {
      for await (const request of requests) seen.push(request);
    });
    const body = Buffer.concat([framed('one'), framed('two').subarray(0, 6)]);
    expect(await statusOfRaw(address, body, { ':path': TRY.path })).toBe(Status.INTERNAL);
    expect(seen).toEqual(['one']);
  });

  it('deliver a burst in order, and then the failure', async () => {
    const { server, client } = await pair();
    server.duplex(TRY, async (requests, responses) => {
      for await (const request of requests) await responses.send(request);
      throw new StatusError(Status.ABORTED, 'enough');
    });
    const stream = client.duplex(TRY);
    const texts = Array.from({ length: 1000 }, (_, i) => String(i).padEnd(1000));
    for (const text of texts) void stream.send(text);
    stream.end();
    for (const text of texts) expect((await stream.next()).value).toBe(text);
    await expect(stream.next()).rejects.toMatchObject({ code: Status.ABORTED });
  });

  it('end with a status when a response amid a burst is too large', async () => {
    const { server, client } = await pair();
    server.duplex(TRY, async (_, responses) => {
      for (const text of ['a', 'b', 'x'.repeat(2 << 20), 'c']) await responses.send(text);
    });
    const stream = client.duplex(TRY);
    for (const text of ['a', 'b']) expect((await stream.next()).value).toBe(text);
    await expect(stream.next()).rejects.toMatchObject({ code: Status.RESOURCE_EXHAUSTED });
  });

  it('do not look complete when unread responses went with the connection', async () => {
    const { server, client } = await pair();
    const texts = Array.from({ length: 170 }, () => 'x'.repeat(1000));
    let isSent = false;
    server.duplex(TRY, async (_, responses) => {
      for (const text of texts) await responses.flush(text);
      isSent = true;
    });
    const stream = client.duplex(TRY);
    await expect.poll(() => isSent).toBe(true);
    await client.unary(ECHO, 'after the trailers');
    server.duplex(method('Hang'), () => new Promise(() => undefined));
    const witness = client.duplex(method('Hang'));
    client.close();
    await expect(witness.next()).rejects.toThrow();
    const readAll = async () => {
      for (const text of texts) expect((await stream.next()).value).toBe(text);
    };
    await expect(readAll()).rejects.toMatchObject({ code: Status.UNAVAILABLE });
  });

  it.each(['server', 'client'])('fail when the %s drops the connection', async (side) => {
    const { server, client } = await pair();
    server.duplex(TRY, async (_, responses) => {
      await responses.send('hello');
      await new Promise(() => undefined);
    });
    const stream = client.duplex(TRY);
    await stream.next();
    if (side === 'server') await server.stop(0);
    else client.close();
    await expect(stream.next()).rejects.toMatchObject({ code: Status.UNAVAILABLE });
    await expect(stream.send('anyone?')).rejects.toMatchObject({ code: Status.UNAVAILABLE });
  });
});
