import type { ConnectionOptions } from '@platformatic/kafka';
import { loadKeyPair, type NamedFile, readCertificates } from '../../../../runtime/tls.js';
import { isPem, type KafkaSettings } from './settings.js';

export type Credentials = Pick<ConnectionOptions, 'tls' | 'sasl'>;

/** Reads and checks `Kafka.TLS` and `Kafka.SASLPlain`. */
export function loadCredentials({ TLS, SASLPlain }: KafkaSettings): Credentials {
  if (TLS.Enabled === 'unclear') {
    throw new Error('Kafka.TLS.Enabled is not a boolean; give true or false');
  }
  return {
    ...(TLS.Enabled && { tls: tlsOptions(TLS) }),
    ...(SASLPlain.Enabled && { sasl: saslOptions(SASLPlain) }),
  };
}

function tlsOptions(settings: KafkaSettings['TLS']): NonNullable<Credentials['tls']> {
  const { RootCAs, Certificate, PrivateKey } = settings;
  if (RootCAs.length === 0) {
    throw new Error("Kafka.TLS.RootCAs is empty; give the CA of the brokers' certificates");
  }
  const roots = RootCAs.flatMap((root) => readCertificates(source(root, 'RootCAs')));
  const trust = { ca: roots.map(String), allowPartialTrustChain: true };
  if (Certificate === '' && PrivateKey === '') return trust;
  const pair = loadKeyPair(source(Certificate, 'Certificate'), source(PrivateKey, 'PrivateKey'));
  return { ...trust, cert: pair.certificate, key: pair.key };
}

function source(value: string, key: string): NamedFile {
  const setting = `Kafka.TLS.${key}`;
  return isPem(value) ? { path: '<PEM text>', setting, text: value } : { path: value, setting };
}

function saslOptions(settings: KafkaSettings['SASLPlain']): NonNullable<Credentials['sasl']> {
  const missing = (['User', 'Password'] as const).find((key) => settings[key] === '');
  if (missing) {
    throw new Error(`Kafka.SASLPlain.${missing} is empty; set it, or turn Kafka.SASLPlain off`);
  }
  return { mechanism: 'PLAIN', username: settings.User, password: settings.Password };
}
