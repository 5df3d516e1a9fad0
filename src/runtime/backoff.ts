export interface BackoffOptions {
  readonly initialMs: number;
  readonly maxMs: number;
  /** How much each delay exceeds the one before; 2 by default. */
  readonly factor?: number;
}

/** Timers overflow past this, and would fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Delays between retries that grow until `reset` reports a success. */
export class Backoff {
  readonly #options: BackoffOptions;
  #nextMs: number;

  constructor(options: BackoffOptions) {
    this.#options = options;
    this.#nextMs = options.initialMs;
  }

  /** The delay before the next attempt, in milliseconds. */
  next(): number {
    const delayMs = Math.min(this.#nextMs, this.#options.maxMs);
    this.#nextMs = delayMs * (this.#options.factor ?? 2);
    return delayMs;
  }

  /** Sleeps for the next delay, or until `signal` aborts. Never rejects. */
  wait(signal?: AbortSignal): Promise<void> {
    return sleep(this.next(), signal);
  }

  reset(): void {
    this.#nextMs = this.#options.initialMs;
  }
}

/** Resolves after `ms`, or as soon as `signal` aborts. Never rejects. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = setTimeout(wake, Math.min(ms, MAX_TIMER_MS));
    signal?.addEventListener('abort', wake);
  });
}
