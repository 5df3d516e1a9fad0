import type { Cleanup } from '../runtime/cleanup.js';
import { publishEnrollmentExpiry, publishTlsExpiry } from '../runtime/monitoring/certificates.js';
import type { HealthCheck } from '../runtime/operations/health.js';
import { startMonitoring } from '../runtime/operations/start.js';
import type { JoinedChannels } from './joined-channels.js';
import type { PeerNode } from './node.js';
import { peerOperationsListener } from './settings.js';

/** Returns the address of the operations service. */
export function serveOperations(
  node: PeerNode,
  channels: JoinedChannels,
  checks: Readonly<Record<string, HealthCheck>>,
  cleanup: Cleanup,
): Promise<string> {
  const { settings, logging, metrics, signer, tls } = node;
  const { enabled, listenAddress } = settings.peer.profile;
  publishEnrollmentExpiry(metrics, signer.expiresAt);
  publishTlsExpiry(metrics, 'server_tls', tls?.server.keyPair);
  publishTlsExpiry(metrics, 'client_tls', tls?.client);
  return startMonitoring(
    {
      ...peerOperationsListener(settings),
      logging,
      metrics,
      statsd: settings.metrics.statsd,
      profile: enabled
        ? { address: listenAddress, setting: 'peer.profile.listenAddress' }
        : undefined,
      checks: { ...channels.healthChecks(), ...checks },
    },
    cleanup,
  );
}
