import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import type Docker from 'dockerode';
import { formatDuration } from '../../../runtime/settings/duration.js';
import { messageOf } from '../../../wire/errors.js';
import type { PeerSettings } from '../../settings.js';
import { explain } from '../explain.js';
import { unframer } from './frames.js';
import { transportOf } from './transport.js';

/** Minor versions of the Engine API, all of whose versions begin with `1.`. */
const OLDEST_API = 25;
const NEWEST_API = 54;
const PING_TIMEOUT_MS = 10_000;
/** For calls that neither move much data nor wait for a program. */
const CALL_TIMEOUT_MS = 60_000;
/** Whatever listens at a wrong endpoint may answer with a whole page. */
const MAX_REFUSAL_CHARS = 1_024;

/** A call of the Engine API, as dockerode's modem takes it. */
interface Call {
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  readonly path: string;
  readonly query?: Record<string, string | boolean>;
  readonly json?: object;
  readonly tar?: Buffer | Readable;
  /** The answer is wanted as it arrives. */
  readonly isStream?: boolean;
}

/** The engine answered, with an error. */
class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/**
 * The calls that chaincode needs of a Docker engine, in the newest version of the API that both
 * sides speak. They go through dockerode's modem, since not all of its methods can be aborted.
 */
export class Engine {
  private constructor(
    private readonly modem: Docker['modem'],
    private readonly prefix: string,
  ) {}

  /** Pings the engine. No connection is kept, so there is nothing to close. */
  static async connect(vm: PeerSettings['vm'], signal?: AbortSignal): Promise<Engine> {
    const { default: Docker } = await import('dockerode').catch((error: unknown) => {
      throw explain('vm.endpoint needs the optional npm package dockerode', error);
    });
    let offered: unknown;
    const transport = transportOf(vm, ({ headers }) => (offered = headers['api-version']));
    const { modem } = new Docker(transport);
    const unversioned = new Engine(modem, '');
    const get = (path: string): Promise<unknown> =>
      within(PING_TIMEOUT_MS, signal, (limit) => unversioned.call({ method: 'GET', path }, limit));
    try {
      await get('/_ping');
      // A proxy in front of the engine may drop the header.
      const version = offered ?? ((await get('/version')) as { ApiVersion?: unknown }).ApiVersion;
      return new Engine(modem, `/v${negotiate(version)}`);
    } catch (error) {
      throw explain(`no usable Docker engine at ${vm.endpoint} (vm.endpoint)`, error);
    }
  }

  async hasImage(name: string, signal: AbortSignal): Promise<boolean> {
    const path = `/images/${name.split('/').map(encodeURIComponent).join('/')}/json`;
    return found(this.quickCall({ method: 'GET', path }, signal));
  }

  async pull(image: string, signal: AbortSignal): Promise<void> {
    // Without a tag, the engine would pull every one.
    const [, fromImage = image, tag = 'latest'] =
      /^(.+)@(.+)$/.exec(image) ?? /^(.+):([^/:]+)$/.exec(image) ?? [];
    await this.follow(
      { method: 'POST', path: '/images/create', query: { fromImage, tag } },
      signal,
    );
  }

  async build(
    context: Readable,
    query: { t: string; pull: boolean; networkmode: string },
    signal: AbortSignal,
  ): Promise<void> {
    const call = { path: '/build', query: { ...query, forcerm: true }, tar: context };
    await this.follow({ method: 'POST', ...call }, signal);
  }

  /** Gives the container's ID. It cannot be aborted, or nobody would know what to remove. */
  async create(json: object, name?: string): Promise<string> {
    const query: Call['query'] = name === undefined ? {} : { name };
    const created = this.quickCall({ method: 'POST', path: '/containers/create', query, json });
    return ((await created) as { Id: string }).Id;
  }

  async upload(id: string, path: string, tar: Buffer, signal?: AbortSignal): Promise<void> {
    const call: Call = { method: 'PUT', path: `/containers/${id}/archive`, query: { path }, tar };
    await (signal ? this.call(call, signal) : this.quickCall(call));
  }

  download(id: string, path: string, signal: AbortSignal): Promise<Readable> {
    return this.open({ method: 'GET', path: `/containers/${id}/archive`, query: { path } }, signal);
  }

