// What a request gets of what it asks for. Every rule that keeps a caller in its place is here.
import type { Certificate } from '../../crypto/certificate.js';
import { DerReader } from '../../crypto/der-reader.js';
import { CryptoError } from '../../crypto/errors.js';
import {
  classifyHosts,
  encodeGeneralNames,
  type GeneralNames,
  readAltNames,
} from '../../crypto/x509/alt-names.js';
import type { Extension } from '../../crypto/x509/extensions.js';
import { type NameFields, nameValues } from '../../crypto/x509/name.js';
import { type CertificateRequest, parseRequest } from '../../crypto/x509/request.js';
import { authorizationFailure, CaError, ErrorCode } from '../errors.js';
import { attributesExtension } from './attributes.js';
import { type Draft, nearestMinute, type Validity } from './layout.js';
import type { Profile, Profiles } from './profiles.js';
import type { SignRequest } from './sign-request.js';

const MAX_QUOTED_CHARACTERS = 200;
/** As much as a CSR may hold. Every certificate is stored for good, and reenrolment has no limit. */
const MAX_ASKED_BYTES = 64 * 1024;
/** ASCII's alone: UTF-8 that a tool has encoded twice holds the others. */
const CONTROL = /(?=\p{ASCII})\p{Cc}/u;

/** RFC 5280's upper bounds, counted in bytes. */
const NAME_LIMITS = [
  ['commonName', 'CN', 64],
  ['serialNumber', 'serial number', 64],
  ['organizationalUnits', 'organizational unit name', 64],
  ['organization', 'organization name', 64],
  ['country', 'country name', 2],
  ['locality', 'locality name', 128],
  ['province', 'state name', 128],
] as const;

/** The caller, as the registry knows it. */
export interface Applicant {
  /** The enrolment ID. */
  readonly id: string;
  readonly type: string;
  /** From the root down, such as `['org1', 'department1']`. */
  readonly affiliation: readonly string[];
  /** Whether its `hf.IntermediateCA` is true. */
  readonly mayBeCa: boolean;
  /** Those that go into the certificate. If absent, it has no such extension. */
  readonly attributes?: ReadonlyMap<string, string> | undefined;
}

export interface Grantor {
  readonly certificate: Certificate;
  readonly profiles: Profiles;
}

/** Throws `CaError` unless the applicant may have such a certificate. */
export function grant(request: SignRequest, applicant: Applicant, ca: Grantor, now: Date): Draft {
  checkSize(request);
  const csr = fromClient('CSR Decode failed', () => parseRequest(Buffer.from(request.csr)));
  const { id, attributes } = applicant;
  if (csr.subject.commonName !== id || (request.subject && request.subject.commonName !== id)) {
    const rule = 'The CSR subject common name must equal the enrollment ID';
    throw new CaError(403, ErrorCode.CommonNameMismatch, rule);
  }
  const profile = ca.profiles.get(request.profile?.toLowerCase() ?? '');
  if (profile === undefined) throw refusal(`Invalid profile: ${quote(request.profile ?? '')}`);
  if (profile.isCa || csr.basicConstraints?.isCa) checkCaRights(csr, profile, applicant, ca);
  const subject = subjectFor(csr, request.subject ?? {}, applicant);
  const altNames = fromClient('Invalid hosts', () => altNamesFor(csr, request.hosts));
  checkNames(profile, id, altNames);
  return {
    ...validityFor(request, profile, ca.certificate, now),
    subject,
    publicKey: csr.publicKey,
    altNames,
    rights: profile,
    extensions: [
      ...allowedExtensions(request, profile),
      ...(attributes ? [attributesExtension(attributes)] : []),
    ],
  };
}

function checkSize({ hosts = [], subject = {}, extensions = [] }: SignRequest): void {
  const names = NAME_LIMITS.flatMap(([field]) => valuesOf(subject, field));
  const parts = [...hosts, ...names, ...extensions.map(({ value }) => value)];
  if (parts.reduce((sum, part) => sum + Buffer.byteLength(part), 0) <= MAX_ASKED_BYTES) return;
  throw invalidInput(`hosts, subject and extensions exceed ${MAX_ASKED_BYTES} bytes together`);
}

function checkCaRights(
  { basicConstraints: asked }: CertificateRequest,
  profile: Profile,
  { id, mayBeCa }: Applicant,
  ca: Grantor,
): void {
  if (!mayBeCa) {
    const reason = `Enrolled failed: attribute 'hf.IntermediateCA' is not true for identity '${id}'`;
    throw authorizationFailure(ErrorCode.MissingAttribute, reason);
  }
  if (!profile.isCa) {
    throw policyViolation("the CSR asks for a CA's certificate; enroll with the profile 'ca'");
  }
  const room = ca.certificate.basicConstraints?.maxPathLength ?? Infinity;
  if (room === 0) throw policyViolation("this CA's path length of 0 allows no CA below it");
  if (asked?.isCa && Number.isFinite(asked.maxPathLength) && asked.maxPathLength >= room) {
    throw policyViolation(`csr.ca.pathlength must be less than this CA's, which is ${room}`);
  }
}

