import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createMetrics } from '../../src/runtime/metrics.js';
import { startOperations } from '../../src/runtime/operations/server.js';
import type { ServerTls } from '../../src/runtime/tls.js';
import { ledgerd } from '../support/config-command.js';
import { temporaryFolder } from '../support/folders.js';
import { createOrganization } from '../support/organizations.js';
import { capturedLogging } from '../support/runtime.js';

/** `peer`, with settings that name an operations service and nothing else. */
function peerAt(address: string, dir = temporaryFolder()) {
  writeFileSync(join(dir, 'core.yaml'), JSON.stringify({ operations: { listenAddress: address } }));
  return (line: string, env?: Record<string, string>) =>
    ledgerd(dir, ['peer', ...line.split(' ')], env);
}

async function start(tls?: ServerTls) {
  const { logging } = capturedLogging();
  logging.setSpec('gossip=warn:info');
  const where = { address: '127.0.0.1:0', setting: 'operations.listenAddress' };
  const server = await startOperations({
    ...where,
    tls,
    logging,
    metrics: await createMetrics('disabled'),
  });
  onTestFinished(() => server.stop());
  const dir = temporaryFolder();
  return { server, logging, dir, peer: peerAt(server.address, dir) };
}

/** Some other HTTP server, which answers by `METHOD path` and with 404 to the rest. */
async function stranger(answers: Record<string, [status: number, body: string] | 'never'>) {
  const bodies: string[] = [];
  const server = createServer((request, response) => {
    const answer = answers[`${request.method} ${request.url}`] ?? [404, ''];
    request.on('data', (chunk: Buffer) => bodies.push(chunk.toString()));
    if (answer !== 'never') request.on('end', () => response.writeHead(answer[0]).end(answer[1]));
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  return { bodies, peer: peerAt(`127.0.0.1:${(server.address() as AddressInfo).port}`) };
}

describe('peer node status', () => {
  it('tells a healthy peer from an unhealthy one', async () => {
    const { server, peer } = await start();
    expect(await peer('node status')).toEqual({ code: 0, stdout: 'status:STARTED \n', stderr: '' });
    server.addHealthCheck('disk', () => Promise.reject(new Error('full')));
    const unhealthy = await peer('node status');
    expect(unhealthy).toMatchObject({ code: 1, stdout: 'status:ERROR \n' });
    expect(unhealthy.stderr).toContain('disk: full');
  });

  it.each([
    ['never' as const, 'no answer in 50ms'],
    [[200, '<html>\x1b[2J'] as [number, string], 'answered 200: "<html>\\u001b[2J"'],
  ])('does not take %j for a peer', async (answer, message) => {
    const { peer } = await stranger({ 'GET /healthz': answer });
    const result = await peer(`node status --timeout ${answer === 'never' ? '50ms' : '30s'}`);
    expect(result).toMatchObject({ code: 1, stdout: 'status:UNKNOWN \n' });
    expect(result.stderr).toContain(message);
  });

  it('finds the service by a flag alone, or on the host of peer.address', async () => {
    const { server, peer } = await start();
    const bare = await ledgerd(temporaryFolder(), [
      'peer',
      'node',
      'status',
      '--operationsAddress',
      server.address,
    ]);
    expect(bare.code).toBe(0);
    const everywhere = server.address.replace('127.0.0.1', '0.0.0.0');
    const env = { CORE_OPERATIONS_LISTENADDRESS: everywhere, CORE_PEER_ADDRESS: server.address };
    expect((await peer('node status', env)).code).toBe(0);
    expect((await peerAt('127.0.0.1:0')('node status')).stderr).toContain('has no fixed port');
  });
});

describe('peer logging', () => {
  it('reads, sets and reverts levels', async () => {
    const { peer, logging } = await start();
    const inherited = await peer('logging getlevel gossip.channel');
    expect(inherited.stdout).toBe('WARN\n');
    expect(inherited.stderr).toContain("Current log level for logger 'gossip.channel': WARN");
    expect((await peer('logging setlevel ledger debug')).stderr).toContain("'ledger': DEBUG");
    expect((await peer('logging getlogspec')).stdout).toBe('gossip=warn:ledger=debug:info\n');
    await peer('logging setlogspec error');
    expect(logging.spec()).toBe('error');
    expect((await peer('logging revertlevels')).stderr).toContain("reverted to the peer's spec");
    expect(logging.spec()).toBe('gossip=warn:info');
  });

  it.each([
    ['getlevel', 'no parameters provided'],
    ['setlevel gossip', 'no log level provided'],
    ['setlevel gossip loud', 'give debug, info, warn or error'],
    ['setlevel gossip debug:error', 'invalid log level provided'],
    ['setlevel debug:gossip info', 'bad logger name'],
    ['setlogspec loud', 'answered 400'],
    ['revertlevels now', 'Expected 0, received 1'],
    ['getlogspec --certfile a', 'needs TLS'],
  ])('refuses %s, and changes nothing', async (line, message) => {
    const { peer, logging } = await start();
    const { code, stderr } = await peer(`logging ${line}`);
    expect(stderr).toContain(message);
    expect([code, logging.spec()]).toEqual([1, 'gossip=warn:info']);
  });

  it("reverts a node that has forgotten its first spec to the command's own", async () => {
    const { peer, bodies } = await stranger({ 'PUT /logspec': [204, ''] });
    const { stderr } = await peer('logging revertlevels', { FABRIC_LOGGING_SPEC: 'warn' });
    expect(stderr).toContain('does not tell its spec at startup');
    expect(bodies).toEqual(['{"spec":"warn"}']);
  });

  it('checks the server under TLS, and shows a client certificate', async () => {
    const org = createOrganization('Org1MSP');
    const [own, client] = [org.tls(), org.tls('client')];
    const keyPair = { certificate: own.certPem, key: own.keyPem };
    const { peer, dir } = await start({
      keyPair,
      clientAuthRequired: false,
      clientRoots: [org.tlsCa.certPem],
    });
    const other = createOrganization('Org2MSP').tlsCa.certPem;
    const files = {
      own: own.certPem,
      ca: org.tlsCa.certPem,
      cert: client.certPem,
      key: client.keyPem,
      other,
    };
    for (const [name, pem] of Object.entries(files)) writeFileSync(join(dir, name), pem);
    const identity = '--certfile cert --keyfile key';
    expect((await peer(`logging getlevel a --cafile ca ${identity}`)).stdout).toBe('INFO\n');
    expect((await peer('logging revertlevels --cafile ca')).stderr).toContain(
      'needs a client certificate',
    );
    expect((await peer(`logging getlevel a --cafile other ${identity}`)).stderr).toContain(
      'handshake failed',
    );
    const beside = {
      CORE_OPERATIONS_TLS_ENABLED: 'true',
      CORE_OPERATIONS_TLS_CERT_FILE: 'own',
      CORE_PEER_TLS_CLIENTCERT_FILE: 'cert',
      CORE_PEER_TLS_CLIENTKEY_FILE: 'key',
    };
    expect((await peer('logging getlevel a', beside)).stdout).toBe('INFO\n');
  });
});
