import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { packageOf, startChaincodeHost } from '../../support/chaincode-host.js';
import type { ChaincodeHost, HostOptions } from '../../support/chaincode-host.js';
import { registerRawShim } from '../../support/raw-shim.js';

/** Reports its process and chaincode.json, and then idles: the test registers in its place. */
const IDLE = 'printf "%s\\n" "launched $$ $2 $(cat "$2/chaincode.json")"; exec sleep 60';

async function setUp(options: HostOptions) {
  const host = await startChaincodeHost(options);
  onTestFinished(() => host.stop());
  return host;
}

async function launched(host: ChaincodeHost) {
  const [, pid, folder, json] = /^(\d+) (\S+) (.*)$/.exec(await host.takeLogged('launched '))!;
  const launch = JSON.parse(json!);
  const keyPair = {
    certificate: Buffer.from(launch.client_cert),
    key: Buffer.from(launch.client_key),
  };
  const tls = launch.root_cert ? { roots: [Buffer.from(launch.root_cert)], keyPair } : undefined;
  return { pid: Number(pid), folder: folder!, launch, tls };
}

const expectGone = (pid: number) => expect(() => process.kill(pid, 0)).toThrow('ESRCH');
const fakeTimers = () => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });

afterEach(() => void vi.useRealTimers());

describe('building', () => {
  test("fills Fabric's layout once, with only the variables that were asked for", async () => {
    const build = 'echo building >&2; cp "$1/main.txt" "$2/metadata.json" "$3"; env > "$3/env"';
    const builder = { build, release: 'cp "$1/main.txt" "$2/released"', run: IDLE };
    const host = await setUp({ builder, env: { SHARED: 'yes', SECRET: 'no' } });
    const id = await host.deploy('cc', 'test', { 'main.txt': 'source' });
    const read = (name: string) =>
      readFileSync(join(host.dir, 'externalbuilder/builds', id.replace(':', '-'), name), 'utf8');
    expect(read('build-info.json')).toBe('{"builder_name":"test"}');
    expect(read('release/released')).toBe('source');
    expect(JSON.parse(read('bld/metadata.json')).label).toBe('cc');
    expect(read('bld/env')).toContain('SHARED=yes');
    expect(read('bld/env')).not.toContain('SECRET');
    await host.restart();
    void host.runtime.launch(id);
    await launched(host);
    expect(host.log.filter((line) => line === 'building')).toHaveLength(1);
  });

  test('happens again at launch if the build was lost', async () => {
    const host = await setUp({ builder: { build: 'echo building', run: IDLE } });
    const id = await host.deploy('cc');
    rmSync(join(host.dir, 'externalbuilder'), { recursive: true });
    void host.runtime.launch(id);
    await launched(host);
    expect(host.log.filter((line) => line === 'building')).toHaveLength(2);
  });

  test('installs a package once, unless its file is damaged', async () => {
    const host = await setUp({ builder: {} });
    const bytes = await packageOf('cc', 'test');
    const [first, second] = [host.runtime.install(bytes), host.runtime.install(bytes)];
    await expect(Promise.all([first, second])).rejects.toThrow('already successfully installed');
    const { packageId } = await Promise.any([first, second]);
    writeFileSync(join(host.dir, `lifecycle/chaincodes/${packageId.replace(':', '.')}.tar.gz`), '');
    await host.runtime.install(bytes);
    expect(await host.store.load(packageId)).toEqual(bytes);
  });

  test.each([
    [
      { build: 'echo "main.go:1: oops" >&2; exit 2' },
      "'test' failed: exit status 2: main.go:1: oops",
    ],
    [{ release: 'exit 1' }, "builder 'test' release failed: exit status 1"],
    [{ detect: 'exit 1' }, "no builder takes this package of type 'test': add one"],
    [
      {
        release: 'mkdir -p "$2/chaincode/server"; echo {} > "$2/chaincode/server/connection.json"',
      },
      'chaincode address not provided',
    ],
  ])('says why it failed, and keeps nothing: %j', async (builder, reason) => {
    const host = await setUp({ builder });
    await expect(host.deploy('cc')).rejects.toThrow(reason);
    expect(host.store.list()).toEqual([]);
    const builds = join(host.dir, 'externalbuilder/builds');
    expect(existsSync(builds) ? readdirSync(builds) : []).toEqual([]);
  });

  test('is cut off by installTimeout, and by stopping', async () => {
    const host = await setUp({ builder: { build: 'echo "pid $$"; exec sleep 60' } });
    fakeTimers();
    const slow = host.deploy('slow');
    const slowPid = Number(await host.takeLogged('pid '));
    vi.advanceTimersByTime(300_000);
    vi.useRealTimers();
    await expect(slow).rejects.toThrow('chaincode.installTimeout is 5m');
    expectGone(slowPid);
    const interrupted = host.deploy('interrupted').catch((error: Error) => error.message);
    const pid = Number(await host.takeLogged('pid '));
    await host.runtime.stop();
    expectGone(pid);
    expect(await interrupted).toContain('the peer is stopping');
  });
});

