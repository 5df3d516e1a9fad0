import { joinAddress, type ListenAddress } from '../../runtime/address.js';
import { type KeyPair, loadCertificates, loadKeyPair, type ServerTls } from '../../runtime/tls.js';
import { ordererListener, type OrdererSettings } from '../settings.js';

export interface ClusterCredentials {
  /** What a channel's list of consenters knows this node by. */
  readonly server: KeyPair;
  readonly client: KeyPair;
  readonly roots: readonly Buffer[];
  /** Absent when the cluster shares the general listener. */
  readonly listener: (ListenAddress & { readonly tls: ServerTls }) | undefined;
}

/** Undefined if no listener that could serve the cluster has TLS. */
export function loadClusterCredentials(settings: OrdererSettings): ClusterCredentials | undefined {
  const { ListenAddress, ListenPort, RootCAs } = settings.General.Cluster;
  const general = ordererListener(settings, 'General').tls?.keyPair;
  const separate = loadPair(settings, 'Server');
  const server = separate ?? general;
  if (!server) return undefined;
  const roots = loadCertificates(RootCAs, 'General.Cluster.RootCAs');
  const listener = separate && {
    address: joinAddress(ListenAddress, ListenPort),
    setting: 'General.Cluster.ListenAddress and General.Cluster.ListenPort',
    tls: { keyPair: separate, clientAuthRequired: true, clientRoots: roots },
  };
  return { server, client: loadPair(settings, 'Client') ?? general ?? server, roots, listener };
}

function loadPair({ General }: OrdererSettings, end: 'Client' | 'Server'): KeyPair | undefined {
  const [certificate, key] = [`${end}Certificate`, `${end}PrivateKey`] as const;
  if (General.Cluster[certificate] === '') return undefined;
  return loadKeyPair(
    { path: General.Cluster[certificate], setting: `General.Cluster.${certificate}` },
    { path: General.Cluster[key], setting: `General.Cluster.${key}` },
  );
}
