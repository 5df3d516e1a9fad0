import { posix } from 'node:path';
import type { ArchiveFile } from '../archive.js';
import type { PeerConnection } from './launcher.js';

export interface ShimIdentity {
  readonly packageId: string;
  readonly mspId: string;
  /** `chaincode.logging`. */
  readonly logging: { readonly level: string; readonly shim: string; readonly format: string };
}

export interface ShimEnvironment {
  readonly variables: Record<string, string>;
  /** What the variables expect to find in `tlsFolder`; nothing without TLS. */
  readonly files: readonly ArchiveFile[];
}

/** What tells each of the official shims who it is, and how to secure its call to the peer. */
export function shimEnvironment(
  { packageId, mspId, logging }: ShimIdentity,
  { tls }: PeerConnection,
  tlsFolder: string,
): ShimEnvironment {
  const variables: Record<string, string> = {
    CORE_CHAINCODE_ID_NAME: packageId,
    CORE_CHAINCODE_LOGGING_LEVEL: logging.level,
    CORE_CHAINCODE_LOGGING_SHIM: logging.shim,
    CORE_CHAINCODE_LOGGING_FORMAT: logging.format,
    CORE_PEER_LOCALMSPID: mspId,
    CORE_PEER_TLS_ENABLED: String(tls !== undefined),
  };
  if (tls === undefined) return { variables, files: [] };
  const file = (variable: string, name: string, text: string): ArchiveFile => {
    variables[variable] = posix.join(tlsFolder, name);
    return { name, content: Buffer.from(text) };
  };
  // Some shims expect their own key pair in base64 on top of PEM.
  const files = [
    file('CORE_TLS_CLIENT_KEY_PATH', 'client.key', btoa(tls.clientKey)),
    file('CORE_TLS_CLIENT_CERT_PATH', 'client.crt', btoa(tls.clientCert)),
    file('CORE_TLS_CLIENT_KEY_FILE', 'client_pem.key', tls.clientKey),
    file('CORE_TLS_CLIENT_CERT_FILE', 'client_pem.crt', tls.clientCert),
    file('CORE_PEER_TLS_ROOTCERT_FILE', 'peer.crt', tls.rootCert),
  ];
  return { variables, files };
}
