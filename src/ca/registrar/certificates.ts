import { authorizationFailure, CaError, ErrorCode } from '../errors.js';
import type { Answer, AuthenticatedRequest } from '../http/route.js';
import type { CertificateFilter, TimeRange } from '../store/store.js';
import { attributeOf, ROLES } from './attributes.js';
import { flag, streamList } from './requests.js';
import { plainHex } from './revoke.js';
import { hasRight } from './rights.js';
import { parseTimeFilter } from './times.js';

export function listCertificates({ ca, caller, query }: AuthenticatedRequest): Promise<Answer> {
  if (!attributeOf(caller, ROLES) && !hasRight(caller, 'hf.Revoker')) {
    throw authorizationFailure(
      ErrorCode.AuthorizationFailure,
      `'${caller.id}' has neither ${ROLES} nor hf.Revoker=true`,
    );
  }
  const filter = { ...readFilter(query, Date.now()), affiliation: caller.affiliation };
  const rows = ca.store.certificates.list(filter);
  return Promise.resolve({
    stream: streamList('certs', rows, ({ pem }) => ({ PEM: pem }), query.get('ca') ?? ''),
  });
}

function readFilter(query: URLSearchParams, now: number): CertificateFilter {
  const revoked = readRange(query, 'revoked', now);
  const expiry = readRange(query, 'expired', now);
  const notRevoked = flag(query, 'notrevoked', ErrorCode.GettingCertificates);
  const notExpired = flag(query, 'notexpired', ErrorCode.GettingCertificates);
  if (notExpired && expiry) {
    throw invalid("Can't specify expiration time filter and the 'notexpired' filter");
  }
  if (notRevoked && revoked) {
    throw invalid("Can't specify revocation time filter and the 'notrevoked' filter");
  }
  const [id, serial, aki] = [query.get('id'), query.get('serial'), query.get('aki')];
  return {
    ...(id && { id }),
    ...(serial && { serial: plainHex(serial) || '0' }),
    ...(aki && { aki: plainHex(aki) || '0' }),
    ...(notExpired ? { expiry: { from: new Date(now) } } : expiry && { expiry }),
    ...(notRevoked ? { revoked: false } : revoked && { revoked }),
  };
}

function readRange(query: URLSearchParams, prefix: string, now: number): TimeRange | undefined {
  const [from, to] = [`${prefix}_start`, `${prefix}_end`].map((name) => {
    const text = query.get(name);
    if (!text) return undefined;
    const time = parseTimeFilter(text, now);
    if (time !== undefined) return time;
    throw invalid(
      `Invalid '${name}' value: give a time (2030-01-31T12:00:00Z), a day (2030-01-31), or a ` +
        'distance from now in hours or whole days (-30d, +12h)',
    );
  });
  return (from ?? to) && { ...(from && { from }), ...(to && { to }) };
}

function invalid(reason: string): CaError {
  return new CaError(400, ErrorCode.GettingCertificates, `Invalid Request: ${reason}`);
}
