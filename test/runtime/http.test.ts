import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, it, onTestFinished, vi } from 'vitest';
import { splitAddress } from '../../src/runtime/address.js';
import { type HttpHandler, startHttpServer } from '../../src/runtime/http.js';
import { silentLogger as logger } from '../../src/runtime/logging/logger.js';

const HEAD = 'PUT / HTTP/1.1\r\nHost: test\r\nContent-Length:';

async function connected(handler: HttpHandler) {
  const server = await startHttpServer({ address: '127.0.0.1:0', setting: '', logger }, handler);
  onTestFinished(() => server.stop());
  const socket = connect(splitAddress(server.address)).on('error', () => undefined);
  return { server, socket };
}

it('answers a request in flight before it stops', async () => {
  const handler = vi.fn<HttpHandler>(async ({ body }) => ({ status: 200, body: await body(9) }));
  const { server, socket } = await connected(handler);
  socket.write(`${HEAD} 4\r\n\r\n`);
  await vi.waitUntil(() => handler.mock.calls.length === 1, { timeout: 30_000 });
  const stopped = server.stop();
  socket.write('late');
  expect(String((await once(socket, 'data'))[0])).toMatch(/^HTTP\/1.1 200[^]*late$/);
  await stopped;
});

it('forgets the pipelined requests of a client that has gone', async () => {
  const bodies: Promise<unknown>[] = [];
  const { server, socket } = await connected(({ body }) => {
    bodies.push(body(9).catch(() => 'cut short'));
    return new Promise(() => undefined);
  });
  socket.write(`${HEAD} 0\r\n\r\n${HEAD} 4\r\n\r\n`);
  await vi.waitUntil(() => bodies.length === 2, { timeout: 30_000 });
  socket.destroy();
  expect(await bodies[1]).toBe('cut short');
  await new Promise((resolve) => setImmediate(resolve));
  // With the clock stopped, the grace period cannot be what ends the wait.
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  await expect(server.stop()).resolves.toBeUndefined();
});
