// Takes a request to its route: which CA, which caller, and what is logged and counted.
import {
  HttpError,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
} from '../../runtime/http.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import { asCaError, CaError, ErrorCode } from '../errors.js';
import { isIdemixToken } from '../protocol/idemix.js';
import { Fields } from '../registrar/fields.js';
import { userOfIdemixToken, userOfSecret, userOfToken } from './authentication.js';
import { failure, success } from './envelope.js';
import type { PublishedCrls } from './published-crls.js';
import type { Answer, AuthenticatedRequest, Ca, CaRequest, Route } from './route.js';

/** A request is read whole before its sender is known, since a token signs the body. */
const MAX_BODY_BYTES = 1024 * 1024;
const MAX_LOGGED_CHARACTERS = 1000;
const PATH = /^\/(?:api\/v1\/)?((?:idemix\/)?[^/]+)(?:\/([^/]+))?$/;
const LABELS = ['ca_name', 'api_name', 'status_code'] as const;

export interface ApiOptions {
  readonly routes: readonly Route[];
  /** Opens each CA, by its name. */
  readonly cas: ReadonlyMap<string, () => Promise<Ca>>;
  readonly defaultCa: string;
  readonly takesOldTokens: boolean;
  readonly crls: PublishedCrls;
  readonly metrics: Metrics;
  readonly logger: Logger;
}

/** What is learned of a request while it is served, for the log and the metrics. */
interface Visit {
  readonly request: HttpRequest;
  readonly route: Route;
  readonly parameter: string;
  caName: string;
  caller?: string;
}

export function apiHandler(options: ApiOptions): HttpHandler {
  const { metrics } = options;
  const routes = new Map(options.routes.map((route) => [route.path.replace(/\{.*/, ''), route]));
  const help = 'Requests to the API.';
  const counts = metrics.counter({ name: 'api_request_count', help, labels: LABELS });
  const durations = metrics.histogram({
    name: 'api_request_duration',
    help: 'Seconds until a request to the API has its answer.',
    labels: LABELS,
  });
  return async (request) => {
    const [, name = '', parameter = ''] = PATH.exec(request.path) ?? [];
    const route = routes.get(parameter ? `${name}/` : name);
    if (!route) return notFound();
    const began = performance.now();
    const visit: Visit = { request, route, parameter, caName: options.defaultCa };
    const response = await respond(visit, options);
    const labels = {
      ca_name: visit.caName,
      api_name: route.path,
      status_code: String(response.status),
    };
    counts.with(labels).add();
    durations.with(labels).observe((performance.now() - began) / 1000);
    return response;
  };
}

function notFound(): HttpResponse {
  return {
    status: 404,
    headers: { 'Content-Type': 'text/plain; charset=utf-8' },
    body: '404 page not found\n',
  };
}

async function respond(visit: Visit, options: ApiOptions): Promise<HttpResponse> {
  const { logger } = options;
  const { remoteAddress, method, target } = visit.request;
  const line = (status: number, code: number, message: string): string =>
    `${remoteAddress} ${method} ${target.slice(0, MAX_LOGGED_CHARACTERS)} ${status} ${code} ` +
    JSON.stringify(message.slice(0, MAX_LOGGED_CHARACTERS));
  const fields = (): Record<string, string> =>
    visit.caller === undefined ? {} : { caller: visit.caller };
  try {
    const response = await success(await answer(visit, options));
    logger.info(line(response.status, 0, 'OK'), fields());
    return response;
  } catch (error) {
    const refusal =
      error instanceof HttpError
        ? new CaError(error.status, ErrorCode.ReadingBody, error.message)
        : asCaError(error);
    const { status, code, message } = refusal;
    logger[status >= 500 ? 'error' : 'info'](line(status, code, message), fields());
    return failure(refusal);
  }
}

async function answer(visit: Visit, options: ApiOptions): Promise<Answer> {
  const { route } = visit;
  const { method, query, headers } = visit.request;
  if (!route.methods.includes(method))
    throw new CaError(405, ErrorCode.MethodNotAllowed, `Method ${method} is not allowed`);
  const { authorization = '' } = headers;
  if (route.authentication !== 'none' && authorization === '')
    throw new CaError(401, ErrorCode.NoAuthorizationHeader, 'No authorization header');
  const body = await visit.request.body(MAX_BODY_BYTES);
  const ca = await chosenCa(visit, body, options);
  const request = { ca, method, parameter: decoded(visit.parameter), query, body };
  if (route.authentication === 'none') return route.handle(request);
  const proof = await authenticate(visit, request, authorization, options);
  visit.caller = proof.caller.id;
  return route.handle({ ...request, ...proof });
}

async function authenticate(
  { route: { path, authentication }, request: { target } }: Visit,
  { ca, method, body }: CaRequest,
  header: string,
  { takesOldTokens, crls }: ApiOptions,
): Promise<Omit<AuthenticatedRequest, keyof CaRequest>> {
  if (authentication === 'basic' || (authentication === 'either' && /^Basic /i.test(header)))
    return { caller: await userOfSecret(ca, header), bySecret: true };
  const signed = { method, uri: target, body };
  if (isIdemixToken(header)) return { caller: await userOfIdemixToken(ca, header, signed) };
  const takesExpired = path === 'reenroll' && ca.config.ca.reenrollignorecertexpiry;
  return userOfToken(ca, header, signed, { takesOldForm: takesOldTokens, takesExpired, crls });
}

function chosenCa(visit: Visit, body: Buffer, { cas, defaultCa }: ApiOptions): Promise<Ca> {
  const name =
    visit.request.query.get('ca') ||
    (body.length > 0 && Fields.of(body).text('caname')) ||
    defaultCa;
  const open = cas.get(name);
  if (!open) throw new CaError(404, ErrorCode.CaNotFound, `CA '${name}' does not exist`);
  visit.caName = name;
  return open();
}

function decoded(parameter: string): string {
  try {
    return decodeURIComponent(parameter);
  } catch {
    throw new CaError(
      400,
      ErrorCode.Unknown,
      'The path has a % that is not an escape; write it as %25',
    );
  }
}
