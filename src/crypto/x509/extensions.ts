import { constructed, DerReader, primitive, Tag } from '../der-reader.js';
import * as der from '../der-writer.js';
import { CryptoError } from '../errors.js';
import { type GeneralNames, readAltNames } from './alt-names.js';
import { type NameConstraints, readNameConstraints } from './name-constraints.js';

export const ExtensionId = {
  subjectKeyId: '2.5.29.14',
  keyUsage: '2.5.29.15',
  altNames: '2.5.29.17',
  basicConstraints: '2.5.29.19',
  nameConstraints: '2.5.29.30',
  crlDistributionPoints: '2.5.29.31',
  policies: '2.5.29.32',
  policyMappings: '2.5.29.33',
  authorityKeyId: '2.5.29.35',
  policyConstraints: '2.5.29.36',
  extendedKeyUsage: '2.5.29.37',
  inhibitAnyPolicy: '2.5.29.54',
  authorityInfoAccess: '1.3.6.1.5.5.7.1.1',
} as const;

/** Masks over the first sixteen bits of the key usage extension. */
export const KeyUsage = {
  digitalSignature: 0x8000,
  keyEncipherment: 0x2000,
  certSign: 0x0400,
  crlSign: 0x0200,
} as const;

export const ExtendedKeyUsage = {
  any: '2.5.29.37.0',
  serverAuth: '1.3.6.1.5.5.7.3.1',
  clientAuth: '1.3.6.1.5.5.7.3.2',
} as const;

export interface Extension {
  readonly id: string;
  readonly critical: boolean;
  readonly value: Buffer;
}

/** What a certificate's extensions mean. A field is absent when its extension is. */
export interface ExtensionFields {
  subjectKeyId?: Buffer;
  authorityKeyId?: Buffer | undefined;
  keyUsage?: number;
  extendedKeyUsage?: readonly string[];
  basicConstraints?: { readonly isCa: boolean; readonly maxPathLength: number };
  altNames?: GeneralNames;
  nameConstraints?: NameConstraints;
  /** Policies are hexadecimal DER, since their arcs can be too large for a number. */
  policies?: readonly string[];
  policyMappings?: readonly { readonly from: string; readonly to: string }[];
  requireExplicitPolicy?: number | undefined;
  inhibitPolicyMapping?: number | undefined;
  inhibitAnyPolicy?: number;
  /** The ID of a critical extension that cannot be enforced, which voids the certificate. */
  unhandledCritical?: string;
}

const DEFINED_KEY_USAGES = 0xff80;
const URI = primitive(6);
const NEVER_CRITICAL: readonly string[] = [
  ExtensionId.subjectKeyId,
  ExtensionId.authorityKeyId,
  ExtensionId.authorityInfoAccess,
];

/** Reads a sequence of extensions without looking into their values. */
export function readExtensions(reader: DerReader): Extension[] {
  return reader.enter().each((list) => {
    const fields = list.enter();
    return {
      id: fields.oid(),
      critical: fields.nextIs(Tag.boolean) && fields.boolean(),
      value: fields.content(Tag.octetString),
    };
  });
}

export function encodeExtensions(extensions: readonly Extension[]): Buffer {
  const encoded = extensions.map(({ id, critical, value }) => {
    const flag = critical ? [der.boolean(true)] : [];
    return der.sequence(der.oid(id), ...flag, der.element(Tag.octetString, value));
  });
  return der.sequence(...encoded);
}

export function interpretExtensions(extensions: readonly Extension[]): ExtensionFields {
  const fields: ExtensionFields = {};
  const seen = new Set<string>();
  for (const { id, critical, value } of extensions) {
    if (seen.has(id)) throw new CryptoError(`x509: duplicate extension ${id}`);
    seen.add(id);
    if (critical && NEVER_CRITICAL.includes(id)) {
      throw new CryptoError(`x509: extension ${id} incorrectly marked critical`);
    }
    const meaning = READERS.get(id)?.(new DerReader(value, `extension ${id}`));
    Object.assign(fields, meaning);
    if (critical && !isEnforceable(meaning)) fields.unhandledCritical = id;
  }
  return fields;
}

function readAuthorityKeyId(reader: DerReader): Buffer | undefined {
  return reader.enter().optional(primitive(0));
}

function isEnforceable(meaning: ExtensionFields | undefined): boolean {
  if (meaning?.altNames === undefined) {
    return meaning !== undefined && meaning.nameConstraints?.understood !== false;
  }
  const { emails, domains, uris, addresses } = meaning.altNames;
  return emails.length + domains.length + uris.length + addresses.length > 0;
}

