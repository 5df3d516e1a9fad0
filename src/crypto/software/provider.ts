import { createHmac, createSecretKey, type KeyObject, randomBytes, verify } from 'node:crypto';
import { parsePemCertificate, usableKey } from '../certificate.js';
import { CryptoError } from '../errors.js';
import { digest, type HashName, providerHash } from '../hash.js';
import {
  generatePrivateKey,
  keyIdentifier,
  parsePrivateKey,
  publicKeyOf,
  signMessage,
} from '../keys.js';
import type {
  CryptoProvider,
  Derivation,
  Key,
  KeyAlgorithm,
  KeyFormat,
  KeyOptions,
} from '../provider.js';
import { verifySignature } from '../verifier.js';
import { decryptCbc, encryptCbc } from './aes.js';
import { type FileKeyStore, parsePemPublicKey } from './keystore.js';

const AES_KEY_BYTES = { aes128: 16, aes192: 24, aes256: 32 } as const;

export interface SoftwareOptions {
  /** `SHA2` (the default) or `SHA3`. */
  readonly hash?: string | undefined;
  /** 256 (the default) or 384: the size in bits of the default hash and ECDSA key. */
  readonly security?: number | undefined;
  /** Without one, every key must be ephemeral. */
  readonly keyStore?: FileKeyStore;
}

/** Fabric's `SW` provider: keys in memory and in files, arithmetic by OpenSSL. */
export class SoftwareProvider implements CryptoProvider {
  /** Kept apart from the handles, so that logging a handle reveals nothing. */
  readonly #material = new WeakMap<Key, KeyObject>();
  readonly #keyStore: FileKeyStore | undefined;
  readonly #hash: HashName;
  readonly #security: number;

  constructor({ hash = 'SHA2', security = 256, keyStore }: SoftwareOptions = {}) {
    this.#hash = providerHash('SW', hash, security);
    this.#security = security;
    this.#keyStore = keyStore;
  }

  generateKey(algorithm: KeyAlgorithm, options?: KeyOptions): Key {
    return this.#adopt(this.#generate(algorithm), options);
  }

  importKey(format: KeyFormat, material: Buffer, options?: KeyOptions): Key {
    return this.#adopt(parseKey(format, material), options);
  }

  async deriveKey(key: Key, { method, argument }: Derivation, options?: KeyOptions): Promise<Key> {
    if (method === 'rerandomize') {
      // Curve arithmetic in JavaScript is slow to load, and nothing else needs it.
      const { rerandomize } = await import('./rerandomize.js');
      return this.#adopt(rerandomize(this.#open(key), argument), options);
    }
    const mac = createHmac(this.#hash, this.#open(key, 'secret')).update(argument).digest();
    const bytes = method === 'hmac' ? mac : mac.subarray(0, AES_KEY_BYTES.aes256);
    return this.#adopt(createSecretKey(bytes), options);
  }

  getKey(ski: Buffer): Key | undefined {
    const material = this.#keyStore?.find(ski);
    return material && this.#adopt(material, { ephemeral: true });
  }

  hash(message: Buffer, hash = this.#hash): Buffer {
    return digest(hash, message);
  }

  sign(key: Key, message: Buffer, hash = this.#hash): Buffer {
    return signMessage(this.#open(key, 'private'), hash, message);
  }

  verify({ publicKey }: Key, message: Buffer, signature: Buffer, hash = this.#hash): boolean {
    if (publicKey === undefined) throw new CryptoError('a symmetric key cannot verify');
    if (publicKey.asymmetricKeyType === 'rsa') return verify(hash, message, publicKey, signature);
    return verifySignature({ key: publicKey, hash, message, signature });
  }

  encrypt(key: Key, plaintext: Buffer): Buffer {
    return encryptCbc(this.#open(key, 'secret'), plaintext);
  }

  decrypt(key: Key, ciphertext: Buffer): Buffer {
    return decryptCbc(this.#open(key, 'secret'), ciphertext);
  }

  close(): void {
    // Nothing is held open.
  }

  #generate(algorithm: KeyAlgorithm): KeyObject {
    switch (algorithm) {
      case 'ecdsa':
        return generatePrivateKey(this.#security === 256 ? 'p256' : 'p384');
      case 'rsa':
        return generatePrivateKey(this.#security === 256 ? 'rsa2048' : 'rsa3072');
      case 'aes128':
      case 'aes192':
      case 'aes256':
        return createSecretKey(randomBytes(AES_KEY_BYTES[algorithm]));
      default:
        return generatePrivateKey(algorithm);
    }
  }

  #adopt(material: KeyObject, { ephemeral = false }: KeyOptions = {}): Key {
    if (!ephemeral) {
      if (this.#keyStore === undefined) {
        throw new CryptoError('the provider has no keystore, so the key must be ephemeral');
      }
      this.#keyStore.store(material);
    }
    const { type } = material;
    const publicKey = type === 'secret' ? undefined : publicKeyOf(material);
    const key = { ski: keyIdentifier(material), type, publicKey };
    this.#material.set(key, material);
    return key;
  }

  #open(key: Key, type = key.type): KeyObject {
    const material = this.#material.get(key);
    if (material === undefined) throw new CryptoError('the key belongs to another provider');
    if (key.type !== type) throw new CryptoError(`expected a ${type} key, not a ${key.type} one`);
    return material;
  }
}

function parseKey(format: KeyFormat, material: Buffer): KeyObject {
  switch (format) {
    case 'private':
      return parsePrivateKey(material);
    case 'public':
      return parsePemPublicKey(material);
    case 'certificate':
      return usableKey(parsePemCertificate(material));
    case 'secret':
      if (material.length === 0) throw new CryptoError('a symmetric key cannot be empty');
      return createSecretKey(material);
  }
}
