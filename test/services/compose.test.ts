import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { eventually, inProject } from '../support/processes.js';
import { Cluster } from './deployment/cluster.js';
import { imageOf } from './deployment/dockerfile.js';

const compose = parse(readFileSync(inProject('deploy/compose.yaml'), 'utf8'), { merge: true });
const NODES = ['orderer1', 'orderer2', 'orderer3', 'peer0-org1', 'peer0-org2'];

function containerOf(name: string, ...args: string[]) {
  const { build, entrypoint, command, environment, working_dir, volumes } = compose.services[name];
  const mounts = volumes.map((it) => it.split(':'));
  for (const [volume] of mounts) expect(compose.volumes).toHaveProperty([volume]);
  return {
    name,
    image: build.target,
    command: entrypoint ? [entrypoint, ...args] : command.split(' '),
    env: environment,
    workingDir: working_dir,
    mounts: Object.fromEntries(mounts.map(([volume, path]) => [path, volume])),
  };
}

function health(cluster: Cluster, name: string) {
  const container = containerOf(name);
  return cluster.start({ ...container, command: imageOf(container.image).healthCheck }).ended;
}

/** As `docker compose up`: starts each service once those that it depends on meet their conditions. */
async function up(cluster: Cluster) {
  const started = {};
  const start = (name) => (started[name] ??= startAfterDependencies(name));
  const conditions = {
    service_started: start,
    async service_healthy(name) {
      await (await start(name)).waitFor(/Started peer|Beginning to serve/);
      expect(await health(cluster, name)).toMatchObject({ code: 0 });
    },
    async service_completed_successfully(name) {
      const { code, stdout, stderr } = await (await start(name)).ended;
      expect(code, stdout + stderr).toBe(0);
    },
  };
  async function startAfterDependencies(name) {
    const dependencies = Object.entries(compose.services[name].depends_on ?? {});
    await Promise.all(dependencies.map(([other, { condition }]) => conditions[condition](other)));
    return cluster.start(containerOf(name));
  }
  const names = Object.keys(compose.services).filter((name) => !compose.services[name].profiles);
  const services = await Promise.all(names.map(async (name) => [name, await start(name)]));
  await conditions.service_completed_successfully('join');
  return Object.fromEntries(services);
}

test('the compose network commits, loses an orderer, and comes up again on its volumes', async () => {
  const cluster = await Cluster.of(Object.keys(compose.services));
  const call = (verb, ...Args) => cluster.run(containerOf('call', verb, JSON.stringify({ Args })));
  const owner = async () => JSON.parse(await call('query', 'read', 'boat')).owner;

  const services = await up(cluster);
  await call('invoke', 'create', 'boat', 'Ada');
  expect(await owner()).toBe('Ada');

  for (const name of NODES) {
    const [, operations] = compose.services[name].ports.map((it) => it.split(':').at(-1));
    const metrics = () => fetch(`http://${cluster.hosts[name]}:${operations}/metrics`);
    await eventually(async () =>
      (await (await metrics()).text()).includes('ledger_blockchain_height{channel="mychannel"} 5'),
    );
    expect(services[name].output.stderr).not.toMatch(/unknown.*(CORE|ORDERER)_|no effect/i);
  }

  expect((await services.orderer1.kill('SIGTERM')).code).toBe(0);
  expect(await health(cluster, 'orderer1')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('connection refused'),
  });
  await call('invoke', 'transfer', 'boat', 'Grace');

  await Promise.all(Object.values(services).map((service) => service.kill('SIGTERM')));
  const { join } = await up(cluster);
  expect(join.output.stdout).toContain('The network is ready.');
  expect(await owner()).toBe('Grace');
});

test('ports are published on loopback alone, each once', () => {
  const published = NODES.flatMap((name) => compose.services[name].ports);
  const ports = published.map((it) => /^127\.0\.0\.1:(\d+):\d+$/.exec(it)[1]);
  expect(new Set(ports).size).toBe(2 * NODES.length);
});
