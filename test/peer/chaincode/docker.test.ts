import { mkdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { containerName, imageName } from '../../../src/peer/chaincode/docker/names.js';
import { buildPackage } from '../../../src/peer/chaincode/package.js';
import { loadPeerSettings, peerSettings } from '../../../src/peer/settings.js';
import type { PeerSettingsInit } from '../../../src/peer/settings.js';
import { startPeer } from '../../../src/peer/start.js';
import { silentLogging } from '../../../src/runtime/logging/logger.js';
import { packageOf, startChaincodeHost } from '../../support/chaincode-host.js';
import { DockerEngine, kill, type EngineOptions } from '../../support/docker-engine.js';
import { createOrganization } from '../../support/organizations.js';
import { folderWith, tlsAuthority } from '../../support/runtime.js';

const script = (text: string) => `#!/bin/sh\n${text}\n`;
const NODEENV = 'hyperledger/fabric-nodeenv:2.5';
/** Each program that stands for a compiler or a chaincode tells what it was given. */
const REGISTRY = {
  [NODEENV]: {
    '/chaincode/build.sh': script(
      'cd "$ROOT/chaincode"; cp -R input/src/. output; cd output; [ ! -f build ] || . ./build',
    ),
    '/chaincode/start.sh': script(`exec "${process.execPath}" "$ROOT/usr/local/src/main.cjs" "$@"`),
  },
  'hyperledger/fabric-ccenv:3.1': {
    '/usr/local/bin/go': script(`out="$ROOT/chaincode/output/chaincode"
      echo "go in \${PWD#$ROOT} $GO111MODULE $GOPROXY:$(printf ' [%s]' "$@")" | sed "s|$ROOT||"
      printf '#!/bin/sh\\necho "go $*"; exit 3' > "$out"; chmod +x "$out"`),
  },
  'hyperledger/fabric-baseos:3.1': {},
  'hyperledger/fabric-javaenv:2.5': {
    '/build.sh': script('echo jar > "$ROOT/chaincode/output/chaincode.jar"'),
    '/root/chaincode-java/start': script(
      'echo "$(cat "$ROOT/root/chaincode-java/chaincode/chaincode.jar") $*"; exit 3',
    ),
  },
};
const NODE = {
  'src/package.json': '{}',
  'src/main.cjs': `
    const shim = require(${JSON.stringify(createRequire(import.meta.url).resolve('fabric-shim'))});
    console.log('hello from the container');
    const answer = async () => shim.success(Buffer.from(process.env.CORE_PEER_TLS_ENABLED));
    shim.start({ Init: answer, Invoke: answer });`,
};

async function hostOn(endpoint: string, settings: PeerSettingsInit = {}, env = {}) {
  const vm = { endpoint, ...settings.vm };
  const host = await startChaincodeHost({ settings: { ...settings, vm }, env });
  onTestFinished(host.stop);
  return Object.assign(host, { health: async () => host.runtime.healthChecks.docker!() });
}

async function setUp(settings: PeerSettingsInit = {}, options: EngineOptions = {}, env = {}) {
  const engine = await DockerEngine.start({ registry: REGISTRY, ...options });
  return { engine, host: await hostOn(engine.endpoint, settings, env) };
}

const goPackage = (path: string, ...names: string[]) =>
  buildPackage(
    { label: 'cc', type: 'GOLANG', path },
    names.map((name) => ({ name, content: Buffer.alloc(0) })),
  );
const count = (engine: DockerEngine, call: string) =>
  engine.requests.filter((it) => it.includes(call)).length;

describe('chaincode in Docker', () => {
  test('is built once, called over mutual TLS, relaunched after a crash, and removed', async () => {
    const hostConfig = { Memory: 2 ** 32, CapDrop: ['ALL'], LogConfig: { Config: { a: 'b' } } };
    const { engine, host } = await setUp({
      peer: { tls: { enabled: true } },
      vm: { docker: { attachStdout: true, hostConfig } },
    });
    const id = await host.deploy('cc', 'node', NODE);
    expect(engine.containers.size).toBe(0);
    const call = async () => (await host.simulate('cc', ['f'])).response.payload.toString();
    expect(await call()).toBe('true');
    await host.takeLogged('hello from the container');
    const [container] = engine.containers;
    expect(container).toMatchObject({
      name: `dev-peer0-${id.replace(':', '-')}`,
      config: { HostConfig: { ...hostConfig, NetworkMode: 'host' } },
    });
    expect(container!.config.Env).toContain('CORE_PEER_LOCALMSPID=Org1MSP');

    await kill(container!);
    await host.takeLogged(`Chaincode ${id} is disconnected`);
    expect(await call()).toBe('true');
    await host.restart();
    expect(engine.containers.size).toBe(0);
    await vi.waitFor(() => expect(engine.openConnections).toBe(0), 10_000);
    expect(count(engine, '/build?')).toBe(1);
  });

  test.each([
    ['golang', { 'src/main.go': '' }, /exit status 3: go -peer.address=127.0.0.1:\d+$/],
    ['java', { 'src/pom.xml': '' }, /exit status 3: jar --peerAddress 127.0.0.1:\d+$/],
  ])('starts %s as its image expects, and says why it ended', async (type, files, said) => {
    const { engine, host } = await setUp();
    await host.deploy('cc', type, files);
    await expect(host.simulate('cc', [])).rejects.toThrow(said);
    expect(host.log.join()).not.toMatch(/peer.?address/i);
    expect([...engine.images.values()].at(-1)?.dockerfile).toContain(
      `org.hyperledger.fabric.chaincode.type="${type.toUpperCase()}"`,
    );
  });

  test('has its image built again if that is pruned, and a leftover container replaced', async () => {
    const { engine, host } = await setUp();
    const id = await host.deploy('cc', 'java', { 'src/pom.xml': '' });
    const name = containerName({ networkId: 'dev', id: 'peer0' }, id);
    const leftover = { id: 'old', name, root: '', config: { Image: '', Cmd: [] }, attached: [] };
    engine.containers.add(leftover);
    engine.images.clear();
    await expect(host.simulate('cc', [])).rejects.toThrow('exit status 3');
    expect([count(engine, '/build?'), engine.containers.has(leftover)]).toEqual([2, false]);
  });

  test.each([
    [['src/go.mod', 'src/a.go'], 'src on', '[-mod=readonly]', 'x.io/cc'],
    [['src/go.mod', 'src/vendor/a.go'], 'src on', '[-mod=vendor]', 'x.io/cc'],
    [['src/x.io/cc/go.mod', 'src/x.io/cc/a.go'], 'src/x.io/cc on', '[-mod=readonly]', '.'],
    [['src/x.io/cc/a.go'], 'src off', '', 'x.io/cc'],
  ])('builds Go laid out as %j', async (names, where, mode, target) => {
    const { host } = await setUp({}, {}, { GOPROXY: 'off' });
    await host.runtime.install(await goPackage('x.io/cc', ...names));
    expect(await host.takeLogged('go in /chaincode/input/')).toBe(
      `${where} off: [build] ${mode} [-ldflags] [-linkmode external -extldflags '-static'] `.replace(
        '  ',
        ' ',
      ) + `[-o] [/chaincode/output/chaincode] [${target}]`,
    );
  });

  test('follows the settings for images, pulling and networks', async () => {
    const builder = 'registry.test:5000/go@sha256:00';
    const registry = { [builder]: REGISTRY['hyperledger/fabric-ccenv:3.1'], 'base:v3.1.5': {} };
    const golang = { runtime: 'base:$(PROJECT_VERSION)', dynamicLink: true };
    const vm = { docker: { hostConfig: { NetworkMode: 'net' } } };
    const { engine, host } = await setUp(
      { chaincode: { builder, pull: true, golang }, vm },
      { registry },
    );
    await host.runtime.install(await goPackage('cc', 'src/a.go'));
    expect(await host.takeLogged('go in')).not.toContain('static');
    expect(count(engine, 'pull=true&networkmode=net')).toBe(1);
  });
});

describe('a build in Docker that fails', () => {
  test("shows the compiler's message, and leaves nothing", async () => {
    const { engine, host } = await setUp();
    const build = 'echo "main.ts(1,1): error TS1005"; exit 2';
    await expect(host.deploy('cc', 'node', { ...NODE, 'src/build': build })).rejects.toThrow(
      'docker build failed: Error returned from build: exit status 2: main.ts(1,1): error TS1005',
    );
    expect([engine.containers.size, host.store.list()]).toEqual([0, []]);
  });

  test('shows its message after thousands of one-byte writes that arrive together', async () => {
    const frame = (char: string) => Buffer.from(`\x02\0\0\0\0\0\0\x01${char}`);
    const frames = Buffer.concat([...`${'.'.repeat(30_000)}no such type`].map(frame));
    // As an engine does, with no chunked encoding to part the frames.
    const head = Buffer.from('HTTP/1.1 200 OK\r\n\r\n');
    const intercept: EngineOptions['intercept'] = ({ url = '', socket }) =>
      url.includes('/attach') && Boolean(socket.end(Buffer.concat([head, frames])));
    const { host } = await setUp({}, { intercept });
    await expect(host.deploy('cc', 'node', { ...NODE, 'src/build': 'exit 2' })).rejects.toThrow(
      /exit status 2: \.+no such type$/,
    );
  });

  test('by taking too long is stopped', async () => {
    const chaincode = { installTimeout: 1500, executetimeout: 1500 };
    const { engine, host } = await setUp({ chaincode });
    const deployed = host.deploy('cc', 'node', { ...NODE, 'src/build': 'sleep 60' });
    await expect(deployed).rejects.toThrow('timeout expired while building');
    expect(engine.containers.size).toBe(0);
  });

  test('because the engine goes away says so at once', async () => {
    const { engine, host } = await setUp();
    const deployed = host.deploy('cc', 'node', { ...NODE, 'src/build': 'sleep 60' });
    const failed = expect(deployed).rejects.toThrow('Error executing build');
    await vi.waitFor(() => expect(count(engine, '/wait')).toBe(1), 10_000);
    await engine.stop();
    await failed;
  });

  test('because its progress is cut short is not taken for a success', async () => {
    const intercept: EngineOptions['intercept'] = (request, response) => {
      if (!request.url?.includes('/build?')) return false;
      request.resume().on('end', () => response.write('{}\n', () => response.destroy()));
      return true;
    };
    const { host } = await setUp({}, { intercept });
    await expect(host.deploy('cc', 'node', NODE)).rejects.toThrow('docker image build failed');
  });

  test.each([
    [{ builder: 'none' }, 'Failed to pull none: pull access denied for none:latest (HTTP 404)'],
    [{ golang: { runtime: 'no:1' } }, 'docker image build failed: pull access denied for no:1'],
  ])('for want of an image names it: %j', async (chaincode, reason) => {
    const { host } = await setUp({ chaincode });
    await expect(host.runtime.install(await goPackage('cc', 'src/a.go'))).rejects.toThrow(reason);
  });

  test.each([
    ['escaping path', () => packageOf('cc', 'node', { ...NODE, '../x': '' })],
    ['no package.json found', () => packageOf('cc', 'node', { 'src/a.js': '' })],
    ['no pom.xml', () => packageOf('cc', 'java', NODE)],
    ['no Go files', () => packageOf('cc', 'golang', NODE)],
    ['not a Go import path', () => goPackage('a; b', 'src/a.go')],
    ['not a Go import path', () => goPackage('-toolexec', 'src/a.go')],
  ])('before anything is sent: %s', async (reason, make) => {
    const { engine, host } = await setUp();
    await expect(host.runtime.install(await make())).rejects.toThrow(reason);
    expect(count(engine, 'POST')).toBe(0);
  });
});

describe('the engine', () => {
  const java = { 'src/pom.xml': '' };

  test.each<[[number, number], string]>([
    [[12, 41], 'v1.41'],
    [[44, 60], 'v1.54'],
  ])('with the API versions %j is spoken to in %s', async (versions, chosen) => {
    const { engine, host } = await setUp({}, { versions });
    await host.deploy('cc', 'java', java);
    const prefixes = new Set(engine.requests.map((it) => it.split('/')[1]));
    expect([...prefixes]).toEqual(['_ping', chosen]);
  });

  test('is asked for its version if the ping does not give it, and refused if too old', async () => {
    const intercept: EngineOptions['intercept'] = ({ url }, response) =>
      url === '/_ping' && Boolean(response.end('OK'));
    const { host } = await setUp({}, { versions: [12, 24], intercept });
    await expect(host.health()).rejects.toThrow('API version is 1.24, and 1.25 or later is needed');
  });

  test('is reached over mutual TLS, and only if its certificate is trusted', async () => {
    const [ca, other] = [tlsAuthority('docker'), tlsAuthority('other')];
    const [server, client] = [ca.issue(), ca.issue()];
    const tls = { cert: server.certificate, key: server.key, ca: ca.root, requestCert: true };
    const engine = await DockerEngine.start({ registry: REGISTRY, tcp: { tls } });
    const folder = folderWith({ ca: ca.root, other: other.root, ...client });
    const trusting = (root: string) => {
      const [ca, cert, key] = [root, 'certificate', 'key'].map((it) => ({
        file: join(folder, it),
      }));
      return hostOn(engine.endpoint, { vm: { docker: { tls: { enabled: true, ca, cert, key } } } });
    };
    await (await trusting('ca')).deploy('cc', 'java', java);
    await expect((await trusting('other')).health()).rejects.toThrow(/certificate/);
  });

  test('is the one in vm.endpoint, whatever DOCKER_HOST says', async () => {
    const other = await DockerEngine.start({ tcp: {} });
    vi.stubEnv('DOCKER_HOST', other.endpoint);
    onTestFinished(() => void vi.unstubAllEnvs());
    const { engine, host } = await setUp();
    await host.health();
    expect([engine.requests, other.requests]).toEqual([['GET /_ping'], []]);
  });

  test('cannot redirect the peer', async () => {
    const other = await DockerEngine.start({ tcp: {} });
    const location = `${other.endpoint.replace('tcp', 'http')}/_ping`;
    const intercept: EngineOptions['intercept'] = (_, response) =>
      Boolean(response.writeHead(301, { location }).end());
    const { host } = await setUp({}, { tcp: {}, intercept });
    await expect(host.health()).rejects.toThrow('HTTP 301');
    expect(other.requests).toEqual([]);
  });

  test('hears nothing of other types of package', async () => {
    const { engine, host } = await setUp();
    await host.deploy('cc', 'ccaas', { 'connection.json': '{"address":"127.0.0.1:1"}' });
    await expect(host.deploy('cc', 'rust')).rejects.toThrow('no builder takes');
    expect(engine.requests).toEqual([]);
  });
});

describe('the health check', () => {
  test('is part of /healthz', async () => {
    const [engine, org, home] = [await DockerEngine.start(), createOrganization(), folderWith()];
    const any = '127.0.0.1:0';
    const peer = {
      ...{ address: any, listenAddress: any, chaincodeListenAddress: any, fileSystemPath: 'data' },
      localMspId: org.mspId,
      mspConfigPath: org.writeMspFolder(join(home, 'msp'), org.peer),
    };
    const settings = peerSettings({ peer, vm: { endpoint: engine.endpoint } }, home);
    const { operationsAddress, stop } = await startPeer(settings, {
      logging: silentLogging,
      env: {},
    });
    onTestFinished(stop);
    const health = async () => (await fetch(`http://${operationsAddress}/healthz`)).json();
    expect(await health()).toMatchObject({ status: 'OK' });
    await engine.stop();
    expect(await health()).toMatchObject({
      failed_checks: [
        { component: 'docker', reason: expect.stringContaining('failed to ping to Docker daemon') },
      ],
    });
  });

  test("with the samples' endpoint passes until an installed package needs the engine", async () => {
    const folder = join(folderWith(), 'var/run');
    mkdirSync(folder, { recursive: true });
    const socketPath = join(folder, 'docker.sock');
    const host = await hostOn(`unix://${socketPath}`);
    const deploy = () => host.deploy('cc', 'java', { 'src/pom.xml': '' });
    await expect(deploy()).rejects.toThrow(/no usable Docker engine.*chaincode.native.enabled/);
    await host.health();

    const engine = await DockerEngine.start({ registry: REGISTRY, socketPath });
    await deploy();
    await engine.stop();
    await expect(host.health()).rejects.toThrow('failed to ping');
    await host.restart();
    await expect(host.simulate('cc', [])).rejects.toThrow('no usable Docker engine');
    await expect(host.health()).rejects.toThrow('failed to ping');
  });

  test('explains an endpoint that is none', async () => {
    await expect((await hostOn('docker')).health()).rejects.toThrow('give unix:///path or tcp://');
  });
});

test("names are Fabric's, but where Docker would refuse those", () => {
  const peer = { networkId: 'dev', id: 'Peer0' };
  expect(containerName(peer, 'basic_1.0:ab')).toBe('dev-Peer0-basic_1.0-ab');
  expect(imageName(peer, 'basic_1.0:ab')).toBe(
    'dev-peer0-basic_1.0-ab-1b9fabd4350684fcd3fce80bae31f35da47b98a34cf43aea513bb58b578d9bb3',
  );
  expect(imageName(peer, 'a+.b:ab')).toMatch(/^dev-peer0-a-b-ab-[\da-f]{64}$/);
  expect(imageName(peer, `${'a'.repeat(183)}:ab`)).toHaveLength(237);
});

test("Docker's settings load from a file as Fabric's has them, and a wrong one only warns", () => {
  const yaml = `vm.docker.hostConfig:
    Dns:
    Memory: 2147483648
    CpusetCPUs: 0-1
    CpuShares: many
    Privileged: true
    LogConfig: {Type: json-file, Config: {max-size: 50m, max-file: 5}}`;
  const cwd = folderWith({ 'core.yaml': yaml });
  const { vm, report } = loadPeerSettings({ cwd, env: { FABRIC_CFG_PATH: cwd } });
  expect(vm.docker.hostConfig).toMatchObject({
    ...{ Dns: [], Memory: 2 ** 31, CpusetCpus: '0-1', CpuShares: 0 },
    LogConfig: { Type: 'json-file', Config: { 'max-size': '50m', 'max-file': '5' } },
  });
  expect(vm.docker.hostConfig).not.toHaveProperty('Privileged');
  expect(report.ignored).toEqual(['vm.docker.hostConfig.Privileged']);
  expect(report.warnings.map(({ setting }) => setting)).toEqual(['vm.docker.hostConfig.CpuShares']);
});
