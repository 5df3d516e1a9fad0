// The counterpart of Go's /debug/pprof/. Its clients are not authenticated, so it serves only
// stacks and amounts: a snapshot of the heap would hold the node's private keys.
import type { HeapProfiler, Profiler } from 'node:inspector';
import { Session } from 'node:inspector/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ListenAddress } from '../address.js';
import {
  HttpError,
  type HttpRequest,
  type HttpResponse,
  type HttpServer,
  startHttpServer,
} from '../http.js';
import type { Logger } from '../logging/logger.js';

const DEFAULT_SECONDS = 30;
const MAX_SECONDS = 300;
/** Go's rates: 100 stacks a second, and one for each 512 KiB allocated. */
const CPU_INTERVAL_MICROSECONDS = 10_000;
const HEAP_INTERVAL_BYTES = 512 * 1024;

const INDEX = `Profiles, for go tool pprof, or with format=v8 for Chrome's developer tools:

/debug/pprof/profile?seconds=${DEFAULT_SECONDS}  where the main thread spends its time
/debug/pprof/heap                what allocated the JavaScript objects that are still in use
`;

export async function startProfiling(where: ListenAddress, logger: Logger): Promise<HttpServer> {
  const sampler = new Sampler();
  const server = await startHttpServer({ ...where, logger }, (request) => serve(request, sampler));
  await sampler.sampleHeap();
  return {
    address: server.address,
    async stop() {
      sampler.interrupt();
      await server.stop();
      sampler.close();
    },
  };
}

async function serve(
  { method, path, query }: HttpRequest,
  sampler: Sampler,
): Promise<HttpResponse> {
  if (method !== 'GET') throw new HttpError(405, `invalid request method: ${method}`);
  const forChrome = query.get('format') === 'v8';
  switch (path.replace(/\/$/, '')) {
    case '/debug/pprof':
      return { status: 200, headers: { 'Content-Type': 'text/plain; charset=utf-8' }, body: INDEX };
    case '/debug/pprof/profile': {
      const profile = await sampler.cpu(secondsIn(query));
      if (forChrome) return download('ledgerd.cpuprofile', JSON.stringify(profile));
      const { cpuPprof } = await import('./pprof.js');
      return download('profile', await cpuPprof(profile, CPU_INTERVAL_MICROSECONDS));
    }
    case '/debug/pprof/heap': {
      const profile = await sampler.heap();
      if (forChrome) return download('ledgerd.heapprofile', JSON.stringify(profile));
      const { heapPprof } = await import('./pprof.js');
      return download('heap', await heapPprof(profile, HEAP_INTERVAL_BYTES));
    }
    default:
      throw new HttpError(404, 'the profiles are /debug/pprof/profile and /debug/pprof/heap');
  }
}

function secondsIn(query: URLSearchParams): number {
  const seconds = Number(query.get('seconds') || DEFAULT_SECONDS);
  if (seconds > 0 && seconds <= MAX_SECONDS) return seconds;
  throw new HttpError(400, `seconds must be a number above 0, and at most ${MAX_SECONDS}`);
}

function download(name: string, body: string | Buffer): HttpResponse {
  const headers = {
    'Content-Type': 'application/octet-stream',
    'Content-Disposition': `attachment; filename="${name}"`,
  };
  return { status: 200, headers, body };
}

/** Talks to V8 within the process. No debugging port is opened. */
class Sampler {
  readonly #session = new Session();
  readonly #stopping = new AbortController();
  #busy = false;

  /** Only what is allocated from here on can be attributed. */
  async sampleHeap(): Promise<void> {
    this.#session.connect();
    const options = { samplingInterval: HEAP_INTERVAL_BYTES };
    await this.#session.post('HeapProfiler.startSampling', options);
  }

  async heap(): Promise<HeapProfiler.SamplingHeapProfile> {
    return (await this.#session.post('HeapProfiler.getSamplingProfile')).profile;
  }

  /** Ends early, with what it has, if interrupted. */
  async cpu(seconds: number): Promise<Profiler.Profile> {
    if (this.#busy) throw new HttpError(409, 'cpu profiling already in use; wait for it to end');
    this.#busy = true;
    const session = this.#session;
    try {
      await session.post('Profiler.enable');
      await session.post('Profiler.setSamplingInterval', { interval: CPU_INTERVAL_MICROSECONDS });
      await session.post('Profiler.start');
      await sleep(seconds * 1000, undefined, { signal: this.#stopping.signal }).catch(
        () => undefined,
      );
      const { profile } = await session.post('Profiler.stop');
      await session.post('Profiler.disable');
      return profile;
    } finally {
      this.#busy = false;
    }
  }

  interrupt(): void {
    this.#stopping.abort();
  }

  close(): void {
    this.#session.disconnect();
  }
}
