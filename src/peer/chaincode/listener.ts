import { isIP } from 'node:net';
import { createTlsAuthority, issueTlsCredential } from '../../crypto/issuer.js';
import type { Credential } from '../../crypto/issuer.js';
import {
  firstNamedHost,
  isWildcardHost,
  joinAddress,
  splitAddress,
} from '../../runtime/address.js';
import type { TransportOptions } from '../../runtime/grpc/options.js';
import { GrpcServer } from '../../runtime/grpc/server.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { ServerTls } from '../../runtime/tls.js';
import { ChaincodeSupportService } from '../../wire/pb/chaincode.js';
import type { Invitation } from './launch/instance.js';
import { NAME_FOR_IP } from './launch/launcher.js';
import type { Supervisor } from './launch/supervisor.js';
import { readRegistration } from './shim/stream.js';
import type { ShimStream } from './shim/stream.js';

const DEFAULT_PORT = 7052;
const REGISTER_TIMEOUT_MS = 30_000;
const MAX_STREAMS = 10_000;

export interface ListenerOptions {
  /** `peer.address`, whose host the other two default to. */
  readonly peerAddress: string;
  /** `peer.chaincodeListenAddress`; may be empty. */
  readonly listenAddress: string;
  /** `peer.chaincodeAddress`, which started chaincode is told to dial; may be empty. */
  readonly chaincodeAddress: string;
  readonly tls: boolean;
  readonly transport: TransportOptions;
  readonly logger: Logger;
}

/**
 * Serves ChaincodeSupport. Its TLS stands on a CA that lives only in this process's memory, so
 * the only client certificates are those of its own invitations.
 */
export class ChaincodeListener {
  private readonly server: GrpcServer;
  private readonly authority: Credential | undefined;
  /** Where chaincode is told to dial. Without a port of its own, it has the listener's. */
  private readonly endpoint: { readonly host: string; port?: number };

  constructor(options: ListenerOptions) {
    const peerHost = splitAddress(options.peerAddress).host;
    const address = chaincodeListenAddress(options.listenAddress, options.peerAddress);
    this.endpoint = options.chaincodeAddress
      ? chaincodeEndpoint(options.chaincodeAddress)
      : { host: firstNamedHost(splitAddress(address).host, peerHost) };
    this.authority = options.tls ? createTlsAuthority('chaincode CA') : undefined;
    this.server = new GrpcServer({
      ...options.transport,
      address,
      setting: 'peer.chaincodeListenAddress',
      tls: this.authority && serverTls(this.authority, this.endpoint.host),
      concurrency: { 'protos.ChaincodeSupport': MAX_STREAMS },
      logger: options.logger,
    });
  }

  /** Returns the address that is listened on, with the real port in place of port 0. */
  async listen(supervisor: Supervisor): Promise<string> {
    this.server.duplex(ChaincodeSupportService.register, async (requests, responses, context) => {
      const stream: ShimStream = {
        next: () => requests.next().catch(rethrowAsDisconnection),
        send: (message) => responses.send(message),
      };
      const name = await promptRegistration(stream);
      const { message } = await supervisor.register(name, stream, context.clientCertificate).closed;
      throw new StatusError(Status.ABORTED, message);
    });
    const address = await this.server.listen();
    this.endpoint.port ??= splitAddress(address).port;
    return address;
  }

  invite(packageId: string): Invitation {
    const address = joinAddress(this.endpoint.host, this.endpoint.port ?? DEFAULT_PORT);
    if (!this.authority) return { peer: { address, tls: undefined }, certificate: undefined };
    const { certificate, certPem, keyPem } = issueTlsCredential(this.authority, packageId);
    const tls = {
      rootCert: this.authority.certPem.toString(),
      clientCert: certPem.toString(),
      clientKey: keyPem.toString(),
    };
    return { peer: { address, tls }, certificate: certificate.raw };
  }

  stop(): Promise<void> {
    return this.server.stop(0);
  }
}

/** gRPC calls a dropped stream "cancelled", which a client would take to be about its own call. */
function rethrowAsDisconnection(error: unknown): never {
  if (!(error instanceof StatusError) || error.code !== Status.CANCELLED) throw error;
  throw new Error("the chaincode exited or dropped its connection; see the peer's log");
}

function promptRegistration(stream: ShimStream): Promise<string> {
  return new Promise((resolve, reject) => {
    const expire = (): void => reject(new Error('the chaincode did not register in time'));
    const timer = setTimeout(expire, REGISTER_TIMEOUT_MS);
    void readRegistration(stream)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

/** Where chaincode is listened for, given `peer.chaincodeListenAddress` and the peer's address. */
export function chaincodeListenAddress(given: string, peerAddress: string): string {
  return given || joinAddress(splitAddress(peerAddress).host, DEFAULT_PORT);
}

/** Reads `peer.chaincodeAddress`, and refuses one that cannot be dialled. */
export function chaincodeEndpoint(address: string): { host: string; port: number } {
  const endpoint = splitAddress(address);
  if (!isWildcardHost(endpoint.host)) return endpoint;
  throw new Error(
    `invalid endpoint for chaincode to connect: peer.chaincodeAddress is ${address}; ` +
      'give a host that chaincode can dial, or leave it unset',
  );
}

function serverTls(authority: Credential, host: string): ServerTls {
  const hosts = isIP(host) ? [host, NAME_FOR_IP] : [host];
  const { certPem, keyPem } = issueTlsCredential(authority, host, hosts);
  return {
    keyPair: { certificate: certPem, key: keyPem },
    clientAuthRequired: true,
    clientRoots: [authority.certPem],
  };
}
