// What the routes have in common.
import { authenticationFailure, CaError, ErrorCode } from '../errors.js';
import type { AuthenticatedRequest, Ca } from '../http/route.js';
import type { Attribute, Tables, User } from '../store/store.js';
import { byName, parseBoolean } from './attributes.js';
import type { Fields } from './fields.js';

/** A streamed list is written in pieces of about this size. */
const PIECE_CHARACTERS = 32 * 1024;

export interface IdentityJson {
  readonly id: string;
  readonly type: string;
  readonly affiliation: string;
  readonly attrs: readonly Attribute[] | null;
  readonly max_enrollments: number;
}

export function identityJson(user: Omit<User, 'revoked'>): IdentityJson {
  const attrs = [...byName(user.attributes).values()].map(({ name, value, ecert }) =>
    ecert ? { name, value, ecert } : { name, value },
  );
  const { id, type, affiliation, maxEnrollments: max_enrollments } = user;
  return { id, type, affiliation, attrs: attrs.length > 0 ? attrs : null, max_enrollments };
}

export function requestedAttributes(body: Fields): Attribute[] {
  return body.objects('attrs').map((attribute) => ({
    name: attribute.text('name'),
    value: attribute.text('value'),
    ecert: attribute.boolean('ecert'),
  }));
}

/**
 * The caller as a transaction finds it. Judged by what it held when it was authenticated, a request
 * under way could give back a right that has just been taken, or outlive a revocation.
 */
export async function currentCaller(
  { users, certificates }: Tables,
  { caller: { id }, certificateKey }: AuthenticatedRequest,
): Promise<User> {
  const caller = await users.get(id);
  const presented = certificateKey && (await certificates.get(certificateKey));
  if (caller?.revoked === false && !presented?.revocation) return caller;
  throw authenticationFailure(ErrorCode.CertificateRevoked, `'${id}' has just been revoked`);
}

/** A boolean of the query. The default `code` is the one that Fabric CA gives on most routes. */
export function flag(
  query: URLSearchParams,
  name: string,
  code = ErrorCode.RemovingAffiliation,
): boolean {
  const value = parseBoolean((query.get(name) || 'false').toLowerCase());
  if (value !== undefined) return value;
  throw new CaError(
    400,
    code,
    `Failed to correctly parse value of '${name}' query parameter: give true or false`,
  );
}

/** In Fabric CA's own words, which scripts may match on. */
export function notFound(kind: 'User' | 'affiliation'): CaError {
  return new CaError(404, ErrorCode.NotFound, `Failed to get ${kind}: sql: no rows in result set`);
}

export function refuseWithLdap(ca: Ca, action: string): void {
  if (!ca.config.ldap.enabled) return;
  throw new CaError(403, ErrorCode.NotWithLdap, `${action} is not supported when using LDAP`);
}

/** `{"<key>":[...],"caname":...}`. Nothing is given out before the first row has been read. */
export async function* streamList<Row>(
  key: string,
  rows: AsyncIterable<Row>,
  toJson: (row: Row) => unknown,
  caName: string,
): AsyncIterable<string> {
  let piece = `{"${key}":[`;
  let separator = '';
  for await (const row of rows) {
    piece += separator + JSON.stringify(toJson(row));
    separator = ',';
    if (piece.length < PIECE_CHARACTERS) continue;
    yield piece;
    piece = '';
  }
  yield `${piece}],"caname":${JSON.stringify(caName)}}`;
}
