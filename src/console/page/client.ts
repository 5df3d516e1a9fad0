import { type ApiError, TOKEN_PARAMETER } from '../api.js';
import { recall, remember } from './storage.js';

export const UNAUTHORIZED = 401;
export const NOT_FOUND = 404;
export const NO_ANSWER = 0;

export class Failure extends Error {
  constructor(
    /** HTTP's, or `NO_ANSWER`. */
    readonly status: number,
    message: string,
  ) {
    super(message);
  }

  /** It says nothing about what was asked for. */
  get isPassing(): boolean {
    return this.status === NO_ANSWER || this.status === 429 || this.status >= 500;
  }

  static of(error: unknown): Failure {
    if (error instanceof Failure) return error;
    return new Failure(NO_ANSWER, 'The console does not answer. Is ledgerd still running?');
  }
}

const tokenInAddress = (): string | null =>
  new URLSearchParams(location.search).get(TOKEN_PARAMETER);

/** Takes the token out of the address, so that a copied link or a screenshot does not hold it. */
export function adoptToken(): void {
  const given = tokenInAddress();
  if (given && remember('token', given)) history.replaceState(null, '', `/${location.hash}`);
}

/** Read for each call: a newer link that is opened in another tab mends this one too. */
export const token = (): string => tokenInAddress() ?? recall('token') ?? '';

export function get<T>(path: string, signal: AbortSignal): Promise<T> {
  return call(path, { signal });
}

export function post<T>(path: string, body: unknown, signal?: AbortSignal): Promise<T> {
  const init = { method: 'POST', body: JSON.stringify(body), signal };
  return call(path, init, { 'Content-Type': 'application/json' });
}

async function call<T>(path: string, init: RequestInit, headers = {}): Promise<T> {
  // A header cannot hold every character that a mistyped link can.
  const Authorization = `Bearer ${token().replace(/[^!-~]/g, '?')}`;
  const response = await fetch(path, { ...init, headers: { ...headers, Authorization } });
  if (response.ok) return (await response.json()) as T;
  const body = (await response.json().catch(() => undefined)) as ApiError | undefined;
  throw new Failure(response.status, body?.error ?? `${response.status} ${response.statusText}`);
}
