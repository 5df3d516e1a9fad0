import type { HttpHandler, HttpRequest, HttpResponse } from '../../runtime/http.js';

const ALLOWED_HEADERS = ['accept', 'accept-language', 'content-language', 'content-type', 'origin'];

/** Lets pages from `origins`, or from anywhere if one is `*`, send POST requests to `handler`. */
export function withCors(origins: readonly string[], handler: HttpHandler): HttpHandler {
  if (origins.length === 0) return handler;
  return async (request) => {
    const response = request.method === 'OPTIONS' ? preflight(request) : await handler(request);
    const { origin } = request.headers;
    const allowed = origins.includes('*') ? '*' : origins.find((it) => it === origin);
    const grant = origin && allowed ? { 'Access-Control-Allow-Origin': allowed } : undefined;
    return { ...response, headers: { ...response.headers, ...grant, Vary: 'Origin' } };
  };
}

function preflight({ headers }: HttpRequest): HttpResponse {
  const method = headers['access-control-request-method'];
  if (method !== 'POST') return { status: method === undefined ? 400 : 405 };
  const wanted = headers['access-control-request-headers']?.toLowerCase().match(/[^\s,]+/g) ?? [];
  if (wanted.some((name) => !ALLOWED_HEADERS.includes(name))) return { status: 403 };
  return { status: 200, headers: { 'Access-Control-Allow-Headers': 'Content-Type' } };
}
