import { CaError, ErrorCode } from '../errors.js';
import type { Answer, AuthenticatedRequest, Ca } from '../http/route.js';
import type { CertificateKey, StoredCertificate, TimeRange, User } from '../store/store.js';
import { Fields } from './fields.js';
import { refuseWithLdap } from './requests.js';
import { requireAuthorityOver, requireRight } from './rights.js';

/** The codes of RFC 5280. */
export const REASONS = {
  unspecified: 0,
  keycompromise: 1,
  cacompromise: 2,
  affiliationchanged: 3,
  superseded: 4,
  cessationofoperation: 5,
  certificatehold: 6,
  removefromcrl: 8,
  privilegewithdrawn: 9,
  aacompromise: 10,
} as const;

export async function revoke(request: AuthenticatedRequest): Promise<Answer> {
  const fields = Fields.of(request.body);
  const id = fields.text('id');
  const key = { serial: plainHex(fields.text('serial')), aki: plainHex(fields.text('aki')) };
  const reason = reasonCode(fields.text('reason'));
  const wantsCrl = fields.boolean('gencrl');
  const revoked =
    key.serial !== '' && key.aki !== ''
      ? await revokeCertificate(request, key, id, reason)
      : await revokeIdentity(request, id, reason);
  if (revoked.length === 0) return { result: { RevokedCerts: null, CRL: '' } };
  const RevokedCerts = revoked.map(({ serial, aki }) => ({ Serial: serial, AKI: aki }));
  return { result: { RevokedCerts, CRL: wantsCrl ? await makeCrl(request.ca, {}, {}) : '' } };
}

export async function generateCrl({ ca, caller, body }: AuthenticatedRequest): Promise<Answer> {
  const fields = Fields.of(body);
  const [revoked, expiry] = [readRange(fields, 'revoked'), readRange(fields, 'expire')];
  requireRight(caller, 'hf.GenCRL', ErrorCode.NoGenCrlAuthority);
  requireOrdered(revoked, 'revoked', ErrorCode.InvalidRevokedAfter);
  requireOrdered(expiry, 'expire', ErrorCode.InvalidExpireAfter);
  return { result: { CRL: await makeCrl(ca, revoked, expiry) } };
}

/** A serial number or key identifier as the database has it. OpenSSL prints them with colons. */
export function plainHex(text: string): string {
  return text.replaceAll(':', '').replace(/^0+/, '').toLowerCase();
}

/** A misspelt reason does not hold up a revocation. */
function reasonCode(name: string): number {
  return new Map(Object.entries(REASONS)).get(name.toLowerCase()) ?? REASONS.unspecified;
}

async function revokeCertificate(
  request: AuthenticatedRequest,
  key: CertificateKey,
  claimedOwner: string,
  reason: number,
): Promise<CertificateKey[]> {
  const { ca, caller } = request;
  const refusal = (status: number, code: ErrorCode, what: string): CaError =>
    new CaError(status, code, `Certificate with serial ${key.serial} and AKI ${key.aki} ${what}`);
  const alreadyRevoked = (): CaError =>
    refusal(404, ErrorCode.AlreadyRevoked, 'was already revoked');
  const certificate = await ca.store.certificates.get(key);
  if (!certificate) throw refusal(404, ErrorCode.RevokedCertificateNotFound, 'was not found');
  requireRevoker(caller, certificate.id);
  if (certificate.revocation) throw alreadyRevoked();
  if (claimedOwner !== '' && claimedOwner !== certificate.id) {
    throw refusal(400, ErrorCode.WrongOwner, `is not owned by ${claimedOwner}`);
  }
  if (!isPresented(request, certificate)) {
    requireAuthorityOver(caller, found(await ca.registry.get(certificate.id), certificate.id));
  }
  if (!(await ca.store.certificates.revoke(key, reason))) throw alreadyRevoked();
  return [key];
}

/** Whether the request's token was made with this certificate. */
function isPresented({ certificateKey }: AuthenticatedRequest, stored: StoredCertificate): boolean {
  return (
    certificateKey !== undefined &&
    plainHex(certificateKey.serial) === stored.serial &&
    plainHex(certificateKey.aki) === stored.aki
  );
}

async function revokeIdentity(
  { ca, caller }: AuthenticatedRequest,
  id: string,
  reason: number,
): Promise<CertificateKey[]> {
  if (id === '') {
    const message = 'Either Name or Serial and AKI are required for a revoke request';
    throw new CaError(400, ErrorCode.MissingRevokeArguments, message);
  }
  requireRevoker(caller, id);
  refuseWithLdap(ca, 'Revoking by name, and not by serial and AKI,');
  return ca.store.transaction(async ({ users, certificates, credentials }) => {
    const user = found(await users.get(id), id);
    if (id !== caller.id) requireAuthorityOver(caller, user);
    await users.revoke(id);
    await credentials.revokeAllOf(id, reason);
    return certificates.revokeAllOf(id, reason);
  });
}

function requireRevoker(caller: User, owner: string): void {
  if (owner !== caller.id) requireRight(caller, 'hf.Revoker', ErrorCode.NotRevoker);
}

function found(user: User | undefined, id: string): User {
  if (user !== undefined) return user;
  throw new CaError(404, ErrorCode.RevokedIdentityNotFound, `Identity ${id} was not found`);
}

function readRange(fields: Fields, prefix: string): TimeRange {
  const [after, before] = [fields.time(`${prefix}after`), fields.time(`${prefix}before`)];
  return { ...(after && { after }), ...(before && { before }) };
}

function requireOrdered({ after, before }: TimeRange, prefix: string, code: ErrorCode): void {
  if (after === undefined || before === undefined || after <= before) return;
  const message = `Invalid '${prefix}after' value. It must not be a timestamp greater than '${prefix}before'`;
  throw new CaError(400, code, message);
}

/** The base64 of the PEM. */
async function makeCrl(ca: Ca, revoked: TimeRange, expiry: TimeRange): Promise<string> {
  const entries = [];
  for await (const { serial, revocation } of ca.store.certificates.list({ revoked, expiry })) {
    if (revocation) entries.push({ serialNumber: BigInt(`0x${serial}`), revokedAt: revocation.at });
  }
  return ca.authority.crl(entries).toString('base64');
}
