import { deserialize, serialize } from 'node:v8';
import { Worker } from 'node:worker_threads';
import { AnsweringThread } from './answering-thread.js';

/** Given as source, the same code runs whether this module is compiled or not. */
const PROGRAM = `
const { deserialize, serialize } = require('node:v8');
const { parentPort, workerData } = require('node:worker_threads');
const tasks = require(workerData).createTasks();
parentPort.on('message', (request) => {
  const [name, args] = deserialize(request);
  parentPort.postMessage(serialize(tasks[name](...args)));
});`;

/** Runs a module's tasks. V8's serialiser keeps a `Buffer` one, and copies only its part of a block. */
export class TaskThread extends AnsweringThread {
  constructor(file: string) {
    const worker = new Worker(PROGRAM, { eval: true, execArgv: [], workerData: file });
    super(worker, 'does Idemix arithmetic');
  }

  /** Rejects if the thread dies, as it does when a task throws. */
  async run(name: string, args: readonly unknown[]): Promise<unknown> {
    return deserialize(await this.ask(serialize([name, args]))) as unknown;
  }
}
