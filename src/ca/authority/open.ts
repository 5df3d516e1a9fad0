// Finds a CA's key and certificate, or makes them.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Certificate, certificatePem, usableKey } from '../../crypto/certificate.js';
import { keyIdentifier, parsePrivateKey, publicKeyInfo } from '../../crypto/keys.js';
import type { CryptoProvider } from '../../crypto/provider.js';
import { keySigner, type ObjectSigner, providerSigner } from '../../crypto/x509/algorithm.js';
import { classifyHosts } from '../../crypto/x509/alt-names.js';
import { KeyUsage } from '../../crypto/x509/extensions.js';
import { requestedKeyAlgorithm, requestedSubject } from '../../crypto/x509/request.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import type { CaConfig } from '../settings.js';
import { Authority } from './authority.js';
import { signDraft, validityFrom } from './layout.js';
import { readCertificates, readPem, writePem } from './pem-files.js';
import { pathLimit, readProfiles } from './profiles.js';

const DEFAULT_COMMON_NAME = 'fabric-ca-server';
const MIN_RSA_BITS = 2048;
const EXPIRY_WARNING_MS = 30 * 24 * 60 * 60 * 1000;

export interface AuthorityContext {
  /** Keeps the key, unless `ca.keyfile` does. */
  readonly provider: CryptoProvider;
  readonly logger: Logger;
  /** Whether a new chain file starts with the root, as under `CA_CHAIN_PARENT_FIRST`. */
  readonly parentFirst?: boolean | undefined;
}

/** Without a certificate file, a root CA makes one and an intermediate CA asks its parent. */
export async function openAuthority(
  config: CaConfig,
  context: AuthorityContext,
): Promise<Authority> {
  const { logger, provider } = context;
  const profiles = readProfiles(config.signing, logger);
  if (!existsSync(config.ca.certfile)) await create(config, context);
  const [certificate] = readCertificates(config.ca.certfile, 'ca.certfile');
  checkCertificate(certificate, config, logger);
  const signer = findKey(certificate, config, provider);
  const issuers = readChain(certificate, config, logger);
  const chain = Buffer.concat(issuers.map(certificatePem));
  const [name, crlExpiryMs] = [config.ca.name, config.crl.expiry];
  return new Authority({ name, certificate, signer, chain, issuers, profiles, crlExpiryMs });
}

async function create(config: CaConfig, context: AuthorityContext): Promise<void> {
  const { provider, logger, parentFirst } = context;
  const { algo, size } = config.csr.keyrequest;
  const obtainKey = (): ObjectSigner =>
    keyFromFile(config) ??
    providerSigner(provider, provider.generateKey(requestedKeyAlgorithm(algo, size)));
  let certificate: Certificate;
  if (config.intermediate.parentserver.url === '') {
    certificate = selfSign(config, obtainKey());
  } else {
    const { enrollWithParent } = await import('./parent.js');
    const answer = await enrollWithParent(config, obtainKey);
    certificate = answer.certificate;
    const chain = parentFirst ? [...answer.issuers, certificate] : [certificate, ...answer.issuers];
    writePem(config.ca.chainfile, Buffer.concat(chain.map(certificatePem)));
  }
  writePem(config.ca.certfile, certificatePem(certificate));
  logger.info(`The certificate was generated for CA '${config.ca.name}'`, {
    certificate: config.ca.certfile,
    subject: certificate.subject.text,
  });
}

function selfSign({ csr }: CaConfig, signer: ObjectSigner): Certificate {
  const rights = {
    keyUsage: KeyUsage.certSign | KeyUsage.crlSign,
    extendedKeyUsage: [],
    isCa: true,
    maxPathLength: pathLimit(csr.ca.pathlength),
  };
  const draft = {
    ...validityFrom(new Date(), csr.ca.expiry, csr.ca.backdate),
    subject: requestedSubject(csr.cn || DEFAULT_COMMON_NAME, csr.names, csr.serialnumber),
    publicKey: signer.publicKey,
    altNames: classifyHosts(csr.hosts),
    rights,
  };
  return signDraft(draft, signer);
}

function keyFile({ ca, home }: CaConfig): string {
  return ca.keyfile || join(home, 'ca-key.pem');
}

function keyFromFile(config: CaConfig): ObjectSigner | undefined {
  const path = keyFile(config);
  if (!existsSync(path)) return undefined;
  const pem = readPem(path, 'ca.keyfile');
  try {
    return keySigner(parsePrivateKey(pem));
  } catch (cause) {
    throw new Error(`Invalid key in file '${path}' (ca.keyfile): ${messageOf(cause)}`, { cause });
  }
}

