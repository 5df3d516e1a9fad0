import { once } from 'node:events';
import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, vi, type TestContext } from 'vitest';
import { channelDialer } from '../../src/deliver/source.js';
import { issueCredential } from '../../src/crypto/issuer.js';
import { splitAddress } from '../../src/runtime/address.js';
import { dial, GrpcClient } from '../../src/runtime/grpc/client.js';
import { GrpcServer } from '../../src/runtime/grpc/server.js';
import { startHttpServer } from '../../src/runtime/http.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { connectTls } from '../../src/runtime/tls-client.js';
import { RenewingKeyPair } from '../../src/runtime/tls-renewal.js';
import { certificateDer, type KeyPair, loadKeyPair } from '../../src/runtime/tls.js';
import { sha256 } from '../../src/wire/bytes.js';
import { capturedLogging, tlsAuthority } from '../support/runtime.js';

const authority = tlsAuthority('org1');
const roots = [authority.root];
const WHERE = { address: '127.0.0.1:0', setting: 'test' };
const same = (bytes: Buffer) => bytes;
const method = (name: string) => ({
  path: `/test.Shown/${name}`,
  ...{ requestSerialize: same, requestDeserialize: same },
  ...{ responseSerialize: same, responseDeserialize: same },
});
const [CLIENT, SERVER] = [method('Client'), method('Server')];
const NOTHING = Buffer.alloc(0);
const soon = <T>(check: () => T) => vi.waitFor(check, { timeout: 30_000 });
type Defer = TestContext['onTestFinished'];

/** A pair laid out as Kubernetes mounts a secret, so that it can be replaced in every way. */
function mounted(defer: Defer) {
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-'));
  defer(() => rmSync(dir, { recursive: true, force: true }));
  const [crt, key] = [join(dir, 'tls.crt'), join(dir, 'tls.key')];
  let version = 0;
  const swap = (pair: KeyPair) => {
    const folder = `..${version++}`;
    mkdirSync(join(dir, folder));
    writeFileSync(join(dir, folder, 'tls.crt'), pair.certificate);
    writeFileSync(join(dir, folder, 'tls.key'), pair.key);
    symlinkSync(folder, join(dir, '..next'));
    renameSync(join(dir, '..next'), join(dir, '..data'));
  };
  const overwrite = (pair: KeyPair) => {
    writeFileSync(crt, pair.certificate);
    writeFileSync(key, pair.key);
  };
  const rename = (pair: KeyPair) => {
    for (const [path, pem] of [
      [crt, pair.certificate],
      [key, pair.key],
    ] as const) {
      writeFileSync(`${path}.new`, pem);
      renameSync(`${path}.new`, path);
    }
  };
  const first = authority.issue();
  swap(first);
  symlinkSync('..data/tls.crt', crt);
  symlinkSync('..data/tls.key', key);
  const keyPair = loadKeyPair({ path: crt, setting: 'cert' }, { path: key, setting: 'key' });
  const { logging, lines } = capturedLogging();
  const logged = (text: string) => lines.filter((line) => line.includes(text));
  return { first, keyPair, key, swap, overwrite, rename, logged, logger: logging.logger('tls') };
}

async function serve(
  defer: Defer,
  keyPair: KeyPair,
  logger = silentLogger,
  address = WHERE.address,
) {
  const tls = { keyPair, clientAuthRequired: true, clientRoots: [] };
  const server = new GrpcServer({ ...WHERE, address, tls, logger });
  defer(() => server.stop(0));
  server.setClientRoots(roots);
  server.unary(CLIENT, (_, { clientCertificate = NOTHING }) => clientCertificate);
  server.unary(SERVER, (_, { serverCertificate = NOTHING }) => serverCertificate);
  return { server, address: await server.listen() };
}

async function shownAt(address: string) {
  const socket = connectTls(splitAddress(address), { roots, keyPair: authority.issue() });
  await once(socket, 'secureConnect');
  const { raw } = socket.getPeerCertificate();
  socket.destroy();
  return raw;
}

