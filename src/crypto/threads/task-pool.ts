import { compiledModule } from '../compiled.js';
import { BusyError } from '../errors.js';
import { TaskThread } from './task-thread.js';

/** A few seconds of work, and far fewer than the calls that any service lets in at once. */
export const MAX_WAITING_REQUESTS = 128;

/**
 * Who waits for a task. A `request` may come from anybody, so only so many may wait. The `ledger`
 * cannot be refused, and its callers bound what they ask for.
 */
export type Lane = 'request' | 'ledger';

/**
 * What a module's `createTasks()` returns. Tasks are synchronous, take and return plain data, and
 * report bad input in their result: one that throws is a bug, and ends its thread.
 */
export type Tasks<T> = { readonly [K in keyof T]: (...args: never[]) => unknown };

interface Job {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Runs a module's tasks on worker threads, which start when they are first needed. Each lane has
 * threads of its own, so a request can neither delay a block nor end the thread that checks it.
 */
export class TaskPool<T extends Tasks<T>> {
  readonly #lanes: Readonly<Record<Lane, Queue>>;

  /** `module` is named as below `src/`. Requests get half as many threads as the ledger. */
  constructor(module: string, threads = 1) {
    this.#lanes = {
      request: new Queue(module, Math.ceil(threads / 2), MAX_WAITING_REQUESTS),
      ledger: new Queue(module, threads, Infinity),
    };
  }

  /** Rejects with `BusyError` if too many requests wait, and with a fault if the thread dies. */
  run<K extends keyof T & string>(
    name: K,
    args: Parameters<T[K]>,
    lane: Lane = 'request',
  ): Promise<ReturnType<T[K]>> {
    return this.#lanes[lane].run(name, args) as Promise<ReturnType<T[K]>>;
  }

  /** Ends the threads, and rejects every task, now and later. */
  async stop(): Promise<void> {
    await Promise.all(Object.values(this.#lanes).map((queue) => queue.stop()));
  }
}

class Queue {
  /** In order of arrival. Unlike a long array, it gives up its first at no cost. */
  readonly #waiting = new Set<Job>();
  #threads: TaskThread[] = [];
  #stopped = false;

  constructor(
    private readonly module: string,
    private readonly size: number,
    private readonly limit: number,
  ) {}

  run(name: string, args: readonly unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#stopped) throw stopped();
      if (this.#waiting.size >= this.limit) {
        throw new BusyError(`${this.limit} Idemix requests are waiting to be checked: try again`);
      }
      this.#waiting.add({ name, args, resolve, reject });
      this.#dispatch();
    });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    for (const job of this.#waiting) job.reject(stopped());
    this.#waiting.clear();
    await Promise.all(this.#threads.splice(0).map((thread) => thread.stop()));
  }

  #dispatch(): void {
    for (const job of this.#waiting) {
      try {
        const thread = this.#idleThread();
        if (thread === undefined) return;
        void thread
          .run(job.name, job.args)
          .then(job.resolve, job.reject)
          .finally(() => this.#dispatch());
      } catch (error) {
        job.reject(error);
      }
      this.#waiting.delete(job);
    }
  }

  /** Throws if the system has no thread to give. */
  #idleThread(): TaskThread | undefined {
    this.#threads = this.#threads.filter(({ ended }) => !ended);
    const idle = this.#threads.find(({ load }) => load === 0);
    if (idle || this.#threads.length >= this.size) return idle;
    const added = new TaskThread(compiledModule(this.module));
    this.#threads.push(added);
    return added;
  }
}

function stopped(): Error {
  return new Error('the threads that do Idemix arithmetic have been stopped');
}
