import type { HttpHandler, HttpRequest, HttpResponse } from '../../runtime/http.js';

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'DELETE'];

/**
 * Lets pages from `origins` call the API; from anywhere if there is none, or one is `*`. Cookies
 * are never allowed, so a page must hold a secret or a key itself.
 */
export function withCors(origins: readonly string[], handler: HttpHandler): HttpHandler {
  const isOpen = origins.length === 0 || origins.includes('*');
  return async (request) => {
    const response = request.method === 'OPTIONS' ? preflight(request) : await handler(request);
    const { origin } = request.headers;
    const allowed = isOpen ? '*' : origins.find((it) => it === origin);
    const grant = origin && allowed ? { 'Access-Control-Allow-Origin': allowed } : undefined;
    return { ...response, headers: { ...response.headers, ...grant, Vary: 'Origin' } };
  };
}

function preflight({ headers }: HttpRequest): HttpResponse {
  const method = headers['access-control-request-method'];
  if (method === undefined) return { status: 400 };
  if (!METHODS.includes(method)) return { status: 405 };
  return {
    status: 200,
    headers: {
      'Access-Control-Allow-Methods': method,
      'Access-Control-Allow-Headers': 'Authorization, Content-Type',
    },
  };
}
