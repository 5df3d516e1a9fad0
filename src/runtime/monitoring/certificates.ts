import { X509Certificate } from 'node:crypto';
import type { Logger } from '../logging/logger.js';
import type { Gauge, Metrics } from '../metrics.js';
import { RenewingKeyPair } from '../tls-renewal.js';
import type { KeyPair, ServerTls } from '../tls.js';

type TlsUse =
  `${'server' | 'client' | 'operations' | 'admin' | 'cluster_server' | 'cluster_client'}_tls`;

/** For the certificate that a node signs with, which is read only at start-up. */
export function publishEnrollmentExpiry(metrics: Metrics, expiry: Date | undefined): void {
  if (expiry) gaugeOf(metrics, 'enrollment').set(expiry.getTime() / 1000);
}

/** Follows the pair's renewals, so a file that the node has passed over does not quiet an alarm. */
export function publishTlsExpiry(metrics: Metrics, use: TlsUse, pair: KeyPair | undefined): void {
  if (!pair) return;
  const gauge = gaugeOf(metrics, use);
  let published: Buffer | undefined;
  metrics.beforeScrape(() => {
    if (pair.certificate === published) return;
    published = pair.certificate;
    gauge.set(Date.parse(new X509Certificate(published).validTo) / 1000);
  });
}

/** Returns a listener's options with a key pair that the listener and the gauge will share. */
export function withPublishedExpiry<
  Options extends { readonly tls?: ServerTls | undefined; readonly logger: Logger },
>(metrics: Metrics, use: TlsUse, options: Options): Options {
  const { tls, logger } = options;
  if (!tls) return options;
  const keyPair = RenewingKeyPair.of(tls.keyPair, logger);
  publishTlsExpiry(metrics, use, keyPair);
  return { ...options, tls: { ...tls, keyPair } };
}

function gaugeOf(metrics: Metrics, certificate: TlsUse | 'enrollment'): Gauge {
  const family = metrics.gauge({
    name: 'ledgerd_certificate_expiry_timestamp_seconds',
    help: "When each of the node's own certificates expires, since 1970.",
    labels: ['certificate'],
  });
  return family.with({ certificate });
}
