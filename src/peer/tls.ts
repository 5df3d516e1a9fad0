import type { Logging } from '../runtime/logging/logger.js';
import { RenewingKeyPair } from '../runtime/tls-renewal.js';
import type { ServerTls } from '../runtime/tls.js';
import { peerClientKeyPair, peerServerTls, type PeerSettings } from './settings.js';

/** What the peer shows to those who dial it, and to those that it dials. Both follow their files. */
export interface PeerTls {
  readonly server: ServerTls;
  /** The server's own pair, unless the settings name another. */
  readonly client: RenewingKeyPair;
}

/** Undefined if the peer has no TLS. */
export function loadPeerTls(settings: PeerSettings, logging: Logging): PeerTls | undefined {
  const server = peerServerTls(settings);
  if (!server) return undefined;
  const logger = logging.logger('peer.tls');
  const keyPair = RenewingKeyPair.of(server.keyPair, logger);
  const { clientCert, clientKey } = settings.peer.tls;
  const client = clientCert.file || clientKey.file ? peerClientKeyPair(settings) : keyPair;
  return { server: { ...server, keyPair }, client: RenewingKeyPair.of(client, logger) };
}
