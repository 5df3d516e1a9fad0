/** The ECDSA key with which an issuer signs revocation information. It needs no pairing curve. */
import type { KeyObject } from 'node:crypto';
import { DerReader } from '../der-reader.js';
import { CryptoError } from '../errors.js';
import { generatePrivateKey, publicKeyInfo } from '../keys.js';
import { decodePem, encodePem } from '../pem.js';
import { parsePublicKey } from '../x509/public-key.js';

/** Both in PEM. Fabric reads the private key only as SEC 1, though it labels it as PKCS #8. */
export function generateRevocationKey(): { privateKey: Buffer; publicKey: Buffer } {
  const key = generatePrivateKey('p384');
  return {
    privateKey: encodePem('PRIVATE KEY', key.export({ type: 'sec1', format: 'der' })),
    publicKey: encodePem('PUBLIC KEY', publicKeyInfo(key)),
  };
}

/** Takes the first PEM block, whatever its label, and a key on any of the NIST curves. */
export function parseRevocationPublicKey(pem: Buffer): KeyObject {
  const block = decodePem(pem);
  if (block === undefined) throw new CryptoError('the revocation public key is not in PEM format');
  const reader = new DerReader(block.bytes, 'revocation public key');
  const key = parsePublicKey(reader.element().raw);
  if (!reader.done) throw reader.malformed();
  if (key?.asymmetricKeyType !== 'ec') {
    throw new CryptoError('the revocation public key is not an ECDSA key');
  }
  return key;
}
