import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { checkHealth, listenersOf } from '../../src/admin/health.js';
import { jsonResponse, startHttpServer } from '../../src/runtime/http.js';
import { freePort } from '../support/processes.js';
import { capturedLogging, folderWith, tlsAuthority } from '../support/runtime.js';

const PLAIN = { enabled: false, clientAuthRequired: false };
const check = (node, timeoutMs = 30_000) =>
  checkHealth({ grpc: ':0', operations: ':0', operationsTls: PLAIN, ...node }, timeoutMs);

async function answering(status, body, tls?) {
  const logger = capturedLogging().logging.logger('operations');
  const server = await startHttpServer({ address: '127.0.0.1:0', setting: '', tls, logger }, () =>
    jsonResponse(status, body),
  );
  onTestFinished(() => server.stop());
  return server.address;
}

async function silent() {
  const server = createServer((socket) => socket.resume().on('error', () => undefined));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

test("a CA's listeners come from its home folder", async () => {
  const FABRIC_CA_HOME = folderWith({ 'fabric-ca-server-config.yaml': 'port: 8054' });
  const listeners = (env) => listenersOf('ca', { env: { FABRIC_CA_HOME, ...env }, cwd: '/' });
  expect(await listeners({})).toMatchObject({ grpc: '0.0.0.0:8054', operations: ':0' });
  const env = { FABRIC_CA_SERVER_OPERATIONS_LISTENADDRESS: '127.0.0.1:17054' };
  expect(await listeners(env)).toMatchObject({
    operations: '127.0.0.1:17054',
    operationsTls: PLAIN,
  });
});

test('the listeners come from the file and the variables of the role', async () => {
  const cwd = folderWith({
    'core.yaml': 'operations: {listenAddress: ":9444"}',
    'orderer.yaml': 'Operations: {TLS: {Enabled: true, ClientAuthRequired: true}}',
  });
  const env = { CORE_PEER_LISTENADDRESS: ':8051', ORDERER_OPERATIONS_LISTENADDRESS: '[::1]:8443' };
  expect(await listenersOf('peer', { env, cwd })).toMatchObject({
    grpc: ':8051',
    operations: ':9444',
    operationsTls: PLAIN,
  });
  expect(await listenersOf('orderer', { env, cwd })).toEqual({
    grpc: '127.0.0.1:7050',
    operations: '[::1]:8443',
    operationsTls: { enabled: true, clientAuthRequired: true },
  });
});

test.each(['', '0.0.0.0', '[::]', '127.0.0.1'])('host "%s" is asked on loopback', async (host) => {
  const address = await answering(200, { status: 'OK' });
  expect(await check({ operations: address.replace('127.0.0.1', host) })).toBe(
    `http://${address}/healthz answers 200 {"status":"OK"}`,
  );
});

test('a certificate that does not name loopback is no obstacle', async () => {
  const { issue, root } = tlsAuthority('operations');
  const tls = { keyPair: issue(['peer0']), clientAuthRequired: false, clientRoots: [root] };
  const operations = await answering(200, { status: 'OK' }, tls);
  expect(await check({ operations, operationsTls: { ...PLAIN, enabled: true } })).toMatch(
    /^https:.* 200/,
  );
});

test('a failed check is quoted, up to a limit', async () => {
  const failed_checks = [{ component: 'channels', reason: `disk full${'!'.repeat(100_000)}` }];
  const error = await check({ operations: await answering(503, { failed_checks }) }).catch(String);
  expect(error).toMatch(/healthz: 503 .*disk full/);
  expect(error.length).toBeLessThan(4200);
});

test('a node that is absent or silent is unhealthy', async () => {
  const absent = `127.0.0.1:${await freePort()}`;
  await expect(check({ operations: absent })).rejects.toThrow(/healthz: connection refused/);
  await expect(check({ grpc: absent })).rejects.toThrow(`${absent}: connection refused`);
  await expect(check({ operations: await silent() }, 50)).rejects.toThrow(/no answer in 50ms/);
});

test('the gRPC port stands in where /healthz cannot be asked, and the verdict says so', async () => {
  const grpc = await silent();
  const operationsTls = { enabled: true, clientAuthRequired: true };
  expect(await check({ grpc })).toMatch(/takes connections.*no fixed port/);
  expect(await check({ grpc, operations: grpc, operationsTls })).toMatch(/client certificate/);
  await expect(check({})).rejects.toThrow(/cannot be found/);
});
