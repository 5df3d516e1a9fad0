import pLimit from 'p-limit';
import { TaskPool } from '../../crypto/threads/task-pool.js';
import type { IssuerKeys } from './key-files.js';
import type { IssuerTasks } from './tasks.js';

const newPool = (): TaskPool<IssuerTasks> => new TaskPool('ca/idemix/tasks.js');

/** Where all the CAs of a server do their arithmetic. No thread starts before it has work. */
export class IssuerThreads {
  /** For callers who have been authenticated. */
  readonly requests = newPool();
  /** Anybody can send a token, and so fill this queue. */
  readonly tokens = newPool();
  readonly #turns = pLimit(1);
  #maker = newPool();
  #stopped = false;

  /** On a thread that then ends, since most CAs never need the curve again. */
  generateKeys(): Promise<IssuerKeys> {
    return this.#turns(async () => {
      const maker = this.#maker;
      try {
        return await maker.run('generateKeys', []);
      } finally {
        if (this.#turns.pendingCount === 0 && !this.#stopped) {
          this.#maker = newPool();
          await maker.stop();
        }
      }
    });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all([this.requests.stop(), this.tokens.stop(), this.#maker.stop()]);
  }
}
