// One request to a node's HTTP listener, with errors that name the likely cause.
import { once } from 'node:events';
import { type IncomingMessage, request as httpRequest, type RequestOptions } from 'node:http';
import type { Socket } from 'node:net';
import { splitAddress } from '../runtime/address.js';
import { formatDuration } from '../runtime/settings/duration.js';
import { connectTls, describeEnds } from '../runtime/tls-client.js';
import { type ClientTls, tlsFailureReason } from '../runtime/tls.js';

const SILENCE_TIMEOUT_MS = 60_000;
const MAX_REPLY_BYTES = 256 * 1024 * 1024;

export interface HttpEndpoint {
  readonly address: string;
  /** Plain HTTP when absent. */
  readonly tls?: ClientTls | undefined;
  /** How long the server may stay silent. A minute by default. */
  readonly timeoutMs?: number;
}

export interface HttpCall {
  readonly method: string;
  readonly path: string;
  readonly content?: Content | undefined;
  /** What to say if the address seems to be the wrong one. */
  readonly advice: string;
}

export interface Content {
  readonly type: string;
  readonly body: Buffer;
}

/** Whatever the server answered, refusals included. */
export interface HttpReply {
  readonly status: number;
  readonly body: Buffer;
}

export function urlOf({ address, tls }: HttpEndpoint, path: string): string {
  return `${tls ? 'https' : 'http'}://${address}${path}`;
}

export async function callHttp(
  endpoint: HttpEndpoint,
  { method, path, content, advice }: HttpCall,
): Promise<HttpReply> {
  const { address, tls, timeoutMs = SILENCE_TIMEOUT_MS } = endpoint;
  const headers = content ? { 'Content-Type': content.type } : {};
  const target = { ...splitAddress(address), timeout: timeoutMs };
  let ends = '';
  const secure = (using: ClientTls): Socket => {
    const socket = connectTls(target, using);
    const name = using.serverName || target.host;
    return socket.once('secureConnect', () => {
      if (!socket.destroyed) ends = ` (${describeEnds(name, socket)})`;
    });
  };
  const connection = tls ? { createConnection: (): Socket => secure(tls) } : { agent: false };
  try {
    const response = await send({ ...target, ...connection, method, path, headers }, content?.body);
    return { status: response.statusCode ?? 0, body: await readBody(response) };
  } catch (cause) {
    const reason = explain(cause as NodeJS.ErrnoException, advice);
    throw new Error(`${method} ${urlOf(endpoint, path)}: ${reason}${ends}`, { cause });
  }
}

async function send(options: RequestOptions, body: Buffer | undefined): Promise<IncomingMessage> {
  const request = httpRequest(options);
  // A failure after the response has begun also surfaces where its body is read.
  request.on('error', () => undefined);
  request.on('timeout', () => {
    request.destroy(new Error(`no answer in ${formatDuration(options.timeout ?? 0)}`));
  });
  const [response] = (await once(request.end(body), 'response')) as [IncomingMessage];
  return response;
}

async function readBody(response: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of response) {
    bytes += chunk.length;
    if (bytes > MAX_REPLY_BYTES) throw new Error(`the reply exceeds ${MAX_REPLY_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function explain(error: NodeJS.ErrnoException, advice: string): string {
  if (error.code === 'ECONNREFUSED') return `connection refused; ${advice}`;
  if (error.code?.startsWith('HPE_')) return `the server does not speak HTTP/1.1; ${advice}`;
  if (error.code === 'ECONNRESET' || error.code === 'EPIPE') {
    return 'the server hung up; it may need TLS and a client certificate that it trusts';
  }
  return tlsFailureReason(error);
}
