import { deserialize, serialize } from 'node:v8';
import { Worker } from 'node:worker_threads';

/** Given as source, the same code runs whether this module is compiled or not. */
const PROGRAM = `
const { deserialize, serialize } = require('node:v8');
const { parentPort, workerData } = require('node:worker_threads');
import(workerData).then(({ createTasks }) => {
  const tasks = createTasks();
  parentPort.on('message', (request) => {
    const [name, args] = deserialize(request);
    parentPort.postMessage(serialize(tasks[name](...args)));
  });
}).catch((error) => process.nextTick(() => { throw error; }));`;

interface Waiter {
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/**
 * A worker thread that runs a module's tasks in order, and keeps the process alive only while it
 * has one. V8's serialiser keeps a `Buffer` one, and copies only its own part of a larger block.
 */
export class TaskThread {
  readonly #worker: Worker;
  readonly #waiters: Waiter[] = [];
  #ended = false;

  constructor(module: URL) {
    this.#worker = new Worker(PROGRAM, { eval: true, execArgv: [], workerData: module.href });
    this.#worker.on('message', (result: Uint8Array) => {
      this.#waiters.shift()?.resolve(deserialize(result));
      if (this.#waiters.length === 0 && !this.#ended) this.#worker.unref();
    });
    this.#worker.on('error', (error: Error) => this.#fail(error.message));
    this.#worker.on('exit', () => this.#fail('it was stopped'));
  }

  /** How many tasks it has yet to answer. */
  get load(): number {
    return this.#waiters.length;
  }

  /** If so, it must be given no more work. */
  get ended(): boolean {
    return this.#ended;
  }

  /** Rejects if the thread dies, as it does when a task throws. */
  run(name: string, args: readonly unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#worker.postMessage(serialize([name, args]));
      if (this.#waiters.push({ resolve, reject }) === 1) this.#worker.ref();
    });
  }

  async stop(): Promise<void> {
    this.#ended = true;
    await this.#worker.terminate();
  }

  #fail(reason: string): void {
    this.#ended = true;
    for (const waiter of this.#waiters.splice(0)) {
      waiter.reject(new Error(`a thread that does Idemix arithmetic has ended: ${reason}`));
    }
  }
}