describe('launching', () => {
  test('starts one process for many callers, and ends it with the peer', async () => {
    const host = await setUp({ builder: { run: IDLE } });
    const id = await host.deploy('cc');
    const calls = [host.simulate('cc', []), host.simulate('cc', [])];
    const { pid, folder, launch } = await launched(host);
    const { address } = host.runtime;
    expect(launch).toMatchObject({ chaincode_id: id, peer_address: address, mspid: 'Org1MSP' });
    const shim = await registerRawShim(address, id);
    for (let i = 0; i < calls.length; i++) shim.complete(await shim.receive());
    await Promise.all(calls);
    await host.runtime.stop();
    expectGone(pid);
    expect(existsSync(folder)).toBe(false);
    expect(host.log.filter((line) => line.startsWith('launched'))).toEqual([]);
  });

  test.each([
    [
      { run: 'echo "no such module" >&2; exit 7' },
      /registration failed: .*status 7: no such module/,
    ],
    [{}, /bin\/run ENOENT/],
  ])('reports a process that ends before it registers: %j', async (builder, reason) => {
    const host = await setUp({ builder });
    const id = await host.deploy('cc');
    await expect(host.simulate('cc', [])).rejects.toThrow(reason);
    await expect(host.simulate('cc', [])).rejects.toThrow(`could not launch chaincode ${id}`);
    expect(await host.metrics.scrape()).toContain(`chaincode_launch_failures{chaincode="${id}"} 2`);
  });

  test('gives up at startuptimeout, and kills a process that ignores SIGTERM', async () => {
    const host = await setUp({ builder: { run: `trap "" TERM; ${IDLE}` } });
    const id = await host.deploy('cc');
    fakeTimers();
    const call = host.simulate('cc', []);
    const { pid } = await launched(host);
    vi.advanceTimersByTime(300_000);
    await expect(call).rejects.toThrow(`timeout expired while starting chaincode ${id}`);
    await vi.advanceTimersByTimeAsync(5_000);
    vi.useRealTimers();
    await host.runtime.stop();
    expectGone(pid);
    expect(await host.metrics.scrape()).toContain(`chaincode_launch_timeouts{chaincode="${id}"} 1`);
  });

  test('says how a process ended that was lost during a call', async () => {
    const host = await setUp({ builder: { run: IDLE } });
    const id = await host.deploy('cc');
    const call = host.simulate('cc', []);
    const { pid } = await launched(host);
    const shim = await registerRawShim(host.runtime.address, id);
    await shim.receive();
    process.kill(pid, 'SIGKILL');
    shim.disconnect();
    await expect(call).rejects.toThrow(/chaincode stream terminated: the chaincode/);
    expect(await host.takeLogged(`Chaincode ${id} has ended: `)).toContain('signal: SIGKILL');
  });

  test('replaces a process that is silent for a whole call', async () => {
    const host = await setUp({ builder: { run: IDLE } });
    const id = await host.deploy('cc');
    void host.runtime.launch(id);
    const { pid } = await launched(host);
    const hung = await registerRawShim(host.runtime.address, id);
    fakeTimers();
    const call = host.simulate('cc', []);
    await hung.receive();
    vi.advanceTimersByTime(30_000);
    vi.useRealTimers();
    await expect(call).rejects.toThrow('timeout expired while executing transaction');
    const next = host.simulate('cc', []);
    await launched(host);
    expectGone(pid);
    const shim = await registerRawShim(host.runtime.address, id);
    shim.complete(await shim.receive());
    expect((await next).response.status).toBe(200);
  });
});

describe('registering outside dev mode', () => {
  test('is open only to a launch in progress, and only once', async () => {
    const host = await setUp({ builder: { run: IDLE } });
    const id = await host.deploy('cc');
    const register = () => registerRawShim(host.runtime.address, id);
    await expect(register()).rejects.toThrow('peer will not accept external chaincode connection');
    void host.runtime.launch(id);
    await launched(host);
    await register();
    await expect(register()).rejects.toThrow('duplicate chaincodeID');
  });

  test('with TLS takes the certificate of that very launch', async () => {
    const host = await setUp({
      builder: { run: IDLE },
      settings: { peer: { tls: { enabled: true } } },
    });
    const { address } = host.runtime;
    const [one, two] = [await host.deploy('one'), await host.deploy('two')];
    void host.runtime.launch(one);
    const first = await launched(host);
    void host.runtime.launch(two);
    const second = await launched(host);
    await expect(registerRawShim(address, two, first.tls)).rejects.toThrow('different chaincode');
    const anonymous = { roots: first.tls!.roots };
    await expect(registerRawShim(address, two, anonymous)).rejects.toThrow();
    await registerRawShim(address, two, second.tls);
    await host.runtime.retire(one);
    void host.runtime.launch(one);
    const relaunched = await launched(host);
    await expect(registerRawShim(address, one, first.tls)).rejects.toThrow('or launch');
    await registerRawShim(address, one, relaunched.tls);
  });
});

test('started chaincode is told to dial peer.chaincodeAddress', async () => {
  const settings = { peer: { chaincodeAddress: 'localhost:17052' } };
  const host = await setUp({ builder: { run: IDLE }, settings });
  void host.runtime.launch(await host.deploy('cc'));
  expect((await launched(host)).launch.peer_address).toBe('localhost:17052');
});
