import { requireCompiled } from '../compiled.js';
import type { createTasks, IdemixTasks } from './idemix-tasks.js';
import { TaskPool } from './task-pool.js';

const MODULE = 'crypto/threads/idemix-tasks.js';

export type IdemixThreads = TaskPool<IdemixTasks>;

/** Costs nothing until it is given a task. */
export function idemixThreads(count: number): IdemixThreads {
  return new TaskPool(MODULE, count);
}

/** The same tasks, for this thread. The first call loads the curve. */
export function idemixHere(): IdemixTasks {
  return (requireCompiled(MODULE) as { createTasks: typeof createTasks }).createTasks();
}
