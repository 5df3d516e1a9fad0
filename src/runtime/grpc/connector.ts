import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import type { SecureContext } from 'node:tls';
import { CallCredentials, ChannelCredentials, type experimental } from '@grpc/grpc-js';
import { clientContext, connectTls, describeEnds, HANDSHAKE_FAILED } from '../tls-client.js';
import type { ClientTls } from '../tls.js';
import { reapOnceReset } from './reaper.js';

/** Longer than the pause between two attempts, so a failure that persists is always at hand. */
const FAILURE_MEMORY_MS = 3000;

type Connected = Awaited<ReturnType<experimental.SecureConnector['connect']>>;

/**
 * Secures a client's connections. grpc-js's own credentials send IP addresses as server names, and
 * trust only self-signed roots.
 */
export class Connector extends ChannelCredentials {
  readonly #host: string;
  readonly #tls: ClientTls | undefined;
  readonly #closed: AbortSignal;
  #context: { readonly certificate: Buffer | undefined; readonly value: SecureContext } | undefined;
  /** Of the latest handshake. */
  #failure: { readonly message: string; readonly at: number } | undefined;
  /** What each end showed in the latest handshake that this end finished. */
  #ends = '';

  constructor(host: string, tls: ClientTls | undefined, closed: AbortSignal) {
    super();
    this.#host = host;
    this.#tls = tls;
    this.#closed = closed;
    // A pair that cannot be used is the caller's error, not a failure to connect.
    if (tls) this.#contextFor(tls);
  }

  /** Why there is no connection, if that is what grpc-js's `details` of a failed call report. */
  explainFailure(details: string): string | undefined {
    if (details.startsWith('Name resolution failed')) return 'no such host';
    const cause = /^No connection established\. Last error: (?:Error: )?(.*)/s
      .exec(details)?.[1]
      ?.replace(/\.? Resolution note:.*/s, '')
      .replace(/ \(\d{4}-[\d:.TZ-]+\)$/, '');
    if (cause === undefined || cause.startsWith('TLS handshake failed')) return cause;
    // Of a name's several addresses, grpc-js reports the last to fail, not the one that answered.
    const [failure, ends] = [this.#failure, this.#ends];
    if (failure && performance.now() - failure.at < FAILURE_MEMORY_MS) return failure.message;
    if (cause.includes('ECONNREFUSED')) return 'connection refused; is the node running there?';
    if (cause.startsWith('connect ')) return cause;
    return this.#tls
      ? `the server hung up after the TLS handshake; it may require a client certificate from a CA that it trusts${ends && ` (${ends})`}`
      : 'the server does not speak gRPC in plain text; it may require TLS';
  }

  override _isSecure(): boolean {
    return this.#tls !== undefined;
  }

  override _equals(other: ChannelCredentials): boolean {
    return this === other;
  }

  override _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: (socket) => this.#secure(socket),
      waitForReady: () => this.#mayConnect(),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => undefined,
    };
  }

  /**
   * Given a signal that has already fired, Node reports an error and then connects all the same,
   * leaving a socket that nobody owns. In a turn of its own, nothing can close the client between
   * this check and that call.
   */
  async #mayConnect(): Promise<void> {
    await setImmediate();
    if (this.#closed.aborted) throw new Error('the client is closed');
  }

  #secure(socket: Socket): Promise<Connected> {
    // grpc-js leaves gaps between its own listeners, in which an error would go unhandled.
    socket.on('error', () => socket.destroy());
    if (this.#closed.aborted) return Promise.reject(new Error('the client is closed'));
    const tls = this.#tls;
    if (!tls) return Promise.resolve({ socket, secure: false });
    const secureContext = this.#contextFor(tls);
    const host = this.#host;
    const secured = connectTls({ host, socket, secureContext, ALPNProtocols: ['h2'] }, tls);
    return new Promise((resolve, reject) => {
      secured.once('secureConnect', () => {
        if (secured.destroyed) return;
        this.#failure = undefined;
        this.#ends = describeEnds(tls.serverName || host, secured);
        reapOnceReset(secured);
        resolve({ socket: secured, secure: true });
      });
      secured.once('close', () => reject(new Error('the TLS handshake was cut short')));
      secured.on('error', ({ code, message }: NodeJS.ErrnoException) => {
        if (code === HANDSHAKE_FAILED) this.#failure = { message, at: performance.now() };
        reject(new Error(message));
        secured.destroy();
      });
    });
  }

  /** Each new connection shows the certificate of its moment. */
  #contextFor(tls: ClientTls): SecureContext {
    const certificate = tls.keyPair?.certificate;
    if (!this.#context || this.#context.certificate !== certificate) {
      this.#context = { certificate, value: clientContext(tls) };
    }
    return this.#context.value;
  }
}
