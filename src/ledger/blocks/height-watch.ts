interface Waiter {
  readonly height: bigint;
  readonly settle: (error?: Error) => void;
}

/** A chain's height, and those who wait for it to grow. */
export class HeightWatch {
  readonly #waiters = new Set<Waiter>();
  #height: bigint;
  #ended: Error | undefined;

  constructor(height: bigint) {
    this.#height = height;
  }

  get height(): bigint {
    return this.#height;
  }

  async waitFor(height: bigint, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    if (this.#ended !== undefined) throw this.#ended;
    if (this.#height >= height) return;
    await new Promise<void>((resolve, reject) => {
      const abort = (): void => waiter.settle(signal?.reason as Error);
      const waiter: Waiter = {
        height,
        settle: (error) => {
          this.#waiters.delete(waiter);
          signal?.removeEventListener('abort', abort);
          if (error === undefined) resolve();
          else reject(error);
        },
      };
      this.#waiters.add(waiter);
      signal?.addEventListener('abort', abort);
    });
  }

  advance(height: bigint): void {
    this.#height = height;
    for (const waiter of this.#waiters) if (waiter.height <= height) waiter.settle();
  }

  /** Fails every present and future wait. */
  end(reason: Error): void {
    this.#ended = reason;
    for (const waiter of this.#waiters) waiter.settle(reason);
  }
}
