// Asks a node on this host whether it is healthy, finding it by the settings that it started with.
import { once } from 'node:events';
import { get as httpGet, type IncomingMessage } from 'node:http';
import { get as httpsGet } from 'node:https';
import { connect } from 'node:net';
import { firstNamedHost, joinAddress, splitAddress } from '../runtime/address.js';
import { formatDuration } from '../runtime/settings/duration.js';
import type { SettingsSources } from '../runtime/settings/load.js';
import { messageOf } from '../wire/errors.js';

/** Docker keeps no more of a health check's output. */
const MAX_REPLY_BYTES = 4096;

export const ROLES = ['peer', 'orderer'] as const;
export type Role = (typeof ROLES)[number];

export interface NodeListeners {
  /** Of a CA, its REST API. */
  readonly grpc: string;
  readonly operations: string;
  readonly operationsTls: { readonly enabled: boolean; readonly clientAuthRequired: boolean };
}

export async function listenersOf(
  role: Role | 'ca',
  sources: SettingsSources,
): Promise<NodeListeners> {
  if (role === 'peer') {
    const { peer, operations } = (await import('../peer/settings.js')).loadPeerSettings(sources);
    const { listenAddress, tls } = operations;
    return { grpc: peer.listenAddress, operations: listenAddress, operationsTls: tls };
  }
  if (role === 'ca') {
    const { address, port, operations } = (await import('../ca/settings.js')).loadCaSettings(
      sources,
    );
    // Left empty, it takes any free port.
    const listenAddress = operations.listenAddress || ':0';
    return {
      grpc: joinAddress(address, port),
      operations: listenAddress,
      operationsTls: operations.tls,
    };
  }
  const { loadOrdererSettings } = await import('../orderer/settings.js');
  const { General, Operations } = loadOrdererSettings(sources);
  const { Enabled: enabled, ClientAuthRequired: clientAuthRequired } = Operations.TLS;
  return {
    grpc: joinAddress(General.ListenAddress, General.ListenPort),
    operations: Operations.ListenAddress,
    operationsTls: { enabled, clientAuthRequired },
  };
}

/**
 * Resolves to the evidence that the node is healthy, or throws. Where `/healthz` is out of reach by
 * design, an open gRPC port has to do.
 */
export async function checkHealth(node: NodeListeners, timeoutMs: number): Promise<string> {
  const obstacle = obstacleToHealthz(node);
  const address = dialable(obstacle ? node.grpc : node.operations);
  if (splitAddress(address).port === 0) {
    throw new Error(`the node cannot be found: ${obstacle}, and its own service has no fixed port`);
  }
  const url = `${node.operationsTls.enabled ? 'https' : 'http'}://${address}/healthz`;
  const signal = AbortSignal.timeout(timeoutMs);
  try {
    if (!obstacle) return `${url} answers ${await askHealthz(url, signal)}`;
    await knock(address, signal);
    return `${address} takes connections. /healthz was not asked, since ${obstacle}`;
  } catch (cause) {
    const why = signal.aborted ? `no answer in ${formatDuration(timeoutMs)}` : explain(cause);
    throw new Error(`${obstacle ? address : url}: ${why}`, { cause });
  }
}

function obstacleToHealthz({ operations, operationsTls }: NodeListeners): string | undefined {
  if (splitAddress(operations).port === 0) return 'the operations service has no fixed port';
  const isGuarded = operationsTls.enabled && operationsTls.clientAuthRequired;
  return isGuarded ? 'the operations service needs a client certificate' : undefined;
}

function dialable(listenAddress: string): string {
  const { host, port } = splitAddress(listenAddress);
  return joinAddress(firstNamedHost(host), port);
}

async function askHealthz(url: string, signal: AbortSignal): Promise<string> {
  // As in Kubernetes' probes, the certificate goes unchecked. Nothing is sent, it seldom names
  // loopback, and a renewal in progress must not get a working node restarted.
  const request = url.startsWith('https:')
    ? httpsGet(url, { signal, agent: false, rejectUnauthorized: false })
    : httpGet(url, { signal, agent: false });
  // A failure after the response has begun also surfaces where its body is read.
  request.on('error', () => undefined);
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  let body = Buffer.alloc(0);
  for await (const chunk of response as AsyncIterable<Buffer>) {
    body = Buffer.concat([body, chunk]);
    if (body.length >= MAX_REPLY_BYTES) break;
  }
  const answer = `${response.statusCode} ${body.toString('utf8', 0, MAX_REPLY_BYTES).trim()}`;
  if (response.statusCode !== 200) throw new Error(answer);
  return answer;
}

async function knock(address: string, signal: AbortSignal): Promise<void> {
  const socket = connect({ ...splitAddress(address), signal });
  await once(socket, 'connect').finally(() => socket.destroy());
}

function explain(error: unknown): string {
  return (error as NodeJS.ErrnoException).code === 'ECONNREFUSED'
    ? 'connection refused; the node is not running, is still starting, or has other settings'
    : messageOf(error);
}
