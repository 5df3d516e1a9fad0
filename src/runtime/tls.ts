import { constants, createPrivateKey, X509Certificate, type KeyObject } from 'node:crypto';
import type { SecureContextOptions } from 'node:tls';
import { readTextFile } from './files.js';

/** Both in PEM. The certificate may be followed by its intermediates. */
export interface KeyPair {
  readonly certificate: Buffer;
  readonly key: Buffer;
  /** Where it was read from, and where a renewal will appear. */
  readonly files?: KeyPairFiles | undefined;
}

export interface KeyPairFiles {
  readonly certificate: NamedFile;
  readonly key: NamedFile;
}

export interface ServerTls {
  readonly keyPair: KeyPair;
  /** When false, a client is still asked for a certificate, but may send any or none. */
  readonly clientAuthRequired: boolean;
  /** PEM certificates of the CAs that vouch for clients. */
  readonly clientRoots: readonly Buffer[];
}

export interface ClientTls {
  /** PEM certificates of the CAs that vouch for the server. No others are trusted. */
  readonly roots: readonly Buffer[];
  readonly keyPair?: KeyPair | undefined;
  /** The name that the server's certificate must bear, if not the host that is dialled. */
  readonly serverName?: string | undefined;
  /** Sees the server's certificate (DER) once all else is in order, and may say why it will not do. */
  readonly objection?: ((certificate: Buffer) => string | undefined) | undefined;
  /** Replaces OpenSSL's verdict on the server's chain. */
  readonly verifyChain?: ChainVerifier | undefined;
}

/** Says why a chain (DER) does not lead to the roots (PEM), if it does not. */
export type ChainVerifier = (
  leaf: Buffer,
  issuers: readonly Buffer[],
  roots: readonly Buffer[],
) => string | undefined;

/** A file, and the setting or flag that named it, such as `peer.tls.cert.file` or `--cafile`. */
export interface NamedFile {
  readonly path: string;
  readonly setting: string;
  /** The PEM itself, where a setting gave that in place of a path. */
  readonly text?: string;
}

const CERTIFICATE_PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
/** OpenSSL's X509_CERT_AUX, with id-kp-clientAuth as the one trusted use. */
const TRUSTED_FOR_CLIENTS = Buffer.from('300c300a06082b06010505070302', 'hex');

/** Reads a TLS certificate and its key, and checks that they match and are valid at `now`. */
export function loadKeyPair(certificate: NamedFile, key: NamedFile, now = new Date()): KeyPair {
  const chain = readCertificates(certificate);
  const privateKey = readPrivateKey(key);
  const [leaf] = chain;
  if (!leaf.checkPrivateKey(privateKey)) {
    throw new Error(
      `the private key ${describe(key)} does not match the certificate ${describe(certificate)}; ` +
        'give the key that the certificate was issued for',
    );
  }
  checkValidity(leaf, certificate, now);
  return {
    certificate: Buffer.from(chain.map((link) => link.toString()).join('')),
    key: Buffer.from(privateKey.export({ type: 'pkcs8', format: 'pem' })),
    files: { certificate, key },
  };
}

/** The pair as it is at this moment, for a connection whose messages name its certificate. */
export function pinned({ certificate, key }: KeyPair): KeyPair {
  return { certificate, key };
}

/** Reads every certificate in some PEM files, one to a buffer. Empty paths are passed over. */
export function loadCertificates(paths: readonly string[], setting: string): Buffer[] {
  return paths
    .filter((path) => path !== '')
    .flatMap((path) => readCertificates({ path, setting }))
    .map((certificate) => Buffer.from(certificate.toString()));
}

/** The DER of a key pair's own certificate, whose hash binds a request to a TLS connection. */
export function certificateDer({ certificate }: KeyPair): Buffer {
  return new X509Certificate(certificate).raw;
}

/** What Node's TLS servers take, whether to start or to replace their roots. */
export function serverTlsOptions(tls: ServerTls): SecureContextOptions {
  return {
    cert: tls.keyPair.certificate,
    key: tls.keyPair.key,
    // Go clients withhold a certificate whose issuer is missing from a list that is not empty.
    ca: tls.clientAuthRequired ? clientAnchors(tls.clientRoots) : [],
    minVersion: 'TLSv1.2',
    // A resumed session would outlive the removal of the root that vouched for it.
    secureOptions: constants.SSL_OP_NO_TICKET,
  };
}

