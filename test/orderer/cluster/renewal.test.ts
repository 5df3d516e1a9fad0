import { writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { expect, test } from 'vitest';
import { sha256 } from '../../../src/wire/bytes.js';
import { authority, credential, join, soon, startNode } from '../../support/cluster.js';

const HELLO = Buffer.from('hello');

test('a certificate with the same key is shown to the other consenters', async () => {
  const [a, b] = [await startNode(1n), await startNode(2n)];
  const [fromA, fromB] = [a, b].map((node) => join(node, [a.member, b.member]));
  const renewed = credential({ privateKey: a.tls.privateKey });
  writeFileSync(joinPath(a.dir, 'tls.crt'), renewed.certPem);
  await soon(() => a.logged('Loaded a renewed TLS').length > 0);
  expect(a.cluster.replication.tlsCertHash).toEqual(sha256(renewed.certificate.raw));
  fromA.send(2n, HELLO);
  fromB.send(1n, HELLO);
  expect([await soon(() => a.heard[0]), await soon(() => b.heard[0])]).toEqual([
    '2: hello',
    '1: hello',
  ]);
});

test('a new client key waits until the channel has it', async () => {
  const [old, next] = [credential(), credential()];
  const Cluster = { ClientCertificate: 'client.crt', ClientPrivateKey: 'client.key' };
  const files = { 'client.crt': old.certPem, 'client.key': old.keyPem };
  const [a, b] = [await startNode(1n, { files, general: { Cluster } }), await startNode(2n)];
  const members = ({ certPem }: typeof old) => [
    { ...a.member, clientCertificate: certPem },
    b.member,
  ];
  const transports = [a, b].map((node) => join(node, members(old)));
  writeFileSync(joinPath(a.dir, 'client.crt'), next.certPem);
  writeFileSync(joinPath(a.dir, 'client.key'), next.keyPem);
  await soon(() => a.logged('known by the present one in trade').length > 0);
  expect(a.cluster.replication.tlsCertHash).toEqual(sha256(old.certificate.raw));

  for (const transport of transports) transport.configure(members(next), [authority.root]);
  await soon(() => (transports[0].send(2n, HELLO), b.heard.length > 0));
  expect(a.cluster.replication.tlsCertHash).toEqual(sha256(next.certificate.raw));
});
