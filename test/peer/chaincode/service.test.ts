import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { GrpcServer } from '../../../src/runtime/grpc/server.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import {
  ChaincodeMessage,
  ChaincodeMessageType as Type,
  ChaincodeService,
} from '../../../src/wire/pb/chaincode.js';
import { ChaincodeID, Response } from '../../../src/wire/pb/peer.js';
import { startChaincodeHost } from '../../support/chaincode-host.js';
import type { ChaincodeHost, HostOptions } from '../../support/chaincode-host.js';
import { registerRawShim } from '../../support/raw-shim.js';

const SHIM_CLI = createRequire(import.meta.url).resolve('fabric-shim/cli.js');
const VALUES = 'CHAINCODE_AS_A_SERVICE_BUILDER_CONFIG';

async function setUp(options: HostOptions = {}) {
  const host = await startChaincodeHost(options);
  onTestFinished(() => host.stop());
  return host;
}

const deploy = (host: ChaincodeHost, label: string, connection: object, type = 'ccaas') =>
  host.deploy(label, type, { './connection.json': JSON.stringify(connection) });

/** A port that accepts connections and says nothing, until it is closed. */
async function mutePort() {
  const server = createServer((socket) => socket.on('error', () => undefined).resume());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { address: `127.0.0.1:${(server.address() as AddressInfo).port}`, server };
}

/** A chaincode server that registers as `name()` and answers every call with status 200. */
async function serve(name: () => string, address = '127.0.0.1:0') {
  const server = new GrpcServer({ address, setting: 'test', logger: silentLogger });
  server.duplex(ChaincodeService.connect, async (messages, replies) => {
    await replies.send({ type: Type.REGISTER, payload: ChaincodeID.encode({ name: name() }) });
    for await (const { type, txid, channelId } of messages) {
      if (type !== Type.TRANSACTION) continue;
      const payload = Response.encode({ status: 200 });
      await replies.send({ type: Type.COMPLETED, payload, txid, channelId });
    }
  });
  onTestFinished(() => server.stop(0));
  return { address: await server.listen(), stop: () => server.stop(0) };
}

const statusOf = async (host: ChaincodeHost, name: string) =>
  (await host.simulate(name, [])).response.status;

test('a contract on the official API is served over mutual TLS', async () => {
  const host = await setUp();
  const { address, server } = await mutePort();
  await once(server.close(), 'close');
  const [own, client] = [host.org.tls('server'), host.org.tls('client')];
  const id = await deploy(host, 'counter', {
    address,
    domain: 'localhost',
    tls_required: true,
    client_auth_required: true,
    root_cert: host.org.tlsCa.certPem.toString(),
    client_cert: client.certPem.toString(),
    client_key: client.keyPem.toString(),
  });
  const files = { key: own.keyPem, cert: own.certPem, 'client-cacert': host.org.tlsCa.certPem };
  const flags = Object.entries(files).map(([name, pem]) => {
    writeFileSync(join(host.dir, name), pem);
    return `--chaincode-tls-${name}-file=${join(host.dir, name)}`;
  });
  const args = [
    SHIM_CLI,
    'server',
    `--chaincode-address=${address}`,
    `--chaincode-id=${id}`,
    ...flags,
  ];
  const cwd = join(import.meta.dirname, 'fixtures/counter');
  const child = spawn(process.execPath, args, { cwd, stdio: 'ignore' });
  onTestFinished(() => void child.kill('SIGKILL'));
  const increment = () => host.simulate('counter', ['increment', 'visits']);
  await host.commit(await vi.waitFor(increment, { timeout: 50_000, interval: 100 }));
  expect((await increment()).response.payload.toString()).toBe('2');
});

test('a server that was away is dialled again by the next call', async () => {
  const host = await setUp();
  const { address, stop } = await serve(() => id);
  const id: string = await deploy(host, 'cc', { address });
  expect(await statusOf(host, 'cc')).toBe(200);
  await stop();
  await vi.waitFor(
    () => expect(statusOf(host, 'cc')).rejects.toThrow('connection refused'),
    10_000,
  );
  await serve(() => id, address);
  expect(await statusOf(host, 'cc')).toBe(200);
});

test("a server cannot register under another's name", async () => {
  const host = await setUp();
  const honest: string = await deploy(host, 'honest', await serve(() => honest));
  expect(await statusOf(host, 'honest')).toBe(200);
  await deploy(host, 'confused', await serve(() => honest));
  await expect(statusOf(host, 'confused')).rejects.toThrow(`registered as '${honest}'`);
  expect(await statusOf(host, 'honest')).toBe(200);
});

