import { constructed, DerReader, primitive, Tag } from '../der-reader.js';
import { canonicalSignature } from '../ecdsa.js';
import { CryptoError } from '../errors.js';
import { decodePem } from '../pem.js';
import { readAlgorithm, signatureAlgorithmOf, type SignedObject } from './algorithm.js';
import { type Extension, ExtensionId, readExtensions } from './extensions.js';
import { skipName } from './name.js';
import { nextIsTime, readTime } from './time.js';

/** A CRL, less its dates and issuer name, which Fabric never looks at. */
export interface RevocationList extends SignedObject {
  readonly serialNumbers: ReadonlySet<bigint>;
  readonly extensions: readonly Extension[];
}

export const CRL_PEM_TYPE = 'X509 CRL';

/** Takes DER, or PEM that starts at the very first byte. */
export function parseRevocationList(bytes: Buffer): RevocationList {
  const block = bytes.indexOf(`-----BEGIN ${CRL_PEM_TYPE}`) === 0 ? decodePem(bytes) : undefined;
  const input = new DerReader(block?.type === CRL_PEM_TYPE ? block.bytes : bytes, 'CRL');
  const outer = input.enter();
  if (!input.done) throw new CryptoError('x509: trailing data after CRL');
  const signedBytes = outer.element(Tag.sequence).raw;
  const signatureAlgorithm = signatureAlgorithmOf(readAlgorithm(outer));
  const bits = outer.alignedBits();
  const signature = signatureAlgorithm?.keyType === 'ec' ? canonicalSignature(bits) : bits;
  const body = readBody(new DerReader(signedBytes, 'CRL').enter());
  return { signedBytes, signatureAlgorithm, signature, ...body };
}

/** The key ID of the CA that the list claims to come from. */
export function revocationAuthority(list: RevocationList): Buffer {
  const extension = list.extensions.find(({ id }) => id === ExtensionId.authorityKeyId);
  if (extension === undefined) {
    throw new CryptoError('could not obtain Authority Key Identifier for crl: it has none');
  }
  const fields = new DerReader(extension.value, 'Authority Key Identifier in a CRL').enter();
  const keyId = fields.optional(primitive(0));
  // Fabric has no use for the issuer and serial number that may follow, but can fail on them.
  fields.optional(primitive(1));
  if (fields.nextIs(constructed(2))) throw fields.malformed();
  if (!fields.done) fields.skipHeader();
  return keyId ?? Buffer.alloc(0);
}

function readBody(body: DerReader): Omit<RevocationList, keyof SignedObject> {
  if (body.nextIs(Tag.integer)) body.int64();
  readAlgorithm(body);
  skipName(body);
  readTime(body, { fractions: true });
  if (nextIsTime(body)) readTime(body, { fractions: true });
  const serialNumbers = body.nextIs(Tag.sequence) ? body.enter().each(readEntry) : [];
  const tail = body.nextIs(constructed(0)) ? body.enter(constructed(0)) : undefined;
  const extensions = tail?.done || tail?.nextIs(Tag.sequence) ? readExtensions(tail) : [];
  return { serialNumbers: new Set(serialNumbers), extensions };
}

function readEntry(entries: DerReader): bigint {
  const entry = entries.enter();
  const serialNumber = entry.integer();
  readTime(entry, { fractions: true });
  if (entry.nextIs(Tag.sequence)) readExtensions(entry);
  return serialNumber;
}
