import type { OrdererEndpoint } from '../channel/config.js';
import { pooledVerifier, type VerifierPool } from '../crypto/verifier.js';
import { loadConfiguredMsp } from '../msp/configured.js';
import type { SigningIdentity } from '../msp/identity.js';
import type { KeyUpkeep, LocalMsp } from '../msp/local.js';
import { withSigner } from '../msp/x509-identity.js';
import type { Cleanup } from '../runtime/cleanup.js';
import { type Logging, silentLogger } from '../runtime/logging/logger.js';
import { createMetrics, type Metrics } from '../runtime/metrics.js';
import { type KeyPair, loadCertificates } from '../runtime/tls.js';
import { PeerEndpoints } from './endpoints.js';
import type { PeerSettings } from './settings.js';
import { loadPeerTls, type PeerTls } from './tls.js';

/** What every part of one peer may need. */
export interface PeerNode extends LocalMsp {
  readonly settings: PeerSettings;
  readonly endpoints: PeerEndpoints;
  readonly tls: PeerTls | undefined;
  readonly logging: Logging;
  readonly metrics: Metrics;
  readonly verifier: VerifierPool;
}

/** How the peer dials orderers, whether to pull blocks or to submit transactions. */
export interface OrdererTransport {
  readonly tls: { readonly keyPair?: KeyPair | undefined } | undefined;
  readonly addressOverrides: ReadonlyMap<string, OrdererEndpoint>;
  readonly keepalive: PeerSettings['peer']['keepalive']['deliveryClient'];
  readonly maxReceiveBytes: number;
  readonly maxSendBytes: number;
}

export async function loadPeerNode(
  settings: PeerSettings,
  logging: Logging,
  cleanup?: Cleanup,
): Promise<PeerNode & KeyUpkeep> {
  const { mspConfigPath, localMspId, BCCSP, validatorPoolSize } = settings.peer;
  const endpoints = new PeerEndpoints(settings);
  const hsmLogger = logging.logger('bccsp');
  // The start-up checks report the files that are passed over.
  const local = loadConfiguredMsp(mspConfigPath, localMspId, BCCSP, silentLogger, hsmLogger);
  cleanup?.defer(local.closeKey);
  const tls = loadPeerTls(settings, logging);
  const verifier = pooledVerifier(validatorPoolSize);
  return {
    ...local,
    signer: remembering(local.signer, verifier),
    settings: { ...settings, peer: { ...settings.peer, address: endpoints.address } },
    endpoints,
    tls,
    logging,
    metrics: await createMetrics(settings.metrics.provider),
    verifier,
  };
}

/** A peer meets its own endorsements again in a block, and need not verify them there. */
function remembering(signer: SigningIdentity, verifier: VerifierPool): SigningIdentity {
  return withSigner(signer, (message) => {
    const signature = signer.sign(message);
    verifier.rememberOwn(signer.signatureCheck(message, signature));
    return signature;
  });
}

export function ordererTransport({
  settings,
  tls,
}: Pick<PeerNode, 'settings' | 'tls'>): OrdererTransport {
  const { deliveryclient, keepalive, maxRecvMsgSize, maxSendMsgSize } = settings.peer;
  const overrides = deliveryclient.addressOverrides.map(({ from, to, caCertsFile }) => {
    const tlsRoots = loadCertificates([caCertsFile], 'peer.deliveryclient.addressOverrides');
    return [from, { address: to, tlsRoots }] as const;
  });
  return {
    tls: tls && { keyPair: tls.client },
    addressOverrides: new Map(overrides),
    keepalive: keepalive.deliveryClient,
    maxReceiveBytes: maxRecvMsgSize,
    maxSendBytes: maxSendMsgSize,
  };
}
