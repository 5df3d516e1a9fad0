import { createServer } from 'node:net';
import { isWildcardHost, listen, type ListenAddress, splitAddress } from '../runtime/address.js';
import { silentLogger } from '../runtime/logging/logger.js';
import type { Findings } from './findings.js';

export interface Listener extends ListenAddress {
  /** The file or the variable that gave the address. */
  readonly source: string;
}

/** Whose a port is, when it is in use. */
export type Holder = 'this node' | 'another' | 'unknown';

export function isWildcard(address: string): boolean {
  return isWildcardHost(splitAddress(address).host);
}

/** Finds two listeners of one node that ask for the same port. */
export function checkDistinct(findings: Findings, listeners: readonly Listener[]): void {
  for (const [i, later] of listeners.entries()) {
    const earlier = listeners.slice(0, i).find(({ address }) => overlap(address, later.address));
    if (!earlier) continue;
    const { port } = splitAddress(later.address);
    const message = `port ${port} is asked for by ${earlier.setting}, and by ${later.setting}`;
    findings.error('ports', later.source, message, 'give each listener a port of its own');
  }
}

/** Binds each address for a moment, as the node would. */
export async function checkFree(
  findings: Findings,
  listeners: readonly Listener[],
  holderOf: (port: number) => Holder,
): Promise<void> {
  for (const listener of listeners) {
    const { address, setting, source } = listener;
    const where = `${address} (${setting})`;
    try {
      await bindBriefly(listener);
      findings.ok('ports', source, `${where} is free`);
    } catch (error) {
      const inUse =
        ((error as Error).cause as NodeJS.ErrnoException | undefined)?.code === 'EADDRINUSE';
      const holder = inUse ? holderOf(splitAddress(address).port) : 'another';
      if (holder === 'another') {
        findings.refusal('ports', source, 'choose another address', error);
      } else if (holder === 'this node') {
        findings.ok('ports', source, `${where} is held by this node, which is running`);
      } else {
        const remedy = 'unless this node is running, stop what holds it, or choose another port';
        findings.warning('ports', source, `${where} is in use`, remedy);
      }
    }
  }
}

async function bindBriefly(where: ListenAddress): Promise<void> {
  const server = createServer((socket) => socket.destroy());
  await listen(server, where, silentLogger);
  await new Promise((resolve) => server.close(resolve));
}

function overlap(first: string, second: string): boolean {
  // A profile listener's address may be any text.
  if (![first, second].every((address) => /:\d+$/.test(address))) return false;
  const [a, b] = [splitAddress(first), splitAddress(second)];
  if (a.port === 0 || a.port !== b.port) return false;
  return a.host === b.host || isWildcard(first) || isWildcard(second);
}
