import pLimit from 'p-limit';

import { messageOf } from '../../wire/errors.js';
import { ClosedError, StorageError } from '../errors.js';

/**
 * Runs a store's writes one at a time. After a failed write or sync nobody knows what is on disk, so
 * the store takes no more until it is opened again and has recovered.
 */
export class WriteQueue {
  readonly #store: string;
  readonly #oneAtATime = pLimit(1);
  #failure: StorageError | undefined;
  #closed = false;

  /** `store` names the store in errors. */
  constructor(store: string) {
    this.#store = store;
  }

  run<T>(task: () => Promise<T>): Promise<T> {
    if (this.#closed) return Promise.reject(this.closedError());
    return this.#oneAtATime(() => (this.#failure ? Promise.reject(this.#failure) : task()));
  }

  /** Runs the part of a task that changes the disk. If it fails, the queue stops for good. */
  async stopOnFailure(what: string, write: () => Promise<void>): Promise<void> {
    try {
      await write();
    } catch (cause) {
      this.#failure =
        cause instanceof StorageError
          ? cause
          : new StorageError(
              `${this.#store} has stopped because writing ${what} failed: ${messageOf(cause)}`,
              { cause },
            );
      throw this.#failure;
    }
  }

  closedError(): ClosedError {
    return new ClosedError(`${this.#store} is closed`);
  }

  assertOpen(): void {
    if (this.#closed) throw this.closedError();
  }

  /** Refuses new tasks and waits for those already queued. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#oneAtATime(() => undefined);
  }
}

/** Like `Promise.all`, but a failure is reported only once no write is still under way. */
export async function allWritten(...writes: (Promise<unknown> | undefined)[]): Promise<void> {
  const started = writes.filter((write) => write !== undefined);
  await Promise.allSettled(started);
  await Promise.all(started);
}
