// Debian's Prometheus and promtool, against real nodes.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { stringify } from 'yaml';
import FABRIC from '../runtime/monitoring/fabric-metrics.json' with { type: 'json' };
import { startLiveNetwork } from '../support/live-network.js';
import { dashboardQueries } from '../support/monitoring.js';
import { freePort, inProject, launch, succeed } from '../support/processes.js';
import { raftChannel, RaftNode } from '../support/raft.js';
import { folderWith, tlsAuthority } from '../support/runtime.js';

const RULES = inProject('deploy/grafana/alerts.yaml');
const soon = (check) => vi.waitFor(check, { timeout: 60_000, interval: 250 });

/** A peer that has committed a transaction, and one more whose metrics need a certificate. */
async function startPeers(dir) {
  const settings = { metrics: { provider: 'prometheus' } } as const;
  const network = await startLiveNetwork({ peers: [1], settings });
  onTestFinished(network.stop);
  await network.define('assets', {}, await network.install('assets'));
  await network.acquainted('assets');
  const [peer] = network.peers;
  const contract = peer.gateway().getNetwork(network.channelId).getContract('assets');
  const transact = () => contract.submitTransaction('put', 'key', 'value');
  await transact();
  const tls = {
    enabled: true,
    cert: { file: join(dir, 'server.crt') },
    key: { file: join(dir, 'server.key') },
    clientRootCAs: { files: [join(dir, 'ca.crt')] },
  };
  const guarded = await network.addPeer(peer.org, { operations: { tls } });
  return { peer: peer.operations(), guarded: guarded.operations() };
}

async function startOrderers() {
  const nodes = [await RaftNode.create(), await RaftNode.create()];
  const { genesis } = raftChannel(nodes.map(({ consenter }) => consenter));
  for (const node of nodes) await node.start();
  for (const node of nodes) await node.orderer.join(genesis);
  await nodes[0].write('one');
  return nodes.map(({ orderer }) => orderer.operationsAddress);
}

async function startPrometheus(dir, jobs) {
  const global = { scrape_interval: '1s', evaluation_interval: '1s' };
  const file = join(dir, 'prometheus.yml');
  writeFileSync(file, stringify({ global, rule_files: [RULES], scrape_configs: jobs }));
  await succeed('promtool', ['check', 'config', file]);
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [`--config.file=${file}`, `--storage.tsdb.path=${join(dir, 'data')}`];
  await launch('prometheus', [...flags, `--web.listen-address=${address}`]).waitFor(
    /Server is ready/,
  );
  return async (query) => {
    const response = await fetch(
      `http://${address}/api/v1/query?${new URLSearchParams({ query })}`,
    );
    const { data, error } = (await response.json()) as { data; error };
    expect(error, query).toBeUndefined();
    return data.result.map(({ metric, value }) => ({ ...metric, value: Number(value[1]) }));
  };
}

test('Prometheus scrapes both roles, and answers every query of the dashboard', async () => {
  const operators = tlsAuthority('operators');
  const [server, client] = [operators.issue(), operators.issue()];
  const dir = folderWith({
    'ca.crt': operators.root,
    'server.crt': server.certificate,
    'server.key': server.key,
    'client.crt': client.certificate,
    'client.key': client.key,
  });
  const { peer, guarded } = await startPeers(dir);
  const orderers = await startOrderers();
  const job = (name, ...targets) => ({ job_name: name, static_configs: [{ targets }] });
  const trusting = { ca_file: 'ca.crt' };
  const vouched = { ...trusting, cert_file: 'client.crt', key_file: 'client.key' };
  const ask = await startPrometheus(dir, [
    job('peer', peer),
    job('orderer', ...orderers),
    { ...job('vouched', guarded), scheme: 'https', tls_config: vouched },
    { ...job('anonymous', guarded), scheme: 'https', tls_config: trusting },
  ]);

  await soon(async () => {
    const up = (await ask('sum by (job) (up)')).map(({ job, value }) => [job, value]);
    expect(Object.fromEntries(up)).toEqual({ peer: 1, orderer: 2, vouched: 1, anonymous: 0 });
  });
  await soon(async () => {
    const empty: string[] = [];
    for (const { title, query } of dashboardQueries())
      if ((await ask(query)).length === 0) empty.push(title);
    expect(empty.filter((title) => title !== 'Failed gRPC calls')).toEqual([]);
  });

  // Fabric's counters lack `_total`, and promtool has nothing else to say.
  const fabricNames = Object.keys({ ...FABRIC.peer, ...FABRIC.orderer });
  for (const address of [peer, ...orderers]) {
    const input = await (await fetch(`http://${address}/metrics`)).text();
    const { stderr, status } = spawnSync('promtool', ['check', 'metrics'], {
      input,
      encoding: 'utf8',
    });
    expect(status, stderr).toBe(3);
    for (const remark of stderr.trimEnd().split('\n')) {
      expect(remark).toMatch(/should (have "_total"|not have "_count") suffix$/);
      expect(fabricNames).toContain(remark.split(' ')[0]);
    }
  }
});

// A removed channel's series keep their last values until the orderer restarts, as in Fabric.
test('a lagging or leaderless channel raises alerts, unless the orderer has left it', async () => {
  const orderer = (channel, status) => {
    const of = (name, instance) => `${name}{instance="${instance}",channel="${channel}"}`;
    return [
      { series: of('participation_status', 'orderer'), values: `${status}x10` },
      { series: of('consensus_etcdraft_is_leader', 'orderer'), values: '0x10' },
      { series: of('ledger_blockchain_height', 'orderer'), values: '5x10' },
      { series: of('ledger_blockchain_height', 'peer'), values: '9x10' },
    ];
  };
  const firing = {
    expr: 'count by (alertname, channel) (ALERTS{alertstate="firing"})',
    eval_time: '10m',
    exp_samples: ['LedgerBehind', 'NoRaftLeader'].map((name) => ({
      labels: `{alertname="${name}",channel="kept"}`,
      value: 1,
    })),
  };
  const input_series = [...orderer('kept', 1), ...orderer('removed', 0)];
  const tests = [{ interval: '1m', input_series, promql_expr_test: [firing] }];
  const dir = folderWith({ 'test.yml': stringify({ rule_files: [RULES], tests }) });
  await succeed('promtool', ['test', 'rules', join(dir, 'test.yml')]);
});