/** MSPs take an identity's role from its OUs, so those come from the registry alone. */
function subjectFor(csr: CertificateRequest, given: NameFields, applicant: Applicant): NameFields {
  const asked = nameValues(csr.subject);
  checkValues(asked);
  checkValues(given);
  const part = (field: keyof NameFields): readonly string[] => {
    const values = valuesOf(given, field);
    return values.length > 0 ? values : asked[field];
  };
  return {
    country: part('country'),
    province: part('province'),
    locality: part('locality'),
    organization: part('organization'),
    organizationalUnits: [applicant.type, ...applicant.affiliation],
    commonName: applicant.id,
    serialNumber: part('serialNumber').at(-1) ?? '',
  };
}

type AnyName = Readonly<Partial<Record<keyof NameFields, string | readonly string[]>>>;

function valuesOf(name: AnyName, field: keyof NameFields): string[] {
  return [name[field] ?? []].flat().filter((value) => value !== '');
}

function checkValues(name: AnyName): void {
  for (const [field, label, limit] of NAME_LIMITS) {
    const values = valuesOf(name, field);
    // Printed, a line break or a NUL could pass for the end of a part and the start of an OU.
    if (field !== 'commonName' && values.some((value) => CONTROL.test(value)))
      throw invalidInput(`The ${label} holds a control character`);
    const long = values.find((value) => Buffer.byteLength(value) > limit);
    if (long === undefined) continue;
    throw invalidInput(
      `The ${label} ${quote(long)} exceeds the maximum character limit of ${limit}`,
    );
  }
}

function altNamesFor(csr: CertificateRequest, hosts: readonly string[] | undefined): GeneralNames {
  const names = hosts === undefined && csr.altNames ? csr.altNames : classifyHosts(hosts ?? []);
  if ([...names.domains, ...names.emails, ...names.uris].some((name) => CONTROL.test(name))) {
    throw new CryptoError('a name holds a control character');
  }
  const encoded = encodeGeneralNames(names);
  return encoded ? readAltNames(new DerReader(encoded, 'alternative name')) : names;
}

function checkNames({ allowedNames }: Profile, id: string, names: GeneralNames): void {
  if (allowedNames === undefined) return;
  const { domains, emails, uris, addresses } = names;
  const all = [id, ...domains, ...emails, ...uris, ...addresses.map(addressText)];
  const stranger = all.find((name) => !allowedNames.matcher(name).find());
  if (stranger === undefined) return;
  throw signingFailure(
    `Request does not match policy whitelist: ${quote(stranger)} is not allowed`,
  );
}

function addressText(address: Buffer): string {
  if (address.length === 4) return address.join('.');
  const groups = address.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return new URL(`http://[${groups}]`).hostname.slice(1, -1);
}

function allowedExtensions(request: SignRequest, profile: Profile): readonly Extension[] {
  const { extensions = [], crlOverride } = request;
  if (crlOverride)
    throw policyViolation("only the profile's crl may name the CRL, not crl_override");
  const unused = new Set(profile.allowedExtensions);
  const refused = extensions.find(({ id }) => !unused.delete(id));
  if (refused === undefined) return extensions;
  const problem = profile.allowedExtensions.has(refused.id) ? 'given twice' : 'not allowed';
  throw signingFailure(`Invalid certificate request: extension ${quote(refused.id)} is ${problem}`);
}

/** As in Fabric CA, a certificate starts when its CA's does, unless a later time is asked for. */
function validityFor(request: SignRequest, profile: Profile, ca: Validity, now: Date): Validity {
  const minute = nearestMinute(now);
  const backdated = profile.backdateMs > 0 ? minute - profile.backdateMs : -Infinity;
  const start = Math.max(ca.notBefore.getTime(), backdated, request.notBefore?.getTime() ?? 0);
  const end = Math.min(ca.notAfter.getTime(), minute + profile.expiryMs);
  if (start > end) throw signingFailure('the certificate would expire before it became valid');
  return { notBefore: new Date(start), notAfter: new Date(end) };
}

function fromClient<Value>(failure: string, read: () => Value): Value {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof CryptoError)) throw error;
    throw new CaError(400, ErrorCode.BadCsr, `${failure}: ${shorten(error.message)}`);
  }
}

function invalidInput(problem: string): CaError {
  return new CaError(400, ErrorCode.InvalidCsrInput, `CSR input validation failed: ${problem}`);
}

function policyViolation(reason: string): CaError {
  return signingFailure(`Policy violation request: ${reason}`);
}

function signingFailure(reason: string): CaError {
  return refusal(`Certificate signing failure: ${reason}`);
}

function refusal(message: string): CaError {
  return new CaError(400, ErrorCode.Unknown, message);
}

function quote(text: string): string {
  return `'${shorten(text)}'`;
}

function shorten(text: string): string {
  return text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}...` : text;
}
