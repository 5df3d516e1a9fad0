import { Agent, type IncomingMessage, request } from 'node:http';

import { splitAddress } from '../../../runtime/address.js';
import { Backoff } from '../../../runtime/backoff.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import type { Family, Histogram, Metrics } from '../../../runtime/metrics.js';
import { formatDuration } from '../../../runtime/settings/duration.js';
import { messageOf } from '../../../wire/errors.js';
import { ClosedError, StorageError } from '../../errors.js';
import { isObject } from './json.js';

/** `ledger.state.couchDBConfig`. */
export interface CouchSettings {
  readonly couchDBAddress: string;
  readonly username: string;
  readonly password: string;
  readonly maxRetries: number;
  readonly maxRetriesOnStartup: number;
  /** In milliseconds. */
  readonly requestTimeout: number;
  readonly internalQueryLimit: number;
  readonly maxBatchUpdateSize: number;
  readonly createGlobalChangesDB: boolean;
  /** In mebibytes. */
  readonly cacheSize: number;
}

/** How hard to try. */
export interface Effort {
  /** The ledger's own work outlasts an outage, where a client's gives up after its retries. */
  readonly patient?: boolean;
  readonly retries?: number;
  readonly signal?: AbortSignal;
}

export interface Call extends Effort {
  /** Fabric's name for the call, which labels the metric. */
  readonly name: string;
  readonly method: 'GET' | 'HEAD' | 'POST' | 'PUT' | 'DELETE';
  readonly database?: string;
  /** What follows the database. It never holds a user's text, which goes in the body. */
  readonly path?: string;
  readonly body?: string | Buffer;
}

/** CouchDB answered with an error. */
export class CouchError extends StorageError {
  readonly status: number;

  constructor(status: number, answer: unknown) {
    const { error = '', reason = '' } = isObject(answer) ? answer : {};
    const advice =
      status === 401 || status === 403
        ? ' (check ledger.state.couchDBConfig.username and password)'
        : '';
    super(
      `error handling CouchDB request. Error:${String(error)},  Status Code:${status},  ` +
        `Reason:${String(reason)}${advice}`,
    );
    this.status = status;
  }
}

/** Ask again for fewer documents. */
export class OversizedAnswerError extends StorageError {}

class UnreachableError extends StorageError {}

const MAX_CONNECTIONS = 64;
/** Short, so that a request seldom meets a connection that the server is closing. */
const IDLE_CONNECTION_MS = 4000;
const MAX_ANSWER_BYTES = 256 * 1024 * 1024;
/** From Fabric's first delay to its tenth, so that `maxRetriesOnStartup` waits as long. */
const RETRY_DELAYS = { initialMs: 125, maxMs: 64_000 };
const PATIENT_RETRY_DELAYS = { initialMs: 125, maxMs: 2000 };
const PATIENT_ATTEMPTS_PER_WARNING = 15;

