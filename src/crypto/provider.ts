import type { KeyObject } from 'node:crypto';
import type { HashName } from './hash.js';
import type { KeyPairAlgorithm } from './keys.js';

/** A handle on a key. Its secret part stays with the provider that made the handle. */
export interface Key {
  /** The subject key identifier, which a private key shares with its public key. */
  readonly ski: Buffer;
  readonly type: 'private' | 'public' | 'secret';
  /** Undefined for a symmetric key. */
  readonly publicKey: KeyObject | undefined;
}

/** `ecdsa` and `rsa` take their size from the provider's security level. */
export type KeyAlgorithm = KeyPairAlgorithm | 'ecdsa' | 'rsa' | 'aes128' | 'aes192' | 'aes256';

/** `secret` is the bare bytes of an AES or HMAC key; the other formats are PEM. */
export type KeyFormat = 'private' | 'public' | 'certificate' | 'secret';

export interface Derivation {
  /**
   * `rerandomize` offsets an ECDSA key, so that the two halves of a pair can be derived apart.
   * `hmac` makes a symmetric key from another; `hmac-aes256` cuts that to an AES-256 key.
   */
  readonly method: 'rerandomize' | 'hmac' | 'hmac-aes256';
  readonly argument: Buffer;
}

export interface KeyOptions {
  /** Keeps the key out of the keystore. */
  readonly ephemeral?: boolean;
}

/**
 * Holds keys and computes with them, in the role of Fabric's BCCSP. Unlike that, it signs messages
 * and not digests. Bad input is a `CryptoError`; `hash` defaults to the provider's own.
 */
export interface CryptoProvider {
  generateKey(algorithm: KeyAlgorithm, options?: KeyOptions): Key;
  importKey(format: KeyFormat, material: Buffer, options?: KeyOptions): Key;
  deriveKey(key: Key, derivation: Derivation, options?: KeyOptions): Promise<Key>;
  /** The stored key with this identifier; the private half, if both are there. */
  getKey(ski: Buffer): Key | undefined;
  hash(message: Buffer, hash?: HashName): Buffer;
  sign(key: Key, message: Buffer, hash?: HashName): Buffer;
  verify(key: Key, message: Buffer, signature: Buffer, hash?: HashName): boolean;
  /** AES-CBC with PKCS #7 padding, after a random IV. It does not authenticate. */
  encrypt(key: Key, plaintext: Buffer): Buffer;
  decrypt(key: Key, ciphertext: Buffer): Buffer;
  /** Ends the session with an HSM, whose keys are of no use afterwards. */
  close(): void;
}
