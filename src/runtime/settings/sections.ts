import { noEffect, type Setting, type Unimplemented } from './schema.js';
import { boolean, choice, integer, lenient, path, records, text, timeout } from './types.js';

export const OBSOLETE: Unimplemented = noEffect('Fabric has dropped it too.');
export const LOG_LEVELS: Unimplemented = noEffect('FABRIC_LOGGING_SPEC sets the levels.');
export const TIME_SHIFT: Unimplemented = noEffect(
  'Renew an expired certificate with the same key instead.',
);

const KEY_ID = {
  SKI: text('', "A key's subject key identifier, in hexadecimal."),
  ID: text('', 'Its CKA_ID in the token, as text.'),
};

/** Lenient, since files that choose `SW` often hold placeholders here. The provider checks it. */
const PKCS11 = {
  Library: lenient(text('', "The path of the HSM's PKCS #11 library.")),
  Label: lenient(text('', 'The label of the token.')),
  Pin: lenient(text('', "The token's user PIN.")),
  Hash: lenient(text('SHA2', 'The hash family: SHA2 or SHA3.')),
  Security: lenient(integer(256, 'The security level, in bits: 256 or 384.')),
  Immutable: lenient(boolean(false, 'Whether the attributes of new keys are made read-only.')),
  AltID: lenient(text('', 'The CKA_ID of the key, as text, if that is not its SKI.')),
  KeyIds: lenient(records([], 'The CKA_ID of each key, ahead of AltID.', KEY_ID, ['SKI', 'ID'])),
  SoftwareVerify: noEffect('As in Fabric, signatures are always verified in software.'),
  FileKeyStore: noEffect('As in Fabric, this provider keeps no key in a file.'),
};

/** The `BCCSP` section, which every role has. */
export const BCCSP = {
  Default: choice(['SW', 'PKCS11'], 'Where private keys are: SW for files, PKCS11 for an HSM.'),
  SW: {
    Hash: choice(['SHA2', 'SHA3'], 'The hash family.'),
    Security: choice([256, 384], 'The security level, in bits.'),
    FileKeyStore: {
      KeyStore: path('', "The folder of private keys; the local MSP's keystore when empty."),
    },
    Ephemeral: OBSOLETE,
  },
  PKCS11,
  PLUGIN: OBSOLETE,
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