/** Calls to one server, with retries. Every call that a peer makes is safe to repeat. */
export class CouchClient {
  readonly settings: CouchSettings;
  readonly #agent = new Agent({
    keepAlive: true,
    maxSockets: MAX_CONNECTIONS,
    timeout: IDLE_CONNECTION_MS,
  });
  readonly #server: { host: string; port: number };
  readonly #headers: Record<string, string>;
  readonly #logger: Logger;
  readonly #time: Family<'database' | 'function_name' | 'result', Histogram>;
  #patience: AbortSignal | undefined;
  #closed = false;

  constructor(settings: CouchSettings, logger: Logger, metrics: Metrics) {
    this.settings = settings;
    this.#server = serverAt(settings.couchDBAddress);
    this.#logger = logger;
    this.#headers = { accept: 'application/json', 'content-type': 'application/json' };
    if (settings.username !== '' && settings.password !== '') {
      const credentials = Buffer.from(`${settings.username}:${settings.password}`);
      this.#headers['authorization'] = `Basic ${credentials.toString('base64')}`;
    }
    this.#time = metrics.histogram({
      name: 'couchdb_processing_time',
      help: 'Seconds taken by a request to CouchDB.',
      labels: ['database', 'function_name', 'result'],
    });
  }

  /** Until `signal` aborts, patient calls are retried for as long as it takes. */
  bePatientUntil(signal: AbortSignal): void {
    this.#patience = signal;
  }

  async send<Answer>(call: Call): Promise<Answer> {
    const { retries = this.settings.maxRetries } = call;
    const patience = call.patient ? this.#patience : undefined;
    const backoff = new Backoff(patience ? PATIENT_RETRY_DELAYS : RETRY_DELAYS);
    for (let attempt = 1; ; attempt++) {
      try {
        return (await this.#attempt(call)) as Answer;
      } catch (error) {
        const mayRetry = patience ? !patience.aborted : attempt <= retries;
        if (!mayRetry || !isPassing(error) || call.signal?.aborted) throw error;
        if (!patience || attempt % PATIENT_ATTEMPTS_PER_WARNING === 1) {
          const fields = { call: call.name, attempt, reason: messageOf(error) };
          this.#logger.warn('A request to CouchDB failed and will be retried', fields);
        }
        await backoff.wait(call.signal ?? patience);
      }
    }
  }

  /** Like `send`, but an answer of this status gives undefined. */
  async sendUnless<Answer>(status: number, call: Call): Promise<Answer | undefined> {
    try {
      return await this.send<Answer>(call);
    } catch (error) {
      if (error instanceof CouchError && error.status === status) return undefined;
      throw error;
    }
  }

  close(): void {
    this.#closed = true;
    this.#agent.destroy();
  }

  async #attempt(call: Call): Promise<unknown> {
    if (this.#closed) throw new ClosedError('the connection to CouchDB is closed');
    const started = performance.now();
    let status = 0;
    try {
      const answer = await this.#exchange(call);
      status = answer.status;
      const parsed = parseAnswer(answer.body);
      if (status >= 300) throw new CouchError(status, parsed);
      if (parsed !== undefined || call.method === 'HEAD') return parsed;
      throw new StorageError(
        `${this.settings.couchDBAddress} does not answer as CouchDB does: ` +
          'check ledger.state.couchDBConfig.couchDBAddress',
      );
    } finally {
      this.#time
        .with({ database: call.database ?? '', function_name: call.name, result: String(status) })
        .observe((performance.now() - started) / 1000);
    }
  }

  async #exchange(call: Call): Promise<{ status: number; body: Buffer }> {
    const { couchDBAddress, requestTimeout } = this.settings;
    const { method, database, path, signal } = call;
    const outgoing = request({
      ...this.#server,
      method,
      path: `/${[database && encodeURIComponent(database), path].filter(Boolean).join('/')}`,
      headers: this.#headers,
      agent: this.#agent,
      signal,
    });
    let timer: NodeJS.Timeout | undefined;
    try {
      return await new Promise((resolve, reject) => {
        const expire = (): void =>
          reject(new Error(`no answer in ${formatDuration(requestTimeout)}`));
        timer = setTimeout(expire, requestTimeout);
        outgoing.on('error', reject).end(call.body);
        outgoing.on('response', (incoming) => void readAnswer(incoming).then(resolve, reject));
      });
    } catch (error) {
      outgoing.destroy();
      signal?.throwIfAborted();
      if (error instanceof OversizedAnswerError) throw error;
      throw new UnreachableError(`cannot reach CouchDB at ${couchDBAddress}: ${describe(error)}`);
    } finally {
      clearTimeout(timer);
    }
  }
}

function serverAt(address: string): { host: string; port: number } {
  try {
    if (!address.includes('@')) return splitAddress(address);
  } catch {
    // Its message quotes the address, which may be a URL with a password in it.
  }
  throw new StorageError(
    'ledger.state.couchDBConfig.couchDBAddress must be host:port, such as 127.0.0.1:5984, ' +
      'with no scheme, user or path',
  );
}

async function readAnswer(incoming: IncomingMessage): Promise<{ status: number; body: Buffer }> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of incoming as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_ANSWER_BYTES) {
      throw new OversizedAnswerError(`CouchDB's answer is over ${MAX_ANSWER_BYTES} bytes`);
    }
    chunks.push(chunk);
  }
  return { status: incoming.statusCode ?? 0, body: Buffer.concat(chunks) };
}

function parseAnswer(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}

/** A name with several addresses fails with one error for each, and no message of its own. */
function describe(error: unknown): string {
  return error instanceof AggregateError
    ? error.errors.map(messageOf).join(', ')
    : messageOf(error);
}

function isPassing(error: unknown): boolean {
  if (error instanceof UnreachableError) return true;
  return error instanceof CouchError && (error.status >= 500 || error.status === 429);
}
