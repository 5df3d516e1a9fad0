import { gunzipSync } from 'node:zlib';
import { Profile } from 'pprof-format';
import { expect, it, onTestFinished } from 'vitest';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { startProfiling } from '../../../src/runtime/operations/profiling.js';
import { startLiveNetwork } from '../../support/live-network.js';
import { launchOrderer } from '../../support/orderer.js';
import { freePort } from '../../support/processes.js';

async function start() {
  const server = await startProfiling({ address: '127.0.0.1:0', setting: 'test' }, silentLogger);
  onTestFinished(() => server.stop());
  const get = (path: string, init?: RequestInit) =>
    fetch(`http://${server.address}/debug/pprof/${path}`, init);
  return { server, get };
}

/** Each sample's functions, from the innermost, with its last value. */
async function stacksOf(response: Response) {
  const profile = Profile.decode(gunzipSync(await response.arrayBuffer()));
  const nameOf = (id: number | bigint) =>
    profile.stringTable.strings[Number(profile.function[Number(id) - 1]?.name)];
  return profile.sample.map(({ locationId, value }) => ({
    stack: locationId.map(nameOf).join(' '),
    value: Number(value.at(-1)),
  }));
}

/** The second of two requests is refused once the first has begun. */
async function begin(get: (path: string) => Promise<Response>, query: string) {
  const both = [get(`profile?${query}`), get(`profile?${query}`)];
  expect((await Promise.race(both)).status).toBe(409);
  return { answer: Promise.all(both).then((all) => all.find(({ ok }) => ok) as Response) };
}

it('takes one CPU profile at a time, and hands over what it has when it stops', async () => {
  const { server, get } = await start();
  const { answer } = await begin(get, 'seconds=300');
  const stacks = answer.then(stacksOf);
  (function burn() {
    const before = process.cpuUsage();
    while (process.cpuUsage(before).user < 300_000);
  })();
  await server.stop();
  expect((await stacks).filter(({ stack }) => stack.includes('burn'))).not.toEqual([]);
});

it('attributes the heap to what allocated it, and shows none of its contents', async () => {
  const { get } = await start();
  function hoard() {
    return Array.from({ length: 200 }, () => new Array<string>(20_000).fill('a secret'));
  }
  const kept = hoard();
  const stacks = (await stacksOf(await get('heap'))).filter(({ stack }) => stack.includes('hoard'));
  expect(stacks.reduce((sum, { value }) => sum + value, 0)).toBeGreaterThan(kept.length * 20_000);
  const forChrome = await (await get('heap?format=v8')).text();
  expect(forChrome).toContain('"functionName":"hoard"');
  expect(forChrome).not.toContain('a secret');
});

it('lists its profiles, and refuses what it does not have', async () => {
  const { get } = await start();
  expect(await (await get('')).text()).toContain('/debug/pprof/heap');
  expect(await (await get('profile?seconds=0.01&format=v8')).json()).toHaveProperty('nodes');
  for (const seconds of ['0', '-1', 'soon', '301'])
    expect((await get(`profile?seconds=${seconds}`)).status).toBe(400);
  expect((await get('goroutine')).status).toBe(404);
  expect((await get('heap', { method: 'POST' })).status).toBe(405);
});

it("listens where a peer's settings say, and an orderer starts though that port is taken", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const settings = { peer: { profile: { enabled: true, listenAddress: address } } };
  const network = await startLiveNetwork({ peers: [1], joined: false, settings });
  onTestFinished(network.stop);
  expect((await fetch(`http://${address}/debug/pprof/heap`)).status).toBe(200);
  const { lines } = await launchOrderer({
    General: { Profile: { Enabled: true, Address: address } },
  });
  expect(lines.join('')).toMatch(/No profiles will be served: .*General\.Profile\.Address.*in use/);
  await network.stop();
  await expect(fetch(`http://${address}/debug/pprof/`)).rejects.toThrow();
});
