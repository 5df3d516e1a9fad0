import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { createMetrics } from '../../../src/runtime/metrics.js';
import { StatsdWriter } from '../../../src/runtime/monitoring/statsd-writer.js';
import { startLiveNetwork } from '../../support/live-network.js';
import { launchChannel, launchOrderer } from '../../support/orderer.js';
import { eventually, freePort } from '../../support/processes.js';
import { capturedLogging, folderWith } from '../../support/runtime.js';

const HOUR = 3_600_000;

async function udpCollector() {
  const packets: string[] = [];
  const socket = createSocket('udp4').on('message', (packet) => packets.push(String(packet)));
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  return { address: `127.0.0.1:${socket.address().port}`, packets, text: () => packets.join('') };
}

async function streamCollector(where: number | string = 0, reads = true) {
  let text = '';
  const sockets: Socket[] = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => undefined));
    if (reads) socket.on('data', (chunk) => (text += String(chunk)));
  });
  server.listen(typeof where === 'string' ? { path: where } : { port: where, host: '127.0.0.1' });
  await once(server, 'listening');
  const close = () => (server.close(), sockets.forEach((socket) => socket.destroy()));
  onTestFinished(close);
  const address =
    typeof where === 'string' ? where : `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { address, sockets, close, text: () => text };
}

async function write(network: string, address: string, writeInterval = 20, logger = silentLogger) {
  const metrics = await createMetrics('statsd');
  const writer = new StatsdWriter(
    metrics,
    { network, address, prefix: 'p0', writeInterval },
    logger,
  );
  let stopping: Promise<void> | undefined;
  const stop = () => (stopping ??= writer.stop());
  onTestFinished(stop);
  const height = metrics.gauge({ name: 'ledger_height', help: '', labels: ['channel'] });
  height.with({ channel: 'a' }).set(3);
  return { metrics, stop, height };
}

describe("an interval's lines", () => {
  it('have sums of counters, the values of gauges and each timing', async () => {
    const metrics = await createMetrics('statsd');
    const labels = ['host', 'channel'] as const;
    const series = { channel: 'a|b\nc', host: 'o.example:7050' };
    const dropped = metrics
      .counter({ name: 'cluster_comm_dropped', help: '', labels })
      .with(series);
    const streams = metrics.gauge({ name: 'deliver_open_streams', help: '' }).with({});
    const time = metrics.histogram({ name: 'ledger_commit_time', help: '' }).with({});
    expect(await metrics.scrape()).toBe('');
    dropped.add();
    dropped.add(2);
    streams.add(5);
    time.observe(0.25);
    time.observe(1e-7);
    expect((await metrics.scrape()).split('\n')).toEqual([
      'cluster.comm.dropped.o_example_7050.a_b_c:3.000000|c',
      'deliver.open_streams:5.000000|g',
      'ledger.commit_time:0.250000|ms',
      'ledger.commit_time:0.000000|ms',
      '',
    ]);
    streams.add(-1);
    expect(await metrics.scrape()).toBe('deliver.open_streams:4.000000|g\n');
  });

  it('have a sample of very many timings, with its rate', async () => {
    const metrics = await createMetrics('statsd');
    const time = metrics.histogram({ name: 'a_b', help: '' }).with({});
    for (let at = 0; at < 4000; at++) time.observe(at < 2000 ? 1 : 2);
    const lines = (await metrics.scrape()).trimEnd().split('\n');
    expect(lines).toHaveLength(1000);
    expect(new Set(lines)).toEqual(
      new Set(['a.b:1.000000|ms|@0.250000', 'a.b:2.000000|ms|@0.250000']),
    );
  });
});

describe('the writer', () => {
  it('packs whole lines into small datagrams, and sends the last as it stops', async () => {
    const collector = await udpCollector();
    const { stop, height } = await write('udp', collector.address, HOUR);
    for (let at = 0; at < 200; at++) height.with({ channel: `é${at}` }).set(at);
    await stop();
    await eventually(() => collector.text().includes('é199'));
    expect(collector.text().split('\n')).toHaveLength(202);
    for (const packet of collector.packets) {
      expect(Buffer.byteLength(packet)).toBeLessThanOrEqual(1432);
      expect(packet).toMatch(/^(p0\.ledger\.height\.[^:]+:[\d.]+\|g\n)+$/);
    }
  });

  it('reaches a socket file', async () => {
    const collector = await streamCollector(join(folderWith(), 's'));
    await write('unix', collector.address);
    await eventually(() => collector.text().split('\n').length > 2);
    expect(collector.text()).toContain('p0.ledger.height.a:3.000000|g\n');
    expect(collector.sockets).toHaveLength(1);
  });

  it('says once that TCP fails, and finds a collector that comes late or restarts', async () => {
    const port = await freePort();
    const { logging, lines } = capturedLogging();
    const { metrics } = await write('tcp', `127.0.0.1:${port}`, 20, logging.logger('operations'));
    let writes = 0;
    metrics.beforeScrape(() => writes++);
    await eventually(() => writes > 3);
    expect(lines).toEqual([
      expect.stringMatching(/Cannot send metrics to StatsD at 127.*ECONNREFUSED/),
    ]);
    const first = await streamCollector(port);
    await eventually(() => first.text() && lines.length > 1);
    expect(lines[1]).toContain('again');
    first.close();
    const second = await streamCollector(port);
    await eventually(second.text);
    expect(second.text()).toMatch(/^p0\.ledger\.height\.a:3/);
  });

  it('stops though the collector reads nothing', async () => {
    const collector = await streamCollector(0, false);
    const { logging, lines } = capturedLogging();
    const { stop, height } = await write(
      'tcp',
      collector.address,
      HOUR,
      logging.logger('operations'),
    );
    height.with({ channel: 'x'.repeat(32 << 20) }).set(1);
    await stop();
    expect(lines).toEqual([expect.stringContaining('does not take them in time')]);
  });
});

describe('a node', () => {
  it('sends as a peer, over UDP, and has no /metrics', async () => {
    const { address, text } = await udpCollector();
    const metrics = {
      provider: 'statsd',
      statsd: { address, prefix: 'peer0.', writeInterval: 50 },
    } as const;
    const network = await startLiveNetwork({ peers: [1], settings: { metrics } });
    onTestFinished(network.stop);
    await eventually(() =>
      text().includes(`peer0.ledger.blockchain_height.${network.channelId}:1.000000|g`),
    );
    await eventually(() => text().includes('peer0.endorser.proposals_received:1.000000|c'));
    expect(text()).toContain('peer0.fabric_version.v3_1_5:1.000000|g');
    expect((await fetch(`http://${network.peers[0].operations()}/metrics`)).status).toBe(404);
  });

  it('sends as an orderer, over TCP', async () => {
    const { address, text } = await streamCollector();
    const Statsd = { Network: 'tcp', Address: address, WriteInterval: 50 };
    const { channelId } = await launchChannel({}, { Metrics: { Provider: 'statsd', Statsd } });
    await eventually(() => text().includes(`\nparticipation.status.${channelId}:1.000000|g`));
    expect(text()).toMatch(/^process\.resident_memory_bytes:\d+/m);
  });

  it.each([
    [{ Network: 'smoke' }, 'the network "smoke" is not udp, tcp or unix'],
    [{ Address: '127.0.0.1' }, 'give host:port'],
  ])('starts despite %j, and says why nothing is sent', async (Statsd, reason) => {
    const { lines } = await launchOrderer({ Metrics: { Provider: 'statsd', Statsd } });
    expect(lines.find((line) => line.includes('No metrics will be sent'))).toContain(reason);
  });
});
