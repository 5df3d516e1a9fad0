import { isIP, type Socket } from 'node:net';
import { checkServerIdentity, connect, createSecureContext, type SecureContext } from 'node:tls';
import { CallCredentials, ChannelCredentials, type experimental } from '@grpc/grpc-js';
import { pemText, tlsFailureReason, type ClientTls } from '../tls.js';

type Connected = Awaited<ReturnType<experimental.SecureConnector['connect']>>;

/**
 * Secures a client's connections and keeps hold of them. grpc-js's own credentials send IP
 * addresses as server names, trust only self-signed roots, and leave a stalled handshake open.
 */
export class Connector extends ChannelCredentials {
  readonly #serverName: string;
  readonly #context: SecureContext | undefined;
  readonly #sockets = new Set<Socket>();
  #closed = false;

  constructor(host: string, tls: ClientTls | undefined) {
    super();
    this.#serverName = tls?.serverName || host;
    this.#context = tls && secureContext(tls);
  }

  /** Drops every connection, which fails the calls on it. */
  close(): void {
    this.#closed = true;
    for (const socket of this.#sockets) socket.destroy();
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
    if (this.#closed) return Promise.reject(new Error('the client is closed'));
    if (!this.#context) return Promise.resolve({ socket: this.#hold(socket), secure: false });
    const name = this.#serverName;
    const secured = connect({
      socket,
      secureContext: this.#context,
      ALPNProtocols: ['h2'],
      rejectUnauthorized: true,
      ...(isIP(name) === 0 && { servername: name }),
      checkServerIdentity: (_, certificate) => {
        if (checkServerIdentity(name, certificate) === undefined) return undefined;
        const names = certificate.subjectaltname ?? 'no names';
        return new Error(`the server's certificate is valid for ${names}, not ${name}`);
      },
    });
    this.#hold(secured);
    return new Promise((resolve, reject) => {
      secured.once('secureConnect', () => resolve({ socket: secured, secure: true }));
      secured.once('close', () => reject(new Error('the TLS handshake was cut short')));
      secured.on('error', (error: Error) =>
        reject(new Error(`TLS handshake failed: ${tlsFailureReason(error)}`)),
      );
    });
  }

  #hold(socket: Socket): Socket {
    this.#sockets.add(socket);
    socket.on('error', () => socket.destroy());
    return socket.once('close', () => this.#sockets.delete(socket));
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
