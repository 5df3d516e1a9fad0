import { isIP, type Socket } from 'node:net';
import {
  checkServerIdentity,
  connect,
  createSecureContext,
  type PeerCertificate,
  type SecureContext,
} from 'node:tls';
import { CallCredentials, ChannelCredentials, type experimental } from '@grpc/grpc-js';
import { pemText, tlsFailureReason, type ClientTls } from '../tls.js';
import { reapOnceReset } from './reaper.js';

type Connected = Awaited<ReturnType<experimental.SecureConnector['connect']>>;

/**
 * Secures a client's connections. grpc-js's own credentials send IP addresses as server names, and
 * trust only self-signed roots.
 */
export class Connector extends ChannelCredentials {
  readonly #serverName: string;
  readonly #context: SecureContext | undefined;
  readonly #objection: ClientTls['objection'];
  readonly #closed: AbortSignal;

  constructor(host: string, tls: ClientTls | undefined, closed: AbortSignal) {
    super();
    this.#closed = closed;
    this.#serverName = tls?.serverName || host;
    this.#objection = tls?.objection;
    this.#context = tls && secureContext(tls);
  }

  override _isSecure(): boolean {
    return this.#context !== undefined;
  }

  override _equals(other: ChannelCredentials): boolean {
    return this === other;
  }

  override _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: (socket) => this.#secure(socket),
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => undefined,
    };
  }

  #secure(socket: Socket): Promise<Connected> {
    // grpc-js leaves gaps between its own listeners, in which an error would go unhandled.
    socket.on('error', () => socket.destroy());
    // Node connects a socket even if its signal had already fired.
    if (this.#closed.aborted) return Promise.reject(new Error('the client is closed'));
    if (!this.#context) return Promise.resolve({ socket, secure: false });
    const name = this.#serverName;
    const secured = connect({
      socket,
      secureContext: this.#context,
      ALPNProtocols: ['h2'],
      rejectUnauthorized: true,
      ...(isIP(name) === 0 && { servername: name }),
      checkServerIdentity: (_, certificate) => this.#check(certificate),
    });
    return new Promise((resolve, reject) => {
      secured.once('secureConnect', () => {
        reapOnceReset(secured);
        resolve({ socket: secured, secure: true });
      });
      secured.once('close', () => reject(new Error('the TLS handshake was cut short')));
      secured.on('error', (error: Error) => {
        reject(new Error(`TLS handshake failed: ${tlsFailureReason(error)}`));
        secured.destroy();
      });
    });
  }

  #check(certificate: PeerCertificate): Error | undefined {
    if (checkServerIdentity(this.#serverName, certificate) !== undefined) {
      const names = certificate.subjectaltname ?? 'no names';
      return new Error(`the server's certificate is valid for ${names}, not ${this.#serverName}`);
    }
    const objection = this.#objection?.(certificate.raw);
    return objection === undefined ? undefined : new Error(objection);
  }
}

function secureContext({ roots, keyPair }: ClientTls): SecureContext {
  return createSecureContext({
    ca: roots.map(pemText),
    ...(keyPair && { cert: keyPair.certificate, key: keyPair.key }),
    minVersion: 'TLSv1.2',
    // As in Go, any certificate that is given as a root is one, self-signed or not.
    allowPartialTrustChain: true,
  });
}
