import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  constants,
  type IncomingHttpHeaders,
} from 'node:http2';
import { messageOf } from '../../../wire/errors.js';
import type { CancelSignal } from '../../cancellation.js';
import type { CalledMethod, CallOptions, DuplexStream } from '../client.js';
import type { MessageLimits } from '../options.js';
import { CANCELLED, FINISHED, Status, StatusError } from '../status.js';
import { Outgoing } from '../streams.js';
import { corkForThisTurn, frame, FrameReader, TRUNCATED } from './frames.js';
import { failureInHeaders, failureInTrailers, failureOfReset } from './outcome.js';

/** `grpc-timeout` has at most eight digits. */
const MAX_TIMEOUT_MS = 99_999_999;
/** Past this, the stream is not read until its messages have been taken. */
const MAX_UNTAKEN_BYTES = 128 * 1024;
const DROPPED = new StatusError(Status.UNAVAILABLE, 'Connection dropped');

export interface Connection extends MessageLimits {
  readonly session: ClientHttp2Session;
  readonly authority: string;
}

/** Whether a call with these options can be made directly. */
export function isPlainCall({ timeoutMs = 0 }: CallOptions): boolean {
  return timeoutMs >= 0 && timeoutMs <= MAX_TIMEOUT_MS;
}

/** A client's call. Requests that are sent together leave in one write. */
export class ClientCall<Request, Response> implements DuplexStream<Request, Response> {
  readonly #stream: ClientHttp2Stream;
  readonly #requests: Outgoing<Buffer>;
  readonly #reader: FrameReader;
  readonly #timer: NodeJS.Timeout | undefined;
  readonly #deadline: number;
  readonly #signal: CancelSignal | undefined;
  readonly #untaken: Buffer[] = [];
  readonly #waiting: (() => void)[] = [];
  #untakenBytes = 0;
  #trailers: IncomingHttpHeaders | undefined;
  /** Set once no more messages can arrive. */
  #outcome: { readonly failure: Error | undefined } | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly method: CalledMethod<Request, Response>,
    { timeoutMs, signal }: CallOptions,
  ) {
    const stream = (this.#stream = open(connection, method.path, timeoutMs));
    this.#requests = new Outgoing(stream);
    this.#reader = new FrameReader(connection.maxReceiveBytes);
    this.#signal = signal;
    signal?.addEventListener('abort', this.cancel);
    this.#deadline = Date.now() + (timeoutMs ?? Infinity);
    if (timeoutMs !== undefined) {
      this.#timer = setTimeout(() => this.#finish(tooLate(timeoutMs)), timeoutMs);
    }
    const noteStatus = (headers: IncomingHttpHeaders): void => {
      if (headers['grpc-status'] !== undefined) this.#trailers = headers;
    };
    const ended = (): void => {
      if (!this.#outcome) this.#finish(this.#failureAtEnd());
    };
    stream.on('trailers', noteStatus).on('response', (headers) => {
      noteStatus(headers);
      const failure = this.#trailers ? undefined : failureInHeaders(headers);
      if (failure) this.#finish(failure);
    });
    stream.on('data', (chunk: Buffer) => this.#receive(chunk));
    stream.on('end', ended).on('error', ended).on('close', ended);
  }

  readonly cancel = (): void => this.#abandon(CANCELLED);

  /** Sends the only request, and gives the only response. */
  async exchange(request: Request): Promise<Response> {
    const framed = this.#frame(request);
    if (framed) this.#stream.end(framed);
    const first = await this.next();
    if (!first.done && (await this.next()).done) return first.value;
    this.cancel();
    throw new StatusError(Status.UNIMPLEMENTED, 'the server did not send exactly one response');
  }

  send(request: Request): Promise<void> {
    corkForThisTurn(this.#stream);
    // Without a frame the call is over, and the sending half says why.
    return this.#requests.send(this.#frame(request) ?? Buffer.alloc(0));
  }

  flush(request: Request): Promise<void> {
    return this.#requests.flush(this.#frame(request) ?? Buffer.alloc(0));
  }

  end(): void {
    this.#requests.close(FINISHED);
    if (this.#stream.writable) this.#stream.end();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Response, undefined>> {
    for (;;) {
      const message = this.#untaken.shift();
      if (message) return { done: false, value: this.#decode(message) };
      if (this.#outcome?.failure) throw this.#outcome.failure;
      if (this.#outcome) return { done: true, value: undefined };
      if (this.#untakenBytes > MAX_UNTAKEN_BYTES) this.#stream.resume();
      this.#untakenBytes = 0;
      await new Promise<void>((resolve) => this.#waiting.push(resolve));
    }
  }

  #frame(request: Request): Buffer | undefined {
    try {
      return frame(this.method.requestSerialize(request), this.connection.maxSendBytes);
    } catch (error) {
      this.#finish(asStatus(error, 'Request message serialization failure'));
      return undefined;
    }
  }

  #decode(message: Buffer): Response {
    try {
      return this.method.responseDeserialize(message);
    } catch (error) {
      const failure = asStatus(error, 'Response message parsing error');
      this.#abandon(failure);
      throw failure;
    }
  }

  #receive(chunk: Buffer): void {
    if (this.#outcome) return;
    try {
      for (const message of this.#reader.read(chunk)) this.#untaken.push(message);
    } catch (error) {
      return this.#finish(asStatus(error, 'Response message parsing error'));
    }
    if (this.#untaken.length === 0) return;
    this.#untakenBytes += chunk.length;
    if (this.#untakenBytes > MAX_UNTAKEN_BYTES) this.#stream.pause();
    this.#wake();
  }

  /** Unlike a failure that comes from the server, this one does not wait its turn. */
  #abandon(failure: Error): void {
    this.#finish(failure);
    if (this.#untaken.splice(0).length > 0) this.#outcome = { failure };
  }

  #finish(failure: Error | undefined): void {
    if (this.#outcome) return;
    this.#outcome = { failure };
    clearTimeout(this.#timer);
    this.#signal?.removeEventListener('abort', this.cancel);
    this.#requests.close(failure ?? FINISHED);
    const stream = this.#stream.resume();
    // A server that has given its status may never read what is still waiting to be sent.
    const isComplete = this.#trailers !== undefined && stream.writableFinished;
    if (!isComplete && !stream.destroyed) stream.close(constants.NGHTTP2_CANCEL);
    this.#wake();
  }

  #wake(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  #failureAtEnd(): StatusError | undefined {
    if (!this.#trailers) return this.#loss();
    const failure = failureInTrailers(this.#trailers);
    if (failure) return failure;
    // A paused stream that is destroyed takes its unread messages with it.
    if (this.#stream.readableLength > 0) return this.#loss();
    return this.#reader.isMidMessage ? TRUNCATED : undefined;
  }

  #loss(): StatusError {
    const { id, rstCode } = this.#stream;
    // A connection that has run out of stream IDs is as good as lost.
    if (this.connection.session.destroyed || id === undefined) return DROPPED;
    const failure = failureOfReset(rstCode);
    // A server cancels a call at its deadline, and that may be heard before the timer fires.
    const isLate = failure.code === Status.CANCELLED && Date.now() >= this.#deadline;
    return isLate ? new StatusError(Status.DEADLINE_EXCEEDED, 'Deadline exceeded') : failure;
  }
}

function open(
  { session, authority }: Connection,
  path: string,
  timeoutMs: number | undefined,
): ClientHttp2Stream {
  return session.request({
    ':method': 'POST',
    ':authority': authority,
    ':path': path,
    'content-type': 'application/grpc',
    te: 'trailers',
    'grpc-timeout': timeoutMs === undefined ? undefined : `${Math.ceil(timeoutMs)}m`,
  });
}

function tooLate(timeoutMs: number): StatusError {
  return new StatusError(Status.DEADLINE_EXCEEDED, `Deadline exceeded after ${timeoutMs / 1000}s`);
}

function asStatus(error: unknown, problem: string): StatusError {
  if (error instanceof StatusError) return error;
  return new StatusError(Status.INTERNAL, `${problem}: ${messageOf(error)}`);
}
