import type { TLSSocket } from 'node:tls';
import type {
  ServerDuplexStream,
  ServerUnaryCall,
  ServerWritableStream,
  StatusObject,
} from '@grpc/grpc-js';
import { Cancellation, type CancelSignal } from '../cancellation.js';
import type { StatusError } from './status.js';
import { writeResponsesTogether } from './streams.js';

/** Derives secrets that only the two ends of a TLS session know (RFC 5705). */
export type KeyExporter = Pick<TLSSocket, 'exportKeyingMaterial'>;

/** What a handler knows of its call. */
export interface CallContext {
  /** The client's `host:port`. */
  readonly remoteAddress: string;
  /**
   * The DER certificate whose key the client proved that it holds, if it sent one. Its chain has
   * been verified only if the server's TLS has `clientAuthRequired`.
   */
  readonly clientCertificate: Buffer | undefined;
  /** The DER certificate that this connection was shown, which may have been renewed since. */
  readonly serverCertificate: Buffer | undefined;
  /** Absent without TLS, and once the connection has gone. */
  readonly tlsSession?: KeyExporter | undefined;
  /**
   * Aborts when the client cancels or disconnects, the deadline passes, or the server stops
   * waiting for the call. A stream's signal also aborts when its handler returns.
   */
  readonly signal: AbortSignal;
  /** Aborts with `signal`, and costs a busy method far less. */
  readonly cancellation: CancelSignal;
  /** When the client will give up, in milliseconds since the epoch; Infinity if it will not. */
  readonly deadline: number;
}

/** The DER certificates of a connection's two ends, and the socket that they were shown on. */
export interface ShownCertificates {
  readonly client?: Buffer | undefined;
  readonly server?: Buffer | undefined;
  readonly socket?: TLSSocket;
}

export type SurfaceCall = Pick<ServerUnaryCall<unknown, unknown>, 'getPeer' | 'getDeadline'>;

/** A call that streams responses, whichever way it is served. */
export interface StreamingCall extends SurfaceCall {
  /** Called if the client goes, or its deadline passes. */
  onCancel: () => void;
  succeed(): void;
  fail(status: StatusObject): void;
}

export function adaptStream<Response>(
  call: ServerWritableStream<unknown, Response> | ServerDuplexStream<unknown, Response>,
): StreamingCall {
  const adapted: StreamingCall = {
    getPeer: () => call.getPeer(),
    getDeadline: () => call.getDeadline(),
    onCancel: () => undefined,
    succeed: () => void call.end(),
    fail: (status) => void (call.cancelled || call.emit('error', status)),
  };
  writeResponsesTogether(call);
  call.on('cancelled', () => adapted.onCancel());
  return adapted;
}

export class ServerCall implements CallContext {
  readonly remoteAddress: string;
  readonly clientCertificate: Buffer | undefined;
  readonly serverCertificate: Buffer | undefined;
  readonly cancellation = new Cancellation<StatusError>();
  readonly #call: SurfaceCall;
  readonly #socket: TLSSocket | undefined;
  #controller: AbortController | undefined;
  streaming = false;
  /** Passes an interruption on to the reader of the call's requests. */
  onInterrupt: ((reason: StatusError) => void) | undefined;

  constructor(call: SurfaceCall, certificates: ReadonlyMap<string, ShownCertificates>) {
    this.#call = call;
    this.remoteAddress = call.getPeer();
    const shown = certificates.get(this.remoteAddress);
    this.clientCertificate = shown?.client;
    this.serverCertificate = shown?.server;
    this.#socket = shown?.socket;
  }

  get tlsSession(): KeyExporter | undefined {
    return this.#socket?.destroyed ? undefined : this.#socket;
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.interruption) this.#controller.abort(this.interruption);
    }
    return this.#controller.signal;
  }

  get deadline(): number {
    return Number(this.#call.getDeadline());
  }

  get interruption(): StatusError | undefined {
    return this.cancellation.reason;
  }

  /** Tells the handler to stop. The first reason stands. */
  interrupt(reason: StatusError): void {
    if (this.interruption) return;
    this.cancellation.abort(reason);
    this.onInterrupt?.(reason);
    this.#controller?.abort(reason);
  }
}
