import { writeFileSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { issueCredential } from '../../../src/crypto/issuer.js';
import { createMetrics } from '../../../src/runtime/metrics.js';
import { defineProcessMetrics } from '../../../src/runtime/monitoring/process.js';
import { startLiveNetwork } from '../../support/live-network.js';
import { sampleIn } from '../../support/monitoring.js';
import { launchOrderer, ordererOrg, tlsSection } from '../../support/orderer.js';
import { eventually } from '../../support/processes.js';
import { capturedLogging } from '../../support/runtime.js';

const LAG = 'ledgerd_event_loop_lag_seconds';

async function expiriesAt(address: string) {
  const text = await (await fetch(`http://${address}/metrics`)).text();
  const series = text.matchAll(/^ledgerd_certificate_expiry\w+\{certificate="(\w+)"\} (\d+)$/gm);
  return Object.fromEntries(
    [...series].map(([, use, seconds]) => [use, new Date(Number(seconds) * 1000)]),
  );
}

it('keeps a stall of the event loop for every later scrape', async () => {
  const metrics = await createMetrics('prometheus');
  onTestFinished(defineProcessMetrics(metrics));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
  await eventually(async () => sampleIn(await metrics.scrape(), `${LAG}_count`) !== 1);
  const text = await metrics.scrape();
  expect(sampleIn(text, `${LAG}_sum`)).toBeGreaterThan(0.25);
  expect(sampleIn(text, 'ledgerd_event_loop_busy_seconds_total')).toBeGreaterThan(0.25);
  expect(sampleIn(text, 'process_cpu_seconds_total')).toBeGreaterThan(0);
  expect(sampleIn(text, 'process_resident_memory_bytes')).toBeGreaterThan(1 << 20);
  expect(sampleIn(text, 'process_start_time_seconds')).toBeCloseTo(performance.timeOrigin / 1000);
});

it("shows when a peer's certificates expire: those in use, not those on disk", async () => {
  const { logging, lines } = capturedLogging();
  const settings = { metrics: { provider: 'prometheus' } } as const;
  const network = await startLiveNetwork({
    peers: [1],
    joined: false,
    settings,
    logging: () => logging,
  });
  onTestFinished(network.stop);
  const [{ org, files, operations }] = network.peers;
  const before = await expiriesAt(operations());
  expect(Object.keys(before)).toEqual(['enrollment', 'server_tls', 'client_tls']);
  expect(before.enrollment).toEqual(org.peer.credential.certificate.notAfter);

  const notAfter = new Date(Math.floor(Date.now() / 1000 + 86_400) * 1000);
  const subject = { commonName: 'renewed' };
  const renewed = issueCredential(
    { purpose: 'tls', subject, hosts: ['127.0.0.1'], notAfter },
    org.tlsCa,
  );
  writeFileSync(files.cert, renewed.certPem);
  await eventually(() => lines.join('').includes('does not match'));
  expect(await expiriesAt(operations())).toEqual(before);
  writeFileSync(files.key, renewed.keyPem);
  await eventually(() => lines.join('').includes('Loaded a renewed'));
  expect(await expiriesAt(operations())).toEqual({
    ...before,
    server_tls: notAfter,
    client_tls: notAfter,
  });
});

it("shows when an orderer's certificates expire", async () => {
  const TLS = tlsSection();
  const init = { General: { TLS }, Admin: { TLS }, Metrics: { Provider: 'prometheus' } } as const;
  const expiries = await expiriesAt((await launchOrderer(init)).operationsAddress);
  expect(Object.keys(expiries).sort()).toEqual([
    'admin_tls',
    'cluster_client_tls',
    'cluster_server_tls',
    'enrollment',
    'server_tls',
  ]);
  expect(expiries.enrollment).toEqual(ordererOrg.orderer.credential.certificate.notAfter);
});
