import { createServer, type Server, type Socket } from 'node:net';
import {
  createServer as createTlsServer,
  type Server as TlsServer,
  type TLSSocket,
} from 'node:tls';
import { listen, type ListenAddress } from '../address.js';
import type { Logger } from '../logging/logger.js';
import { Repeats } from '../logging/repeats.js';
import type { Counter, Metrics } from '../metrics.js';
import { RenewingKeyPair, serveRenewals } from '../tls-renewal.js';
import { serverTlsOptions, tlsFailureReason, type ServerTls } from '../tls.js';
import type { ShownCertificates } from './call.js';
import { reapOnceReset } from './reaper.js';

const DEFAULT_HANDSHAKE_TIMEOUT_MS = 5000;
/** Nodes that are refused try again every second or so. */
const REFUSAL_REMINDER_MS = 60_000;

export interface AcceptorOptions extends ListenAddress {
  /** Plain text when absent. */
  readonly tls?: ServerTls | undefined;
  readonly handshakeTimeoutMs?: number | undefined;
  readonly logger: Logger;
}

/**
 * Accepts TCP connections and does their TLS handshakes. grpc-js's own listener cannot ask for a
 * client certificate without requiring one, nor say why a handshake failed.
 */
export class Acceptor {
  /** Those of each established connection, by the client's `host:port`. */
  readonly certificates = new Map<string, ShownCertificates>();
  readonly keyPair: RenewingKeyPair | undefined;
  readonly #options: AcceptorOptions;
  readonly #accept: (socket: Socket) => void;
  readonly #server: Server;
  readonly #tlsServer: TlsServer | undefined;
  readonly #sockets = new Set<Socket>();
  readonly #refusals = new Repeats(REFUSAL_REMINDER_MS);
  readonly #opened: Counter;
  readonly #closed: Counter;
  #channelRoots: readonly Buffer[] = [];

  constructor(options: AcceptorOptions, metrics: Metrics, accept: (socket: Socket) => void) {
    this.#options = options;
    this.#accept = accept;
    this.#opened = connectionCounter(metrics, 'opened');
    this.#closed = connectionCounter(metrics, 'closed');
    this.keyPair = options.tls && RenewingKeyPair.of(options.tls.keyPair, options.logger);
    this.#tlsServer = options.tls && this.#createTlsServer(options.tls);
    this.#server = this.#tlsServer ?? createServer({ noDelay: true }, (s) => this.#establish(s));
    if (this.keyPair) serveRenewals(this.#server, this.keyPair, () => this.#updateContext());
    this.#server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket);
      socket.once('close', () => this.#sockets.delete(socket));
    });
  }

  listen(): Promise<string> {
    return listen(this.#server, this.#options, this.#options.logger);
  }

  setClientRoots(roots: readonly Buffer[]): void {
    if (!this.#options.tls?.clientAuthRequired) return;
    this.#channelRoots = roots;
    this.#updateContext();
  }

  /** Accepts no more connections, and resolves when the open ones have closed. */
  close(): Promise<void> {
    return new Promise((resolve) => this.#server.close(() => resolve()));
  }

  dropConnections(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  #updateContext(): void {
    const { tls } = this.#options;
    const { keyPair } = this;
    if (!tls || !keyPair) return;
    const clientRoots = [...tls.clientRoots, ...this.#channelRoots];
    this.#tlsServer?.setSecureContext(serverTlsOptions({ ...tls, keyPair, clientRoots }));
  }

  #createTlsServer(tls: ServerTls): TlsServer {
    const server = createTlsServer({
      ...serverTlsOptions(tls),
      requestCert: true,
      // Refusing here, not in Node, keeps the reason and the client's address for the log.
      rejectUnauthorized: false,
      ALPNProtocols: ['h2'],
      noDelay: true,
      handshakeTimeout: this.#options.handshakeTimeoutMs || DEFAULT_HANDSHAKE_TIMEOUT_MS,
    });
    server.on('secureConnection', (socket) => {
      reapOnceReset(socket);
      const certificate = socket.getPeerX509Certificate();
      const admitted = !tls.clientAuthRequired || (socket.authorized && certificate !== undefined);
      const shown = { client: certificate?.raw, server: socket.getX509Certificate()?.raw, socket };
      if (admitted) this.#establish(socket, shown);
      else if (!certificate) this.#refuse(socket, 'the client sent no certificate');
      else {
        const issuer = certificate.issuer.replaceAll('\n', ', ');
        const problem = String(socket.authorizationError);
        this.#refuse(socket, `the client's certificate from ${issuer} is not trusted (${problem})`);
      }
    });
    server.on('tlsClientError', (error: NodeJS.ErrnoException, socket) => {
      // Port probes hang up without a word, and are not worth a line each.
      if (error.code === 'ECONNRESET') socket.destroy();
      else this.#refuse(socket, tlsFailureReason(error));
    });
    return server;
  }

  #refuse(socket: TLSSocket, reason: string): void {
    const client = socket.remoteAddress;
    const level = this.#refusals.isNews(`${client} ${reason}`) ? 'warn' : 'debug';
    this.#options.logger[level](`TLS handshake failed: ${reason}`, { client });
    socket.destroy();
  }

  #establish(socket: Socket, shown: ShownCertificates = {}): void {
    const client = `${socket.remoteAddress}:${socket.remotePort}`;
    socket.on('error', () => socket.destroy());
    // One client port can reach two of this host's addresses; neither may borrow the other's name.
    if (!this.#server.listening || this.certificates.has(client)) {
      socket.destroy();
      return;
    }
    this.certificates.set(client, shown);
    this.#opened.add();
    socket.once('close', () => {
      this.certificates.delete(client);
      this.#closed.add();
    });
    this.#accept(socket);
  }
}

function connectionCounter(metrics: Metrics, event: 'opened' | 'closed'): Counter {
  const help = `gRPC connections ${event}.`;
  return metrics.counter({ name: `grpc_comm_conn_${event}`, help }).with({});
}
