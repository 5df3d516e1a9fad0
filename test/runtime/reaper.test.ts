import { expect, onTestFinished, test, vi } from 'vitest';
import { reapOnceReset } from '../../src/runtime/grpc/reaper.js';
import { dial } from '../../src/runtime/grpc/client.js';
import { GrpcServer } from '../../src/runtime/grpc/server.js';
import type { Sender } from '../../src/runtime/grpc/streams.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { type Envelope, GossipService } from '../../src/wire/pb/gossip.js';
import { tlsAuthority } from '../support/runtime.js';

async function sendEachTurn(sender: Sender<Envelope>, turns: number, bytes: number) {
  for (let turn = 0; turn < turns; turn++) {
    void sender.send({ payload: Buffer.alloc(bytes), signature: Buffer.of() });
    await new Promise(setImmediate);
  }
}

test('streams end when their client vanishes while they are being written to', async () => {
  const { root, issue } = tlsAuthority('example.com');
  const tls = { keyPair: issue(), clientAuthRequired: false, clientRoots: [] };
  const server = new GrpcServer({ address: '127.0.0.1:0', setting: '', tls, logger: silentLogger });
  onTestFinished(() => server.stop(0));
  let open = 0;
  const senders: Sender<Envelope>[] = [];
  server.duplex(GossipService.gossipStream, async (requests, responses) => {
    open++;
    senders.push(responses);
    try {
      for await (const request of requests) void responses.send(request);
    } finally {
      open--;
    }
  });
  const address = await server.listen();
  // Node misses the reset only at certain points of the exchange, so this tries several.
  for (const turns of [0, 1, 2, 2, 2, 3]) {
    const client = await dial({ address, tls: { roots: [root] } });
    const stream = client.duplex(GossipService.gossipStream);
    await stream.send({});
    await stream.next();
    await sendEachTurn(stream, turns, 100);
    client.close();
    await sendEachTurn(senders.at(-1)!, 3, 100_000);
  }
  await expect.poll(() => open, { timeout: 15_000 }).toBe(0);
}, 30_000);

test.each([
  ['is missing', undefined],
  ['lacks the method', {}],
  ['returns an address', { getpeername: () => ({ port: 1 }) }],
  ['returns true', { getpeername: () => true }],
  ['throws', { getpeername: () => JSON.parse('') as unknown }],
])("a connection is left alone if Node's private handle %s", (_, _handle) => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const socket = { _handle, once: vi.fn(), destroy: vi.fn() };
  reapOnceReset(socket as never);
  vi.advanceTimersByTime(10_000);
  expect(socket.destroy).not.toHaveBeenCalled();
});
