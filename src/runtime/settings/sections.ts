import { noEffect, type Setting, type Unimplemented } from './schema.js';
import type { SettingsReport } from './resolve.js';
import { choice, path } from './types.js';

/** The `BCCSP` section, which both roles have. */
export const BCCSP = {
  Default: choice(['SW'], 'The crypto provider.', 'ledgerd cannot keep keys in an HSM'),
  SW: {
    Hash: choice(['SHA2', 'SHA3'], 'The hash family.'),
    Security: choice([256, 384], 'The security level, in bits.'),
    FileKeyStore: {
      KeyStore: path('', "The folder of private keys; the local MSP's keystore when empty."),
    },
  },
  PKCS11: noEffect('Only the software provider exists.'),
};

export const METRICS_PROVIDER: Setting<'disabled' | 'prometheus' | 'statsd'> = choice(
  ['disabled', 'prometheus', 'statsd'],
  'With prometheus, the operations service serves /metrics. statsd has no effect.',
);

export const STATSD: Unimplemented = noEffect('Metrics are not sent to StatsD.');
export const PROFILE: Unimplemented = noEffect("There is no counterpart of Go's profiler.");
export const MIN_PING_INTERVAL: Unimplemented = noEffect('Clients may ping as often as they like.');

/** Adds the provider setting to the report if its value is one that has no effect. */
export function reportProvider(
  report: SettingsReport,
  name: string,
  provider: string,
): SettingsReport {
  return provider === 'statsd' ? { ...report, ignored: [...report.ignored, name] } : report;
}
