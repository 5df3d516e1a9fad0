import type { Findings } from '../../../../checks/findings.js';
import { messageOf } from '../../../../wire/errors.js';
import { requireLibrary } from './client.js';
import { loadCredentials } from './credentials.js';
import type { KafkaSettings } from './settings.js';

/** What an orderer with a Kafka channel needs before it can try a broker. None is reached. */
export async function checkKafkaClient(
  findings: Findings,
  settings: KafkaSettings,
  sourceOf: (setting: string) => string,
): Promise<void> {
  const { TLS, SASLPlain } = settings;
  const file = sourceOf(TLS.Enabled ? 'Kafka.TLS.Enabled' : 'Kafka.SASLPlain.Enabled');
  findings.attempt('tls', file, 'correct Kafka.TLS and Kafka.SASLPlain', () =>
    loadCredentials(settings),
  );
  if (SASLPlain.Enabled && !TLS.Enabled) {
    findings.warning(
      'tls',
      file,
      'the SASL password goes to Kafka unencrypted',
      'enable Kafka.TLS',
    );
  }
  await requireLibrary().catch((error: unknown) => {
    const [problem = '', remedy = ''] = messageOf(error).split('; ');
    findings.error('settings', 'package.json', problem, remedy);
  });
}
