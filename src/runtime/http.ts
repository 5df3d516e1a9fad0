import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import type { Socket } from 'node:net';
import { type SecureContextOptions, TLSSocket } from 'node:tls';
import { messageOf } from '../wire/errors.js';
import { listen, type ListenAddress } from './address.js';
import type { Logger } from './logging/logger.js';
import { RenewingKeyPair, serveRenewals } from './tls-renewal.js';
import { serverTlsOptions, tlsFailureReason, type ServerTls } from './tls.js';

const HANDSHAKE_TIMEOUT_MS = 10_000;
const REQUEST_TIMEOUT_MS = 60_000;
const STOP_GRACE_MS = 3000;

export interface HttpRequest {
  readonly method: string;
  /** The path without its query, still percent-encoded. */
  readonly path: string;
  readonly query: URLSearchParams;
  /** The path and the query, exactly as they were sent. */
  readonly target: string;
  readonly remoteAddress: string;
  readonly headers: IncomingMessage['headers'];
  /** True without TLS; with it, true if one of the client roots vouches for the client. */
  readonly trusted: boolean;
  /** Reads the body. Throws an HttpError with status 413 once it passes `maxBytes`. */
  body(maxBytes: number): Promise<Buffer>;
  /** Aborts once the answer has been sent, or the client has gone. */
  over(): AbortSignal;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string | Buffer;
  /** In place of a body: pieces that are sent as they come, no faster than the client takes them. */
  readonly stream?: AsyncIterable<string>;
}

/** Thrown by a handler to answer with a status and `{"error": message}`. */
export class HttpError extends Error {
  override readonly name = 'HttpError';

  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export type HttpHandler = (request: HttpRequest) => HttpResponse | Promise<HttpResponse>;

export interface HttpServerOptions extends ListenAddress {
  /** Plain text when absent. A client certificate is optional unless `clientAuthRequired`. */
  readonly tls?: ServerTls | undefined;
  /** Other terms for an optional client certificate than that it is asked for, and any will do. */
  readonly clientCertificate?: 'unasked' | 'present' | 'trusted-if-present' | undefined;
  readonly limits?: HttpLimits;
  readonly logger: Logger;
}

/** For a server that is open to strangers. */
export interface HttpLimits {
  readonly maxConnections: number;
  readonly maxHeaderBytes: number;
  /** A connection on which nothing moves for this long is closed. */
  readonly idleMs: number;
}

export interface HttpServer {
  /** With the real port in place of port 0. */
  readonly address: string;
  /** Lets requests in flight finish, briefly, and closes every connection. */
  stop(): Promise<void>;
}

export function jsonResponse(
  status: number,
  value: unknown,
  headers: Readonly<Record<string, string>> = {},
): HttpResponse {
  const body = `${JSON.stringify(value)}\n`;
  return { status, headers: { 'Content-Type': 'application/json', ...headers }, body };
}

export async function startHttpServer(
  options: HttpServerOptions,
  handler: HttpHandler,
): Promise<HttpServer> {
  const { tls, limits, logger } = options;
  const server = tls
    ? createSecureServer(tls, options)
    : createServer({ maxHeaderSize: limits?.maxHeaderBytes });
  if (limits) {
    server.maxConnections = limits.maxConnections;
    server.timeout = server.keepAliveTimeout = limits.idleMs;
  }
  server.requestTimeout = REQUEST_TIMEOUT_MS;
  const sockets = new Set<Socket>();
  const exchanges = new Exchanges();
  server.on('connection', (socket: Socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
  });
  server.on('request', (request, response) => {
    exchanges.add(request.socket, serve(request, response, handler, logger));
  });
  const address = await listen(server, options, logger);
  return { address, stop: () => stop(server, sockets, exchanges) };
}

/**
 * The requests in flight. Node never closes a pipelined response whose connection has gone, so
 * they are kept by connection, and forgotten with it.
 */
class Exchanges {
  /** A connection's responses finish in order, so its latest stands for them all. */
  readonly #latest = new Map<Socket, Promise<void>>();

