// What needs no broker. test/services/kafka.test.ts has the rest.
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { compressionsAlgorithms, crc32c, createRecordsBatch } from '@platformatic/kafka';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Findings } from '../../../src/checks/findings.js';
import { readBatches } from '../../../src/orderer/consensus/kafka/client/batches.js';
import { checkKafkaClient } from '../../../src/orderer/consensus/kafka/client/checks.js';
import { loadCredentials } from '../../../src/orderer/consensus/kafka/client/credentials.js';
import { loadOrdererSettings } from '../../../src/orderer/settings.js';
import { follow, IMPATIENT, openPartition } from '../../support/kafka-client.js';
import { folderWith, tlsAuthority } from '../../support/runtime.js';

const authority = tlsAuthority('kafka');
const { certificate, key } = authority.issue();

function settingsOf(Kafka: object, env = {}) {
  const files = { ca: authority.root, cert: certificate, key };
  const cwd = folderWith({ ...files, 'orderer.yaml': JSON.stringify({ Kafka }) });
  return loadOrdererSettings({ cwd, env: { FABRIC_CFG_PATH: cwd, ...env } });
}

/** A server that does `answer` with each request. */
async function impostor(answer: (socket: Socket, request: Buffer) => unknown) {
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.on('data', (request: Buffer) => answer(socket, request));
    socket.on('error', () => undefined).on('close', () => sockets.delete(socket));
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return { address: `127.0.0.1:${(server.address() as AddressInfo).port}`, sockets };
}

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

it.each([
  [
    'PEM text',
    { Certificate: `${certificate}`, PrivateKey: `${key}`, RootCAs: `${authority.root}` },
  ],
  ['File', { Certificate: { File: 'cert' }, PrivateKey: { File: 'key' }, RootCAs: { File: 'ca' } }],
  ['paths', { Certificate: 'cert', PrivateKey: 'key', RootCAs: ['ca'] }],
  ['a list of File', { Certificate: 'cert', PrivateKey: 'key', RootCAs: [{ File: 'ca' }] }],
])('takes TLS credentials as %s', (_, TLS) => {
  const { Kafka, report } = settingsOf({ TLS: { Enabled: true, ...TLS } });
  expect(report.warnings).toEqual([]);
  expect(loadCredentials(Kafka).tls).toMatchObject({
    cert: certificate,
    ca: [`${authority.root}`],
  });
});

it('warns of a wrong value, which must not stop an orderer that has no Kafka channel', () => {
  const given = { Retry: { ShortTotal: 'soon' }, TLS: { Enabled: true, RootCAs: { File: 'no' } } };
  const { Kafka, report } = settingsOf(given);
  expect(Kafka.Retry.ShortTotal).toBe(600_000);
  expect(report.warnings).toHaveLength(2);
});

it('does not take a mistyped TLS.Enabled for false', () => {
  const { Kafka, report } = settingsOf({}, { ORDERER_KAFKA_TLS_ENABLED: 'ture' });
  expect(JSON.stringify(report.warnings)).toMatch(/ture.* is not a boolean.*no Kafka channel/);
  expect(() => loadCredentials(Kafka)).toThrow('Kafka.TLS.Enabled is not a boolean');
});

it.each([
  [{ TLS: { Enabled: true } }, 'error', /RootCAs is empty/],
  [
    { TLS: { Enabled: true, RootCAs: 'ca', Certificate: 'cert' } },
    'error',
    /PrivateKey is not set/,
  ],
  [
    { TLS: { Enabled: true, RootCAs: 'ca', Certificate: 'ca', PrivateKey: `${key}` } },
    'error',
    /private key <PEM text> \(Kafka.TLS.PrivateKey\) does not match/,
  ],
  [{ SASLPlain: { Enabled: true, User: 'a' } }, 'error', /Password is empty/],
  [{ SASLPlain: { Enabled: true, User: 'a', Password: 'b' } }, 'warning', /unencrypted/],
])('finds the fault in credentials %#', async (given, severity, message) => {
  const findings = new Findings();
  await checkKafkaClient(findings, settingsOf(given).Kafka, () => 'orderer.yaml');
  expect(findings.all[0]).toMatchObject({ severity, message: expect.stringMatching(message) });
});

it.each<[string, Parameters<typeof impostor>[0], RegExp]>([
  ['is silent', () => undefined, /timed out \(Kafka.Retry.NetworkTimeouts.ReadTimeout\)/],
  ['hangs up', (socket) => socket.destroy(), /hung up; check that Kafka.TLS/],
  ['sends too short a frame', (socket) => socket.write(hex('00000001 00')), /not in Kafka's/],
  ['speaks HTTP/2', (socket) => socket.write(hex('000000 04 00 00000000')), /not in Kafka's/],
  [
    'knows no request that is needed',
    (socket, request) =>
      socket.write(
        Buffer.concat([hex('0000000c'), request.subarray(8, 12), hex('0000 01 00000000 00')]),
      ),
    /older than Kafka 2.8/,
  ],
])('explains a server that %s, and leaves no connection open', async (name, answer, reason) => {
  const { address, sockets } = await impostor(answer);
  const NetworkTimeouts = { ReadTimeout: name === 'is silent' ? 10 : 60_000 };
  const { partition } = await openPartition('t', [address], {
    Retry: { ...IMPATIENT, NetworkTimeouts },
  });
  await expect(partition.connect(true)).rejects.toThrow(reason);
  const writes = [1, 2, 3].map(() => partition.produce(Buffer.of(1)));
  await Promise.all(writes.map((write) => expect(write).rejects.toThrow(reason)));
  await vi.waitUntil(() => sockets.size === 0, 20_000);
});

it('ends whatever is waiting when it is closed', async () => {
  const { address, sockets } = await impostor(() => undefined);
  const { partition } = await openPartition('t', [address]);
  const waiting = [partition.connect(true), partition.checkHealth()].map((it) => it.catch(String));
  const { ended } = follow(partition);
  await vi.waitUntil(() => sockets.size === 3, 20_000);
  await partition.close();
  const closed = expect.stringContaining('is closed');
  expect(await Promise.all([ended, ...waiting])).toEqual([undefined, closed, closed]);
  await vi.waitUntil(() => sockets.size === 0, 20_000);
});

const batchOf = (value: Buffer, compression: 'none' | 'gzip' | 'snappy') =>
  createRecordsBatch([{ topic: 't', value }], { compression }).buffer;

it('unpacks only so much of one fetch', () => {
  const batch = batchOf(Buffer.alloc(6 << 20), 'gzip');
  expect(readBatches(Buffer.concat(Array(100).fill(batch)))).toHaveLength(3);
});

it('reads Snappy that a producer wrote as one bare block', () => {
  const [batch] = readBatches(batchOf(Buffer.from('bare'), 'snappy'));
  expect(batch?.records.map(({ value }) => String(value))).toEqual(['bare']);
});

it.skipIf(compressionsAlgorithms.zstd.available)('names the Node that reads zstd', () => {
  const batch = batchOf(Buffer.of(1), 'none');
  batch.writeUInt16BE(compressionsAlgorithms.zstd.bitmask, 21);
  batch.writeUInt32BE(crc32c(batch.subarray(21)), 17);
  expect(() => readBatches(batch)).toThrow(/at offset 0 are compressed with zstd; .*Node 22.15/);
});
