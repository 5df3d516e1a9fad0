import { once } from 'node:events';
import { connect } from 'node:http2';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ConfigError } from '../../../src/channel/errors.js';
import { ordererSettings } from '../../../src/orderer/settings.js';
import { listen } from '../../../src/runtime/address.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { sha256 } from '../../../src/wire/bytes.js';
import { Status } from '../../../src/wire/pb/common.js';
import { AtomicBroadcastService } from '../../../src/wire/pb/orderer.js';
import {
  authority,
  credential,
  join,
  type NodeOptions,
  soon,
  startNode,
  startPair,
} from '../../support/cluster.js';
import { freePort } from '../../support/processes.js';

const HELLO = Buffer.from('hello');
const NO_TLS = { TLS: { Enabled: false } };

describe('the separate listener', () => {
  async function startSeparate(options: NodeOptions = {}) {
    const ListenPort = await freePort();
    const Cluster = {
      ListenAddress: '127.0.0.1',
      ListenPort,
      ServerCertificate: 'tls.crt',
      ServerPrivateKey: 'tls.key',
    };
    return startNode(2n, { ...options, general: { ...options.general, Cluster } });
  }

  test("needs no other TLS, and trusts the channels' CAs as they change", async () => {
    const [a, b] = [await startNode(1n), await startSeparate({ general: NO_TLS })];
    const [fromA, fromB] = [a, b].map((node) => join(node, [a.member, b.member]));
    await soon(() => (fromA.send(2n, HELLO), a.unreachable.length > 3));
    expect(b.logged('TLS handshake failed')).toEqual([expect.stringContaining('is not trusted')]);
    b.cluster.setClientRoots([authority.root]);
    await soon(() => (fromA.send(2n, HELLO), b.heard.length > 0));
    fromB.send(1n, HELLO);
    expect(await soon(() => a.heard[0])).toBe('2: hello');
  });

  test('takes Step away from the general one', async () => {
    const [a, b] = [await startNode(1n), await startSeparate()];
    join(a, [{ ...b.member, address: b.generalAddress }]).send(2n, HELLO);
    expect(await soon(() => a.logged('Cannot reach')[0])).toContain('does not implement');
  });

  test('serves replication, which shows the certificate that its requests are bound to', async () => {
    let shown: Buffer | undefined;
    const a = await startNode(1n);
    const b = await startSeparate({
      addServices: (server) =>
        server.duplex(AtomicBroadcastService.deliver, (_, responses, { clientCertificate }) => {
          shown = clientCertificate;
          return responses.send({ status: Status.SUCCESS });
        }),
    });
    b.cluster.setClientRoots([authority.root]);
    const { replication } = a.cluster;
    const endpoint = { address: b.member.address, tlsRoots: [authority.root] };
    const client = await replication.dial(endpoint, new AbortController().signal);
    await client.duplex(AtomicBroadcastService.deliver).next();
    client.close();
    expect(replication.tlsCertHash).toEqual(shown && sha256(shown));
    expect(shown).toEqual(a.tls.certificate.raw);
  });
});

describe('a node', () => {
  test('without TLS refuses to be a consenter', async () => {
    const { cluster, open, member } = await startNode(1n, { general: NO_TLS });
    expect(() => cluster.requireTls()).toThrow(ConfigError);
    expect(open).toThrow(/TLS is required.*General.TLS.Enabled/);
    expect(cluster.isSelf(member.serverCertificate)).toBe(false);
  });

  test('shows its own client certificate, and says when the channel has another', async () => {
    const { certPem, keyPem } = credential();
    const Cluster = { ClientCertificate: 'client.crt', ClientPrivateKey: 'client.key' };
    const files = { 'client.crt': certPem, 'client.key': keyPem };
    const { a, b, fromA, fromB } = await startPair({ files, general: { Cluster } });
    expect(a.logged('check General.Cluster.ClientCertificate')).toHaveLength(1);
    fromB.configure([{ ...a.member, clientCertificate: certPem }], [authority.root]);
    fromA.send(2n, HELLO);
    expect(await soon(() => b.heard[0])).toBe('1: hello');
  });

  test('warns once of a certificate that is about to expire, as do its fellows', async () => {
    const notAfter = new Date(Date.now() + 86_400_000);
    const expiring = { tls: credential({ notAfter }) };
    const { a, b, fromA } = await startPair(expiring);
    for (let count = 0; count < 3; count++) fromA.send(2n, HELLO);
    await soon(() => b.heard.length === 3);
    expect(a.logged('expires on')).toEqual([expect.stringContaining('of this node')]);
    expect(b.logged('expires on')).toEqual([expect.stringContaining('of a consenter')]);
  });

  test('gives up on a silent server after DialTimeout', async () => {
    const silent = createServer((socket) => socket.resume().on('error', () => undefined));
    const address = await listen(silent, { address: '127.0.0.1:0', setting: '' }, silentLogger);
    onTestFinished(() => void silent.close());
    const a = await startNode(1n, { general: { Cluster: { DialTimeout: 50 } } });
    join(a, [{ ...a.member, id: 2n, address }]).send(2n, HELLO);
    expect(await soon(() => a.logged('Cannot reach')[0])).toContain('no answer in 50ms');
  });

  test('lets a sender run 4 MiB ahead, so that a block does not cost many round trips', async () => {
    const { generalAddress } = await startNode(1n, { general: NO_TLS });
    const session = connect(`http://${generalAddress}`);
    const [settings] = await once(session, 'remoteSettings');
    await soon(() => session.state.remoteWindowSize === 4 * 1024 * 1024);
    session.destroy();
    expect(settings.initialWindowSize).toBe(4 * 1024 * 1024);
  });
});

describe('the settings', () => {
  test.each([
    [
      { Cluster: { ListenPort: 7055 } },
      'set ListenAddress and ServerCertificate and ServerPrivateKey too',
    ],
    [{ Cluster: { ClientPrivateKey: 'key' } }, 'set ClientCertificate too'],
    [{ Cluster: { ListenAddress: 'host:7055' } }, 'the port in General.Cluster.ListenPort'],
    [{ Backoff: { Multiplier: 0.5 } }, 'give a number from 1 up'],
  ])('refuse %j', (General, problem) => {
    expect(() => ordererSettings({ General }, '/orderer')).toThrow(problem);
  });

  test('take zero and empty as the default', () => {
    const General = { Cluster: { SendBufferSize: 0 }, Backoff: { Multiplier: 0 } };
    expect(ordererSettings({ General, FileLedger: { Location: 'data' } }, '/o')).toMatchObject({
      General: { Cluster: { SendBufferSize: 100 }, Backoff: { Multiplier: 1.6 } },
      Consensus: { WALDir: '/o/data/etcdraft/wal', TickIntervalOverride: 0 },
    });
  });
});