  add(socket: Socket, exchange: Promise<void>): void {
    if (socket.destroyed) return;
    if (!this.#latest.has(socket)) socket.once('close', () => this.#latest.delete(socket));
    this.#latest.set(socket, exchange);
  }

  finished(): Promise<unknown> {
    return Promise.all(this.#latest.values());
  }
}

function createSecureServer(tls: ServerTls, options: HttpServerOptions): Server {
  const { clientCertificate, limits, logger } = options;
  const keyPair = RenewingKeyPair.of(tls.keyPair, logger);
  // The roots are needed to tell who is trusted, even where a certificate is optional.
  const context = (): SecureContextOptions =>
    serverTlsOptions({ ...tls, keyPair, clientAuthRequired: true });
  const server = createHttpsServer({
    ...context(),
    maxHeaderSize: limits?.maxHeaderBytes,
    requestCert: clientCertificate !== 'unasked',
    rejectUnauthorized: tls.clientAuthRequired,
    handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
  });
  serveRenewals(server, keyPair, () => server.setSecureContext(context()));
  server.prependListener('secureConnection', (socket: TLSSocket) => {
    const objection = objectionTo(socket, clientCertificate);
    if (objection === undefined) return;
    logger.warn(`TLS handshake failed: ${objection}`);
    socket.destroy();
  });
  return server.on('tlsClientError', (error: NodeJS.ErrnoException, socket) => {
    // Node hangs up on an untrusted certificate, and reports that as the client's doing.
    const untrusted = socket.authorizationError as unknown;
    if (typeof untrusted === 'string') {
      logger.warn(`TLS handshake failed: the client's certificate is not trusted (${untrusted})`);
    } else if (error.code !== 'ECONNRESET') {
      logger.warn(`TLS handshake failed: ${tlsFailureReason(error)}`);
    }
    socket.destroy();
  });
}

function objectionTo(
  socket: TLSSocket,
  terms: HttpServerOptions['clientCertificate'],
): string | undefined {
  if (terms === undefined || terms === 'unasked') return undefined;
  const isPresent = socket.getPeerX509Certificate() !== undefined;
  if (terms === 'present') return isPresent ? undefined : 'the client sent no certificate';
  return isPresent && !socket.authorized ? "the client's certificate is not trusted" : undefined;
}

async function serve(
  request: IncomingMessage,
  response: ServerResponse,
  handler: HttpHandler,
  logger: Logger,
): Promise<void> {
  const closed = new Promise((resolve) => response.once('close', resolve));
  const described = describe(request, response);
  const send = async ({ status, headers, body, stream }: HttpResponse): Promise<void> => {
    response.statusCode = status;
    for (const [name, value] of Object.entries(headers ?? {})) response.setHeader(name, value);
    if (stream) await pour(stream, response, described.over());
    response.end(body);
  };
  try {
    await send(await handler(described));
  } catch (error) {
    const expected = error instanceof HttpError;
    if (!expected) logger.error(`Request failed: ${messageOf(error)}`, { path: request.url });
    if (response.headersSent) response.destroy();
    else await send(jsonResponse(expected ? error.status : 500, { error: messageOf(error) }));
  }
  await closed;
}

async function pour(
  pieces: AsyncIterable<string>,
  response: ServerResponse,
  signal: AbortSignal,
): Promise<void> {
  response.flushHeaders();
  for await (const piece of pieces) {
    if (!response.write(piece)) await once(response, 'drain', { signal }).catch(() => undefined);
    if (signal.aborted) return;
  }
}

/** The socket is watched too, for the sake of a pipelined response. */
function endOf(socket: Socket, response: ServerResponse): AbortSignal {
  if (socket.destroyed) return AbortSignal.abort();
  const over = new AbortController();
  const end = (): void => {
    socket.off('close', end);
    over.abort();
  };
  socket.once('close', end);
  response.once('close', end);
  return over.signal;
}

function describe(request: IncomingMessage, response: ServerResponse): HttpRequest {
  const [, path = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? [];
  const { socket } = request;
  let over: AbortSignal | undefined;
  return {
    method: request.method ?? 'GET',
    path,
    query: new URLSearchParams(query),
    target: request.url ?? '',
    remoteAddress: socket.remoteAddress ?? '',
    headers: request.headers,
    trusted: socket instanceof TLSSocket ? isVouchedFor(socket) : true,
    body: (maxBytes) => readBody(request, maxBytes),
    over: () => (over ??= endOf(socket, response)),
  };
}

/** OpenSSL finds nothing wrong with a resumed session that never had a certificate. */
function isVouchedFor(socket: TLSSocket): boolean {
  return socket.authorized && socket.getPeerX509Certificate() !== undefined;
}

function readBody(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    const cutShort = (): void => reject(new HttpError(400, 'the request body was cut short'));
    if (request.destroyed) cutShort();
    // Past the limit the rest is read and dropped, so that the client gets to see the answer.
    request.on('data', (chunk: Buffer) => {
      if (bytes > maxBytes) return;
      bytes += chunk.length;
      if (bytes <= maxBytes) chunks.push(chunk);
      else reject(new HttpError(413, `request body too large: the limit is ${maxBytes} bytes`));
    });
    request.on('end', () => resolve(Buffer.concat(chunks)));
    request.on('error', cutShort);
  });
}

async function stop(
  server: Server,
  sockets: ReadonlySet<Socket>,
  exchanges: Exchanges,
): Promise<void> {
  const closed = new Promise((resolve) => server.close(resolve));
  let timer: NodeJS.Timeout | undefined;
  const expired = new Promise((resolve) => (timer = setTimeout(resolve, STOP_GRACE_MS)));
  await Promise.race([exchanges.finished(), expired]);
  clearTimeout(timer);
  for (const socket of sockets) socket.destroy();
  await closed;
}