/** The certificates of a PEM bundle, without the keys or other text that it may hold. */
export function pemCertificates(pem: Buffer): string[] {
  return pem.toString().match(CERTIFICATE_PEM) ?? [];
}

/**
 * As in Go, any certificate that is given as a root is one, self-signed or not. Node's servers
 * drop `allowPartialTrustChain`, so each is marked as trusted in OpenSSL's own notation.
 */
function clientAnchors(roots: readonly Buffer[]): string[] {
  // Channels share members, and a handshake fails once its list of issuers passes 64 KiB.
  const distinct = new Set(roots.flatMap(pemCertificates));
  return [...distinct].map((block) => {
    const der = Buffer.from(block.replace(/-----[A-Z ]+-----/g, ''), 'base64');
    const body = Buffer.concat([der, TRUSTED_FOR_CLIENTS]).toString('base64');
    const lines = body.replace(/.{1,64}/g, '$&\n');
    return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----\n`;
  });
}

/** Says in plain words why a handshake failed, on either side. */
export function tlsFailureReason(error: NodeJS.ErrnoException & { reason?: string }): string {
  switch (error.code) {
    case 'UNABLE_TO_VERIFY_LEAF_SIGNATURE':
    case 'UNABLE_TO_GET_ISSUER_CERT':
    case 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY':
    case 'SELF_SIGNED_CERT_IN_CHAIN':
    case 'DEPTH_ZERO_SELF_SIGNED_CERT':
    case 'CERT_SIGNATURE_FAILURE':
      return "certificate signed by unknown authority; trust the TLS CA that issued the server's certificate";
    case 'CERT_HAS_EXPIRED':
    case 'CERT_NOT_YET_VALID':
      return "the server's certificate has expired or is not yet valid; renew it, or check the clocks";
    case 'ERR_SSL_WRONG_VERSION_NUMBER':
    case 'ERR_SSL_PACKET_LENGTH_TOO_LONG':
    case 'ERR_SSL_HTTP_REQUEST':
      return 'the other side is not using TLS; turn it on or off on both sides';
    case 'ERR_SSL_SSLV3_ALERT_BAD_CERTIFICATE':
    case 'ERR_SSL_TLSV1_ALERT_UNKNOWN_CA':
      return 'the other side does not trust the certificate that it was shown';
    case 'ERR_SSL_TLSV13_ALERT_CERTIFICATE_REQUIRED':
      return 'the other side requires a client certificate';
    case 'EPROTO':
      return 'the other side may not be using TLS, or may require a client certificate';
    case 'ECONNRESET':
      return 'the other side hung up; it may not be using TLS';
    default:
      return error.code?.startsWith('ERR_SSL') ? (error.reason ?? error.message) : error.message;
  }
}

function describe({ path, setting }: NamedFile): string {
  return `${path} (${setting})`;
}

function readPem(file: NamedFile): string {
  if (file.path === '') throw new Error(`${file.setting} is not set, and TLS needs it`);
  return file.text ?? readTextFile(file.path, file.setting);
}

export function readCertificates(file: NamedFile): [X509Certificate, ...X509Certificate[]] {
  const [first, ...rest] = readPem(file).match(CERTIFICATE_PEM) ?? [];
  if (first === undefined) throw new Error(`${describe(file)} holds no PEM certificate`);
  try {
    return [new X509Certificate(first), ...rest.map((pem) => new X509Certificate(pem))];
  } catch (cause) {
    throw new Error(`${describe(file)} holds a damaged certificate`, { cause });
  }
}

function readPrivateKey(file: NamedFile): KeyObject {
  const pem = readPem(file);
  if (pem.includes('ENCRYPTED')) {
    throw new Error(`${describe(file)} is encrypted; give the key without a passphrase`);
  }
  try {
    return createPrivateKey(pem);
  } catch (cause) {
    throw new Error(`${describe(file)} holds no PEM private key`, { cause });
  }
}

function checkValidity(certificate: X509Certificate, file: NamedFile, now: Date): void {
  const notBefore = new Date(certificate.validFrom);
  const notAfter = new Date(certificate.validTo);
  const subject = `the certificate ${describe(file)}`;
  if (now > notAfter) throw new Error(`${subject} expired on ${notAfter.toISOString()}; renew it`);
  if (now < notBefore) {
    throw new Error(`${subject} is not valid until ${notBefore.toISOString()}; check the clock`);
  }
}
