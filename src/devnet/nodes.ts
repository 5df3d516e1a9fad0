// The settings of a development network's nodes.
import { type OrdererSettings, ordererSettings } from '../orderer/settings.js';
import { type PeerSettings, peerSettings } from '../peer/settings.js';
import { MAX_PORT } from '../runtime/address.js';
import type { Material, Member } from './material.js';

export const LOOPBACK = '127.0.0.1';
/** The nodes share one thread, so on a busy machine a slow answer is no sign of a fault. */
export const PATIENCE_MS = 60_000;

/** From the first port. The first three give Fabric's usual 7050, 7051 and 7052. */
const ORDERER_OFFSETS = { orderer: 0, admin: 3, operations: 4 };
const FIRST_PEER_OFFSETS = { peer: 1, chaincode: 2, operations: 5 };
const PORTS_A_PEER = 3;

/** Peers that start within a moment of each other should not take long to meet. */
const BRISK_GOSSIP = {
  reconnectInterval: 500,
  publishStateInfoInterval: 250,
  requestStateInfoInterval: 1000,
};

export interface NodePlan {
  readonly folder: string;
  /** With 0, each listener takes any free port. */
  readonly firstPort: number;
  readonly material: Material;
}

/** How many ports, from the first, a network of so many organisations takes. */
export function portCount(orgs: number): number {
  return PORTS_A_PEER * (orgs + 1);
}

export function devOrdererSettings(plan: NodePlan): OrdererSettings {
  const { mspId, msp, tlsCertificate, tlsKey, tlsRootCert } = plan.material.orderer;
  const TLS = { Enabled: true, Certificate: tlsCertificate, PrivateKey: tlsKey };
  const listener = {
    ListenAddress: LOOPBACK,
    ListenPort: portOf(plan, ORDERER_OFFSETS.orderer),
    TLS,
  };
  return ordererSettings(
    {
      General: { ...listener, LocalMSPID: mspId, LocalMSPDir: msp },
      FileLedger: { Location: 'orderer' },
      Admin: {
        ListenAddress: addressOf(plan, ORDERER_OFFSETS.admin),
        TLS: { ...TLS, ClientRootCAs: [tlsRootCert] },
      },
      Operations: { ListenAddress: addressOf(plan, ORDERER_OFFSETS.operations) },
      Metrics: { Provider: 'prometheus' },
    },
    plan.folder,
  );
}

/** `ordererMoves` says where the orderer is now, if not where the channel was told. */
export function devPeerSettings(
  plan: NodePlan,
  { mspId, msp, tlsCertificate, tlsKey }: Member,
  index: number,
  ordererMoves: { from: string; to: string }[],
): PeerSettings {
  const offsets = peerOffsets(index);
  const address = addressOf(plan, offsets.peer);
  return peerSettings(
    {
      peer: {
        id: `peer0.${mspId}`,
        address,
        listenAddress: address,
        // The shim sends the host as the TLS server name, which must not be an IP address.
        chaincodeListenAddress: `localhost:${portOf(plan, offsets.chaincode)}`,
        localMspId: mspId,
        mspConfigPath: msp,
        fileSystemPath: folderOf('peer', index),
        tls: { enabled: true, cert: { file: tlsCertificate }, key: { file: tlsKey } },
        deliveryclient: {
          addressOverrides: ordererMoves,
          blockGossipEnabled: false,
          connTimeout: PATIENCE_MS,
        },
        gossip: {
          ...BRISK_GOSSIP,
          dialTimeout: PATIENCE_MS,
          connTimeout: PATIENCE_MS,
          externalEndpoint: address,
        },
      },
      chaincode: { native: { enabled: true } },
      operations: { listenAddress: addressOf(plan, offsets.operations) },
      metrics: { provider: 'prometheus' },
    },
    plan.folder,
  );
}

/** The name of one organisation's folder in the data folder: `peer`, `peer-org2` and so on. */
export function folderOf(kind: string, index: number): string {
  return index === 0 ? kind : `${kind}-org${index + 1}`;
}

function peerOffsets(index: number): typeof FIRST_PEER_OFFSETS {
  if (index === 0) return FIRST_PEER_OFFSETS;
  const peer = portCount(index);
  return { peer, chaincode: peer + 1, operations: peer + 2 };
}

function portOf({ firstPort }: NodePlan, offset: number): number {
  if (firstPort + offset > MAX_PORT) {
    throw new Error(`there are too few ports from ${firstPort} up; choose a lower --port`);
  }
  return firstPort === 0 ? 0 : firstPort + offset;
}

function addressOf(plan: NodePlan, offset: number): string {
  return `${LOOPBACK}:${portOf(plan, offset)}`;
}
