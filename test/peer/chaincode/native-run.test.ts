import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Restarts } from '../../../src/peer/chaincode/launch/restarts.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import {
  INSPECTOR,
  inSrc,
  NODE_PATH,
  programs,
  startNativeHost,
  untilGone,
} from '../../support/native-chaincode.js';
import { registerRawShim } from '../../support/raw-shim.js';
import { folderWith } from '../../support/runtime.js';

const starting = (start) => inSrc({ 'package.json': JSON.stringify({ scripts: { start } }) });

afterEach(() => void vi.useRealTimers());

test('the official shim runs under mutual TLS in a clean environment, and is restarted', async () => {
  const host = await startNativeHost({
    settings: { peer: { tls: { enabled: true } } },
    env: { NODE_PATH, SECRET: 'no', HTTPS_PROXY: '', CORE_PEER_ID: 'peer0' },
    native: { propagateEnvironment: ['NODE_PATH'] },
    tools: { npm: '' },
  });
  const id = await host.deploy('cc', 'node', inSrc(INSPECTOR));
  const inspect = async () =>
    JSON.parse((await host.simulate('cc', ['describe'])).response.payload);
  const { pid, stray, env } = await inspect();
  expect(env).toMatchObject({ CORE_PEER_TLS_ENABLED: 'true', CORE_PEER_LOCALMSPID: 'Org1MSP' });
  expect(['SECRET', 'HTTPS_PROXY', 'CORE_PEER_ID'].filter((name) => name in env)).toEqual([]);
  expect(host.log.join()).not.toContain('ServerName to an IP address');
  expect(statSync(env.CORE_TLS_CLIENT_KEY_PATH).mode & 0o777).toBe(0o600);

  await host.takeLogged(`Chaincode ${id} is ready`);
  await expect(host.simulate('cc', ['crash'])).rejects.toThrow('chaincode stream terminated');
  await host.takeLogged('giving up');
  await host.takeLogged(`Chaincode ${id} is ready`);
  await Promise.all([untilGone(pid), untilGone(stray)]);
  expect(existsSync(env.CORE_TLS_CLIENT_KEY_PATH)).toBe(false);

  const second = await inspect();
  await host.runtime.stop();
  await Promise.all([untilGone(second.pid), untilGone(second.stray)]);
  expect(readdirSync(join(host.dir, 'native/work'))).toEqual([]);
});

test('chaincode that never registers says why, and is not restarted', async () => {
  const host = await startNativeHost({ tools: { npm: '' } });
  await host.deploy('cc', 'node', starting('sleep 60 & echo "no contract found"; false'));
  await expect(host.simulate('cc', [])).rejects.toThrow('exit status 1: no contract found');
  expect(host.log.join()).not.toContain('Restarting');
});

test('chaincode that no definition uses is not restarted', async () => {
  const host = await startNativeHost({ tools: { npm: '', idle: 'echo up; exec sleep 60' } });
  const id = await host.deploy('cc', 'node', starting('idle'));
  void host.runtime.launch(id);
  await host.takeLogged('up');
  const shim = await registerRawShim(host.runtime.address, id);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  shim.disconnect();
  await host.takeLogged('Restarting chaincode');
  await host.runtime.retire(id);
  expect(vi.getTimerCount()).toBe(0);
});

test('the delay of a restart doubles up to a minute, and a steady life resets it', () => {
  vi.useFakeTimers();
  const launch = vi.fn();
  const restarts = new Restarts(launch, silentLogger);
  const delayAfter = (livedMs) => {
    const crashedAt = Date.now();
    restarts.schedule('cc', livedMs);
    vi.runAllTimers();
    return Date.now() - crashedAt;
  };
  const delays = Array.from({ length: 10 }, () => delayAfter(0));
  expect(delays).toEqual([250, 500, 1000, 2000, 4000, 8000, 16_000, 32_000, 60_000, 60_000]);
  expect(delayAfter(60_000)).toBe(250);
  expect(launch).toHaveBeenCalledTimes(11);
});

describe('chaincode.native.user', () => {
  const isRoot = process.geteuid() === 0;
  const user = '65534:65533';

  test('must exist', async () => {
    await expect(startNativeHost({ native: { user: 'no-such-user' } })).rejects.toThrow(
      "chaincode.native.user is 'no-such-user', but this host has no such user",
    );
  });

  test.skipIf(isRoot)('needs a peer that is root', async () => {
    await expect(startNativeHost({ native: { user } })).rejects.toThrow('runs as root');
  });

  test.runIf(isRoot)('must be able to reach the builds', async () => {
    await expect(startNativeHost({ native: { user } })).rejects.toThrow(
      'set chaincode.native.folder',
    );
  });

  test.runIf(isRoot)("must not own the builder's folder", async () => {
    const folder = programs();
    chownSync(folder, 65534, 65533);
    await expect(startNativeHost({ native: { user, folder } })).rejects.toThrow(
      'give the folder to root',
    );
  });

  test.runIf(isRoot).each([
    ['owns the folder above', 'above', (path) => chownSync(path, 65534, 65533)],
    ['can write to the folder above', 'above', (path) => chmodSync(path, 0o777)],
    ['owns the work folder', 'above/native/work', (path) => chownSync(path, 65534, 65533)],
  ])('is refused if it %s, even by way of a link', async (_, name, open) => {
    const top = programs();
    mkdirSync(join(top, 'above/native/work'), { recursive: true });
    symlinkSync('above/native', join(top, 'link'));
    open(join(top, name));
    for (const folder of [join(top, 'above/native'), join(top, 'link')]) {
      await expect(startNativeHost({ native: { user, folder } })).rejects.toThrow(
        new RegExp(`can change \\S+/(${name}|link/work),`),
      );
    }
  });

  test.runIf(isRoot)("builds and runs without the peer's groups or files", async () => {
    const key = join(folderWith({ key: 'secret' }), 'key');
    const report = `echo "as $(id -u):$(id -G) $(cat ${key} 2>/dev/null) $(touch ./x ~/x && echo writes)"`;
    const host = await startNativeHost({
      native: { user, folder: join(programs(), 'native') },
      settings: { peer: { tls: { enabled: true, key: { file: key } } } },
      tools: { npm: report, cc: `test -r "$CORE_TLS_CLIENT_KEY_PATH" && ${report}` },
    });
    await host.runtime.launch(await host.deploy('cc', 'node', starting('cc')));
    const reports = host.log.filter((line) => line.startsWith('as '));
    expect(reports).toEqual([`as ${user}  writes`, `as ${user}  writes`]);
    expect(host.log.join()).not.toContain('private key');
  });

  test.runIf(isRoot)("is warned of if it can read the peer's key", async () => {
    const keys = programs({ key: '' });
    const host = await startNativeHost({
      native: { user, folder: programs() },
      settings: { peer: { BCCSP: { SW: { FileKeyStore: { KeyStore: keys } } } } },
    });
    expect(host.log.join()).toContain(`can read the peer's private key in ${keys}`);
  });
});
