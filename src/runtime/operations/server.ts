import { messageOf } from '../../wire/errors.js';
import { decodeText } from '../../wire/text.js';
import type { ListenAddress } from '../address.js';
import {
  HttpError,
  jsonResponse,
  startHttpServer,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
  type HttpServer,
} from '../http.js';
import type { Logging } from '../logging/logger.js';
import type { Metrics } from '../metrics.js';
import type { ServerTls } from '../tls.js';
import { BUILD, FABRIC_VERSION } from '../version.js';
import { isMapping } from '../yaml.js';
import { healthResponse, type HealthCheck } from './health.js';

const MAX_LOGSPEC_BYTES = 64 * 1024;
const PROMETHEUS_TEXT = 'text/plain; version=0.0.4; charset=utf-8';

export interface OperationsOptions extends ListenAddress {
  readonly tls?: ServerTls | undefined;
  readonly logging: Logging;
  readonly metrics: Metrics;
  /** What `/version` tells, if not the Fabric release. */
  readonly release?: string;
}

export interface OperationsServer extends HttpServer {
  /** Adds a check to `/healthz`, in place of any for that component. Returns its remover. */
  addHealthCheck(component: string, check: HealthCheck): () => void;
}

/** Serves `/healthz`, `/version`, `/logspec` and `/metrics`. */
export async function startOperations(options: OperationsOptions): Promise<OperationsServer> {
  const { logging, metrics } = options;
  const checks = new Map<string, HealthCheck>();
  const initialSpec = logging.spec();
  const routes = new Map<string, HttpHandler>([
    ['/healthz', ({ method }) => (method === 'GET' ? healthResponse(checks) : { status: 405 })],
    ['/version', (request) => serveVersion(request, options.release)],
    ['/logspec', forTrustedClients((request) => serveLogSpec(request, logging))],
    ['/logspec/initial', forTrustedClients((request) => serveInitialSpec(request, initialSpec))],
  ]);
  if (metrics.provider === 'prometheus') {
    routes.set(
      '/metrics',
      forTrustedClients(() => serveMetrics(metrics)),
    );
  }
  const logger = logging.logger('operations');
  const server = await startHttpServer({ ...options, logger }, (request) => {
    const route = routes.get(request.path);
    if (route) return route(request);
    const hint = request.path === '/metrics' ? ': the metrics provider is not "prometheus"' : '';
    throw new HttpError(404, `page not found${hint}`);
  });
  const addHealthCheck = (component: string, check: HealthCheck): (() => void) => {
    checks.set(component, check);
    return () => void (checks.get(component) === check && checks.delete(component));
  };
  return { ...server, addHealthCheck };
}

function forTrustedClients(handler: HttpHandler): HttpHandler {
  return (request) => {
    if (request.trusted) return handler(request);
    throw new HttpError(401, 'a client certificate from one of the client root CAs is required');
  };
}

function serveVersion({ method }: HttpRequest, release = FABRIC_VERSION): HttpResponse {
  return method === 'GET'
    ? jsonResponse(200, { CommitSHA: BUILD, Version: release })
    : jsonResponse(400, { Error: `invalid request method: ${method}` });
}

async function serveLogSpec(request: HttpRequest, logging: Logging): Promise<HttpResponse> {
  if (request.method === 'GET') return jsonResponse(200, { spec: logging.spec() });
  if (request.method !== 'PUT')
    throw new HttpError(400, `invalid request method: ${request.method}`);
  const body = await request.body(MAX_LOGSPEC_BYTES);
  try {
    logging.setSpec(specIn(JSON.parse(decodeText(body))));
  } catch (error) {
    throw new HttpError(400, messageOf(error));
  }
  logging.logger('operations').info('Logging spec changed', { spec: logging.spec() });
  return { status: 204 };
}

/** Fabric has no such route. It lets `peer logging revertlevels` undo every change. */
function serveInitialSpec({ method }: HttpRequest, spec: string): HttpResponse {
  if (method !== 'GET') throw new HttpError(400, `invalid request method: ${method}`);
  return jsonResponse(200, { spec });
}

/** As in Go, the key may be in any case, and a body without it restores the default. */
function specIn(body: unknown): string {
  const fields = isMapping(body) ? Object.entries(body) : undefined;
  const spec = fields && (fields.find(([key]) => key.toLowerCase() === 'spec')?.[1] ?? '');
  if (typeof spec !== 'string') throw new Error('send JSON such as {"spec": "debug"}');
  return spec;
}

async function serveMetrics(metrics: Metrics): Promise<HttpResponse> {
  return {
    status: 200,
    headers: { 'Content-Type': PROMETHEUS_TEXT },
    body: await metrics.scrape(),
  };
}
