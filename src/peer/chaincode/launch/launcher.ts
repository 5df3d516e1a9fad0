import type { ChaincodePackage } from '../package.js';

/** The peer's name in its certificate when chaincode dials an IP address, which TLS cannot send. */
export const NAME_FOR_IP = 'localhost';

/** One way of turning packages into running chaincode. The peer tries its launchers in order. */
export interface Launcher {
  /** The build that this launcher kept of a package, if any. */
  find(packageId: string): Promise<Build | undefined>;
  /** Resolves to undefined for a package that is not this launcher's kind. */
  build(chaincode: ChaincodePackage, signal: AbortSignal): Promise<Build | undefined>;
  /** Drops the build that it kept of a package, if it keeps any. */
  forget?(packageId: string): Promise<void>;
}

/** Either the peer dials the chaincode, or it starts the chaincode, which then dials the peer. */
export type Build =
  | { readonly kind: 'server'; readonly server: ChaincodeServer }
  | {
      readonly kind: 'process';
      /** Has a process that crashes started again without waiting for a call. */
      readonly restarts?: boolean;
      start(peer: PeerConnection): Promise<ChaincodeProcess>;
    };

export interface ChaincodeServer {
  readonly address: string;
  readonly dialTimeoutMs: number;
  readonly tls: ChaincodeServerTls | undefined;
}

export interface ChaincodeServerTls {
  readonly rootCert: string;
  /** The name to expect in the server's certificate, in place of the address's host. */
  readonly serverName: string | undefined;
  readonly client: { readonly cert: string; readonly key: string } | undefined;
}

/** How started chaincode reaches the peer. Certificates and keys are PEM. */
export interface PeerConnection {
  readonly address: string;
  readonly tls:
    | { readonly rootCert: string; readonly clientCert: string; readonly clientKey: string }
    | undefined;
}

export interface ChaincodeProcess {
  /** Says how the process ended. Never rejects. */
  readonly ended: Promise<string>;
  /** Resolves once the process is gone. */
  stop(): Promise<void>;
}
