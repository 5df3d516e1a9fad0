import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import {
  Server,
  ServerCredentials,
  type sendUnaryData,
  type ServerDuplexStream,
  type ServerUnaryCall,
  type ServerWritableStream,
  type StatusObject,
} from '@grpc/grpc-js';
import { messageOf } from '../../wire/errors.js';
import type { Logger } from '../logging/logger.js';
import { disabledMetrics, type Metrics } from '../metrics.js';
import type { RenewingKeyPair } from '../tls-renewal.js';
import { Acceptor, type AcceptorOptions } from './acceptor.js';
import { adaptStream, type CallContext, ServerCall, type StreamingCall } from './call.js';
import { interceptStreams, shutDown } from './direct/internals.js';
import { plainCallTimeoutMs, ServedCall } from './direct/served-call.js';
import { ServedStream } from './direct/served-stream.js';
import { MethodMeter } from './meter.js';
import {
  channelOptions,
  type MessageLimits,
  messageLimits,
  type TransportOptions,
} from './options.js';
import { policePings } from './pings.js';
import { CANCELLED, FINISHED, Status, StatusError, statusName, statusOf } from './status.js';
import {
  Incoming,
  type MessageSource,
  Outgoing,
  type Responder,
  type Responses,
} from './streams.js';
import { widenWindows } from './window.js';

const DEFAULT_GRACE_MS = 3000;
const UNREADABLE = new StatusError(Status.INTERNAL, 'Error deserializing request');
const STOPPING = new StatusError(Status.UNAVAILABLE, 'the server is shutting down');

export interface GrpcServerOptions extends AcceptorOptions, TransportOptions {
  readonly metrics?: Metrics | undefined;
  /** Lets each client send 4 MiB ahead of what has been read, in place of 64 KiB. */
  readonly receivesBlocks?: boolean | undefined;
  /** The most calls at once for each service, such as `protos.Endorser`. Zero is no limit. */
  readonly concurrency?: Readonly<Record<string, number>> | undefined;
}

/** A method of a generated service, such as `EndorserService.processProposal`. */
export interface ServedMethod<Request, Response> {
  readonly path: string;
  readonly requestDeserialize: (bytes: Buffer) => Request;
  readonly responseSerialize: (response: Response) => Buffer;
}

/** Answers with what it returns. A thrown StatusError sets the status; other errors are UNKNOWN. */
export type UnaryHandler<Request, Response> = (
  request: Request,
  context: CallContext,
) => Response | Promise<Response>;

/** The call ends, after the messages already sent, when the handler returns or throws. */
export type StreamHandler<Input, Response> = (
  input: Input,
  responses: Responder<Response>,
  context: CallContext,
) => Promise<void>;

interface Route {
  readonly path: string;
  readonly service: { readonly name: string; readonly limit: number; active: number };
  readonly meter: MethodMeter;
}

/** A gRPC server. Add methods, then `listen`. */
export class GrpcServer {
  readonly #options: GrpcServerOptions;
  readonly #logger: Logger;
  readonly #server: Server;
  readonly #acceptor: Acceptor;
  readonly #services = new Map<string, Route['service']>();
  /** The unary and duplex methods, by path. */
  readonly #direct = new Map<string, (stream: ServerHttp2Stream, timeoutMs: number) => void>();
  readonly #limits: MessageLimits;
  readonly #calls = new Set<ServerCall>();
  #onIdle: (() => void) | undefined;
  #stopped: Promise<void> | undefined;

