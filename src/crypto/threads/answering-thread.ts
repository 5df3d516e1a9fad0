import type { Worker } from 'node:worker_threads';

interface Waiter {
  resolve(answer: Uint8Array): void;
  reject(error: Error): void;
}

/** A worker thread that answers requests in order. It keeps the process alive only while it has one. */
export abstract class AnsweringThread {
  readonly #worker: Worker;
  readonly #job: string;
  readonly #waiters: Waiter[] = [];
  #ended = false;

  /** `job` completes "a thread that ...". */
  constructor(worker: Worker, job: string) {
    this.#worker = worker;
    this.#job = job;
    worker.on('message', (answer: Uint8Array) => {
      this.#waiters.shift()?.resolve(answer);
      if (this.#waiters.length === 0 && !this.#ended) worker.unref();
    });
    worker.on('error', (error: Error) => this.#fail(error.message));
    worker.on('exit', () => this.#fail('it was stopped'));
  }

  /** How many requests it has yet to answer. */
  get load(): number {
    return this.#waiters.length;
  }

  /** If so, it must be given no more work. */
  get ended(): boolean {
    return this.#ended;
  }

  async stop(): Promise<void> {
    this.#ended = true;
    await this.#worker.terminate();
  }

  /** Rejects if the thread dies. */
  protected ask(request: unknown, handedOver: ArrayBuffer[] = []): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      this.#worker.postMessage(request, handedOver);
      if (this.#waiters.push({ resolve, reject }) === 1) this.#worker.ref();
    });
  }

  #fail(reason: string): void {
    this.#ended = true;
    for (const waiter of this.#waiters.splice(0)) {
      waiter.reject(new Error(`a thread that ${this.#job} has ended: ${reason}`));
    }
  }
}
