import { setMaxListeners } from 'node:events';
import type { TLSSocket } from 'node:tls';
import {
  Client,
  connectivityState,
  Metadata,
  type CallOptions as GrpcCallOptions,
  type ClientDuplexStream,
  type ClientReadableStream,
  type ServiceError,
} from '@grpc/grpc-js';
import { joinAddress, splitAddress } from '../address.js';
import { MAX_TIMER_MS } from '../backoff.js';
import type { CancelSignal } from '../cancellation.js';
import { formatDuration } from '../settings/duration.js';
import type { ClientTls } from '../tls.js';
import type { KeyExporter } from './call.js';
import { Connector } from './connector.js';
import { ClientCall, isPlainCall } from './direct/client-call.js';
import { keepInUse, sessionOf } from './direct/internals.js';
import {
  channelOptions,
  clientKeepalive,
  messageLimits,
  RECEIVE_WINDOW_BYTES,
  type TransportOptions,
} from './options.js';
import { abortableTarget } from './resolver.js';
import { CANCELLED, FINISHED, Status, StatusError, statusErrorOf } from './status.js';
import { Incoming, Outgoing, type Sender } from './streams.js';

const DEFAULT_CONNECT_TIMEOUT_MS = 3000;
const FIRST_RECONNECT_DELAY_MS = 100;
const MAX_RECONNECT_DELAY_MS = 2000;

export interface DialOptions extends TransportOptions {
  /** `host:port`. */
  readonly address: string;
  /** Plain text when absent. */
  readonly tls?: ClientTls | undefined;
  /** How long `dial` waits; 3 s by default. */
  readonly connectTimeoutMs?: number | undefined;
  /** Gives up dialling. It has no effect on the client afterwards. */
  readonly signal?: AbortSignal | undefined;
  /**
   * For a node's busiest connections: makes unary and duplex calls straight on HTTP/2. Such a call
   * does not keep the process alive, and its failure has no trailers.
   */
  readonly direct?: boolean | undefined;
}

/** A method of a generated service, such as `EndorserService.processProposal`. */
export interface CalledMethod<Request, Response> {
  readonly path: string;
  readonly requestSerialize: (request: Request) => Buffer;
  readonly responseDeserialize: (bytes: Buffer) => Response;
}

export interface CallOptions {
  /** Fails the call with DEADLINE_EXCEEDED after this long. None by default. */
  readonly timeoutMs?: number | undefined;
  /** Fails the call with CANCELLED. */
  readonly signal?: CancelSignal | undefined;
}

/**
 * Iteration ends when the server ends the call well, and otherwise throws a StatusError after the
 * messages that came before it. Leaving a loop early leaves the call open: `cancel` it.
 */
export interface ResponseStream<Response> extends AsyncIterableIterator<Response> {
  cancel(): void;
}

export interface DuplexStream<Request, Response> extends ResponseStream<Response>, Sender<Request> {
  /** As `send`, but waits for this very request to be taken by grpc-js, which holds 1 MiB at most. */
  flush(request: Request): Promise<void>;
  /** Tells the server that no more requests follow. */
  end(): void;
}

/** Connects, or throws an UNAVAILABLE StatusError that says why not, as soon as that is known. */
export async function dial(options: DialOptions): Promise<GrpcClient> {
  const client = new GrpcClient(options);
  try {
    await client.ready(options.signal);
    return client;
  } catch (error) {
    client.close();
    throw error;
  }
}

/** A connection to one server. It connects on first use and again after a loss. */
export class GrpcClient {
  readonly address: string;
  readonly #options: DialOptions;
  readonly #client: Client;
  readonly #connector: Connector;
  readonly #authority: string;
  readonly #closing = new AbortController();
  #isClosed = false;

