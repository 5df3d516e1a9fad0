import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type IncomingMessage, request as httpRequest, type RequestOptions } from 'node:http';
import type { Socket } from 'node:net';
import { splitAddress } from '../runtime/address.js';
import { formatDuration } from '../runtime/settings/duration.js';
import { connectTls, describeEnds } from '../runtime/tls-client.js';
import { type ClientTls, tlsFailureReason } from '../runtime/tls.js';

const CHANNELS = '/participation/v1/channels';
const SILENCE_TIMEOUT_MS = 60_000;
const MAX_REPLY_BYTES = 256 * 1024 * 1024;

/** An orderer's admin listener, which is not the one that serves Broadcast. */
export interface AdminEndpoint {
  readonly address: string;
  /** Plain HTTP when absent. */
  readonly tls?: ClientTls | undefined;
}

/** Whatever the orderer answered, refusals included. The body is JSON, a block, or empty. */
export interface AdminReply {
  readonly status: number;
  readonly body: Buffer;
}

interface Form {
  readonly type: string;
  readonly body: Buffer;
}

/** Joins the orderer to the channel of an encoded config block. */
export function joinChannel(orderer: AdminEndpoint, block: Buffer): Promise<AdminReply> {
  return call(orderer, 'POST', CHANNELS, formOf('config-block', block));
}

/** Lists the orderer's channels, or describes one. */
export function listChannels(orderer: AdminEndpoint, channelId?: string): Promise<AdminReply> {
  return call(orderer, 'GET', channelId ? pathOf(channelId) : CHANNELS);
}

/** Makes the orderer leave a channel and delete its blocks. */
export function removeChannel(orderer: AdminEndpoint, channelId: string): Promise<AdminReply> {
  return call(orderer, 'DELETE', pathOf(channelId));
}

/** Submits an encoded, signed `CONFIG_UPDATE` envelope. */
export function updateChannel(orderer: AdminEndpoint, envelope: Buffer): Promise<AdminReply> {
  return call(orderer, 'PUT', CHANNELS, formOf('config-update-envelope', envelope));
}

/** `blockId` is `oldest`, `newest`, `config` or a number. */
export function fetchBlock(
  orderer: AdminEndpoint,
  channelId: string,
  blockId: string,
): Promise<AdminReply> {
  return call(orderer, 'GET', `${pathOf(channelId)}/blocks/${encodeURIComponent(blockId)}`);
}

function pathOf(channelId: string): string {
  return `${CHANNELS}/${encodeURIComponent(channelId)}`;
}

function formOf(field: string, file: Buffer): Form {
  const boundary = randomBytes(24).toString('hex');
  const head =
    `--${boundary}\r\nContent-Disposition: form-data; name="${field}"; filename="${field}"\r\n` +
    'Content-Type: application/octet-stream\r\n\r\n';
  const body = Buffer.concat([Buffer.from(head), file, Buffer.from(`\r\n--${boundary}--\r\n`)]);
  return { type: `multipart/form-data; boundary=${boundary}`, body };
}

async function call(
  { address, tls }: AdminEndpoint,
  method: string,
  path: string,
  form?: Form,
): Promise<AdminReply> {
  const headers = form ? { 'Content-Type': form.type } : {};
  const target = { ...splitAddress(address), timeout: SILENCE_TIMEOUT_MS };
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
    const response = await send({ ...target, ...connection, method, path, headers }, form?.body);
    return { status: response.statusCode ?? 0, body: await readBody(response) };
  } catch (cause) {
    const url = `${tls ? 'https' : 'http'}://${address}${path}`;
    const reason = explain(cause as NodeJS.ErrnoException);
    throw new Error(`${method} ${url}: ${reason}${ends}`, { cause });
  }
}

async function send(options: RequestOptions, body: Buffer | undefined): Promise<IncomingMessage> {
  const request = httpRequest(options);
  // A failure after the response has begun also surfaces where its body is read.
  request.on('error', () => undefined);
  request.on('timeout', () => {
    request.destroy(new Error(`no answer in ${formatDuration(SILENCE_TIMEOUT_MS)}`));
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

function explain(error: NodeJS.ErrnoException): string {
  const where = "give the orderer's Admin.ListenAddress";
  if (error.code === 'ECONNREFUSED') return `connection refused; ${where}`;
  if (error.code?.startsWith('HPE_')) return `the server does not speak HTTP/1.1; ${where}`;
  if (error.code === 'ECONNRESET' || error.code === 'EPIPE') {
    return 'the server hung up; it may need TLS and a client certificate that it trusts';
  }
  return tlsFailureReason(error);
}