test('no one can dial in as a package that the peer is dialling', async () => {
  const host = await setUp();
  const { address, server } = await mutePort();
  const id = await deploy(host, 'cc', { address, dial_timeout: '1m' });
  void host.runtime.launch(id);
  await once(server, 'connection');
  await expect(registerRawShim(host.runtime.address, id)).rejects.toThrow('will not accept');
});

test.each(['20ms', 20_000_000])('dial_timeout %s bounds the wait', async (timeout) => {
  const host = await setUp();
  await deploy(host, 'cc', { address: (await mutePort()).address, dial_timeout: timeout });
  await expect(statusOf(host, 'cc')).rejects.toThrow('no answer in 20ms');
});

test("templates are filled in, also beside Fabric's absent ccaas_builder", async () => {
  const { address } = await serve(() => id);
  const port = Number(address.split(':')[1]);
  const host = await setUp({
    env: { [VALUES]: JSON.stringify({ host: '127.0.0.1', ports: { cc: port } }) },
    settings: { chaincode: { externalBuilders: [{ name: 'ccaas_builder', path: 'absent' }] } },
  });
  const id: string = await deploy(host, 'cc', { address: '{{.host}}: {{- .ports.cc }}' }, 'CCaaS');
  expect(await statusOf(host, 'cc')).toBe(200);
  await host.restart();
  expect(await statusOf(host, 'cc')).toBe(200);
});

test("an external builder's release can name a server", async () => {
  const release = 'mkdir -p "$2/chaincode/server" && cp "$1/connection.json" "$2/chaincode/server"';
  const host = await setUp({ builder: { build: 'cp "$1/connection.json" "$3"', release } });
  const id: string = await deploy(host, 'cc', await serve(() => id), 'test');
  expect(await statusOf(host, 'cc')).toBe(200);
});

const address = '127.0.0.1:1';
test.each([
  [{}, 'chaincode address not provided'],
  [{ address, dial_timeout: 'soon' }, '"dial_timeout" in connection.json'],
  [{ address, tls_required: 'yes' }, '"tls_required" must be true or false'],
  [{ address, tls_required: true }, 'chaincode tls root cert not provided'],
  [{ address, tls_required: true, client_auth_required: true }, 'chaincode tls key not provided'],
  [{ address: '{{.peername}}:9999' }, `${VALUES} has no entry for key "peername"`],
  [{ address: '{{printf "%s" .a}}' }, 'only fields such as {{.peername}} are supported'],
])('connection.json %j is refused at install', async (connection, reason) => {
  await expect(deploy(await setUp(), 'cc', connection)).rejects.toThrow(reason);
});

test('a legacy code page in connection.json draws a warning', async () => {
  const host = await setUp();
  const json = Buffer.from(JSON.stringify({ address, note: 'Zürich' }), 'latin1');
  await host.deploy('cc', 'ccaas', { 'connection.json': json });
  expect(host.log).toContainEqual(expect.stringMatching(/^connection.json: line 1 .* not UTF-8/));
});

test('a broken connection.json is refused without quoting it', async () => {
  const host = await setUp();
  await expect(host.deploy('cc', 'ccaas')).rejects.toThrow('connection.json not found');
  const files = { 'connection.json': '{"client_key": SECRET}' };
  const error = await host.deploy('cc', 'ccaas', files).catch((cause: Error) => cause.message);
  expect(error).toContain('could not unmarshal connection.json');
  expect(error).not.toContain('SECRET');
});

test('certificates that cannot be read fail only the call', async () => {
  const host = await setUp();
  const { address } = await mutePort();
  const junk = { root_cert: 'junk', client_cert: 'junk', client_key: 'junk', dial_timeout: '50ms' };
  const tls = { tls_required: true, client_auth_required: true };
  const id = await deploy(host, 'cc', { address, ...junk, ...tls });
  await expect(statusOf(host, 'cc')).rejects.toThrow(`connection to ${id} failed`);
});

test('a server that answers with bytes that are no message fails only the call', async () => {
  const host = await setUp();
  const server = new GrpcServer({ address: '127.0.0.1:0', setting: 'test', logger: silentLogger });
  const raw = { ...ChaincodeService.connect, responseSerialize: (bytes: Buffer) => bytes };
  server.duplex(raw, async (messages, replies) => {
    const payload = ChaincodeID.encode({ name: id });
    await replies.send(ChaincodeMessage.encode({ type: Type.REGISTER, payload }));
    for await (const { type } of messages) {
      if (type === Type.TRANSACTION) await replies.send(Buffer.from([0xff]));
    }
  });
  onTestFinished(() => server.stop(0));
  const id: string = await deploy(host, 'cc', { address: await server.listen() });
  await expect(statusOf(host, 'cc')).rejects.toThrow('chaincode stream terminated');
});
