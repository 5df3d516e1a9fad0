import pLimit from 'p-limit';

/** One toolchain can fill every core, and hundreds of megabytes. */
export const MAX_RUNNING_BUILDS = 4;
/** Each holds its package in memory. */
export const MAX_WAITING_BUILDS = 100;

/** Runs a few builds at a time, in the order of their arrival. */
export class BuildQueue {
  private readonly limit = pLimit(MAX_RUNNING_BUILDS);

  /** `signal` ends only the wait. A build that has begun is awaited, so that it can clean up. */
  async run<T>(build: () => Promise<T>, signal: AbortSignal): Promise<T> {
    signal.throwIfAborted();
    if (this.limit.pendingCount >= MAX_WAITING_BUILDS) {
      throw new Error(`${MAX_WAITING_BUILDS} builds are already waiting: try again later`);
    }
    return new Promise((resolve, reject) => {
      const leave = (): void => reject(signal.reason as Error);
      signal.addEventListener('abort', leave, { once: true });
      this.limit(() => {
        signal.removeEventListener('abort', leave);
        signal.throwIfAborted();
        return build();
      }).then(resolve, reject);
    });
  }
}
