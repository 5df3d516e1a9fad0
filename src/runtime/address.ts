import type { AddressInfo, Server } from 'node:net';
import type { Logger } from './logging/logger.js';

const ADDRESS = /^(?:\[([^[\]\s]+)\]|([^:[\]\s/]*)):(\d{1,5})$/;
const WILDCARD_HOSTS = ['', '0.0.0.0', '::'];
export const MAX_PORT = 65535;

export interface ListenAddress {
  /** `host:port`. An empty host or `0.0.0.0` means every interface, and port 0 any free port. */
  readonly address: string;
  /** The setting that gave the address, such as `peer.listenAddress`, for error messages. */
  readonly setting: string;
}

/** Splits `host:port`, `[::1]:port` or `:port`. */
export function splitAddress(address: string): { host: string; port: number } {
  const [, ipv6, host, port] = ADDRESS.exec(address) ?? [];
  if (port === undefined || Number(port) > MAX_PORT) {
    throw new Error(
      `invalid address ${JSON.stringify(address)}: give host:port, such as 127.0.0.1:7051`,
    );
  }
  return { host: ipv6 ?? host ?? '', port: Number(port) };
}

export function joinAddress(host: string, port: number): string {
  return host.includes(':') && !host.startsWith('[') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Whether a listener on this host takes connections on every interface. */
export function isWildcardHost(host: string): boolean {
  return WILDCARD_HOSTS.includes(host);
}

/** The first of the hosts that can be dialled, or else the loopback address. */
export function firstNamedHost(...hosts: string[]): string {
  return hosts.find((host) => !isWildcardHost(host)) ?? '127.0.0.1';
}

/** Binds a server and returns its address, with the real port in place of port 0. */
export function listen(server: Server, where: ListenAddress, logger: Logger): Promise<string> {
  return new Promise((resolve, reject) => {
    const { host, port } = splitAddress(where.address);
    const refuse = (error: NodeJS.ErrnoException): void => {
      const problem = `cannot listen on ${where.address} (${where.setting})`;
      reject(new Error(`${problem}: ${listenAdvice(error)}`, { cause: error }));
    };
    server.once('error', refuse);
    // As in Go, the IPv4 wildcard takes IPv6 connections too.
    server.listen({ port, ...(host !== '' && host !== '0.0.0.0' && { host }) }, () => {
      server.off('error', refuse);
      server.on('error', (error) => logger.error(`Cannot accept a connection: ${error.message}`));
      resolve(joinAddress(host || '0.0.0.0', (server.address() as AddressInfo).port));
    });
  });
}

function listenAdvice(error: NodeJS.ErrnoException): string {
  switch (error.code) {
    case 'EADDRINUSE':
      return 'address already in use; stop the process that holds it, or choose another port';
    case 'EACCES':
      return 'permission denied; choose a port above 1023';
    case 'EADDRNOTAVAIL':
      return 'this host has no such address; choose one of its own, or 0.0.0.0 for them all';
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return 'no such host; choose a name that resolves to this host, or 0.0.0.0';
    default:
      return error.message;
  }
}
