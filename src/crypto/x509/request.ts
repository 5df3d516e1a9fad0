import type { KeyObject } from 'node:crypto';
import { constructed, DerReader, Tag } from '../der-reader.js';
import * as der from '../der-writer.js';
import { CryptoError } from '../errors.js';
import { type KeyPairAlgorithm, publicKeyInfo } from '../keys.js';
import { decodePem, encodePem } from '../pem.js';
import {
  isSignedBy,
  type ObjectSigner,
  readAlgorithm,
  signatureAlgorithmOf,
  signObject,
} from './algorithm.js';
import { classifyHosts, encodeGeneralNames, type GeneralNames } from './alt-names.js';
import {
  encodeExtensions,
  type Extension,
  ExtensionId,
  interpretExtensions,
  readExtensions,
} from './extensions.js';
import { encodeName, type Name, type NameFields, parseName } from './name.js';
import { parsePublicKey } from './public-key.js';
import { type BasicConstraints, basicConstraints, plainExtension } from './writer.js';

const PEM_TYPE = 'CERTIFICATE REQUEST';
const EXTENSION_REQUEST_OID = '1.2.840.113549.1.9.14';
const MAX_REQUEST_BYTES = 64 * 1024;
const UNDERSTOOD: readonly string[] = [ExtensionId.altNames, ExtensionId.basicConstraints];

const KEY_ALGORITHMS: ReadonlyMap<string, KeyPairAlgorithm> = new Map([
  ['ecdsa 256', 'p256'],
  ['ecdsa 384', 'p384'],
  ['rsa 2048', 'rsa2048'],
  ['rsa 3072', 'rsa3072'],
  ['rsa 4096', 'rsa4096'],
]);

/** One entry of Fabric CA's `csr.names`. */
export type RequestName = Readonly<
  Partial<Record<'C' | 'ST' | 'L' | 'O' | 'OU', string | undefined>>
>;

export interface RequestTemplate {
  readonly subject: NameFields;
  /** DNS names, IP addresses, mailboxes and URIs. */
  readonly hosts?: readonly string[] | undefined;
  /** Asks for a CA's certificate. */
  readonly ca?: Pick<BasicConstraints, 'maxPathLength'> | undefined;
}

/** A PKCS #10 request. Of the extensions that it asks for, only these two are read. */
export interface CertificateRequest {
  readonly subject: Name;
  readonly publicKey: KeyObject;
  readonly altNames: GeneralNames | undefined;
  readonly basicConstraints: BasicConstraints | undefined;
}

/** The key that Fabric CA's `csr.keyrequest` asks for; P-256 if it says nothing. */
export function requestedKeyAlgorithm(algo = '', size = 0): KeyPairAlgorithm {
  if (algo === 'ed25519') return algo;
  const family = algo || 'ecdsa';
  const known = KEY_ALGORITHMS.get(`${family} ${size || (family === 'rsa' ? 2048 : 256)}`);
  if (known !== undefined) return known;
  if (family === 'ecdsa') throw new CryptoError(`Invalid ECDSA key size: ${size}; use 256 or 384`);
  if (family === 'rsa')
    throw new CryptoError(`Invalid RSA key size: ${size}; use 2048, 3072 or 4096`);
  throw new CryptoError(`Invalid algorithm: ${algo}; use ecdsa, rsa or ed25519`);
}

/** The subject that Fabric CA's `csr.cn`, `csr.names` and `csr.serialnumber` spell. */
export function requestedSubject(
  commonName: string,
  names: readonly RequestName[],
  serialNumber = '',
): NameFields {
  const all = (part: keyof RequestName): string[] =>
    names.map((name) => name[part] ?? '').filter((value) => value !== '');
  return {
    country: all('C'),
    province: all('ST'),
    locality: all('L'),
    organization: all('O'),
    organizationalUnits: all('OU'),
    commonName,
    serialNumber,
  };
}

/** A signed request, as PEM. */
export function createRequest(template: RequestTemplate, signer: ObjectSigner): Buffer {
  const altNames = encodeGeneralNames(classifyHosts(template.hosts ?? []));
  const extensions = [
    ...(altNames ? [plainExtension(ExtensionId.altNames, altNames)] : []),
    ...(template.ca ? [basicConstraints({ isCa: true, ...template.ca })] : []),
  ];
  const attribute = der.sequence(
    der.oid(EXTENSION_REQUEST_OID),
    der.element(Tag.set, encodeExtensions(extensions)),
  );
  const raw = signObject(signer, () =>
    der.sequence(
      der.integer(0n),
      encodeName(template.subject),
      publicKeyInfo(signer.publicKey),
      der.element(constructed(0), ...(extensions.length > 0 ? [attribute] : [])),
    ),
  );
  return encodePem(PEM_TYPE, raw);
}

/** Reads a PEM request and checks that its own key signed it. Every fault is a `CryptoError`. */
export function parseRequest(pem: Buffer): CertificateRequest {
  const input = new DerReader(requestBytes(pem), 'certificate request');
  const outer = input.enter();
  if (!input.done) throw new CryptoError('x509: trailing data after the certificate request');
  const signedBytes = outer.element(Tag.sequence).raw;
  const signatureAlgorithm = signatureAlgorithmOf(readAlgorithm(outer));
  const signature = outer.alignedBits();

  const body = new DerReader(signedBytes, 'certificate request').enter();
  body.int64();
  const subject = parseName(body.element(Tag.sequence).raw);
  const publicKey = parsePublicKey(body.element(Tag.sequence).raw);
  if (publicKey === undefined) {
    throw new CryptoError("the request's public key is not ECDSA, Ed25519 or RSA");
  }
  const asked = body.enter(constructed(0)).each(readAttribute).flat();
  const fields = interpretExtensions(asked.filter(({ id }) => UNDERSTOOD.includes(id)));
  if (!isSignedBy({ signedBytes, signatureAlgorithm, signature }, publicKey)) {
    throw new CryptoError("the request's signature does not match its public key");
  }
  return {
    subject,
    publicKey,
    altNames: fields.altNames,
    basicConstraints: fields.basicConstraints,
  };
}

function requestBytes(pem: Buffer): Buffer {
  const block = decodePem(pem);
  if (block === undefined) throw new CryptoError('the request is not in PEM format');
  if (block.type !== PEM_TYPE && block.type !== `NEW ${PEM_TYPE}`) {
    throw new CryptoError(`not a certificate or csr: expected a PEM block "${PEM_TYPE}"`);
  }
  if (block.bytes.length > MAX_REQUEST_BYTES) {
    throw new CryptoError(`the request is larger than ${MAX_REQUEST_BYTES} bytes`);
  }
  return block.bytes;
}

function readAttribute(attributes: DerReader): Extension[] {
  const attribute = attributes.enter();
  if (attribute.oid() !== EXTENSION_REQUEST_OID) return [];
  const values = attribute.enter(Tag.set);
  return values.done ? [] : readExtensions(values);
}
