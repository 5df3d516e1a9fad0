import { onTestFinished, vi } from 'vitest';
import { issueCredential, type CertificateTemplate } from '../../src/crypto/issuer.js';
import type { Member, Receiver } from '../../src/orderer/cluster/cluster.js';
import { createCluster } from '../../src/orderer/cluster/start.js';
import { createGrpcServer } from '../../src/orderer/services.js';
import { ordererSettings, type OrdererSettingsInit } from '../../src/orderer/settings.js';
import type { GrpcServer } from '../../src/runtime/grpc/server.js';
import { createMetrics } from '../../src/runtime/metrics.js';
import { capturedLogging, folderWith, tlsAuthority } from './runtime.js';

export const CHANNEL = 'trade';
export const authority = tlsAuthority('orderers');
export const soon = <T>(condition: () => T) =>
  vi.waitUntil(condition, { timeout: 10_000, interval: 5 });

export function credential(changes: Partial<CertificateTemplate> = {}, ca = authority.ca) {
  const subject = { commonName: 'orderer' };
  return issueCredential({ purpose: 'tls', subject, hosts: ['127.0.0.1'], ...changes }, ca);
}

export interface NodeOptions {
  readonly tls?: ReturnType<typeof credential>;
  readonly general?: OrdererSettingsInit['General'];
  readonly files?: Record<string, Buffer>;
  readonly receiver?: Partial<Receiver>;
  readonly addServices?: (server: GrpcServer) => void;
}

export type TestNode = Awaited<ReturnType<typeof startNode>>;

/** An orderer's cluster and nothing else, which records what it receives. */
export async function startNode(id: bigint, { tls = credential(), ...options }: NodeOptions = {}) {
  const dir = folderWith({ 'tls.crt': tls.certPem, 'tls.key': tls.keyPem, ...options.files });
  const TLS = { Enabled: true, Certificate: 'tls.crt', PrivateKey: 'tls.key' };
  const Backoff = { BaseDelay: 5, MaxDelay: 20 };
  const General = { ListenPort: 0, TLS, Backoff, ...options.general };
  const { logging, lines } = capturedLogging();
  const metrics = await createMetrics('prometheus');
  const node = { settings: ordererSettings({ General }, dir), logging, metrics };
  const server = createGrpcServer(node);
  const cluster = createCluster(node, server);
  const stop = async () => {
    await cluster.stop();
    await server.stop(50);
  };
  onTestFinished(stop);
  const generalAddress = await server.listen();
  const address = (await cluster.listen((own) => options.addServices?.(own))) ?? generalAddress;
  const heard: string[] = [];
  const unreachable: bigint[] = [];
  const receiver: Receiver = {
    onConsensus: (from, payload, metadata) =>
      void heard.push(`${from}: ${payload.toString()}${metadata.toString()}`),
    onSubmit: (from, { envelope, configSequence }) =>
      void heard.push(`${from} submits ${envelope.payload.toString()} at ${configSequence}`),
    onUnreachable: (to) => void unreachable.push(to),
    ...options.receiver,
  };
  const member: Member = {
    id,
    address,
    clientCertificate: tls.certPem,
    serverCertificate: tls.certPem,
  };
  return {
    ...{ cluster, member, dir, tls, generalAddress, receiver, heard, unreachable, metrics, stop },
    open: (channel = CHANNEL) => cluster.open(channel, receiver),
    logged: (text: string) => lines.filter((line) => line.includes(text)),
  };
}

/** Opens the channel on a node. */
export function join(node: TestNode, members: readonly Member[], roots = [authority.root]) {
  const transport = node.open();
  transport.configure(members, roots);
  return transport;
}

/** Nodes 1 and 2, as the consenters of a channel. */
export async function startPair(first: NodeOptions = {}, second: NodeOptions = {}) {
  const [a, b] = [await startNode(1n, first), await startNode(2n, second)];
  const members = [a.member, b.member];
  return { a, b, members, fromA: join(a, members), fromB: join(b, members) };
}
