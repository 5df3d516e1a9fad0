import type { ListenAddress } from '../../runtime/address.js';
import {
  HttpError,
  startHttpServer,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
  type HttpServer,
} from '../../runtime/http.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import { withCors } from './cors.js';
import { messageType } from './message-types.js';
import { jsonToProto, protoToJson, updateFromConfigs } from './translate.js';

export const MAX_BODY_BYTES = 8 * 1024 * 1024;
export const MAX_OPEN_REQUESTS = 32;
/** An empty message takes two bytes of a request, and hundreds in the answer. */
const MAX_DECODED_MESSAGES = 200_000;

const TRANSLATE_ROUTE = /^\/protolator\/(encode|decode)\/([^/]+)\/?$/;
const COMPUTE_ROUTE = /^\/configtxlator\/compute\/update-from-configs\/?$/;

export interface ConfigtxlatorOptions extends ListenAddress {
  /** The origins whose pages may call the server. `*` is any. */
  readonly corsOrigins: readonly string[];
  readonly logger: Logger;
}

/** Serves Fabric's three routes. It keeps no state and holds no key, so it asks nobody's name. */
export function startConfigtxlator(options: ConfigtxlatorOptions): Promise<HttpServer> {
  let open = 0;
  const handler: HttpHandler = async (request) => {
    if (open >= MAX_OPEN_REQUESTS) {
      return refusal(503, `${MAX_OPEN_REQUESTS} requests are in progress: try again`);
    }
    open++;
    try {
      return await route(request);
    } catch (error) {
      if (error instanceof HttpError) return refusal(error.status, error.message);
      throw error;
    } finally {
      open--;
    }
  };
  return startHttpServer(options, withCors(options.corsOrigins, handler));
}

async function route(request: HttpRequest): Promise<HttpResponse> {
  const [, verb, typeName = ''] = TRANSLATE_ROUTE.exec(request.path) ?? [];
  if (verb === undefined && !COMPUTE_ROUTE.test(request.path)) {
    return refusal(404, '404 page not found');
  }
  if (request.method !== 'POST') return refusal(405, 'use POST', { Allow: 'POST' });
  if (verb === undefined) return binary(await compute(request));
  const type = await orRefuse(404, '', () => messageType(typeName));
  const input = await request.body(MAX_BODY_BYTES);
  if (verb === 'encode') return binary(await orRefuse(400, '', () => jsonToProto(type, input)));
  const body = await orRefuse(400, '', () => protoToJson(type, input, MAX_DECODED_MESSAGES));
  return { status: 200, headers: { 'Content-Type': 'application/json' }, body };
}

async function compute(request: HttpRequest): Promise<Buffer> {
  const headers = { 'content-type': request.headers['content-type'] ?? '' };
  const body = await request.body(MAX_BODY_BYTES);
  const form = await orRefuse(400, "Error with field 'original': expected a multipart form: ", () =>
    new Response(body, { headers }).formData(),
  );
  const [original, updated] = [await fileOf(form, 'original'), await fileOf(form, 'updated')];
  const field = form.get('channel');
  const channelId = request.query.get('channel') ?? (typeof field === 'string' ? field : '');
  return orRefuse(400, 'Error computing update: ', () =>
    updateFromConfigs(channelId, original, updated),
  );
}

async function fileOf(form: FormData, field: string): Promise<Buffer> {
  const file = form.get(field);
  if (file !== null && typeof file !== 'string') return Buffer.from(await file.arrayBuffer());
  throw new HttpError(
    400,
    `Error with field '${field}': no such file; send one, as with curl -F ${field}=@config.pb`,
  );
}

/** For a step that depends on nothing but the request, so that its failure is the client's. */
async function orRefuse<T>(status: number, prefix: string, step: () => T | Promise<T>): Promise<T> {
  try {
    return await step();
  } catch (error) {
    throw new HttpError(status, prefix + messageOf(error));
  }
}

function binary(body: Buffer): HttpResponse {
  return { status: 200, headers: { 'Content-Type': 'application/octet-stream' }, body };
}

function refusal(status: number, reason: string, headers?: HttpResponse['headers']): HttpResponse {
  const plain = {
    'Content-Type': 'text/plain; charset=utf-8',
    'X-Content-Type-Options': 'nosniff',
  };
  return { status, headers: { ...plain, ...headers }, body: `${reason}\n` };
}
