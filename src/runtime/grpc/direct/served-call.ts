import type {
  Http2Session,
  IncomingHttpHeaders,
  OutgoingHttpHeaders,
  ServerHttp2Stream,
} from 'node:http2';
import type { StatusObject } from '@grpc/grpc-js';
import { MAX_TIMER_MS } from '../../backoff.js';
import type { SurfaceCall } from '../call.js';
import type { MessageLimits } from '../options.js';
import { Status, StatusError, statusOf } from '../status.js';
import { frame, FrameReader, TRUNCATED } from './frames.js';

const HEADERS = { ':status': 200, 'content-type': 'application/grpc+proto' };
const TRAILERS_FOLLOW = { waitForTrailers: true, sendDate: false };
const SUCCESS = { 'grpc-status': '0' };
const TIMEOUT = /^(\d{1,8})([HMSmun])$/;
const UNIT_MS: Record<string, number> = {
  H: 3_600_000,
  M: 60_000,
  S: 1000,
  m: 1,
  u: 1e-3,
  n: 1e-6,
};
const NOT_ONE_REQUEST = new StatusError(
  Status.UNIMPLEMENTED,
  'the method takes exactly one request',
);
const TOO_LATE = new StatusError(Status.DEADLINE_EXCEEDED, 'Deadline exceeded');

const ignore = (): void => undefined;

/** How long the client will wait, or undefined for a call that is compressed or malformed. */
export function plainCallTimeoutMs(headers: IncomingHttpHeaders): number | undefined {
  const { 'content-type': type, 'grpc-encoding': encoding, 'grpc-timeout': timeout } = headers;
  if (!type?.startsWith('application/grpc') || (encoding ?? 'identity') !== 'identity')
    return undefined;
  if (timeout === undefined) return Infinity;
  const [, amount, unit = ''] = TIMEOUT.exec(String(timeout)) ?? [];
  const unitMs = UNIT_MS[unit];
  return unitMs && Math.ceil(Number(amount) * unitMs);
}

/** The server's side of a call: its deadline, headers and status, and a unary call's messages. */
export class ServedCall implements SurfaceCall {
  /** Called if the client goes, or its deadline passes, before the call is answered. */
  onCancel: () => void = ignore;
  readonly #session: Http2Session | undefined;
  readonly #deadline: number;
  readonly #timer: NodeJS.Timeout | undefined;
  #over = false;
  #trailers: OutgoingHttpHeaders = SUCCESS;

  constructor(
    protected readonly stream: ServerHttp2Stream,
    timeoutMs: number,
    protected readonly limits: MessageLimits,
  ) {
    this.#session = stream.session;
    this.#deadline = Date.now() + timeoutMs;
    if (timeoutMs <= MAX_TIMER_MS) this.#timer = setTimeout(() => this.#expire(), timeoutMs);
    // An error is followed by 'close'.
    stream.on('error', ignore).on('close', () => {
      if (!this.#over) this.onCancel();
      this.#finish();
    });
  }

  getPeer(): string {
    const socket = this.#session?.socket;
    return socket ? `${socket.remoteAddress}:${socket.remotePort}` : 'unknown';
  }

  getDeadline(): number {
    return this.#deadline;
  }

  /** Gives `onRequest` the one message of the call, once the client has finished sending. */
  receive<Request>(
    decode: (bytes: Buffer) => Request,
    onRequest: (request: Request) => void,
  ): void {
    const reader = new FrameReader(this.limits.maxReceiveBytes);
    let request: Request | undefined;
    this.stream.on('data', (chunk: Buffer) => {
      if (this.#over) return;
      try {
        for (const message of reader.read(chunk)) {
          if (request !== undefined) throw NOT_ONE_REQUEST;
          request = decode(message);
        }
      } catch (error) {
        this.fail(statusOf(error));
      }
    });
    this.stream.on('end', () => {
      if (!this.isOpen) return;
      if (reader.isMidMessage) this.fail(statusOf(TRUNCATED));
      else if (request !== undefined) onRequest(request);
      else this.fail(statusOf(NOT_ONE_REQUEST));
    });
  }

  /** Throws a StatusError, and sends nothing, if the response is too large. */
  answer(response: Buffer): void {
    const framed = frame(response, this.limits.maxSendBytes);
    if (!this.#finish()) return;
    this.sendHeaders();
    this.stream.end(framed);
  }

  /** Ends a streaming call well, after the responses already sent. */
  succeed(): void {
    this.#end(SUCCESS);
  }

  fail({ code, details, metadata }: StatusObject): void {
    const status = { 'grpc-status': code, 'grpc-message': encodeURI(details) };
    this.#end({ ...metadata.toHttp2Headers(), ...status });
  }

  protected get isOpen(): boolean {
    return !this.#over && !this.stream.closed && !this.stream.destroyed;
  }

  protected sendHeaders(): void {
    const { stream } = this;
    if (stream.headersSent) return;
    stream.respond(HEADERS, TRAILERS_FOLLOW);
    stream.on('wantTrailers', () => stream.sendTrailers(this.#trailers));
  }

  #end(trailers: OutgoingHttpHeaders): void {
    if (!this.#finish()) return;
    const { stream } = this;
    this.#trailers = trailers;
    if (stream.headersSent) stream.end();
    else stream.respond({ ...trailers, ...HEADERS }, { endStream: true });
    // Unread requests would keep the stream, and the connection's window, for ever.
    stream.removeAllListeners('readable').resume();
  }

  #expire(): void {
    this.fail(statusOf(TOO_LATE));
    this.onCancel();
  }

  /** Says whether the client is still there to be told the outcome. */
  #finish(): boolean {
    const wasOpen = this.isOpen;
    this.#over = true;
    clearTimeout(this.#timer);
    return wasOpen;
  }
}
