import { joinAddress, type ListenAddress } from '../../runtime/address.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { RenewingKeyPair } from '../../runtime/tls-renewal.js';
import { loadCertificates, loadKeyPair, type ServerTls } from '../../runtime/tls.js';
import type { OrdererSettings } from '../settings.js';

export interface ClusterCredentials {
  /** What a channel's list of consenters knows this node by. */
  readonly server: RenewingKeyPair;
  readonly client: RenewingKeyPair;
  readonly roots: readonly Buffer[];
  /** Absent when the cluster shares the general listener. */
  readonly listener: (ListenAddress & { readonly tls: ServerTls }) | undefined;
}

/** Undefined if no listener that could serve the cluster has TLS. */
export function loadClusterCredentials(
  settings: OrdererSettings,
  general: RenewingKeyPair | undefined,
  logger: Logger,
): ClusterCredentials | undefined {
  const { ListenAddress, ListenPort, RootCAs } = settings.General.Cluster;
  const separate = loadPair(settings, 'Server', logger);
  const server = separate ?? general;
  if (!server) return undefined;
  const roots = loadCertificates(RootCAs, 'General.Cluster.RootCAs');
  const listener = separate && {
    address: joinAddress(ListenAddress, ListenPort),
    setting: 'General.Cluster.ListenAddress and General.Cluster.ListenPort',
    tls: { keyPair: separate, clientAuthRequired: true, clientRoots: roots },
  };
  const client = loadPair(settings, 'Client', logger) ?? general ?? server;
  return { server, client, roots, listener };
}

function loadPair(
  { General }: OrdererSettings,
  end: 'Client' | 'Server',
  logger: Logger,
): RenewingKeyPair | undefined {
  const [certificate, key] = [`${end}Certificate`, `${end}PrivateKey`] as const;
  if (General.Cluster[certificate] === '') return undefined;
  const loaded = loadKeyPair(
    { path: General.Cluster[certificate], setting: `General.Cluster.${certificate}` },
    { path: General.Cluster[key], setting: `General.Cluster.${key}` },
  );
  return RenewingKeyPair.of(loaded, logger);
}