type ExtensionReader = (value: DerReader) => ExtensionFields;

const READERS: ReadonlyMap<string, ExtensionReader> = new Map(
  Object.entries<ExtensionReader>({
    [ExtensionId.subjectKeyId]: (value) => ({ subjectKeyId: value.content(Tag.octetString) }),
    [ExtensionId.authorityKeyId]: (value) => ({ authorityKeyId: readAuthorityKeyId(value) }),
    [ExtensionId.keyUsage]: readKeyUsage,
    [ExtensionId.extendedKeyUsage]: (value) => ({
      extendedKeyUsage: value.enter().each((list) => list.oid()),
    }),
    [ExtensionId.basicConstraints]: readBasicConstraints,
    [ExtensionId.altNames]: (value) => ({ altNames: readAltNames(value) }),
    [ExtensionId.nameConstraints]: (value) => ({ nameConstraints: readNameConstraints(value) }),
    [ExtensionId.policies]: readPolicies,
    [ExtensionId.policyMappings]: readPolicyMappings,
    [ExtensionId.policyConstraints]: readPolicyConstraints,
    [ExtensionId.inhibitAnyPolicy]: (value) => ({ inhibitAnyPolicy: value.int64() }),
    [ExtensionId.crlDistributionPoints]: checkDistributionPoints,
    [ExtensionId.authorityInfoAccess]: checkAuthorityInfoAccess,
  }),
);

function readKeyUsage(value: DerReader): ExtensionFields {
  const [high = 0, low = 0] = value.bitString().bytes;
  return { keyUsage: ((high << 8) | low) & DEFINED_KEY_USAGES };
}

function readBasicConstraints(value: DerReader): ExtensionFields {
  const fields = value.enter();
  const isCa = fields.nextIs(Tag.boolean) && fields.boolean();
  const maxPathLength = fields.nextIs(Tag.integer) ? fields.int64() : Infinity;
  if (maxPathLength < 0) throw value.malformed();
  return { basicConstraints: { isCa, maxPathLength } };
}

function readPolicies(value: DerReader): ExtensionFields {
  const ids = value.enter().each((list) => list.enter().content(Tag.oid));
  const policies = ids.map((id) => id.toString('hex'));
  if (!ids.every(isMinimalOid) || new Set(policies).size < ids.length) throw value.malformed();
  return { policies };
}

function isMinimalOid(id: Buffer): boolean {
  const padded = id.some((byte, i) => byte === 0x80 && (id[i - 1] ?? 0) < 0x80);
  return !padded && (id.at(-1) ?? 0x80) < 0x80;
}

function readPolicyMappings(value: DerReader): ExtensionFields {
  const policyMappings = value.enter().each((list) => {
    const pair = list.enter();
    const from = pair.content(Tag.oid).toString('hex');
    return { from, to: pair.content(Tag.oid).toString('hex') };
  });
  return { policyMappings };
}

function readPolicyConstraints(value: DerReader): ExtensionFields {
  const fields = value.enter();
  const count = (tag: number): number | undefined =>
    fields.nextIs(tag) ? fields.int64(tag) : undefined;
  return { requireExplicitPolicy: count(primitive(0)), inhibitPolicyMapping: count(primitive(1)) };
}

/** The URLs at which a certificate says that its CRL is. */
export function crlLocations(extensions: readonly Extension[]): string[] {
  const extension = extensions.find(({ id }) => id === ExtensionId.crlDistributionPoints);
  return extension
    ? readDistributionPoints(new DerReader(extension.value, 'CRL distribution points'))
    : [];
}

/** An MSP uses neither this extension nor the next, but a malformed one spoils the certificate. */
function checkDistributionPoints(value: DerReader): ExtensionFields {
  readDistributionPoints(value);
  return {};
}

function readDistributionPoints(value: DerReader): string[] {
  const urls: string[] = [];
  for (const point of value.enter().each((list) => list.enter())) {
    if (!point.nextIs(constructed(0))) continue;
    const names = point.enter(constructed(0)).enter(constructed(0));
    while (names.nextIs(URI)) urls.push(names.content(URI).toString('latin1'));
  }
  return urls;
}

function checkAuthorityInfoAccess(value: DerReader): ExtensionFields {
  for (const access of value.enter().each((list) => list.enter())) {
    access.oid();
    access.optional(URI);
  }
  return {};
}
