// One HTTP exchange with a CA, and the envelope around its answer.
import { type IncomingMessage, request as httpRequest } from 'node:http';
import { connect, type Socket } from 'node:net';
import { connectTls } from '../../runtime/tls-client.js';
import { type ClientTls, tlsFailureReason } from '../../runtime/tls.js';
import { isMapping } from '../../runtime/yaml.js';
import { fields, list, number, text } from './answers.js';
import type { SignedRequest } from './token.js';
import type { CaUrl } from './url.js';

const MAX_SILENCE_MS = 60_000;
/** Room for a list of about 200,000 certificates. */
const MAX_ANSWER_BYTES = 256 * 1024 * 1024;
const MAX_QUOTED_CHARACTERS = 200;

/** The CA understood a request, and said no. */
export class CaRefusedError extends Error {
  constructor(
    /** Fabric CA's number for the cause, such as 20 for a failed authentication. */
    readonly code: number,
    /** The HTTP status. */
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export interface Route {
  readonly url: CaUrl;
  readonly tls: ClientTls | undefined;
}

/** Resolves to the envelope's `result`. */
export async function exchange(
  route: Route,
  request: SignedRequest,
  authorization: string | undefined,
): Promise<unknown> {
  const what = `${request.method} ${route.url.display}${request.uri.slice(route.url.prefix.length)}`;
  let status: number, body: string;
  try {
    const response = await send(route, request, authorization);
    [status, body] = [response.statusCode ?? 0, await readBody(response)];
  } catch (cause) {
    throw new Error(`${what} failed: ${reasonOf(cause as Error, route)}`, { cause });
  }
  return openEnvelope(what, status, body);
}

function send(
  { url, tls }: Route,
  { method, uri, body }: SignedRequest,
  authorization: string | undefined,
): Promise<IncomingMessage> {
  const target = { host: url.host, port: url.port };
  const headers = {
    ...(authorization !== undefined && { authorization }),
    ...(body.length > 0 && { 'content-type': 'application/json', 'content-length': body.length }),
  };
  const createConnection = (): Socket => {
    const socket = tls ? connectTls(target, tls) : connect(target);
    return socket.setTimeout(MAX_SILENCE_MS, () =>
      socket.destroy(new Error(`no answer for ${MAX_SILENCE_MS / 1000} s`)),
    );
  };
  return new Promise((resolve, reject) => {
    httpRequest({ ...target, method, path: uri, headers, createConnection }, resolve)
      .on('error', reject)
      .end(body);
  });
}

async function readBody(response: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_ANSWER_BYTES)
      throw new Error(`the answer is over ${MAX_ANSWER_BYTES} bytes; ask for less at a time`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

function reasonOf(error: NodeJS.ErrnoException, { tls }: Route): string {
  const code = error.code ?? '';
  if (code === 'ECONNREFUSED') return 'connection refused. Is the CA running, and on this port?';
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') return 'no such host';
  if (code.startsWith('ERR_SSL')) return tlsFailureReason(error);
  if (!/^(ECONNRESET|EPIPE|HPE_)/.test(code)) return error.message || code;
  if (!tls) return `${error.message}. If the CA uses TLS, begin its URL with https://`;
  return tls.keyPair ? error.message : `${error.message}. The CA may want a TLS client certificate`;
}

function openEnvelope(what: string, status: number, body: string): unknown {
  const envelope = parseJson(body);
  if (!isMapping(envelope)) {
    const start = JSON.stringify(body.trim().slice(0, MAX_QUOTED_CHARACTERS));
    // Only its start is known not to hold a secret, and only if it is no CA's answer.
    const quoted = body.trimStart().startsWith('{') ? 'JSON that is cut short' : start;
    throw new Error(`Failed to parse response: ${what} got status ${status} and ${quoted}`);
  }
  const errors = list(fields(envelope)('errors')).map(fields);
  const [first] = errors;
  if (first) {
    const lines = errors.map(
      (error) =>
        `Response from server: Error Code: ${number(error('code'))} - ${text(error('message'))}`,
    );
    throw new CaRefusedError(number(first('code')), status, lines.join('\n'));
  }
  if (status >= 400 || fields(envelope)('success') !== true)
    throw new Error(`Server returned failure for request: ${what} got status ${status}`);
  return fields(envelope)('result');
}

function parseJson(body: string): unknown {
  try {
    return JSON.parse(body);
  } catch {
    return undefined;
  }
}
