import { join } from 'node:path';
import { type Certificate, parsePemCertificate, usableKey } from '../crypto/certificate.js';
import { keyIdentifier } from '../crypto/keys.js';
import { type BccspOptions, openProvider } from '../crypto/open-provider.js';
import type { CryptoProvider } from '../crypto/provider.js';
import { FileKeyStore } from '../crypto/software/keystore.js';
import { type PemFile, readMspFolder, readPemFiles, type Warn } from './folder.js';
import { MspError, type SigningIdentity, UnsupportedMspError } from './identity.js';
import { createX509Msp } from './create.js';
import { MspVersion } from './msp.js';
import { problemOf, within } from './verdict.js';
import { withSigner } from './x509-identity.js';
import type { X509Msp } from './x509-msp.js';

/** What is signed to see that an HSM can. No message of Fabric's begins with a zero byte. */
const PROBE = Buffer.from('\0ledgerd checks its key');

export interface LocalMspOptions {
  readonly dir: string;
  readonly mspId: string;
  readonly bccsp?: BccspOptions | undefined;
  /** `peer.localMspType` */
  readonly type?: string | undefined;
  readonly warn?: Warn | undefined;
}

export interface LocalMsp {
  readonly msp: X509Msp;
  readonly signer: SigningIdentity;
}

/** What a node owes to the provider of its key. A command can leave both to the end of its process. */
export interface KeyUpkeep {
  /** For `/healthz`, by component. Empty unless the key is in an HSM. */
  readonly keyChecks: Readonly<Record<string, () => void>>;
  readonly closeKey: () => void;
}

interface SigningKey extends KeyUpkeep {
  readonly sign: (message: Buffer) => Buffer;
}

interface SigningCertificate {
  readonly path: string;
  readonly certificate: Certificate;
}

/** Loads who a node or a command is. Each failure names the file at fault and the remedy. */
export function loadLocalMsp(options: LocalMspOptions): LocalMsp & KeyUpkeep {
  const { dir, mspId, warn } = options;
  checkSupported(options);
  const { config } = readMspFolder(dir, mspId, warn);
  const msp = within(`cannot use MSP folder ${dir}`, () => createX509Msp(config, MspVersion.V3_0));

  const { path, pem } = signingCertificate(options);
  const context = `cannot use signing certificate ${path}`;
  const certificate = within(context, () => parsePemCertificate(pem));
  checkNotExpired(certificate, path);
  const identity = within(`${context} with the CAs in ${join(dir, 'cacerts')}`, () =>
    msp.identityOf(pem),
  );
  const { sign, ...upkeep } = loadSigningKey({ path, certificate }, options);
  return { msp, signer: withSigner(identity, sign), ...upkeep };
}

/** Throws unless the certificate's private key is at hand. Otherwise says where it is. */
export function locateSigningKey(signer: SigningCertificate, options: LocalMspOptions): string {
  loadSigningKey(signer, options).closeKey();
  return keyPlace(options);
}

export function keyPlace({ bccsp }: LocalMspOptions): string {
  return isInHsm(bccsp) ? `token "${bccsp?.pkcs11?.label}"` : 'the keystore';
}

function loadSigningKey(signer: SigningCertificate, options: LocalMspOptions): SigningKey {
  const { dir, bccsp = {} } = options;
  const provider = openProvider(bccsp, join(dir, 'keystore'));
  try {
    const sign = signWith(provider, signer, options);
    const keyChecks = isInHsm(bccsp) ? { hsm: (): void => void sign(PROBE) } : undefined;
    keyChecks?.hsm();
    return { sign, keyChecks: keyChecks ?? {}, closeKey: () => provider.close() };
  } catch (error) {
    provider.close();
    throw error;
  }
}

function signWith(
  provider: CryptoProvider,
  { path, certificate }: SigningCertificate,
  options: LocalMspOptions,
): SigningKey['sign'] {
  const { dir, bccsp } = options;
  const publicKey = usableKey(certificate);
  if (publicKey.asymmetricKeyType === 'rsa') {
    throw new MspError(
      `cannot use signing certificate ${path}: its key is RSA; enrol with an ECDSA or Ed25519 key`,
    );
  }
  const ski = keyIdentifier(publicKey);
  const key = provider.getKey(ski);
  // A folder's MSP always signs with SHA-256, whatever the provider's own hash is.
  if (key?.type === 'private') return (message) => provider.sign(key, message, 'sha256');
  if (!isInHsm(bccsp)) {
    throw missingKey(new FileKeyStore(bccsp?.keyStore || join(dir, 'keystore')), path);
  }
  const lacking = key ? 'only the public half' : 'no ECDSA public key';
  throw new MspError(
    `no private key for certificate ${path} in ${keyPlace(options)}, which has ${lacking} with ` +
      `SKI ${ski.toString('hex')}: enrol with the PKCS11 provider, or set BCCSP.PKCS11.KeyIds ` +
      'if the key pair has another CKA_ID',
  );
}

function isInHsm(bccsp: BccspOptions | undefined): boolean {
  return bccsp?.default === 'PKCS11';
}

export function checkSupported({ mspId, type, bccsp }: LocalMspOptions): void {
  if (mspId === '') {
    throw new MspError('the local MSP must have an ID: set peer.localMspId or General.LocalMSPID');
  }
  if (type && type !== 'bccsp') {
    throw new UnsupportedMspError(`MSP type "${type}" is not supported: set localMspType to bccsp`);
  }
  if (bccsp?.default && bccsp.default !== 'SW' && !isInHsm(bccsp)) {
    throw new UnsupportedMspError(
      `crypto provider "${bccsp.default}" is not supported: set BCCSP.Default to SW or PKCS11`,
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
    locateSigningKey({ path, certificate }, options);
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
