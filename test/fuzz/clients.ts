// Clients that send exactly the bytes that they are given.
import { once } from 'node:events';
import { type ClientHttp2Session, constants, type IncomingHttpHeaders } from 'node:http2';
import { connect } from 'node:net';
import { splitAddress } from '../../src/runtime/address.js';

interface Extras {
  headers?: Record<string, string>;
  /** How long after the request has left the call is given up, with the status CANCELLED. */
  patienceMs?: number | undefined;
}

/** Sends `body` as it is. `status` is undefined if the call ended without one. */
export async function grpcCall(
  session: ClientHttp2Session,
  path: string,
  body: Buffer,
  { headers: more, patienceMs }: Extras = {},
) {
  const usual = { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };
  const stream = session.request({ ...usual, ':path': path, ...more });
  const headers: IncomingHttpHeaders = {};
  const chunks: Buffer[] = [];
  const note = (received: IncomingHttpHeaders) => Object.assign(headers, received);
  stream.on('response', note).on('trailers', note);
  stream.on('data', (chunk: Buffer) => chunks.push(chunk));
  let timer: NodeJS.Timeout | undefined;
  await new Promise((resolve) => {
    const giveUp = () =>
      resolve(note({ 'grpc-status': '1', 'grpc-message': 'waiting', ...headers }));
    stream.on('error', resolve).on('end', resolve).on('close', resolve);
    stream.end(body, () => patienceMs && (timer = setTimeout(giveUp, patienceMs)));
  });
  clearTimeout(timer);
  stream.close(constants.NGHTTP2_CANCEL);
  const status = headers['grpc-status'];
  return {
    status: status === undefined ? undefined : Number(status),
    message: decodeURIComponent(String(headers['grpc-message'] ?? '')),
    body: Buffer.concat(chunks),
  };
}

/** Sends one request, and reads the first piece of the answer. `status` is NaN if none came. */
export async function httpCall(address: string, head: Buffer, body: Buffer) {
  const socket = connect(splitAddress(address));
  socket.write(Buffer.concat([head, body]));
  const [answer] = await Promise.race([once(socket, 'data'), once(socket, 'end')]).catch(() => []);
  socket.on('error', () => undefined).destroy();
  const text = String(answer ?? '');
  return { status: Number(/^HTTP\/1\.1 (\d+)/.exec(text)?.[1]), text };
}
