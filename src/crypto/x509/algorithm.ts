import { constants, type KeyObject, verify } from 'node:crypto';
import { constructed, DerReader, Tag } from '../der-reader.js';
import * as der from '../der-writer.js';
import { curveOf } from '../ecdsa.js';
import { CryptoError } from '../errors.js';
import type { HashName } from '../hash.js';
import { publicKeyOf, signMessage } from '../keys.js';
import type { CryptoProvider, Key } from '../provider.js';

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

/** A private key that signs without being seen. */
export interface ObjectSigner {
  readonly publicKey: KeyObject;
  sign(message: Buffer, hash: HashName): Buffer;
}

export const ED25519_OID = '1.3.101.112';
export const NULL_PARAMETERS = der.element(Tag.null);

const ECDSA_OIDS = {
  sha256: '1.2.840.10045.4.3.2',
  sha384: '1.2.840.10045.4.3.3',
  sha512: '1.2.840.10045.4.3.4',
} as const;
const RSA_OIDS = {
  sha256: '1.2.840.113549.1.1.11',
  sha384: '1.2.840.113549.1.1.12',
  sha512: '1.2.840.113549.1.1.13',
} as const;
const RSA_PSS_OID = '1.2.840.113549.1.1.10';
const MGF1_OID = '1.2.840.113549.1.1.8';
const MIN_RSA_MODULUS_BITS = 1024;

const ALGORITHMS: ReadonlyMap<string, SignatureAlgorithm> = new Map([
  ['1.2.840.10045.4.1', { keyType: 'ec', hash: 'sha1' }],
  [ECDSA_OIDS.sha256, { keyType: 'ec', hash: 'sha256' }],
  [ECDSA_OIDS.sha384, { keyType: 'ec', hash: 'sha384' }],
  [ECDSA_OIDS.sha512, { keyType: 'ec', hash: 'sha512' }],
  ['1.2.840.113549.1.1.5', { keyType: 'rsa', hash: 'sha1' }],
  ['1.3.14.3.2.29', { keyType: 'rsa', hash: 'sha1' }],
  [RSA_OIDS.sha256, { keyType: 'rsa', hash: 'sha256' }],
  [RSA_OIDS.sha384, { keyType: 'rsa', hash: 'sha384' }],
  [RSA_OIDS.sha512, { keyType: 'rsa', hash: 'sha512' }],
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

/** A provider's private key, which may lie in an HSM, as a signer. */
export function providerSigner(provider: CryptoProvider, key: Key): ObjectSigner {
  const { publicKey } = key;
  if (key.type !== 'private' || publicKey === undefined) {
    throw new CryptoError(`expected a private key, not a ${key.type} one`);
  }
  return { publicKey, sign: (message, hash) => provider.sign(key, message, hash) };
}

export function keySigner(key: KeyObject): ObjectSigner {
  return { publicKey: publicKeyOf(key), sign: (message, hash) => signMessage(key, hash, message) };
}

/** Signs a certificate, CRL or request, whose body may name the algorithm, and returns its DER. */
export function signObject(
  key: KeyObject | ObjectSigner,
  body: (algorithm: Buffer) => Buffer,
): Buffer {
  const signer = 'sign' in key ? key : keySigner(key);
  const { publicKey } = signer;
  const hash = hashFor(publicKey);
  const algorithm =
    publicKey.asymmetricKeyType === 'ec'
      ? der.sequence(der.oid(ECDSA_OIDS[hash]))
      : publicKey.asymmetricKeyType === 'rsa'
        ? der.sequence(der.oid(RSA_OIDS[hash]), NULL_PARAMETERS)
        : der.sequence(der.oid(ED25519_OID));
  const signedBytes = body(algorithm);
  return der.sequence(signedBytes, algorithm, der.bitString(signer.sign(signedBytes, hash)));
}

/** The hash that matches a key's strength, as Fabric CA chooses it. */
function hashFor(key: KeyObject): keyof typeof ECDSA_OIDS {
  const curveBytes = curveOf(key)?.bytes ?? 0;
  const modulusBits = key.asymmetricKeyDetails?.modulusLength ?? 0;
  if (curveBytes > 48 || modulusBits >= 4096) return 'sha512';
  return curveBytes > 32 || modulusBits >= 3072 ? 'sha384' : 'sha256';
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
