import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  sign,
} from 'node:crypto';
import { DerReader, Tag } from './der-reader.js';
import { curveOf, toLowS } from './ecdsa.js';
import { CryptoError } from './errors.js';
import { digest, type HashName } from './hash.js';
import { decodePem } from './pem.js';

export type KeyPairAlgorithm = 'p256' | 'p384' | 'ed25519' | 'rsa2048' | 'rsa3072' | 'rsa4096';

export function generatePrivateKey(algorithm: KeyPairAlgorithm): KeyObject {
  return createPrivateKey({ key: generatePkcs8(algorithm), format: 'der', type: 'pkcs8' });
}

/** Reads an unencrypted PKCS #8, SEC 1 or PKCS #1 key, whatever its PEM label claims. */
export function parsePrivateKey(pem: Buffer): KeyObject {
  let block = decodePem(pem);
  // `openssl ecparam -genkey` writes the curve in a block of its own, before the key.
  if (block?.type === 'EC PARAMETERS') block = decodePem(block.rest);
  if (block === undefined) throw new CryptoError('it is not in PEM format');
  if (block.type.includes('ENCRYPTED') || pem.includes('Proc-Type: 4,ENCRYPTED')) {
    throw new CryptoError('it is encrypted; decrypt it with `openssl pkey`');
  }
  let cause: unknown;
  for (const type of ['pkcs8', 'sec1', 'pkcs1'] as const) {
    try {
      return createPrivateKey({ key: block.bytes, format: 'der', type });
    } catch (error) {
      cause ??= error;
    }
  }
  throw new CryptoError('it does not hold a private key', { cause });
}

export function privateKeyPem(key: KeyObject): Buffer {
  return Buffer.from(key.export({ type: 'pkcs8', format: 'pem' }));
}

export function publicKeyOf(key: KeyObject): KeyObject {
  return key.type === 'public' ? key : createPublicKey(key);
}

/** The DER `SubjectPublicKeyInfo` of a public or private key. */
export function publicKeyInfo(key: KeyObject): Buffer {
  return publicKeyOf(key).export({ type: 'spki', format: 'der' });
}

/** The bare public key: a curve point, or an RSA modulus and exponent in DER. */
export function publicKeyBits(key: KeyObject): Buffer {
  const info = new DerReader(publicKeyInfo(key), 'public key').enter();
  info.element(Tag.sequence);
  return info.alignedBits();
}

/** The subject key identifier under which Fabric's keystore files a key. */
export function keyIdentifier(key: KeyObject): Buffer {
  const secret = key.type === 'secret';
  return digest(
    'sha256',
    secret ? Buffer.concat([Buffer.of(1), key.export()]) : publicKeyBits(key),
  );
}

/** ECDSA signatures come out low-S. Ed25519 signs the message itself and ignores `hash`. */
export function signMessage(key: KeyObject, hash: HashName, message: Buffer): Buffer {
  const signature = sign(key.asymmetricKeyType === 'ed25519' ? null : hash, message, key);
  const curve = curveOf(key);
  return curve === undefined ? signature : toLowS(signature, curve);
}

/**
 * Keys leave the generator as bytes: in Node 20, a `KeyObject` that it returns shares a lock with
 * the generating job, and inspecting the key while that job is collected can deadlock.
 */
function generatePkcs8(algorithm: KeyPairAlgorithm): Buffer {
  const publicKeyEncoding = { type: 'spki', format: 'der' } as const;
  const privateKeyEncoding = { type: 'pkcs8', format: 'der' } as const;
  if (algorithm === 'ed25519') {
    return generateKeyPairSync('ed25519', { publicKeyEncoding, privateKeyEncoding }).privateKey;
  }
  if (algorithm === 'p256' || algorithm === 'p384') {
    const namedCurve = algorithm === 'p256' ? 'P-256' : 'P-384';
    return generateKeyPairSync('ec', { namedCurve, publicKeyEncoding, privateKeyEncoding })
      .privateKey;
  }
  const modulusLength = Number(algorithm.slice('rsa'.length));
  return generateKeyPairSync('rsa', { modulusLength, publicKeyEncoding, privateKeyEncoding })
    .privateKey;
}
