import { join } from 'node:path';
import { type Certificate, parsePemCertificate, usableKey } from '../crypto/certificate.js';
import { keyIdentifier } from '../crypto/keys.js';
import { FileKeyStore } from '../crypto/software/keystore.js';
import { SoftwareProvider } from '../crypto/software/provider.js';
import { type PemFile, readMspFolder, readPemFiles, type Warn } from './folder.js';
import { MspError, type SigningIdentity, UnsupportedMspError } from './identity.js';
import { createMsp, type Msp, MspVersion } from './msp.js';
import { problemOf, within } from './verdict.js';
import { withSigner } from './x509-identity.js';

/** The `BCCSP` section of a node's settings. Empty values take their defaults. */
export interface BccspOptions {
  readonly default?: string | undefined;
  readonly hash?: string | undefined;
  readonly security?: number | undefined;
  /** By default the `keystore` folder of the MSP. */
  readonly keyStore?: string | undefined;
}

export interface LocalMspOptions {
  readonly dir: string;
  readonly mspId: string;
  readonly bccsp?: BccspOptions | undefined;
  /** `peer.localMspType` */
  readonly type?: string | undefined;
  readonly warn?: Warn | undefined;
}

export interface LocalMsp {
  readonly msp: Msp;
  readonly signer: SigningIdentity;
}

/** Loads who a node or a command is. Each failure names the file at fault and the remedy. */
export function loadLocalMsp(options: LocalMspOptions): LocalMsp {
  const { dir, mspId, warn } = options;
  checkSupported(options);
  const config = readMspFolder(dir, mspId, warn);
  const msp = within(`cannot use MSP folder ${dir}`, () => createMsp(config, MspVersion.V3_0));

  const { path, pem } = signingCertificate(options);
  const context = `cannot use signing certificate ${path}`;
  const certificate = within(context, () => parsePemCertificate(pem));
  checkNotExpired(certificate, path);
  const identity = within(`${context} with the CAs in ${join(dir, 'cacerts')}`, () =>
    msp.identityOf(pem),
  );
  return { msp, signer: withSigner(identity, loadSigningKey({ path, certificate }, options)) };
}

/** Finds the certificate's private key in the keystore, and returns what signs with it. */
export function loadSigningKey(
  { path, certificate }: { readonly path: string; readonly certificate: Certificate },
  { dir, bccsp = {} }: LocalMspOptions,
): (message: Buffer) => Buffer {
  const keyStore = new FileKeyStore(bccsp.keyStore || join(dir, 'keystore'));
  const { hash, security } = bccsp;
  const provider = new SoftwareProvider({
    hash: hash || 'SHA2',
    security: security || 256,
    keyStore,
  });
  const publicKey = usableKey(certificate);
  if (publicKey.asymmetricKeyType === 'rsa') {
    throw new MspError(
      `cannot use signing certificate ${path}: its key is RSA; enrol with an ECDSA or Ed25519 key`,
    );
  }
  const key = provider.getKey(keyIdentifier(publicKey));
  if (key?.type !== 'private') throw missingKey(keyStore, path);
  // A folder's MSP always signs with SHA-256, whatever the provider's own hash is.
  return (message) => provider.sign(key, message, 'sha256');
}

export function checkSupported({ mspId, type, bccsp }: LocalMspOptions): void {
  if (mspId === '') {
    throw new MspError('the local MSP must have an ID: set peer.localMspId or General.LocalMSPID');
  }
  if (type && type !== 'bccsp') {
    throw new UnsupportedMspError(`MSP type "${type}" is not supported: set localMspType to bccsp`);
  }
  if (bccsp?.default && bccsp.default !== 'SW') {
    throw new UnsupportedMspError(
      `crypto provider "${bccsp.default}" is not supported: set BCCSP.Default to SW`,
    );
  }
}

/** The first in `signcerts` that can sign, since an old one is often left beside its successor. */
export function signingCertificate(options: LocalMspOptions): PemFile {
  const { dir, warn } = options;
  const folder = join(dir, 'signcerts');
  const files = readPemFiles(folder, warn);
  const [first] = files;
  if (first === undefined) {
    throw new MspError(
      `no signing certificate found in directory ${folder}: put one there in PEM format, or ` +
        "use the MSP folder of a node or a user rather than the organisation's",
    );
  }
  if (files.length === 1) return first;
  const chosen = files.find((file) => canSign(file, options)) ?? first;
  for (const { path } of files.filter((file) => file !== chosen)) {
    warn?.(`passing over ${path}: the signer is ${chosen.path}`);
  }
  return chosen;
}

function canSign({ path, pem }: PemFile, options: LocalMspOptions): boolean {
  const problem = problemOf(() => {
    const certificate = parsePemCertificate(pem);
    checkNotExpired(certificate, path);
    loadSigningKey({ path, certificate }, options);
    return undefined;
  });
  return problem === undefined;
}

function checkNotExpired({ notAfter }: Certificate, path: string): void {
  if (notAfter.getTime() > Date.now()) return;
  throw new MspError(
    `signing identity expired on ${notAfter.toISOString()}: ` +
      `replace the certificate ${path} with a renewed one from the organisation's CA`,
  );
}

function missingKey(keyStore: FileKeyStore, certificatePath: string): MspError {
  const findings = keyStore.files().map(({ name, key, problem }) => {
    const mismatch = key?.type === 'private' ? 'it does not match the certificate' : undefined;
    return `${name}: ${problem ?? mismatch ?? 'it is not a private key'}`;
  });
  const found = findings.length > 0 ? findings.join('; ') : 'the keystore is missing or empty';
  return new MspError(
    `no private key for certificate ${certificatePath} in ${keyStore.dir} (${found}): ` +
      'put the key that the certificate was issued for there, or enrol again',
  );
}
