import { describe, expect, it, onTestFinished } from 'vitest';
import { listChannels } from '../../src/admin/participation.js';
import { issueCredential } from '../../src/crypto/issuer.js';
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

  it('notices a server without TLS', async () => {
    await expect(reach(undefined, { roots })).rejects.toThrow(/using TLS.*dialled 127.0.0.1/);
  });
});
