// A certificate with the fields that Fabric CA writes, in its order.
import { hash, type KeyObject, randomBytes } from 'node:crypto';
import type { Certificate } from '../../crypto/certificate.js';
import { constructed, primitive, Tag, toUnsigned } from '../../crypto/der-reader.js';
import * as der from '../../crypto/der-writer.js';
import { publicKeyBits } from '../../crypto/keys.js';
import { NULL_PARAMETERS, type ObjectSigner } from '../../crypto/x509/algorithm.js';
import { encodeGeneralNames, type GeneralNames } from '../../crypto/x509/alt-names.js';
import { type Extension, ExtensionId } from '../../crypto/x509/extensions.js';
import { encodeName, type NameFields } from '../../crypto/x509/name.js';
import {
  authorityKeyId,
  basicConstraints,
  plainExtension,
  subjectKeyId,
  usageExtensions,
  writeCertificate,
} from '../../crypto/x509/writer.js';
import { OCSP_NO_CHECK_OID, type Policy, type Rights } from './profiles.js';

const MINUTE_MS = 60_000;
const DEFAULT_BACKDATE_MS = 5 * MINUTE_MS;
/** The most that RFC 5280 allows, which leaves 159 bits to a positive number. */
const SERIAL_NUMBER_BYTES = 20;
const URI_TAG = primitive(6);
const ACCESS_METHODS = { ocsp: '1.3.6.1.5.5.7.48.1', issuer: '1.3.6.1.5.5.7.48.2' } as const;
const QUALIFIERS = { cps: '1.3.6.1.5.5.7.2.1', notice: '1.3.6.1.5.5.7.2.2' } as const;

export interface Validity {
  readonly notBefore: Date;
  readonly notAfter: Date;
}

/** All that a certificate will say, once it has been granted. */
export interface Draft extends Validity {
  readonly subject: NameFields;
  readonly publicKey: KeyObject;
  readonly altNames: GeneralNames;
  readonly rights: Rights;
  readonly extensions?: readonly Extension[];
}

/** Without an issuer, the certificate signs itself. */
export function signDraft(draft: Draft, signer: ObjectSigner, issuer?: Certificate): Certificate {
  const subject = encodeName(draft.subject);
  return writeCertificate(signer, {
    serialNumber: toUnsigned(randomBytes(SERIAL_NUMBER_BYTES)) >> 1n,
    issuer: issuer?.subject.raw ?? subject,
    notBefore: draft.notBefore,
    notAfter: draft.notAfter,
    subject,
    publicKey: draft.publicKey,
    extensions: extensionsOf(draft, issuer),
  });
}

export function nearestMinute(time: Date): number {
  return Math.round(time.getTime() / MINUTE_MS) * MINUTE_MS;
}

/** For a certificate that a CA makes for itself. It starts early, as clocks differ. */
export function validityFrom(now: Date, expiryMs: number, backdateMs: number): Validity {
  const start = nearestMinute(now) - (backdateMs || DEFAULT_BACKDATE_MS);
  return { notBefore: new Date(start), notAfter: new Date(start + expiryMs) };
}

function extensionsOf(draft: Draft, issuer: Certificate | undefined): Extension[] {
  const { rights, publicKey } = draft;
  // Of its hosts, a CA's certificate keeps only the addresses.
  const altNames = rights.isCa
    ? { ...draft.altNames, domains: [], emails: [], uris: [] }
    : draft.altNames;
  return [
    ...usageExtensions(rights.keyUsage, rights.extendedKeyUsage),
    basicConstraints(rights),
    subjectKeyId(hash('sha1', publicKeyBits(publicKey), 'buffer')),
    ...authorityKeyId(issuer),
    ...listed(ExtensionId.authorityInfoAccess, accessDescriptions(rights)),
    ...present(ExtensionId.altNames, encodeGeneralNames(altNames)),
    ...listed(ExtensionId.crlDistributionPoints, distributionPoints(rights)),
    ...(draft.extensions ?? []),
    ...listed(ExtensionId.policies, (rights.policies ?? []).map(encodePolicy)),
    ...present(OCSP_NO_CHECK_OID, rights.ocspNoCheck ? NULL_PARAMETERS : undefined),
  ];
}

function present(id: string, value: Buffer | undefined): Extension[] {
  return value === undefined ? [] : [plainExtension(id, value)];
}

function listed(id: string, items: readonly Buffer[]): Extension[] {
  return present(id, items.length > 0 ? der.sequence(...items) : undefined);
}

function accessDescriptions({ ocspUrl, issuerUrls = [] }: Rights): Buffer[] {
  const access = (method: string, url: string): Buffer => der.sequence(der.oid(method), uri(url));
  return [
    ...(ocspUrl ? [access(ACCESS_METHODS.ocsp, ocspUrl)] : []),
    ...issuerUrls.map((url) => access(ACCESS_METHODS.issuer, url)),
  ];
}

function distributionPoints({ crlUrl }: Rights): Buffer[] {
  if (!crlUrl) return [];
  return [der.sequence(der.element(constructed(0), der.element(constructed(0), uri(crlUrl))))];
}

function uri(url: string): Buffer {
  return der.element(URI_TAG, Buffer.from(url));
}

function encodePolicy({ id, qualifiers }: Policy): Buffer {
  const encoded = qualifiers.map(({ type, value }) =>
    type === 'id-qt-cps'
      ? der.sequence(der.oid(QUALIFIERS.cps), der.element(Tag.ia5String, Buffer.from(value)))
      : der.sequence(
          der.oid(QUALIFIERS.notice),
          der.sequence(der.element(Tag.utf8String, Buffer.from(value))),
        ),
  );
  return der.sequence(der.oid(id), ...(encoded.length > 0 ? [der.sequence(...encoded)] : []));
}
