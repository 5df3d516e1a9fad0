import { noEffect, type Setting, type Unimplemented } from './schema.js';
import { choice, lenient, path, text, timeout } from './types.js';

export const OBSOLETE: Unimplemented = noEffect('Fabric has dropped it too.');
export const LOG_LEVELS: Unimplemented = noEffect('FABRIC_LOGGING_SPEC sets the levels.');
export const TIME_SHIFT: Unimplemented = noEffect(
  'Renew an expired certificate with the same key instead.',
);
const SOFTWARE_ONLY = noEffect('Only the software provider exists.');

/** The `BCCSP` section, which both roles have. */
export const BCCSP = {
  Default: choice(['SW'], 'The crypto provider.', 'ledgerd cannot keep keys in an HSM'),
  SW: {
    Hash: choice(['SHA2', 'SHA3'], 'The hash family.'),
    Security: choice([256, 384], 'The security level, in bits.'),
    FileKeyStore: {
      KeyStore: path('', "The folder of private keys; the local MSP's keystore when empty."),
    },
    Ephemeral: OBSOLETE,
  },
  PKCS11: SOFTWARE_ONLY,
  PLUGIN: SOFTWARE_ONLY,
};

export const METRICS_PROVIDER: Setting<'disabled' | 'prometheus' | 'statsd'> = choice(
  ['disabled', 'prometheus', 'statsd'],
  'Whether metrics are served at /metrics, or sent to StatsD.',
);

/** The two roles spell their StatsD keys differently, and send at different intervals. */
export const STATSD = {
  network: lenient(text('udp', 'How to reach StatsD: udp, tcp or unix.')),
  address: lenient(text('127.0.0.1:8125', "StatsD's host and port, or the path of its socket.")),
  prefix: lenient(text('', "What goes before each metric's name, to tell nodes apart.")),
};

export const MIN_PING_INTERVAL: Setting<number> = lenient(
  timeout('60s', 'A client that keeps pinging more often than this is dropped.'),
);
