import { createSecretKey, type KeyObject } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../wire/errors.js';
import { CryptoError } from '../errors.js';
import { keyIdentifier, parsePrivateKey, privateKeyPem, publicKeyInfo } from '../keys.js';
import { cleanPem } from '../pem-file.js';
import { decodePem, encodePem } from '../pem.js';
import { parsePublicKey } from '../x509/public-key.js';

const MAX_KEY_FILE_BYTES = 64 * 1024;
const SUFFIXES = { private: '_sk', public: '_pk', secret: '_key' } as const;
const SECRET_PEM_TYPE = 'AES PRIVATE KEY';

/** A file in the keystore: the key in it, or why it yields none. */
export type KeyFile = { readonly name: string } & (
  | { readonly key: KeyObject; readonly problem?: undefined }
  | { readonly key?: undefined; readonly problem: string }
);

/** A folder of PEM files named `<SKI>_sk`, `<SKI>_pk` and `<SKI>_key`, as Fabric keeps them. */
export class FileKeyStore {
  constructor(readonly dir: string) {}

  store(key: KeyObject): void {
    mkdirSync(this.dir, { recursive: true, mode: 0o700 });
    const name = keyIdentifier(key).toString('hex') + SUFFIXES[key.type];
    const draft = join(this.dir, `.${name}.tmp`);
    writeFileSync(draft, encodeKey(key), { mode: 0o600, flush: true });
    renameSync(draft, join(this.dir, name));
  }

  /** Goes by content, since tools name their keys `priv_sk` or `key.pem`, and names can lie. */
  find(ski: Buffer): KeyObject | undefined {
    const matches = ({ key }: KeyFile): boolean =>
      key !== undefined && keyIdentifier(key).equals(ski);
    const named = (suffix: string): KeyObject | undefined =>
      [this.#read(ski.toString('hex') + suffix)].find(matches)?.key;
    return (
      named(SUFFIXES.private) ??
      named(SUFFIXES.secret) ??
      this.files().find((file) => file.key?.type === 'private' && matches(file))?.key ??
      named(SUFFIXES.public)
    );
  }

  files(): KeyFile[] {
    if (!existsSync(this.dir) || !statSync(this.dir).isDirectory()) return [];
    return readdirSync(this.dir, { withFileTypes: true })
      .filter((entry) => !entry.isDirectory())
      .map(({ name }) => this.#read(name));
  }

  #read(name: string): KeyFile {
    const path = join(this.dir, name);
    try {
      const stats = statSync(path);
      if (!stats.isFile() || stats.size > MAX_KEY_FILE_BYTES) {
        return { name, problem: 'it is not a key file' };
      }
      return { name, key: decodeKey(cleanPem(readFileSync(path))) };
    } catch (error) {
      // One stray or unreadable file must not hide the keys beside it.
      return { name, problem: messageOf(error) };
    }
  }
}

export function parsePemPublicKey(pem: Buffer): KeyObject {
  const block = decodePem(pem);
  const key = block && parsePublicKey(block.bytes);
  if (key === undefined) throw new CryptoError('expected a PEM ECDSA, Ed25519 or RSA public key');
  return key;
}

function encodeKey(key: KeyObject): Buffer {
  if (key.type === 'private') return privateKeyPem(key);
  if (key.type === 'public') return encodePem('PUBLIC KEY', publicKeyInfo(key));
  return encodePem(SECRET_PEM_TYPE, key.export());
}

function decodeKey(pem: Buffer): KeyObject {
  const block = decodePem(pem);
  if (block?.type === SECRET_PEM_TYPE) return createSecretKey(block.bytes);
  return block?.type.endsWith('PUBLIC KEY') ? parsePemPublicKey(pem) : parsePrivateKey(pem);
}
