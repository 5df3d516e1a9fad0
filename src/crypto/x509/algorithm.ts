import { constants, type KeyObject, verify } from 'node:crypto';
import { constructed, DerReader, Tag } from '../der-reader.js';
import * as der from '../der-writer.js';
import { curveOf } from '../ecdsa.js';
import { CryptoError } from '../errors.js';
import { signMessage } from '../keys.js';

export interface AlgorithmIdentifier {
  readonly oid: string;
  /** The whole parameters element; empty when there is none. */
  readonly parameters: Buffer;
}

export interface SignatureAlgorithm {
  readonly keyType: 'ec' | 'rsa' | 'ed25519';
  readonly hash: 'sha1' | 'sha256' | 'sha384' | 'sha512' | null;
  readonly pss?: true;
}

/** What certificates and CRLs share: signed bytes, and a signature over them. */
export interface SignedObject {
  readonly signedBytes: Buffer;
  /** Undefined for an algorithm that Fabric cannot verify. */
  readonly signatureAlgorithm: SignatureAlgorithm | undefined;
  readonly signature: Buffer;
}

export const ED25519_OID = '1.3.101.112';
export const NULL_PARAMETERS = der.element(Tag.null);

const ECDSA_SHA256_OID = '1.2.840.10045.4.3.2';
const ECDSA_SHA384_OID = '1.2.840.10045.4.3.3';
const RSA_SHA256_OID = '1.2.840.113549.1.1.11';
const RSA_PSS_OID = '1.2.840.113549.1.1.10';
const MGF1_OID = '1.2.840.113549.1.1.8';
const MIN_RSA_MODULUS_BITS = 1024;

const ALGORITHMS: ReadonlyMap<string, SignatureAlgorithm> = new Map([
  ['1.2.840.10045.4.1', { keyType: 'ec', hash: 'sha1' }],
  [ECDSA_SHA256_OID, { keyType: 'ec', hash: 'sha256' }],
  [ECDSA_SHA384_OID, { keyType: 'ec', hash: 'sha384' }],
  ['1.2.840.10045.4.3.4', { keyType: 'ec', hash: 'sha512' }],
  ['1.2.840.113549.1.1.5', { keyType: 'rsa', hash: 'sha1' }],
  ['1.3.14.3.2.29', { keyType: 'rsa', hash: 'sha1' }],
  [RSA_SHA256_OID, { keyType: 'rsa', hash: 'sha256' }],
  ['1.2.840.113549.1.1.12', { keyType: 'rsa', hash: 'sha384' }],
  ['1.2.840.113549.1.1.13', { keyType: 'rsa', hash: 'sha512' }],
  [ED25519_OID, { keyType: 'ed25519', hash: null }],
]);

const PSS_HASHES = [
  { oid: '2.16.840.1.101.3.4.2.1', hash: 'sha256', saltBytes: 32 },
  { oid: '2.16.840.1.101.3.4.2.2', hash: 'sha384', saltBytes: 48 },
  { oid: '2.16.840.1.101.3.4.2.3', hash: 'sha512', saltBytes: 64 },
] as const;

export function readAlgorithm(reader: DerReader): AlgorithmIdentifier {
  const fields = reader.enter();
  return { oid: fields.oid(), parameters: fields.done ? Buffer.alloc(0) : fields.element().raw };
}

export function signatureAlgorithmOf(id: AlgorithmIdentifier): SignatureAlgorithm | undefined {
  if (id.oid === ED25519_OID && id.parameters.length > 0) return undefined;
  if (id.oid !== RSA_PSS_OID) return ALGORITHMS.get(id.oid);
  try {
    return pssAlgorithm(new DerReader(id.parameters, 'RSA-PSS parameters').enter());
  } catch (error) {
    if (error instanceof CryptoError) return undefined;
    throw error;
  }
}

/** Checks a CA's signature. Unlike a transaction's, it may be high-S but must be bare DER. */
export function isSignedBy(object: SignedObject, key: KeyObject | undefined): boolean {
  const { signatureAlgorithm: algorithm, signedBytes, signature } = object;
  if (algorithm === undefined || key?.asymmetricKeyType !== algorithm.keyType) return false;
  if (algorithm.keyType !== 'rsa') return verify(algorithm.hash, signedBytes, key, signature);

  const { modulusLength = 0, publicExponent = 0n } = key.asymmetricKeyDetails ?? {};
  const exponentFits = publicExponent > 1n && publicExponent < 2n ** 31n;
  if (modulusLength < MIN_RSA_MODULUS_BITS || !exponentFits) return false;
  if (signature.length !== Math.ceil(modulusLength / 8)) return false;
  const padding = algorithm.pss ? constants.RSA_PKCS1_PSS_PADDING : constants.RSA_PKCS1_PADDING;
  const saltLength = constants.RSA_PSS_SALTLEN_DIGEST;
  return verify(algorithm.hash, signedBytes, { key, padding, saltLength }, signature);
}

/** Signs a certificate or CRL, whose body names the algorithm too, and returns its DER. */
export function signObject(key: KeyObject, body: (algorithm: Buffer) => Buffer): Buffer {
  const wide = (curveOf(key)?.bytes ?? 0) > 32;
  const algorithm =
    key.asymmetricKeyType === 'ec'
      ? der.sequence(der.oid(wide ? ECDSA_SHA384_OID : ECDSA_SHA256_OID))
      : key.asymmetricKeyType === 'rsa'
        ? der.sequence(der.oid(RSA_SHA256_OID), NULL_PARAMETERS)
        : der.sequence(der.oid(ED25519_OID));
  const signedBytes = body(algorithm);
  const signature = signMessage(key, wide ? 'sha384' : 'sha256', signedBytes);
  return der.sequence(signedBytes, algorithm, der.bitString(signature));
}

/** Go takes PSS only with one SHA-2 hash throughout and a salt of that hash's size. */
function pssAlgorithm(fields: DerReader): SignatureAlgorithm | undefined {
  const hash = readAlgorithm(fields.enter(constructed(0)));
  const mask = readAlgorithm(fields.enter(constructed(1)));
  const maskHash = readAlgorithm(new DerReader(mask.parameters, 'RSA-PSS parameters'));
  const saltBytes = fields.enter(constructed(2)).int64();
  const trailer = fields.nextIs(constructed(3)) ? fields.enter(constructed(3)).int64() : 1;
  const plain = [hash, maskHash].every(
    ({ parameters }) => parameters.length === 0 || parameters.equals(NULL_PARAMETERS),
  );
  if (!plain || mask.oid !== MGF1_OID || maskHash.oid !== hash.oid || trailer !== 1) {
    return undefined;
  }
  const known = PSS_HASHES.find((each) => each.oid === hash.oid && each.saltBytes === saltBytes);
  return known && { keyType: 'rsa', hash: known.hash, pss: true };
}