  constructor(options: DialOptions) {
    const { host, port } = splitAddress(options.address);
    const name = host || 'localhost';
    const { signal } = this.#closing;
    this.address = options.address;
    this.#options = options;
    this.#authority = joinAddress(name, port);
    // Every socket listens, and a name may resolve to any number of addresses.
    setMaxListeners(0, signal);
    const { target, options: resolution } = abortableTarget(name, port, signal);
    this.#connector = new Connector(name, options.tls, signal);
    this.#client = new Client(target, this.#connector, {
      ...channelOptions({ ...options, keepalive: clientKeepalive(options.keepalive) }),
      ...resolution,
      'grpc.keepalive_permit_without_calls': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_retries': 0,
      'grpc.service_config_disable_resolution': 1,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.initial_reconnect_backoff_ms': FIRST_RECONNECT_DELAY_MS,
      'grpc.max_reconnect_backoff_ms': MAX_RECONNECT_DELAY_MS,
      'grpc.dns_min_time_between_resolutions_ms': MAX_RECONNECT_DELAY_MS,
      'grpc-node.flow_control_window': RECEIVE_WINDOW_BYTES,
    });
    if (options.direct) keepInUse(this.#client);
  }

  /** That of a direct call made in this turn of the event loop. Undefined unless connected by TLS. */
  get tlsSession(): KeyExporter | undefined {
    const session = sessionOf(this.#client);
    return session?.encrypted ? (session.socket as TLSSocket) : undefined;
  }

  /** Resolves once connected. Throws as `dial` does, but the client stays usable. */
  async ready(signal?: AbortSignal): Promise<void> {
    const timeoutMs = this.#options.connectTimeoutMs || DEFAULT_CONNECT_TIMEOUT_MS;
    const deadline = Date.now() + Math.min(timeoutMs, MAX_TIMER_MS);
    for (;;) {
      this.#checkOpen(signal);
      const state = this.#client.getChannel().getConnectivityState(true);
      if (state === connectivityState.READY) return;
      if (state === connectivityState.TRANSIENT_FAILURE) return this.#throwFailure(timeoutMs);
      if (!(await this.#leaves(state, deadline, signal))) {
        throw this.#unreachable(`no answer in ${formatDuration(timeoutMs)} (deadline exceeded)`);
      }
    }
  }

  unary<Request, Response>(
    method: CalledMethod<Request, Response>,
    request: NoInfer<Request>,
    { timeoutMs, signal }: CallOptions = {},
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      this.#checkOpen(signal);
      const direct = this.#directCall(method, { timeoutMs, signal });
      if (direct) return resolve(direct.exchange(request));
      const cancel = (): void => call.cancel();
      const call = this.#client.makeUnaryRequest(
        method.path,
        method.requestSerialize,
        method.responseDeserialize,
        request,
        new Metadata(),
        deadlineAfter(timeoutMs),
        (error, response) => {
          signal?.removeEventListener('abort', cancel);
          if (error) reject(this.#explain(error));
          else resolve(response as Response);
        },
      );
      signal?.addEventListener('abort', cancel);
    });
  }

  serverStream<Request, Response>(
    method: CalledMethod<Request, Response>,
    request: NoInfer<Request>,
    { timeoutMs, signal }: CallOptions = {},
  ): ResponseStream<Response> {
    this.#checkOpen(signal);
    const { path, requestSerialize: encode, responseDeserialize: decode } = method;
    const options = deadlineAfter(timeoutMs);
    const call = this.#client.makeServerStreamRequest(path, encode, decode, request, options);
    return this.#responses(call, signal);
  }

  duplex<Request, Response>(
    method: CalledMethod<Request, Response>,
    { timeoutMs, signal }: CallOptions = {},
  ): DuplexStream<Request, Response> {
    this.#checkOpen(signal);
    const direct = this.#directCall(method, { timeoutMs, signal });
    if (direct) return direct;
    const { path, requestSerialize: encode, responseDeserialize: decode } = method;
    const call = this.#client.makeBidiStreamRequest(path, encode, decode, deadlineAfter(timeoutMs));
    const requests = new Outgoing<Request>(call);
    call.on('error', (error: ServiceError) => requests.close(this.#explain(error)));
    call.on('status', () => requests.close(FINISHED));
    return Object.assign(this.#responses(call, signal), {
      send: (request: Request) => requests.send(request),
      flush: (request: Request) => requests.flush(request),
      end: () => {
        requests.close(FINISHED);
        call.end();
      },
    });
  }

  /**
   * Drops the connection. Calls in flight fail. That waits for a turn of its own: a caller that has
   * just heard a call end runs inside HTTP/2's parser, and ending TLS there makes Node free a stream
   * that the parser then writes to.
   */
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    setImmediate(() => {
      this.#client.close();
      this.#closing.abort();
    });
  }

  /** Undefined leaves the call to grpc-js, which connects if need be, or says why it cannot. */
  #directCall<Request, Response>(
    method: CalledMethod<Request, Response>,
    options: CallOptions,
  ): ClientCall<Request, Response> | undefined {
    const session = this.#options.direct && isPlainCall(options) && sessionOf(this.#client);
    if (!session) return undefined;
    const connection = { session, authority: this.#authority, ...messageLimits(this.#options) };
    return new ClientCall(connection, method, options);
  }

  #responses<Response>(
    call: ClientReadableStream<Response> | ClientDuplexStream<unknown, Response>,
    signal: CancelSignal | undefined,
  ): ResponseStream<Response> {
    const responses = new Incoming<Response>(call);
    const cancel = (): void => {
      responses.abort(CANCELLED);
      call.cancel();
    };
    signal?.addEventListener('abort', cancel);
    call.on('error', (error: ServiceError) => responses.fail(this.#explain(error)));
    call.on('status', () => signal?.removeEventListener('abort', cancel));
    return Object.assign(responses, { cancel });
  }

  #checkOpen(signal: CancelSignal | undefined): void {
    if (signal?.aborted) throw CANCELLED;
    if (this.#isClosed) throw this.#unreachable('the client is closed');
  }

  /** Resolves to false if the connection is still in `state` at the deadline. */
  #leaves(state: connectivityState, deadline: number, signal?: AbortSignal): Promise<boolean> {
    return new Promise((resolve) => {
      const settle = (changed: boolean): void => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        resolve(changed);
      };
      const abort = (): void => settle(true);
      const timer = setTimeout(settle, Math.max(0, deadline - Date.now()), false);
      signal?.addEventListener('abort', abort);
      this.#client.getChannel().watchConnectivityState(state, Infinity, () => settle(true));
    });
  }

  /** grpc-js tells why a connection failed only to a call, which then never leaves this process. */
  async #throwFailure(timeoutMs: number): Promise<void> {
    const same = (bytes: Buffer): Buffer => bytes;
    const probe = { path: '/ledgerd/Connect', requestSerialize: same, responseDeserialize: same };
    try {
      await this.unary(probe, Buffer.alloc(0), { timeoutMs });
    } catch (error) {
      const connectedMeanwhile =
        error instanceof StatusError && error.code === Status.UNIMPLEMENTED;
      if (!connectedMeanwhile) throw error;
    }
  }

  #explain(error: ServiceError): StatusError {
    const cause =
      error.code === Status.UNAVAILABLE && this.#connector.explainFailure(error.details);
    return cause ? this.#unreachable(cause) : statusErrorOf(error);
  }

  #unreachable(reason: string): StatusError {
    return new StatusError(Status.UNAVAILABLE, `failed to connect to ${this.address}: ${reason}`);
  }
}

function deadlineAfter(timeoutMs: number | undefined): GrpcCallOptions {
  if (timeoutMs === undefined || timeoutMs > MAX_TIMER_MS) return {};
  return { deadline: Date.now() + timeoutMs };
}
