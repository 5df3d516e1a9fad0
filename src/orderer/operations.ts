import { certificateExpiry } from '../crypto/certificate.js';
import type { KeyUpkeep } from '../msp/local.js';
import type { Cleanup } from '../runtime/cleanup.js';
import { publishEnrollmentExpiry } from '../runtime/monitoring/certificates.js';
import { startMonitoring } from '../runtime/operations/start.js';
import { SerializedIdentity } from '../wire/pb/msp.js';
import type { Signer } from '../wire/signing.js';
import type { Channels } from './channels.js';
import {
  defineParticipationMetrics,
  requireHealthyChains,
  requireNoFailedChannel,
} from './participation/monitoring.js';
import type { Node } from './services.js';
import { ordererListener } from './settings.js';

type SigningNode = Node & Pick<KeyUpkeep, 'keyChecks'> & { readonly signer: Signer };

/** Returns the address of the operations service. */
export function serveOperations(
  { settings, logging, metrics, signer, keyChecks }: SigningNode,
  channels: Channels,
  cleanup: Cleanup,
): Promise<string> {
  const { Network, Address, Prefix, WriteInterval } = settings.Metrics.Statsd;
  const { Profile } = settings.General;
  defineParticipationMetrics(metrics, channels);
  const { idBytes } = SerializedIdentity.decode(signer.serialized);
  publishEnrollmentExpiry(metrics, certificateExpiry(idBytes));
  return startMonitoring(
    {
      ...ordererListener(settings, 'Operations'),
      logging,
      metrics,
      statsd: { network: Network, address: Address, prefix: Prefix, writeInterval: WriteInterval },
      profile: Profile.Enabled
        ? { address: Profile.Address, setting: 'General.Profile.Address' }
        : undefined,
      checks: {
        channels: () => requireNoFailedChannel(channels),
        consensus: () => requireHealthyChains(channels),
        ...keyChecks,
      },
    },
    cleanup,
  );
}
