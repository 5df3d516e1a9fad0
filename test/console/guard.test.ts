import { afterAll, beforeAll, expect, test } from 'vitest';
import { routes } from '../../src/console/api.js';
import { startConsole } from '../../src/console/start.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { vacantAddress } from '../support/live-network.js';
import { createOrganization } from '../support/organizations.js';
import { clientOf } from './client.js';

let options, running, client;

beforeAll(async () => {
  const peer = { address: await vacantAddress() };
  const access = { signer: createOrganization('Org1MSP').client, peer };
  options = { access, channels: ['mychannel'], port: 0, logger: silentLogger };
  running = await startConsole(options);
  client = clientOf(running);
});
afterAll(() => running.stop());

/** A request that is let in finds no such route. */
const statusWith = async (headers, path = '/api/nothing') =>
  (await client.call(path, { headers })).status;

test('listens on loopback, with a new token each time', async () => {
  const other = await startConsole(options);
  await other.stop();
  expect(running.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/\?token=[\w-]{32}$/);
  expect(clientOf(other).token).not.toBe(client.token);
  await expect(startConsole({ ...options, token: 'short' })).rejects.toThrow('16 to 256');
  await expect(startConsole({ ...options, port: Number(client.port) })).rejects.toThrow('in use');
});

test.each(['localhost:1234', 'LOCALHOST', '127.0.0.1', '[::1]:80'])(
  'takes Host %s',
  async (host) => {
    expect(await statusWith({ host })).toBe(404);
  },
);

test.each([
  { host: 'example.test' },
  { host: 'localhost.example.test' },
  { host: '127.0.0.1.example.test:80' },
  { host: 'example.test@localhost' },
  { origin: 'http://example.test' },
  { origin: 'http://127.0.0.1:1' },
  { origin: 'null' },
  { 'sec-fetch-site': 'cross-site' },
  { 'sec-fetch-site': 'same-site', 'sec-fetch-dest': 'iframe' },
])('refuses %j, even with the token', async (headers) => {
  expect(await statusWith(headers)).toBe(403);
  expect(await statusWith(headers, '/')).toBe(403);
});

test('a link from another site leads to the page, and to nothing else', async () => {
  const link = { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' };
  expect(await statusWith(link, '/')).toBe(200);
  expect(await statusWith(link)).toBe(403);
  expect(await statusWith({ origin: client.origin, 'sec-fetch-site': 'same-origin' })).toBe(404);
});

test('data needs the token, which only a stream may carry in its query', async () => {
  const none = { authorization: '' };
  expect(await statusWith(none)).toBe(401);
  expect(await statusWith({ authorization: `Bearer ${client.token}x` })).toBe(401);
  expect(await statusWith(none, `/api/overview?token=${client.token}`)).toBe(401);
  expect(await statusWith(none, routes.events('mychannel', 0, 'wrong'))).toBe(401);
  expect(await statusWith(none, routes.events('mychannel', 0, client.token))).toBe(502);
});

test('serves the page without the token, and no other file', async () => {
  const { body, headers } = await client.call('/', { headers: { authorization: '' } });
  expect(headers['content-type']).toContain('text/html');
  expect(body).not.toContain(client.token);
  for (const path of ['/../../package.json', '/%2e%2e/cli/main.js', '//app.js', '/none.js'])
    expect(await statusWith({}, path)).toBe(404);
});

test('every answer has the protective headers, and none invites another origin', async () => {
  for (const [path, sent] of [['/'], ['/api/overview'], ['/', { host: 'example.test' }]]) {
    const { headers } = await client.call(path, { headers: sent });
    expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
    expect(headers).toMatchObject({ 'x-content-type-options': 'nosniff' });
    expect(headers['access-control-allow-origin']).toBeUndefined();
  }
});

test.each([
  ['blocks/-1', 400, 'whole number'],
  ['blocks?before=1e3', 400, '"before" must be'],
  ['transactions/%ff', 400, 'percent-encoded'],
  ['search?q=', 400, '1 to 1024 bytes'],
  ['throughput?seconds=1', 400, 'from 60 to 86400'],
  ['invoke', 405, 'use POST'],
  ['blocks', 502, 'is the node running there?'],
])('%s gets %i', async (path, status, error) => {
  expect(await client.call(`/api/channels/mychannel/${path}`)).toMatchObject({
    status,
    body: { error: expect.stringContaining(error) },
  });
});

test('invokes nothing outside a dev network', async () => {
  const call = { mode: 'evaluate', chaincode: 'assets', function: 'get', args: [] };
  expect((await client.post(routes.invoke('mychannel'), call)).status).toBe(403);
});
