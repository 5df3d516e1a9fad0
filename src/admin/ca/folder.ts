// An MSP folder, laid out as fabric-ca-client lays it out.
import { existsSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { TokenSigner } from '../../ca/protocol/token.js';
import {
  type Certificate,
  certificatePem,
  parsePemCertificate,
  usableKey,
} from '../../crypto/certificate.js';
import { keyIdentifier } from '../../crypto/keys.js';
import { openProvider } from '../../crypto/open-provider.js';
import { cleanPem } from '../../crypto/pem-file.js';
import type { CryptoProvider, Key } from '../../crypto/provider.js';
import { readTextFile } from '../../runtime/files.js';
import { messageOf } from '../../wire/errors.js';
import type { CaFolderOptions } from './access.js';

const HOW_TO_ENROLL = 'fabric-ca-client enroll -u http://user:userpw@serverAddr:serverPort';

/** An Idemix credential, with its holder's secret. */
export const SIGNER_CONFIG = 'user/SignerConfig';

export interface Enrolled {
  readonly path: string;
  readonly certificate: Certificate;
  readonly key: Key;
  readonly signer: TokenSigner;
}

export class ClientFolder {
  readonly dir: string;
  readonly certFile: string;
  readonly caCertFile: string | undefined;
  readonly #keyFile: string | undefined;
  #provider: CryptoProvider | undefined;

  constructor(private readonly options: CaFolderOptions) {
    const { mspDir, certFile, keyFile, caCertFile } = options;
    this.dir = resolve(mspDir);
    this.certFile = this.#within(certFile || 'signcerts/cert.pem');
    this.caCertFile = caCertFile ? this.#within(caCertFile) : undefined;
    this.#keyFile = keyFile ? this.#within(keyFile) : undefined;
    if (keyFile && options.bccsp?.default === 'PKCS11')
      throw new Error('a key in an HSM cannot be written to a file: leave out myskfile');
    const files = [this.#keyFile, this.certFile, this.caCertFile].filter(Boolean);
    if (new Set(files).size < files.length)
      throw new Error('the key, the certificate and the root certificate need a file each');
  }

  get provider(): CryptoProvider {
    // As in Fabric CA, the MSP folder overrides any other keystore.
    const bccsp = { ...this.options.bccsp, keyStore: undefined };
    return (this.#provider ??= openProvider(bccsp, join(this.dir, 'keystore')));
  }

  close(): void {
    this.#provider?.close();
  }

  /** Before a request, so that a folder that cannot be written does not cost an enrolment. */
  create(): void {
    mkdirSync(join(this.dir, 'keystore'), { recursive: true, mode: 0o700 });
    for (const name of ['signcerts', 'cacerts', 'user'])
      mkdirSync(join(this.dir, name), { recursive: true });
    if (this.#keyFile) mkdirSync(dirname(this.#keyFile), { recursive: true, mode: 0o700 });
    for (const file of [this.certFile, this.caCertFile])
      if (file) mkdirSync(dirname(file), { recursive: true });
    for (const file of [this.#keyFile, this.certFile, this.caCertFile]) {
      if (file && statSync(file, { throwIfNoEntry: false })?.isDirectory())
        throw new Error(`${file} is a folder: name a file`);
    }
  }

  /** A node that watches the file finds the old content or the new, and never a part. */
  write(what: string, name: string, content: Buffer | string, mode = 0o644): string {
    const path = resolve(this.dir, name);
    const draft = join(dirname(path), `.${basename(path)}.tmp`);
    try {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(draft, content, { mode, flush: true });
      renameSync(draft, path);
    } catch (cause) {
      throw new Error(`Failed to store ${what} at '${path}': ${messageOf(cause)}`, { cause });
    }
    this.log(`Stored ${what} at ${path}`);
    return path;
  }

  log(message: string): void {
    this.options.log?.(message);
  }

  /** Gives a new key the name that was asked for, once it has its certificate. */
  keep(key: Key): void {
    if (this.#keyFile) renameSync(this.#stored(key), this.#keyFile);
  }

  /** Scripts copy `keystore/*` to one file, which a key from a failed attempt would break. */
  discard(key: Key): void {
    rmSync(this.#stored(key), { force: true });
  }

  get hasCredential(): boolean {
    return existsSync(join(this.dir, SIGNER_CONFIG));
  }

  enrolled(): Enrolled {
    const path = this.certFile;
    if (!existsSync(path)) throw notEnrolled(`there is no ${path}`);
    const certificate = readCertificate(path);
    const key = this.#keyOf(certificate);
    if (!key) throw notEnrolled(`the private key of ${path} was not found`);
    const sign = (message: Buffer): Buffer => this.provider.sign(key, message);
    return { path, certificate, key, signer: { certificate: certificatePem(certificate), sign } };
  }

  #keyOf(certificate: Certificate): Key | undefined {
    const ski = keyIdentifier(usableKey(certificate));
    const stored = this.provider.getKey(ski);
    if (stored?.type === 'private') return stored;
    if (!this.#keyFile || !existsSync(this.#keyFile)) return undefined;
    const pem = cleanPem(Buffer.from(readTextFile(this.#keyFile, 'myskfile')));
    const named = this.provider.importKey('private', pem, { ephemeral: true });
    return named.ski.equals(ski) ? named : undefined;
  }

  #stored({ ski }: Key): string {
    return join(this.dir, 'keystore', `${ski.toString('hex')}_sk`);
  }

  #within(name: string): string {
    const path = resolve(this.dir, name);
    const [first] = relative(this.dir, path).split(sep);
    if (!isAbsolute(name) && first !== '..' && first !== '') return path;
    throw new Error(`file path '${name}' must be relative and remain within '${this.dir}'`);
  }
}

/** A name that someone else chose, made safe to be one part of a path. */
export function fileNameOf(name: string): string {
  return name.replace(/[/\\\p{Cc}]/gu, '_');
}

export function readCertificate(path: string): Certificate {
  const pem = cleanPem(Buffer.from(readTextFile(path, 'a certificate')));
  try {
    return parsePemCertificate(pem);
  } catch (cause) {
    throw new Error(`cannot use the certificate ${path}: ${messageOf(cause)}`, { cause });
  }
}

function notEnrolled(finding: string): Error {
  return new Error(
    `Enrollment information does not exist: ${finding}. Name the folder of an enrolled identity ` +
      `with --home or --mspdir, or execute the enroll command first. Example: ${HOW_TO_ENROLL}`,
  );
}
