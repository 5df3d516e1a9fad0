import { createPublicKey, type KeyObject } from 'node:crypto';
import { DerReader } from '../der-reader.js';
import * as der from '../der-writer.js';
import { type Curve, CURVES } from '../ecdsa.js';
import { CryptoError } from '../errors.js';
import { ED25519_OID, NULL_PARAMETERS, readAlgorithm } from './algorithm.js';

const EC_OID = '1.2.840.10045.2.1';
const RSA_OID = '1.2.840.113549.1.1.1';
const UNCOMPRESSED_POINT = 4;

/** Reads a `SubjectPublicKeyInfo`; undefined for a kind of key that Fabric cannot use. */
export function parsePublicKey(info: Buffer): KeyObject | undefined {
  const reader = new DerReader(info, 'public key').enter();
  const { oid, parameters } = readAlgorithm(reader);
  const bits = reader.alignedBits();
  switch (oid) {
    case EC_OID: {
      const curveOid = new DerReader(parameters, 'ECDSA parameters').oid();
      const curve = CURVES.find((each) => each.oid === curveOid);
      if (curve === undefined) throw new CryptoError('x509: unsupported elliptic curve');
      return pointToKey(curve, bits);
    }
    case ED25519_OID:
      if (parameters.length > 0 || bits.length !== 32) throw reader.malformed();
      return importKey(der.sequence(der.oid(oid)), bits);
    case RSA_OID: {
      const numbers = new DerReader(bits, 'RSA public key').enter();
      const [modulus, exponent] = [numbers.integer(), numbers.integer()];
      const inRange = modulus > 0n && exponent > 0n && exponent < 2n ** 63n;
      if (!inRange || !parameters.equals(NULL_PARAMETERS)) throw numbers.malformed();
      const bare = der.sequence(der.integer(modulus), der.integer(exponent));
      return importKey(der.sequence(der.oid(oid), parameters), bare);
    }
    default:
      return undefined;
  }
}

/** OpenSSL also takes compressed and hybrid points; Go does not. */
export function pointToKey(curve: Curve, point: Buffer): KeyObject {
  if (point[0] !== UNCOMPRESSED_POINT || point.length !== 1 + 2 * curve.bytes) {
    throw new CryptoError('x509: the public key is not an uncompressed curve point');
  }
  return importKey(der.sequence(der.oid(EC_OID), der.oid(curve.oid)), point);
}

function importKey(algorithm: Buffer, bits: Buffer): KeyObject {
  const key = der.sequence(algorithm, der.bitString(bits));
  try {
    return createPublicKey({ key, format: 'der', type: 'spki' });
  } catch (cause) {
    throw new CryptoError('x509: invalid public key', { cause });
  }
}