function findKey(certificate: Certificate, config: CaConfig, from: CryptoProvider): ObjectSigner {
  const [certfile, keyfile] = [config.ca.certfile, keyFile(config)];
  const publicKey = usableKey(certificate);
  const fromFile = keyFromFile(config);
  if (fromFile !== undefined) {
    if (publicKeyInfo(fromFile.publicKey).equals(publicKeyInfo(publicKey))) return fromFile;
    throw new Error(
      `Invalid certificate and/or key in files '${certfile}' and '${keyfile}': ` +
        'Public key and private key do not match',
    );
  }
  const ski = keyIdentifier(publicKey);
  const key = from.getKey(ski);
  if (key?.type === 'private') return providerSigner(from, key);
  throw new Error(
    `Failed to find private key for certificate in '${certfile}': there is no '${keyfile}' ` +
      `(ca.keyfile), and the keystore or token of bccsp has no key with SKI ${ski.toString('hex')}`,
  );
}

/** Fabric CA checks only a certificate that has a key file; without one, it can still make CRLs. */
function checkCertificate(certificate: Certificate, config: CaConfig, logger: Logger): void {
  const where = `certificate in file '${config.ca.certfile}'`;
  const unfit = unfitness(certificate);
  const lapse = lapseOf(certificate, Date.now());
  const fatal = unfit ?? (existsSync(keyFile(config)) ? lapse : undefined);
  if (fatal !== undefined) throw new Error(`Invalid ${where}: ${fatal}`);
  if (lapse !== undefined) logger.warn(`Invalid ${where}: ${lapse}`);
  else if (certificate.notAfter.getTime() - Date.now() < EXPIRY_WARNING_MS) {
    const when = certificate.notAfter.toISOString();
    logger.warn(`The CA's ${where} expires at ${when}, and all that it issues with it`);
  }
  if (((certificate.keyUsage ?? 0) & KeyUsage.crlSign) === 0) {
    logger.warn(`The CA's ${where} lacks the 'crl sign' key usage, so it cannot generate a CRL`);
  }
}

function unfitness({ isCa, keyUsage = 0, publicKey }: Certificate): string | undefined {
  if (keyUsage !== 0 && (keyUsage & KeyUsage.certSign) === 0) {
    return "The 'cert sign' key usage is required";
  }
  if (!isCa) return 'Certificate not configured to be used for CA';
  if (publicKey === undefined) return 'Unsupported key type: use ECDSA, Ed25519 or RSA';
  const bits = publicKey.asymmetricKeyDetails?.modulusLength ?? MIN_RSA_BITS;
  return bits < MIN_RSA_BITS ? `Key size is less than ${MIN_RSA_BITS} bits` : undefined;
}

function lapseOf(
  { notBefore, notAfter, keyUsage = 0 }: Certificate,
  now: number,
): string | undefined {
  if (now > notAfter.getTime())
    return `Certificate provided has expired (${notAfter.toISOString()})`;
  if (now < notBefore.getTime()) {
    return `Certificate provided not valid until later date (${notBefore.toISOString()})`;
  }
  return keyUsage === 0 ? 'No usage specified for certificate' : undefined;
}

function readChain(own: Certificate, config: CaConfig, logger: Logger): readonly Certificate[] {
  const { chainfile, certfile } = config.ca;
  const exists = existsSync(chainfile);
  if (!exists && config.intermediate.parentserver.url !== '') {
    throw new Error(
      `Chain file does not exist at ${chainfile} (ca.chainfile): ` +
        "put this CA's certificate in it, followed by its issuers",
    );
  }
  const [path, setting] = exists ? [chainfile, 'ca.chainfile'] : [certfile, 'ca.certfile'];
  const chain = readCertificates(path, setting);
  const stray = chain.find(({ isCa }) => !isCa);
  if (stray !== undefined) {
    throw new Error(
      `A certificate in the CA chain is not a CA certificate: "${stray.subject.text}" in ${path}`,
    );
  }
  if (!chain.some(({ rawPublicKey }) => rawPublicKey.equals(own.rawPublicKey))) {
    logger.warn(`${path} (${setting}) lacks this CA's certificate, so clients get a useless chain`);
  } else if (!chain.some(({ subject }) => subject.raw.equals(own.issuer.raw))) {
    logger.warn(`Clients get no root certificate: add "${own.issuer.text}" to ${chainfile}`);
  }
  return chain;
}
