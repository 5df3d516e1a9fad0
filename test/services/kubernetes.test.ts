import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { eventually, inProject } from '../support/processes.js';
import { Cluster } from './deployment/cluster.js';

const resources = ['orderers', 'peers', 'channel'].flatMap((name) => {
  const text = readFileSync(inProject(`deploy/kubernetes/${name}.yaml`), 'utf8');
  return parse(text, { merge: true }).items;
});
const ofKind = (...kinds) => resources.filter(({ kind }) => kinds.includes(kind));
const named = (name, list) => list.find(({ metadata }) => metadata.name === name);
const workloads = ofKind('StatefulSet', 'Deployment', 'Job');

/** Lays a Secret out as the kubelet does, behind the link `..data`. */
function project(secrets, { secretName, items }, folder: string) {
  const { data } = named(secretName, secrets);
  const files = items ?? Object.keys(data).map((key) => ({ key, path: key }));
  for (const { key, path } of files) {
    mkdirSync(dirname(join(folder, '..1', path)), { recursive: true });
    writeFileSync(join(folder, '..1', path), Buffer.from(data[key], 'base64'), { mode: 0o440 });
  }
  symlinkSync('..1', join(folder, '..data'));
  for (const name of new Set<string>(files.map(({ path }) => path.split('/')[0]))) {
    symlinkSync(`..data/${name}`, join(folder, name));
  }
}

function containerOf({ metadata: { name }, spec }, cluster: Cluster, secrets) {
  const { containers, volumes } = spec.template.spec;
  const [{ image, command, args = [], envFrom = [], env = [], workingDir, volumeMounts }] =
    containers;
  for (const { name: volume, secret } of volumes) {
    if (secret) project(secrets, secret, cluster.volume(`${name}-${volume}`));
  }
  const maps = envFrom.map(({ configMapRef }) => named(configMapRef.name, ofKind('ConfigMap')));
  return {
    name,
    image: image.replace('ledgerd-', ''),
    command: command && [...command, ...args],
    env: Object.fromEntries([
      ...maps.flatMap(({ data }) => Object.entries(data)),
      ...env.map((variable) => [variable.name, variable.value]),
    ]),
    workingDir,
    mounts: Object.fromEntries(volumeMounts.map((it) => [it.mountPath, `${name}-${it.name}`])),
  };
}

test('the pods, started all at once from their Secrets, pass their probes and commit', async () => {
  const cluster = await Cluster.of(ofKind('Service').map(({ metadata }) => metadata.name));
  const operator = (script, ...args) =>
    cluster.run({
      name: script,
      image: 'tools',
      command: [`/opt/ledgerd/deploy/${script}`, ...args],
      workingDir: '/keys',
      mounts: { '/keys': 'operator' },
    });
  await operator('network/generate.sh');
  const secrets = parseAllDocuments(await operator('kubernetes/secrets.sh')).map((it) => it.toJS());

  const pods = workloads.map((workload) => containerOf(workload, cluster, secrets));
  for (const pod of pods) if (pod.name !== 'join') cluster.start(pod);
  await cluster.run(pods.find(({ name }) => name === 'join'));

  for (const { metadata, spec } of ofKind('StatefulSet')) {
    const [{ ports, startupProbe, livenessProbe, readinessProbe }] = spec.template.spec.containers;
    for (const { httpGet } of [startupProbe, livenessProbe, readinessProbe]) {
      const { containerPort } = ports.find(({ name }) => name === httpGet.port);
      const url = `http://${cluster.hosts[metadata.name]}:${containerPort}${httpGet.path}`;
      await eventually(async () => (await fetch(url)).ok);
    }
  }
  await operator('network/call.sh', 'invoke', '{"Args": ["create", "boat", "Ada"]}');
  expect(await operator('network/call.sh', 'query', '{"Args": ["read", "boat"]}')).toMatch(/Ada/);
});

test('each Service selects the pod of its own name, and no other', () => {
  for (const { metadata, spec } of ofKind('Service')) {
    const selects = ({ spec: { template } }) =>
      Object.entries(spec.selector).every(([key, it]) => template.metadata?.labels[key] === it);
    expect(workloads.filter(selects).map((it) => it.metadata.name)).toEqual([metadata.name]);
  }
});
