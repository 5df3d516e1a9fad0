// The settings of a development network's nodes.
import { type OrdererSettings, ordererSettings } from '../orderer/settings.js';
import { type PeerSettings, peerSettings } from '../peer/settings.js';
import type { Material } from './material.js';

export const LOOPBACK = '127.0.0.1';

/** From the first port. The first three give Fabric's usual 7050, 7051 and 7052. */
export const PORT_OFFSETS = {
  orderer: 0,
  peer: 1,
  chaincode: 2,
  ordererAdmin: 3,
  ordererOperations: 4,
  peerOperations: 5,
} as const;

export interface NodePlan {
  readonly folder: string;
  /** With 0, each listener takes any free port. */
  readonly firstPort: number;
  readonly material: Material;
}

export function devOrdererSettings(plan: NodePlan): OrdererSettings {
  const { mspId, msp, tlsCertificate, tlsKey, tlsRootCert } = plan.material.orderer;
  const TLS = { Enabled: true, Certificate: tlsCertificate, PrivateKey: tlsKey };
  const listener = { ListenAddress: LOOPBACK, ListenPort: portOf(plan, 'orderer'), TLS };
  return ordererSettings(
    {
      General: { ...listener, LocalMSPID: mspId, LocalMSPDir: msp },
      FileLedger: { Location: 'orderer' },
      Admin: {
        ListenAddress: addressOf(plan, 'ordererAdmin'),
        TLS: { ...TLS, ClientRootCAs: [tlsRootCert] },
      },
      Operations: { ListenAddress: addressOf(plan, 'ordererOperations') },
      Metrics: { Provider: 'prometheus' },
    },
    plan.folder,
  );
}

/** `ordererMoves` says where the orderer is now, if not where the channel was told. */
export function devPeerSettings(
  plan: NodePlan,
  ordererMoves: { from: string; to: string }[],
): PeerSettings {
  const { mspId, msp, tlsCertificate, tlsKey } = plan.material.peer;
  return peerSettings(
    {
      peer: {
        address: addressOf(plan, 'peer'),
        listenAddress: addressOf(plan, 'peer'),
        // The shim sends the host as the TLS server name, which must not be an IP address.
        chaincodeListenAddress: `localhost:${portOf(plan, 'chaincode')}`,
        localMspId: mspId,
        mspConfigPath: msp,
        fileSystemPath: 'peer',
        tls: { enabled: true, cert: { file: tlsCertificate }, key: { file: tlsKey } },
        deliveryclient: { addressOverrides: ordererMoves },
      },
      operations: { listenAddress: addressOf(plan, 'peerOperations') },
      metrics: { provider: 'prometheus' },
    },
    plan.folder,
  );
}

function portOf({ firstPort }: NodePlan, listener: keyof typeof PORT_OFFSETS): number {
  return firstPort === 0 ? 0 : firstPort + PORT_OFFSETS[listener];
}

function addressOf(plan: NodePlan, listener: keyof typeof PORT_OFFSETS): string {
  return `${LOOPBACK}:${portOf(plan, listener)}`;
}
