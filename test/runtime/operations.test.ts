import { request } from 'node:https';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createMetrics } from '../../src/runtime/metrics.js';
import { defineNodeMetrics } from '../../src/runtime/monitoring/node.js';
import { startOperations } from '../../src/runtime/operations/server.js';
import type { KeyPair, ServerTls } from '../../src/runtime/tls.js';
import { capturedLogging, tlsAuthority } from '../support/runtime.js';

async function start(provider = 'prometheus', tls?: ServerTls) {
  const { logging } = capturedLogging();
  const metrics = await createMetrics(provider);
  defineNodeMetrics(metrics, logging);
  const where = { address: '127.0.0.1:0', setting: 'operations.listenAddress' };
  const server = await startOperations({ ...where, tls, logging, metrics });
  onTestFinished(() => server.stop());
  const call = (path: string, init?: RequestInit) => fetch(`http://${server.address}${path}`, init);
  return { server, logging, metrics, call };
}

it('reports health, naming each failed check', async () => {
  const { server, call } = await start();
  server.addHealthCheck('ledger', () => undefined);
  const remove = server.addHealthCheck('disk', () => Promise.reject(new Error('full')));
  const failing = await call('/healthz');
  expect(failing.status).toBe(503);
  expect(await failing.json()).toMatchObject({
    status: 'Service Unavailable',
    failed_checks: [{ component: 'disk', reason: 'full' }],
  });
  remove();
  expect(await (await call('/healthz?probe')).json()).toEqual({
    status: 'OK',
    time: expect.any(String),
  });
  expect((await call('/healthz', { method: 'POST' })).status).toBe(405);
});

it('changes the logging spec, and refuses bad bodies', async () => {
  const { call } = await start();
  const put = async (body: string) => (await call('/logspec', { method: 'PUT', body })).status;
  expect(await put('\ufeff{"Spec": "warn"}\r\n')).toBe(204);
  expect(await put('{"spec": "info:chaincode=DEBUG"}')).toBe(204);
  for (const body of ['', '[]', '{"spec": 1}', '{"spec": "loud"}'])
    expect(await put(body)).toBe(400);
  expect(await put(' '.repeat(1e6))).toBe(413);
  expect((await call('/logspec', { method: 'DELETE' })).status).toBe(400);
  expect(await (await call('/logspec')).json()).toEqual({ spec: 'chaincode=debug:info' });
});

it("serves the version, and each node's own metrics", async () => {
  const [one, other] = [await start(), await start()];
  const height = { name: 'height', help: 'Blocks.', labels: ['channel'] } as const;
  one.metrics.gauge(height).with({ channel: 'a"\n' }).set(3);
  one.metrics.gauge(height).with({ channel: 'a"\n' }).add(1);
  one.logging.logger('peer').warn('Once');
  await one.call('/metrics');
  const { Version } = (await (await one.call('/version')).json()) as { Version: string };
  expect((await (await one.call('/metrics')).text()).split('\n')).toEqual(
    expect.arrayContaining([
      `fabric_version{version="${Version}"} 1`,
      'height{channel="a\\"\\n"} 4',
      'logging_entries_written{level="warn"} 1',
    ]),
  );
  expect(await (await other.call('/metrics')).text()).not.toContain('height');
});

it('has no /metrics when they are disabled', async () => {
  const response = await (await start('disabled')).call('/metrics');
  expect(response.status).toBe(404);
  expect(await response.text()).toContain('prometheus');
});

describe('with TLS', () => {
  const operators = tlsAuthority('operators');
  const tls = { keyPair: operators.issue(), clientRoots: [operators.root] };
  const stranger = tlsAuthority('strangers').issue();
  const statuses = (address: string, keyPair?: KeyPair) =>
    Promise.all(
      ['/healthz', '/version', '/logspec', '/metrics'].map(
        (path) =>
          new Promise((resolve) => {
            const options = {
              ca: operators.root,
              cert: keyPair?.certificate,
              key: keyPair?.key,
              agent: false,
            };
            request(`https://${address}${path}`, options, (response) =>
              resolve(response.resume().statusCode),
            )
              .on('error', () => resolve('refused'))
              .end();
          }),
      ),
    );

  it('guards /logspec and /metrics', async () => {
    const { server } = await start('prometheus', { ...tls, clientAuthRequired: false });
    expect(await statuses(server.address)).toEqual([200, 200, 401, 401]);
    expect(await statuses(server.address, stranger)).toEqual([200, 200, 401, 401]);
    expect(await statuses(server.address, operators.issue())).toEqual([200, 200, 200, 200]);
  });

  it('guards every path under clientAuthRequired', async () => {
    const { server } = await start('prometheus', { ...tls, clientAuthRequired: true });
    expect(await statuses(server.address)).toEqual(Array(4).fill('refused'));
    expect(await statuses(server.address, stranger)).toEqual(Array(4).fill('refused'));
    expect(await statuses(server.address, operators.issue())).toEqual([200, 200, 200, 200]);
  });
});
