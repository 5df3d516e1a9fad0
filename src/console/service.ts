// Answers the routes of api.ts, for a request that the guard has let in.
import { ConfigError } from '../channel/errors.js';
import { Status, StatusError } from '../runtime/grpc/status.js';
import { HttpError, type HttpRequest, type HttpResponse, jsonResponse } from '../runtime/http.js';
import { BUILD } from '../runtime/version.js';
import { DecodeError } from '../wire/errors.js';
import type { ChannelSummary, Overview } from './api.js';
import { Chain } from './chain.js';
import { invoke } from './invoke.js';
import { liveBlocks } from './live.js';
import { Peers, refusal } from './peers.js';
import type { ConsoleOptions } from './start.js';
import { blockDetail, blockPage } from './views/block.js';
import { channelDetail } from './views/configuration.js';
import { definitions } from './views/definitions.js';
import { transactionAt, transactionWithId } from './views/lookup.js';
import { search } from './views/search.js';
import { ThroughputMeter } from './views/throughput.js';
import { partyOf } from './views/values.js';

const MAX_AT_ONCE = { requests: 32, streams: 16 };
const DEFAULT_CHART_SECONDS = 300;

interface Call {
  readonly chain: Chain;
  readonly request: HttpRequest;
  /** What the route's pattern captured. */
  readonly parts: readonly string[];
}

interface Route {
  readonly method: 'GET' | 'POST';
  /** Of the path after `/api/channels/NAME/`. */
  readonly pattern: RegExp;
  answer(call: Call): Promise<HttpResponse>;
}

export class ConsoleService {
  readonly #peers: Peers;
  readonly #meter = new ThroughputMeter();
  readonly #open = { requests: new Set<AbortController>(), streams: new Set<AbortController>() };

  readonly #routes: readonly Route[] = [
    json(/^blocks$/, ({ chain, request }) => blockPage(chain, numberIn(request, 'before'))),
    json(/^blocks\/([^/]+)$/, async ({ chain, parts: [block] }) =>
      blockDetail(await chain.block(wholeNumber('a block', block))),
    ),
    json(/^blocks\/([^/]+)\/transactions\/([^/]+)$/, ({ chain, parts: [block, index] }) =>
      transactionAt(chain, wholeNumber('a block', block), wholeNumber('an index', index)),
    ),
    json(/^transactions\/([^/]+)$/, ({ chain, parts: [id = ''] }) => transactionWithId(chain, id)),
    json(/^search$/, ({ chain, request }) =>
      search(chain, request.query.get('q') ?? '', numberIn(request, 'before')),
    ),
    json(/^chaincodes$/, ({ chain }) => definitions(chain)),
    json(/^config$/, ({ chain }) => channelDetail(chain)),
    json(/^throughput$/, ({ chain, request }) =>
      this.#meter.measure(chain, numberIn(request, 'seconds') ?? DEFAULT_CHART_SECONDS),
    ),
    json(/^invoke$/, ({ chain, request }) => invoke(this.#peers, chain, request), 'POST'),
    {
      method: 'GET',
      pattern: /^events$/,
      answer: ({ chain, request }) => liveBlocks(chain, firstWanted(request)),
    },
  ];

  constructor(options: ConsoleOptions) {
    this.#peers = new Peers(options);
  }

  async answer(request: HttpRequest): Promise<HttpResponse> {
    try {
      return await this.#route(request, this.#admit(request));
    } catch (error) {
      throw asHttpError(error);
    }
  }

  close(): void {
    for (const work of [...this.#open.requests, ...this.#open.streams]) work.abort();
    this.#peers.close();
  }

  /** The signal ends the request's calls to the peer. */
  #admit(request: HttpRequest): AbortSignal {
    const kind = request.path.endsWith('/events') ? 'streams' : 'requests';
    const open = this.#open[kind];
    if (open.size >= MAX_AT_ONCE[kind])
      throw new HttpError(503, `${open.size} ${kind} are open already: close a tab, or try again`);
    const over = request.over();
    if (over.aborted) return over;
    const work = new AbortController();
    open.add(work);
    over.addEventListener('abort', () => {
      open.delete(work);
      work.abort();
    });
    return work.signal;
  }

  async #route(request: HttpRequest, signal: AbortSignal): Promise<HttpResponse> {
    if (request.path === '/api/overview') {
      requireMethod(request, 'GET');
      return jsonResponse(200, await this.#overview(signal));
    }
    const [, name = '', rest = ''] = /^\/api\/channels\/([^/]+)\/(.+)$/.exec(request.path) ?? [];
    const route = this.#routes.find(({ pattern }) => pattern.test(rest));
    if (!route) throw new HttpError(404, 'no such route');
    requireMethod(request, route.method);
    const channel = decoded(name);
    const parts = route.pattern.exec(rest)?.slice(1).map(decoded) ?? [];
    const chain = new Chain(channel, await this.#peers.readerOf(channel, signal), signal);
    return route.answer({ chain, request, parts });
  }

  async #overview(signal: AbortSignal): Promise<Overview> {
    const { main, invokers } = this.#peers;
    const channels: ChannelSummary[] = [];
    for (const [name, link] of await this.#peers.channels(signal))
      channels.push(await channelSummary(new Chain(name, link, signal)));
    return {
      version: BUILD,
      peer: main.client.address,
      identity: partyOf(main.access.signer.serialized),
      channels,
      invokers: [...invokers.keys()],
    };
  }
}

async function channelSummary(chain: Chain): Promise<ChannelSummary> {
  try {
    return { name: chain.id, height: (await chain.extent()).height };
  } catch (error) {
    const failure = asHttpError(error);
    const isLost = error instanceof StatusError && error.code === Status.UNAVAILABLE;
    if (isLost || !(failure instanceof HttpError)) throw error;
    return { name: chain.id, problem: failure.message };
  }
}

function json(
  pattern: RegExp,
  view: (call: Call) => Promise<unknown>,
  method: Route['method'] = 'GET',
): Route {
  return { method, pattern, answer: async (call) => jsonResponse(200, await view(call)) };
}

/** Anything else is a fault of the console's own. */
function asHttpError(error: unknown): unknown {
  if (error instanceof StatusError)
    return error.code === Status.UNKNOWN
      ? refusal(error.message)
      : new HttpError(502, error.message);
  if (error instanceof DecodeError || error instanceof ConfigError)
    return new HttpError(502, `cannot read the peer's answer: ${error.message}`);
  return error;
}

function requireMethod(request: HttpRequest, method: string): void {
  if (request.method !== method) throw new HttpError(405, `use ${method}`);
}

function firstWanted(request: HttpRequest): number | undefined {
  const seen = request.headers['last-event-id'];
  if (typeof seen === 'string') return wholeNumber('Last-Event-ID', seen) + 1;
  return numberIn(request, 'from');
}

function numberIn({ query }: HttpRequest, name: string): number | undefined {
  const text = query.get(name);
  return text === null ? undefined : wholeNumber(`"${name}"`, text);
}

function wholeNumber(what: string, text = ''): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new HttpError(400, `${what} must be a whole number of up to 15 digits`);
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new HttpError(400, 'the path is not percent-encoded UTF-8');
  }
}
