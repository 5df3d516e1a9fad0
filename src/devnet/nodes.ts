// The settings of a development network's nodes.
import { type OrdererSettings, ordererSettings } from '../orderer/settings.js';
import { type PeerSettings, peerSettings } from '../peer/settings.js';
import { PATIENCE_MS } from './connection.js';
import { ordererFolder, type PeerPlace, peerFolder } from './folder.js';
import type { Material, Member } from './material.js';
import { LOOPBACK, type Ports } from './ports.js';
import type { Shape } from './shape.js';

/** Peers that start within a moment of each other should not take long to meet. */
const BRISK_GOSSIP = {
  reconnectInterval: 500,
  publishStateInfoInterval: 250,
  requestStateInfoInterval: 1000,
};

export interface NodePlan {
  readonly folder: string;
  readonly shape: Shape;
  readonly material: Material;
  readonly ports: Ports;
  /** One for each orderer, but none with solo. */
  readonly clusterPorts: readonly number[];
}

/** An orderer that is no longer where a channel was told. */
export interface Move {
  readonly from: string;
  readonly to: string;
}

/** Whom a peer calls, besides those that its channels name. */
export interface Contacts {
  readonly moves: readonly Move[];
  readonly bootstrap: readonly string[];
}

export function devOrdererSettings(plan: NodePlan, member: Member, index: number): OrdererSettings {
  const { mspId, msp, tlsCertificate, tlsKey, tlsRootCert } = member;
  const ports = plan.ports.orderer(index);
  const clusterPort = plan.clusterPorts[index];
  const TLS = { Enabled: plan.shape.tls, Certificate: tlsCertificate, PrivateKey: tlsKey };
  return ordererSettings(
    {
      General: {
        ListenAddress: LOOPBACK,
        ListenPort: ports.main,
        TLS,
        LocalMSPID: mspId,
        LocalMSPDir: msp,
        ...(clusterPort !== undefined && { Cluster: clusterSettings(member, clusterPort) }),
      },
      FileLedger: { Location: ordererFolder(index) },
      Admin: {
        ListenAddress: `${LOOPBACK}:${ports.side}`,
        // Whatever the other listeners do, or any local program could remove a channel.
        TLS: { ...TLS, Enabled: true, ClientRootCAs: [tlsRootCert] },
      },
      Operations: { ListenAddress: `${LOOPBACK}:${ports.operations}` },
      Metrics: { Provider: 'prometheus' },
    },
    plan.folder,
  );
}

/** A listener of its own keeps its port when the others move, and its TLS when they have none. */
function clusterSettings(
  { tlsCertificate, tlsKey, tlsRootCert }: Member,
  port: number,
): Partial<OrdererSettings['General']['Cluster']> {
  return {
    ListenAddress: LOOPBACK,
    ListenPort: port,
    ServerCertificate: tlsCertificate,
    ServerPrivateKey: tlsKey,
    ClientCertificate: tlsCertificate,
    ClientPrivateKey: tlsKey,
    // The first to join a channel calls the others before they have learnt its CA from the block.
    RootCAs: [tlsRootCert],
    DialTimeout: PATIENCE_MS,
    RPCTimeout: PATIENCE_MS,
  };
}

export function devPeerSettings(
  plan: NodePlan,
  { mspId, msp, tlsCertificate, tlsKey }: Member,
  place: PeerPlace,
  { moves, bootstrap }: Contacts,
): PeerSettings {
  const ports = plan.ports.peer(place.organization, place.index);
  const address = `${LOOPBACK}:${ports.main}`;
  return peerSettings(
    {
      peer: {
        id: `peer${place.index}.${mspId}`,
        address,
        listenAddress: address,
        // The shim sends the host as the TLS server name, which must not be an IP address.
        chaincodeListenAddress: `localhost:${ports.side}`,
        localMspId: mspId,
        mspConfigPath: msp,
        fileSystemPath: peerFolder(place),
        tls: { enabled: plan.shape.tls, cert: { file: tlsCertificate }, key: { file: tlsKey } },
        deliveryclient: {
          addressOverrides: [...moves],
          blockGossipEnabled: false,
          connTimeout: PATIENCE_MS,
        },
        gossip: {
          ...BRISK_GOSSIP,
          dialTimeout: PATIENCE_MS,
          connTimeout: PATIENCE_MS,
          externalEndpoint: address,
          bootstrap: [...bootstrap],
        },
      },
      chaincode: { native: { enabled: true } },
      operations: { listenAddress: `${LOOPBACK}:${ports.operations}` },
      metrics: { provider: 'prometheus' },
    },
    plan.folder,
  );
}
