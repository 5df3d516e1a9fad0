import type { ChannelConfig } from '../../../../channel/config.js';
import { ConfigError, within } from '../../../../channel/errors.js';
import type { OrdererConfig } from '../../../../channel/orderer.js';
import { type Certificate, parsePemCertificate } from '../../../../crypto/certificate.js';
import { CryptoError } from '../../../../crypto/errors.js';
import { type Authorities, verifiedChains } from '../../../../crypto/x509/chain.js';
import { ExtendedKeyUsage } from '../../../../crypto/x509/extensions.js';
import type { Consenter } from '../../../../wire/pb/etcdraft.js';
import { addressOf, consentersOf, optionsOf, RAFT } from './metadata.js';
import { differenceOf } from './roster.js';

/** Throws `ConfigError`. A certificate may have expired: the channel must stay able to replace it. */
export function checkRaftConfig(orderer: OrdererConfig): void {
  optionsOf(orderer);
  const consenters = consentersOf(orderer);
  if (consenters.length === 0) throw new ConfigError('empty consenter set');
  const authorities = tlsAuthoritiesOf(orderer);
  for (const consenter of consenters) {
    within(`consenter ${addressOf(consenter)} has invalid certificate`, () =>
      checkCertificates(consenter, authorities, 'any time'),
    );
  }
  checkDistinct(consenters);
}

/** The rules for an update that need no running cluster. Throws `ConfigError`. */
export function checkRaftUpdate(current: ChannelConfig, next: ChannelConfig): void {
  const [from, to] = [current.requireOrdererSupport(), next.requireOrdererSupport()];
  if (to.consensusType !== RAFT) return;
  within('invalid new config metadata', () => checkRaftConfig(to));
  if (from.consensusType !== RAFT) return;
  const { added } = differenceOf(consentersOf(from), consentersOf(to));
  if (!added) return;
  within(`consenter ${addressOf(added)} has invalid certificates`, () =>
    checkCertificates(added, tlsAuthoritiesOf(to), 'now'),
  );
}

function tlsAuthoritiesOf({ organizations }: OrdererConfig): Authorities {
  const msps = [...organizations.values()].map(({ msp }) => msp);
  const parse = (pem: Buffer): Certificate =>
    forEitherSide(certificateStep('parsing tls root certs', () => parsePemCertificate(pem)));
  return {
    roots: msps.flatMap(({ tlsRootCerts }) => tlsRootCerts.map(parse)),
    intermediates: msps.flatMap(({ tlsIntermediateCerts }) => tlsIntermediateCerts.map(parse)),
  };
}

function checkCertificates(
  consenter: Consenter,
  authorities: Authorities,
  validAt: 'now' | 'any time',
): void {
  const now = new Date();
  const pems = { client: consenter.clientTlsCert, server: consenter.serverTlsCert };
  for (const [side, pem] of Object.entries(pems)) {
    const parsing = `parsing tls ${side} cert of ${addressOf(consenter)}`;
    const certificate = certificateStep(parsing, () => parsePemCertificate(pem));
    const { notBefore, notAfter, serialNumber } = certificate;
    if (validAt === 'any time' && (now < notBefore || now > notAfter)) continue;
    certificateStep(`verifying tls ${side} cert with serial number ${serialNumber}`, () =>
      verifiedChains(forEitherSide(certificate), authorities, now),
    );
  }
}

/** Chain building asks for the usage of a server, where that of a client will do as well. */
function forEitherSide(certificate: Certificate): Certificate {
  if (!certificate.extendedKeyUsage?.includes(ExtendedKeyUsage.clientAuth)) return certificate;
  return { ...certificate, extendedKeyUsage: [ExtendedKeyUsage.serverAuth] };
}

function checkDistinct(consenters: readonly Consenter[]): void {
  const owners = new Map<string, Consenter>();
  for (const consenter of consenters) {
    for (const pem of [consenter.serverTlsCert, consenter.clientTlsCert]) {
      const owner = owners.get(pem.toString('latin1')) ?? consenter;
      if (owner !== consenter) {
        throw new ConfigError(
          `duplicate consenter: ${addressOf(consenter)} has a TLS certificate of ${addressOf(owner)}`,
        );
      }
      owners.set(pem.toString('latin1'), consenter);
    }
  }
}

function certificateStep<T>(name: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof CryptoError ? new ConfigError(`${name}: ${error.message}`) : error;
  }
}
