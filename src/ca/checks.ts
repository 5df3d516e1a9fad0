// What a server checks of its set-up as a whole. Each CA's own key and certificate are checked apart.
import type { Logger } from '../runtime/logging/logger.js';
import { logSettingsReport } from '../runtime/settings/load.js';
import type { ServedCa } from './served-ca.js';
import type { CaSettings } from './settings.js';

const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|\[?::1\]?)$/;

export function reportSettings(settings: CaSettings, logger: Logger): void {
  const { boot, registry, ldap, tls, address, others, report } = settings;
  logSettingsReport(report, logger);
  for (const { message } of others.flatMap((other) => other.report.warnings)) logger.warn(message);
  const isBootListed = registry.identities.some(({ name }) => boot.startsWith(`${name}:`));
  if (boot !== '' && !ldap.enabled && !isBootListed) {
    logger.warn(
      `-b has no effect, since ${report.file} exists; add the identity to its registry.identities`,
    );
  }
  if (!tls.enabled && !LOOPBACK.test(address))
    logger.warn('Secrets reach this server unencrypted; set tls.enabled, unless a proxy adds TLS');
  if (!tls.enabled && tls.clientauth.type !== 'NoClientCert')
    logger.warn('tls.clientauth.type has no effect without tls.enabled');
}

/** An MSP could not tell two such CAs apart. */
export function requireDistinct(
  { authority, config }: ServedCa,
  others: readonly ServedCa[],
): void {
  const { subject, issuer } = authority.certificate;
  const twin = others.find(
    ({ authority: { certificate } }) =>
      certificate.subject.raw.equals(subject.raw) && certificate.issuer.raw.equals(issuer.raw),
  );
  if (!twin) return;
  throw new Error(
    `a CA already exists with the following subject distinguished name: ${subject.text}. ` +
      `${config.ca.certfile} and ${twin.config.ca.certfile} have the same subject and issuer; ` +
      'give each CA its own csr.cn, and delete the certificate that is not in use',
  );
}
