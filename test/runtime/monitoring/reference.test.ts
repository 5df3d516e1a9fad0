// Holds the metrics that real nodes define against Fabric's, the manual and the dashboard.
import { readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { expect, it, onTestFinished, vi } from 'vitest';
import type { MetricDefinition } from '../../../src/runtime/metrics.js';
import { MetricRegistry } from '../../../src/runtime/monitoring/registry.js';
import { statsdName } from '../../../src/runtime/monitoring/statsd.js';
import { launchBftCluster } from '../../support/bft.js';
import { startCouch } from '../../support/couchdb.js';
import { DockerEngine } from '../../support/docker-engine.js';
import { startLiveNetwork } from '../../support/live-network.js';
import { dashboardQueries } from '../../support/monitoring.js';
import { inProject } from '../../support/processes.js';
import { raftChannel, RaftNode } from '../../support/raft.js';
import FABRIC from './fabric-metrics.json' with { type: 'json' };

type Defined = Map<string, MetricDefinition<string> & { type: string }>;

const PAGE = inProject('docs/metrics.md');

async function definedDuring(run: () => Promise<void>): Promise<Defined> {
  const types = ['counter', 'gauge', 'histogram'] as const;
  const spies = types.map((type) => ({ type, spy: vi.spyOn(MetricRegistry.prototype, type) }));
  await run();
  const all = spies.flatMap(({ type, spy }) => spy.mock.calls.map(([it]) => ({ ...it, type })));
  vi.restoreAllMocks();
  return new Map(all.map((metric) => [metric.name, metric]));
}

async function runPeer() {
  const gossip = { useLeaderElection: true, orgLeader: false };
  const state = { stateDatabase: 'CouchDB', couchDBConfig: (await startCouch()).settings } as const;
  const settings = {
    peer: { gossip },
    ledger: { state },
    vm: { endpoint: (await DockerEngine.start()).endpoint },
    metrics: { provider: 'prometheus' },
  } as const;
  const network = await startLiveNetwork({ peers: [1], settings });
  onTestFinished(network.stop);
  await network.acquainted();
}

async function runOrderers() {
  const nodes = [await RaftNode.create(), await RaftNode.create()];
  const { genesis } = raftChannel(nodes.map(({ consenter }) => consenter));
  for (const node of nodes) await node.start();
  for (const node of nodes) await node.orderer.join(genesis);
  await nodes[0]?.write('one');
  await launchBftCluster(1);
}

let found: Promise<Record<'peer' | 'orderer', Defined>> | undefined;
const defined = () =>
  (found ??= definedDuring(runPeer).then(async (peer) => ({
    peer,
    orderer: await definedDuring(runOrderers),
  })));

const bucket = ({ name, labels = [] }: MetricDefinition<string>) =>
  [statsdName(name), ...labels.map((label) => `%{${label}}`)].join('.');

it.each(['peer', 'orderer'] as const)(
  "gives the %s Fabric's metrics, with their types, labels and StatsD names",
  async (role) => {
    const ours = [...(await defined())[role].values()]
      .filter(({ name }) => !/^(process|nodejs|ledgerd)_/.test(name))
      .map((it) => [it.name, `${it.type}(${(it.labels ?? []).join()}) ${bucket(it)}`]);
    // An orderer has no unary methods, here or in Fabric.
    const theirs = Object.entries(FABRIC[role]).filter(
      ([name]) => !(role === 'orderer' && name.includes('_unary_')),
    );
    expect(Object.fromEntries(ours)).toEqual(Object.fromEntries(theirs));
  },
);

// `npx vitest run test/runtime/monitoring --update` rewrites the page.
it.runIf(process.platform === 'linux')('documents every metric as it is defined', async () => {
  const { peer, orderer } = await defined();
  const sections = {
    both: [...peer.values()].filter(({ name }) => orderer.has(name)),
    peer: [...peer.values()].filter(({ name }) => !orderer.has(name)),
    orderer: [...orderer.values()].filter(({ name }) => !peer.has(name)),
  };
  const table = (section: keyof typeof sections) =>
    [
      ['Metric', 'Type', 'Labels', 'Meaning', 'In StatsD'],
      Array(5).fill('---'),
      ...sections[section]
        .toSorted((a, b) => (a.name < b.name ? -1 : 1))
        .map(({ name, type, labels = [], help }) => {
          return [
            `\`${name}\``,
            type,
            labels.map((it) => `\`${it}\``).join(', '),
            help,
            `\`${statsdName(name)}\``,
          ];
        }),
    ].map((cells) => `| ${cells.join(' | ')} |`);
  const page = readFileSync(PAGE, 'utf8').replace(
    /(<!-- generated: (\S+) -->)[^]*?(<!-- end -->)/g,
    (_, start, section, end) => [start, '', ...table(section), '', end].join('\n'),
  );
  const options = { ...(await resolveConfig(PAGE)), filepath: PAGE };
  await expect(await format(page, options)).toMatchFileSnapshot(PAGE);
});

it.runIf(process.platform === 'linux')(
  'has a dashboard and alerts that name only real metrics and labels',
  async () => {
    const { peer, orderer } = await defined();
    const metrics = new Map([...peer, ...orderer]);
    const rules = readFileSync(inProject('deploy/grafana/alerts.yaml'), 'utf8');
    const alerts = [...rules.matchAll(/expr: (.*)/g)].map(([, query = '']) => ({
      query,
      legendFormat: '',
    }));
    const queries = [...dashboardQueries(), ...alerts];
    expect(queries.length).toBeGreaterThan(30);
    for (const { query, legendFormat } of queries) {
      const text = `${query} ${legendFormat.match(/{{\w+}}/g)?.join('') ?? ''}`.replace(
        /"[^"]*"/g,
        '',
      );
      const words = text.match(/\b[a-z]\w*/g) ?? [];
      const metricOf = (word: string) => {
        const histogram = metrics.get(word.replace(/_(bucket|sum|count)$/, ''));
        if (histogram?.type !== 'histogram') return metrics.get(word);
        return histogram.name === word ? undefined : histogram;
      };
      const labels = words.flatMap((word) => metricOf(word)?.labels ?? []);
      const known = 'sum max by on rate time offset group_right histogram_quantile le job instance';
      const allowed = [...known.split(' '), ...labels];
      expect(
        words.filter((word) => !metricOf(word) && !allowed.includes(word)),
        query,
      ).toEqual([]);
    }
  },
);