  constructor(options: GrpcServerOptions) {
    this.#options = options;
    this.#logger = options.logger;
    this.#limits = messageLimits(options);
    this.#server = new Server(channelOptions(options));
    const injector = this.#server.createConnectionInjector(ServerCredentials.createInsecure());
    if (options.receivesBlocks) widenWindows(this.#server);
    const minInterval = options.keepalive?.minInterval;
    if (minInterval) policePings(this.#server, minInterval, options.logger);
    interceptStreams(this.#server, (stream, headers) => this.#takeDirectly(stream, headers));
    this.#acceptor = new Acceptor(options, options.metrics ?? disabledMetrics, (socket) =>
      injector.injectConnection(socket),
    );
  }

  /** What new connections are shown. It follows its files while the server listens. */
  get keyPair(): RenewingKeyPair | undefined {
    return this.#acceptor.keyPair;
  }

  unary<Request, Response>(
    method: ServedMethod<Request, Response>,
    handler: UnaryHandler<Request, NoInfer<Response>>,
  ): void {
    const route = this.#route(method.path, 'unary');
    const serve = (
      call: ServerUnaryCall<Request, Response>,
      reply: sendUnaryData<Response>,
    ): void => {
      const context = new ServerCall(call, this.#acceptor.certificates);
      // grpc-js reports every call as cancelled once it has been answered.
      call.on('cancelled', () => this.#calls.has(context) && context.interrupt(CANCELLED));
      const work = async (): Promise<void> => reply(null, await handler(call.request, context));
      void this.#run(route, context, work, reply);
    };
    this.#register(method, 'unary', serve);
    const decode = requestDecoder(method);
    this.#direct.set(method.path, (stream, timeoutMs) => {
      const call = new ServedCall(stream, timeoutMs, this.#limits);
      call.receive(decode, (request) => {
        const context = new ServerCall(call, this.#acceptor.certificates);
        call.onCancel = (): void => context.interrupt(CANCELLED);
        const work = async (): Promise<void> =>
          call.answer(method.responseSerialize(await handler(request, context)));
        void this.#run(route, context, work, (status) => call.fail(status));
      });
    });
  }

  /** A method that takes one request and streams responses. */
  serverStream<Request, Response>(
    method: ServedMethod<Request, Response>,
    handler: StreamHandler<Request, NoInfer<Response>>,
  ): void {
    const route = this.#route(method.path, 'stream');
    const onReceived = route.meter.messages('received');
    const onSent = route.meter.messages('sent');
    this.#register(method, 'serverStream', (call: ServerWritableStream<Request, Response>) => {
      onReceived();
      const context = new ServerCall(call, this.#acceptor.certificates);
      const responses = new Outgoing<Response>(call, onSent);
      this.#stream(route, adaptStream(call), context, responses, () =>
        handler(call.request, responses, context),
      );
    });
  }

  /** A method that streams both ways. Iterating the requests throws once `context.signal` aborts. */
  duplex<Request, Response>(
    method: ServedMethod<Request, Response>,
    handler: StreamHandler<AsyncIterableIterator<Request>, NoInfer<Response>>,
  ): void {
    const route = this.#route(method.path, 'stream');
    const onReceived = route.meter.messages('received');
    const onSent = route.meter.messages('sent');
    const serve = (
      call: StreamingCall,
      source: MessageSource<Request>,
      responses: Responses<Response>,
    ): void => {
      const context = new ServerCall(call, this.#acceptor.certificates);
      const requests = new Incoming(source, onReceived);
      context.onInterrupt = (reason): void => requests.abort(reason);
      this.#stream(route, call, context, responses, () => handler(requests, responses, context));
    };
    this.#register(method, 'bidi', (call: ServerDuplexStream<Request, Response>) =>
      serve(adaptStream(call), call, new Outgoing(call, onSent)),
    );
    const decode = requestDecoder(method);
    this.#direct.set(method.path, (stream, timeoutMs) => {
      const call = new ServedStream(stream, timeoutMs, this.#limits);
      serve(call, call.requests(decode), call.responses(method.responseSerialize, onSent));
    });
  }

  /** Starts accepting calls. Returns the address, with the real port in place of port 0. */
  listen(): Promise<string> {
    return this.#acceptor.listen();
  }

  /** Trusts `roots` (PEM), besides the configured client roots, for connections made from here on. */
  setClientRoots(roots: readonly Buffer[]): void {
    this.#acceptor.setClientRoots(roots);
  }

  /**
   * Takes no more calls, and asks streams to end, since they never would by themselves. Calls in
   * flight get `graceMs` to finish; then their connections are dropped.
   */
  stop(graceMs = DEFAULT_GRACE_MS): Promise<void> {
    this.#stopped ??= this.#drain(graceMs);
    return this.#stopped;
  }

  async #drain(graceMs: number): Promise<void> {
    const closed = this.#acceptor.close();
    const disconnected = shutDown(this.#server);
    for (const call of this.#calls) if (call.streaming) call.interrupt(STOPPING);
    let timer: NodeJS.Timeout | undefined;
    const expired = new Promise((resolve) => (timer = setTimeout(resolve, graceMs)));
    await Promise.race([disconnected.then(() => this.#idle()), expired]);
    clearTimeout(timer);
    for (const call of this.#calls) call.interrupt(STOPPING);
    this.#server.forceShutdown();
    this.#acceptor.dropConnections();
    await closed;
  }

  #idle(): Promise<void> | undefined {
    return this.#calls.size === 0 ? undefined : new Promise((resolve) => (this.#onIdle = resolve));
  }

  /** Serves a call straight on HTTP/2, unless it is out of the ordinary. */
  #takeDirectly(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): boolean {
    const serve = this.#direct.get(headers[':path'] ?? '');
    const timeoutMs = plainCallTimeoutMs(headers);
    if (!serve || timeoutMs === undefined) return false;
    serve(stream, timeoutMs);
    return true;
  }

  #route(path: string, kind: 'unary' | 'stream'): Route {
    const [, name = '', method = ''] = path.split('/');
    const limit = this.#options.concurrency?.[name] || Infinity;
    const service = this.#services.get(name) ?? { name, limit, active: 0 };
    this.#services.set(name, service);
    const meter = new MethodMeter(this.#options.metrics ?? disabledMetrics, kind, name, method);
    return { path, service, meter };
  }

  #register<Request, Response>(
    { path, requestDeserialize, responseSerialize }: ServedMethod<Request, Response>,
    type: 'unary' | 'serverStream' | 'bidi',
    serve: Parameters<typeof Server.prototype.register<Request, Response>>[1],
  ): void {
    if (!this.#server.register(path, serve, responseSerialize, requestDeserialize, type)) {
      throw new Error(`${path} already has a handler`);
    }
  }

  #stream<Response>(
    route: Route,
    call: StreamingCall,
    context: ServerCall,
    responses: Responses<Response>,
    handle: () => Promise<void>,
  ): void {
    const close = (reason: StatusError): void => {
      responses.close(reason);
      context.interrupt(reason);
    };
    context.streaming = true;
    call.onCancel = (): void => close(CANCELLED);
    const work = async (): Promise<void> => {
      await handle();
      // A stream that was cut short must not look complete to its client.
      if (context.interruption) throw context.interruption;
      close(FINISHED);
      call.succeed();
    };
    void this.#run(route, context, work, (status) => {
      close(FINISHED);
      call.fail(status);
    });
  }