describe.concurrent('a renewed certificate', () => {
  it.for(['overwrite', 'rename', 'swap'] as const)(
    'is served after a %s, and open connections keep theirs',
    async (way, { onTestFinished: defer }) => {
      const files = mounted(defer);
      const { address } = await serve(defer, files.keyPair, files.logger);
      const tls = { roots, keyPair: authority.issue() };
      const before = await dial({ address, tls });
      defer(() => before.close());
      const next = authority.issue();
      files[way](next);
      await soon(() => expect(files.logged('Loaded a renewed')).toHaveLength(1));
      expect(await shownAt(address)).toEqual(certificateDer(next));
      const after = await dial({ address, tls });
      defer(() => after.close());
      expect(await after.unary(SERVER, NOTHING)).toEqual(certificateDer(next));
      expect(await before.unary(SERVER, NOTHING)).toEqual(certificateDer(files.first));
    },
  );

  it("outlasts a change of the channels' roots", async ({ onTestFinished: defer }) => {
    const files = mounted(defer);
    const { server, address } = await serve(defer, files.keyPair);
    const next = authority.issue();
    files.swap(next);
    await soon(async () => expect(await shownAt(address)).toEqual(certificateDer(next)));
    server.setClientRoots(roots);
    expect(await shownAt(address)).toEqual(certificateDer(next));
  });

  it('is served over HTTPS', async ({ onTestFinished: defer }) => {
    const { keyPair, swap } = mounted(defer);
    const tls = { keyPair, clientAuthRequired: true, clientRoots: roots };
    const options = { ...WHERE, tls, logger: silentLogger };
    const server = await startHttpServer(options, () => ({ status: 204 }));
    defer(() => server.stop());
    const next = authority.issue();
    swap(next);
    await soon(async () => expect(await shownAt(server.address)).toEqual(certificateDer(next)));
  });

  it('is shown by a client when it reconnects', async ({ onTestFinished: defer }) => {
    const files = mounted(defer);
    const keyPair = RenewingKeyPair.of(files.keyPair, silentLogger);
    defer(keyPair.watch());
    const { server, address } = await serve(defer, authority.issue());
    const client = new GrpcClient({ address, tls: { roots, keyPair } });
    defer(() => client.close());
    const dialer = channelDialer({ tls: { keyPair }, connectTimeoutMs: 30_000 });
    const pull = () => dialer.dial({ address, tlsRoots: roots }, new AbortController().signal);
    const [oldHash, puller] = [dialer.tlsCertHash, await pull()];
    defer(() => puller.close());
    expect(await client.unary(CLIENT, NOTHING)).toEqual(certificateDer(files.first));

    const next = authority.issue();
    files.swap(next);
    await soon(() => expect(certificateDer(keyPair)).toEqual(certificateDer(next)));
    await server.stop(0);
    await serve(defer, authority.issue(), silentLogger, address);
    expect(await soon(() => client.unary(CLIENT, NOTHING))).toEqual(certificateDer(next));

    // A Deliver request names one certificate, so its connection never shows another.
    expect(sha256(await soon(() => puller.unary(CLIENT, NOTHING)))).toEqual(oldHash);
    const fresh = await pull();
    defer(() => fresh.close());
    expect(sha256(await fresh.unary(CLIENT, NOTHING))).toEqual(dialer.tlsCertHash);
    expect(dialer.tlsCertHash).toEqual(sha256(certificateDer(next)));
  });

  const next = authority.issue();
  const dated = (notBefore: string, notAfter: string) => {
    const dates = { notBefore: new Date(notBefore), notAfter: new Date(notAfter) };
    const template = { purpose: 'tls', subject: { commonName: 'node' }, ...dates } as const;
    const { certPem, keyPem } = issueCredential(template, authority.ca);
    return { certificate: certPem, key: keyPem };
  };
  const halfChain = Buffer.concat([next.certificate, authority.root.subarray(0, 200)]);

  it.for([
    ['does not match', { ...next, key: authority.issue().key }],
    ['holds no PEM certificate', { ...next, certificate: next.certificate.subarray(0, 200) }],
    ['holds no PEM private key', { ...next, key: NOTHING }],
    ['is cut short', { ...next, certificate: halfChain }],
    ['expired on', dated('2001-01-01', '2002-01-01')],
    ['is not valid until', dated('2201-01-01', '2202-01-01')],
    ['no such file', undefined],
  ] as const)('is passed over with "%s", until it is mended', async ([reason, pair], context) => {
    const files = mounted(context.onTestFinished);
    const { address } = await serve(context.onTestFinished, files.keyPair, files.logger);
    if (pair) files.overwrite(pair);
    else rmSync(join(files.key, '../..data/tls.key'));
    await soon(() => expect(files.logged(reason).join()).toMatch(/WARN.*Keeping the TLS/));
    expect(await shownAt(address)).toEqual(certificateDer(files.first));
    files.swap(next);
    await soon(async () => expect(await shownAt(address)).toEqual(certificateDer(next)));
    expect(files.logged(reason)).toHaveLength(1);
  });
});
