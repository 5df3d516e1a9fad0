// Who may use the console. It signs with an MSP identity, so it must serve neither another site in
// the user's browser nor another user of this host.
import { timingSafeEqual } from 'node:crypto';
import {
  HttpError,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
  jsonResponse,
} from '../runtime/http.js';
import type { Logger } from '../runtime/logging/logger.js';
import { sha256 } from '../wire/bytes.js';
import { messageOf } from '../wire/errors.js';
import { TOKEN_PARAMETER } from './api.js';

/** Names that no DNS server can point elsewhere. The port is free, so that a tunnel works. */
const LOOPBACK_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?$/;

const HEADERS = {
  'Content-Security-Policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; '),
  'Cache-Control': 'no-store',
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
};

/** Refuses what another site sent, and puts the protective headers on every answer. */
export function guarded(logger: Logger, handler: HttpHandler): HttpHandler {
  const failure = (error: unknown, { path }: HttpRequest): HttpResponse => {
    if (error instanceof HttpError) return jsonResponse(error.status, { error: error.message });
    // Not the query, which may hold the token.
    logger.error(`A request to the console failed: ${messageOf(error)}`, { path });
    return jsonResponse(500, { error: messageOf(error) });
  };
  return async (request) => {
    let response: HttpResponse;
    try {
      requireOwnSite(request);
      response = await handler(request);
    } catch (error) {
      response = failure(error, request);
    }
    return { ...response, headers: { ...HEADERS, ...response.headers } };
  };
}

/** A cookie would not do: browsers send those to every port of a host, whoever listens there. */
export function requireToken({ headers, path, query }: HttpRequest, token: string): void {
  const shown =
    /^Bearer (.+)$/i.exec(headers.authorization ?? '')?.[1] ??
    (path.endsWith('/events') ? query.get(TOKEN_PARAMETER) : null);
  if (shown !== null && timingSafeEqual(sha256(shown), sha256(token))) return;
  throw new HttpError(401, 'the token is missing or stale: open the link that ledgerd printed');
}

function requireOwnSite({ headers, path }: HttpRequest): void {
  const host = headers.host?.toLowerCase() ?? '';
  if (!LOOPBACK_HOST.test(host))
    throw new HttpError(403, 'foreign Host header: open the console as 127.0.0.1 or localhost');
  if (headers.origin !== undefined && headers.origin !== `http://${host}`)
    throw new HttpError(403, 'foreign Origin header: only the console may call the console');
  const site = headers['sec-fetch-site'] ?? 'none';
  const followsLink = path === '/' && headers['sec-fetch-dest'] === 'document';
  if (site !== 'none' && site !== 'same-origin' && !followsLink)
    throw new HttpError(403, 'a request from another site: only the console may call the console');
}