  /** Sends a container's output to `output`, and ends that with it or when `signal` aborts. */
  async attach(id: string, output: Writable, signal: AbortSignal): Promise<void> {
    const query = { stream: true, stdout: true, stderr: true };
    const call: Call = { method: 'POST', path: `/containers/${id}/attach`, query };
    const frames = await within(CALL_TIMEOUT_MS, signal, (limit) => this.open(call, limit));
    signal.addEventListener('abort', () => frames.destroy(), { once: true });
    const unframe = unframer();
    frames.on('data', (chunk: Buffer) => output.write(unframe(chunk)));
    frames.on('close', () => output.end());
  }

  async start(id: string, signal?: AbortSignal): Promise<void> {
    await this.quickCall({ method: 'POST', path: `/containers/${id}/start` }, signal);
  }

  /** Gives the exit status. */
  async wait(id: string, signal: AbortSignal): Promise<number> {
    const answer = await this.call({ method: 'POST', path: `/containers/${id}/wait` }, signal);
    const { StatusCode, Error: error } = answer as {
      StatusCode: number;
      Error?: { Message?: string } | null;
    };
    if (error?.Message) throw new Error(error.Message);
    return StatusCode;
  }

  /** Kills the container if it is running. One that does not exist is as good as removed. */
  async remove(id: string): Promise<void> {
    const query = { force: true, v: true };
    await found(this.quickCall({ method: 'DELETE', path: `/containers/${id}`, query }));
  }

  /** A pull or a build answers 200 at once, and tells of failure in its lines of progress. */
  private async follow(call: Call, signal: AbortSignal): Promise<void> {
    const input = await this.open(call, signal);
    try {
      for await (const line of createInterface({ input })) {
        if (line.trim() === '') continue;
        const progress = JSON.parse(line) as { error?: string; errorDetail?: { message?: string } };
        const problem = progress.errorDetail?.message ?? progress.error;
        if (problem !== undefined) throw new Error(problem);
      }
    } finally {
      input.destroy();
    }
  }

  private open(call: Call, signal: AbortSignal): Promise<Readable> {
    return this.call({ ...call, isStream: true }, signal) as Promise<Readable>;
  }

  private quickCall(call: Call, signal?: AbortSignal): Promise<unknown> {
    return within(CALL_TIMEOUT_MS, signal, (limit) => this.call(call, limit));
  }

  private call(
    { query = {}, json = {}, tar, ...call }: Call,
    signal: AbortSignal,
  ): Promise<unknown> {
    const request = {
      ...call,
      path: this.prefix + call.path + (Object.keys(query).length > 0 ? '?' : ''),
      options: { _query: query, _body: json },
      ...(tar && { file: tar, headers: { 'Content-Type': 'application/x-tar' } }),
      statusCodes: { 200: true, 201: true, 204: true },
      abortSignal: signal,
    };
    return new Promise((resolve, reject) => {
      this.modem.dial(request, (error, answer) => {
        if (!error) resolve(answer);
        else reject(signal.aborted ? (signal.reason as Error) : refusalOf(error));
      });
    });
  }
}

function negotiate(offered: unknown): string {
  const minor = Number(/^1\.(\d+)$/.exec(String(offered))?.[1]);
  if (minor >= OLDEST_API) return `1.${Math.min(minor, NEWEST_API)}`;
  throw new Error(`its API version is ${String(offered)}, and 1.${OLDEST_API} or later is needed`);
}

function refusalOf(error: Error & { statusCode?: number }): Error {
  if (error.statusCode === undefined) return error;
  const message = messageOf(error)
    .replace(/^\(HTTP code \d+\) unexpected - /, '')
    .slice(0, MAX_REFUSAL_CHARS)
    .trim();
  return new Refusal(error.statusCode, `${message} (HTTP ${error.statusCode})`.trim());
}

async function found(call: Promise<unknown>): Promise<boolean> {
  try {
    await call;
    return true;
  } catch (error) {
    if (error instanceof Refusal && error.status === 404) return false;
    throw error;
  }
}

async function within<T>(
  timeoutMs: number,
  signal: AbortSignal | undefined,
  work: (limit: AbortSignal) => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  const limit = new AbortController();
  const abort = (): void => limit.abort(signal?.reason);
  const expire = (): void =>
    limit.abort(new Error(`Docker gave no answer in ${formatDuration(timeoutMs)}`));
  const timer = setTimeout(expire, timeoutMs);
  signal?.addEventListener('abort', abort);
  try {
    return await work(limit.signal);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  }
}