  async #run(
    { path, service, meter }: Route,
    context: ServerCall,
    work: () => Promise<void>,
    fail: (status: StatusObject) => void,
  ): Promise<void> {
    const startedAt = performance.now();
    let code = Status.OK;
    meter.started();
    this.#calls.add(context);
    try {
      if (++service.active > service.limit) throw overLimit(service);
      if (this.#stopped) throw STOPPING;
      await work();
    } catch (error) {
      const status = statusOf(this.#explain(path, context, error));
      code = status.code;
      fail(status);
    }
    service.active--;
    this.#calls.delete(context);
    if (this.#calls.size === 0) this.#onIdle?.();
    meter.finished(code, performance.now() - startedAt);
    if (this.#logger.isEnabled('debug')) {
      const fields = { method: path, client: context.remoteAddress, code: statusName(code) };
      this.#logger.debug('Call ended', fields);
    }
  }

  #explain(path: string, context: ServerCall, error: unknown): unknown {
    if (error instanceof StatusError) return error;
    if (context.interruption) return context.interruption;
    const fields = { method: path, client: context.remoteAddress };
    this.#logger.warn(`Call failed: ${messageOf(error)}`, fields);
    return error;
  }
}

function requestDecoder<Request>({
  requestDeserialize,
}: Pick<ServedMethod<Request, never>, 'requestDeserialize'>): (bytes: Buffer) => Request {
  return (bytes) => {
    try {
      return requestDeserialize(bytes);
    } catch {
      throw UNREADABLE;
    }
  };
}

/** UNKNOWN is the status that Fabric gives. */
function overLimit({ name, limit }: Route['service']): StatusError {
  const message = `too many requests for /${name}, exceeding concurrency limit (${limit})`;
  return new StatusError(Status.UNKNOWN, message);
}
