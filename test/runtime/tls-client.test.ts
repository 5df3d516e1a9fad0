import { once } from 'node:events';
import type { Socket } from 'node:net';
import { createServer } from 'node:tls';
import { describe, expect, it, onTestFinished } from 'vitest';
import { listChannels } from '../../src/admin/participation.js';
import { timeShifted } from '../../src/admin/time-shift.js';
import { issueCredential } from '../../src/crypto/issuer.js';
import { listen } from '../../src/runtime/address.js';
import { dial } from '../../src/runtime/grpc/client.js';
import { GrpcServer } from '../../src/runtime/grpc/server.js';
import { startHttpServer } from '../../src/runtime/http.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import type { ClientTls, ServerTls } from '../../src/runtime/tls.js';
import { tlsAuthority } from '../support/runtime.js';

const [org1, org2] = [tlsAuthority('org1'), tlsAuthority('org2')];
const WHERE = { address: '127.0.0.1:0', setting: 'test', logger: silentLogger };
const keyPair = org1.issue(['peer0.example.com', '127.0.0.1']);
const OPEN = { keyPair, clientAuthRequired: false, clientRoots: [org1.root] };
const NAMES = 'DNS:peer0.example.com, IP Address:127.0.0.1';
const SHOWN = `dialled 127.0.0.1; its certificate is for ${NAMES}, from "org1", until 2`;
const roots = [org1.root];

const DAY_MS = 24 * 60 * 60 * 1000;

/** Under an intermediate. All three certificates were valid from 30 days ago until 10 days ago. */
function lapsed() {
  const [notBefore, notAfter] = [30, 10].map((days) => new Date(Date.now() - days * DAY_MS));
  const dates = { notBefore: notBefore as Date, notAfter: notAfter as Date };
  const root = issueCredential({ purpose: 'ca', subject: { commonName: 'root' }, ...dates });
  const ca = issueCredential({ purpose: 'ca', subject: { commonName: 'ica' }, ...dates }, root);
  const node = { subject: { commonName: 'old' }, hosts: ['127.0.0.1'], ...dates };
  const { certPem, keyPem: key } = issueCredential({ purpose: 'tls', ...node }, ca);
  return {
    roots: [root.certPem],
    keyPair: { certificate: Buffer.concat([certPem, ca.certPem]), key },
  };
}

async function overGrpc(served: ServerTls | undefined, tls: ClientTls, host = '127.0.0.1') {
  const server = new GrpcServer({ ...WHERE, tls: served });
  onTestFinished(() => server.stop(0));
  const address = (await server.listen()).replace('127.0.0.1', host);
  // A failure that waited for this would outlast the test.
  (await dial({ address, tls, connectTimeoutMs: 3_600_000 })).close();
}

async function overHttp(served: ServerTls | undefined, tls: ClientTls, host = '127.0.0.1') {
  const server = await startHttpServer({ ...WHERE, tls: served }, () => ({ status: 204 }));
  onTestFinished(() => server.stop());
  await listChannels({ address: server.address.replace('127.0.0.1', host), tls });
}

describe.each([
  ['gRPC', overGrpc],
  ['HTTP', overHttp],
])('a %s client', (_, reach) => {
  it('connects by a name on the certificate, or by an override', async () => {
    await expect(reach(OPEN, { roots })).resolves.toBeUndefined();
    const overridden = { roots, serverName: 'peer0.example.com' };
    await expect(reach(OPEN, overridden, 'localhost')).resolves.toBeUndefined();
  });

  it('names both sides of a mismatch, whichever address of the name answered', async () => {
    await expect(reach(OPEN, { roots }, 'localhost')).rejects.toThrow(
      `valid for ${NAMES}, not localhost`,
    );
  });

  it('describes a certificate from an unknown CA', async () => {
    const failure = reach(OPEN, { roots: [org2.root] });
    await expect(failure).rejects.toThrow('unknown authority');
    await expect(failure).rejects.toThrow(SHOWN);
  });

  it('gives the date of an expired certificate', async () => {
    const dates = { notBefore: new Date('2001-01-01'), notAfter: new Date('2002-01-01') };
    const subject = { commonName: 'old' };
    const old = issueCredential({ purpose: 'tls', subject, ...dates }, org1.ca);
    const served = { ...OPEN, keyPair: { certificate: old.certPem, key: old.keyPem } };
    await expect(reach(served, { roots })).rejects.toThrow(
      /expired.*no alternative names \(CN "old"\).*until 2002-01-01/,
    );
  });

  it.each([
    ['none', undefined],
    ['one from "org2"', org2.issue()],
  ])('is refused, and says that it has %s', async (own, keyPair) => {
    const failure = reach({ ...OPEN, clientAuthRequired: true }, { roots, keyPair });
    await expect(failure).rejects.toThrow('client certificate');
    await expect(failure).rejects.toThrow(SHOWN);
    await expect(failure).rejects.toThrow(`this client has ${own}`);
  });

  it('reaches a server whose chain has expired, under a time shift', async () => {
    const { roots, keyPair } = lapsed();
    // A channel's roots are filled in afterwards, and may be bundles.
    const tls = {
      ...timeShifted({ roots: [] }, 20 * DAY_MS),
      roots: [Buffer.concat([org2.root, ...roots])],
    };
    await expect(reach({ ...OPEN, keyPair }, tls)).resolves.toBeUndefined();
  });

  it('notices a server without TLS', async () => {
    await expect(reach(undefined, { roots })).rejects.toThrow(/using TLS.*dialled 127.0.0.1/);
  });
});

describe.each(['TLSv1.2', 'TLSv1.3'] as const)('a time shift over %s', (maxVersion) => {
  const old = lapsed();

  it.each([
    ['too short', old.keyPair, old.roots, 5, undefined, /expired.*dialled 127.0.0.1/],
    ['too long', old.keyPair, old.roots, 40, undefined, /not yet valid/],
    ['to before a sound certificate', keyPair, roots, 20, undefined, /not yet valid/],
    ['with a CA of the same name', old.keyPair, lapsed().roots, 20, undefined, /unknown authority/],
    ['with a wrong name', old.keyPair, old.roots, 20, 'other', /127.0.0.1, not other/],
  ])('%s is refused, and nothing is sent', async (_, pair, roots, days, serverName, reason) => {
    const received: Buffer[] = [];
    const server = createServer({ cert: pair.certificate, key: pair.key, maxVersion }, (socket) => {
      socket.on('data', (bytes: Buffer) => received.push(bytes)).on('error', () => undefined);
    });
    onTestFinished(() => void server.close());
    const address = await listen(server, WHERE, silentLogger);
    const tls = timeShifted({ roots, serverName }, days * DAY_MS);
    await expect(dial({ address, tls })).rejects.toThrow(reason);
    await expect(listChannels({ address, tls })).rejects.toThrow(reason);
    await once(server.close(), 'close');
    expect(received).toEqual([]);
  });
});

it('leaves no connection behind when a dial fails just as the next attempt is due', async () => {
  const server = createServer({ cert: keyPair.certificate, key: keyPair.key });
  const open = new Set<Socket>();
  server.on('connection', (socket: Socket) =>
    open.add(socket.once('close', () => open.delete(socket))),
  );
  onTestFinished(() => {
    for (const socket of open) socket.destroy();
    server.close();
  });
  const address = await listen(server, WHERE, silentLogger);
  const objection = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
  await expect(dial({ address, tls: { roots, objection } })).rejects.toThrow('timed-out');
  await new Promise((resolve) => setTimeout(resolve, 50));
  await expect.poll(() => open.size, { timeout: 5000 }).toBe(0);
});
