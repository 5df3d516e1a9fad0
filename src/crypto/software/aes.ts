import { createCipheriv, createDecipheriv, type KeyObject, randomBytes } from 'node:crypto';
import { CryptoError } from '../errors.js';

const BLOCK_BYTES = 16;

export function encryptCbc(key: KeyObject, plaintext: Buffer): Buffer {
  const iv = randomBytes(BLOCK_BYTES);
  const cipher = createCipheriv(cipherFor(key), key, iv);
  return Buffer.concat([iv, cipher.update(plaintext), cipher.final()]);
}

export function decryptCbc(key: KeyObject, ciphertext: Buffer): Buffer {
  const algorithm = cipherFor(key);
  try {
    const cipher = createDecipheriv(algorithm, key, ciphertext.subarray(0, BLOCK_BYTES));
    return Buffer.concat([cipher.update(ciphertext.subarray(BLOCK_BYTES)), cipher.final()]);
  } catch (cause) {
    throw new CryptoError('the ciphertext is damaged or was made with another key', { cause });
  }
}

function cipherFor(key: KeyObject): string {
  const bits = 8 * (key.symmetricKeySize ?? 0);
  if (![128, 192, 256].includes(bits)) {
    throw new CryptoError('AES needs a symmetric key of 16, 24 or 32 bytes');
  }
  return `aes-${String(bits)}-cbc`;
}
