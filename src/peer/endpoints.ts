import { networkInterfaces } from 'node:os';
import { joinAddress, splitAddress } from '../runtime/address.js';
import type { PeerSettings } from './settings.js';

/** Where a peer tells others to reach it. Port 0 gives way to the real one once it is listening. */
export class PeerEndpoints {
  /** For clients. */
  address: string;
  /** For peers of its own organisation. */
  internal: string;
  /** For peers of other organisations, and empty if it is hidden from them. */
  external: string;

  constructor({ peer }: PeerSettings) {
    this.address = dialable(peer.address, peer.addressAutoDetect);
    this.internal = peer.gossip.endpoint || this.address;
    this.external = peer.gossip.externalEndpoint;
  }

  listeningOn(listener: string): void {
    const { port } = splitAddress(listener);
    this.address = withPort(this.address, port);
    this.internal = withPort(this.internal, port);
    this.external &&= withPort(this.external, port);
  }
}

/** A wildcard is no address for others to dial, so it gives way to this host's own. */
function dialable(address: string, autoDetect: boolean): string {
  const { host, port } = splitAddress(address);
  if (!autoDetect && host !== '0.0.0.0' && host !== '::') return address;
  const own = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .find(({ family, internal }) => family === 'IPv4' && !internal);
  return `${own?.address ?? '127.0.0.1'}:${port}`;
}

function withPort(address: string, realPort: number): string {
  const { host, port } = splitAddress(address);
  return port === 0 ? joinAddress(host, realPort) : address;
}
