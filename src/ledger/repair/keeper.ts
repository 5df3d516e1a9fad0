import { rm, statfs } from 'node:fs/promises';
import { basename, dirname } from 'node:path';

import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import { StorageError } from '../errors.js';
import { type Database, openDatabase } from '../storage/database.js';
import { listFolder, moveDurably } from '../storage/folders.js';
import { checkFormat, FORMAT_FILE, markFormat, type StoreFormat } from '../storage/format.js';
import { isCorruption, isDatabaseFault, isMissingFile } from './faults.js';

export interface DatabasePlan {
  readonly dir: string;
  readonly format: StoreFormat;
  /** Whether the blocks can make it again. If not, a corrupt one is set aside, not deleted. */
  readonly isDerived: boolean;
  /** Called before it starts from nothing, whether it is new, missing or corrupt. */
  readonly beforeEmpty?: () => Promise<void>;
}

interface Kept extends DatabasePlan {
  readonly database: Database;
  failure?: StorageError | undefined;
}

/** With less room than this, a channel would open only to stop again at its next block. */
const MIN_FREE_BYTES = 1024 * 1024;
const SCAN_BATCH_ENTRIES = 1000;
const DISCARDED = '.discarded';

/**
 * Opens a node's databases, replaces those that are corrupt, and stops one at its first failed
 * write. LevelDB itself would take further writes after a short one, and drop them when it is next
 * opened. Channels share the databases, so `mend` needs all of them closed.
 */
export class DatabaseKeeper {
  readonly #logger: Logger;
  readonly #kept: Kept[] = [];
  #listener: ((failure: StorageError) => void) | undefined;
  /** A read has failed, and it is not known in which database. */
  #suspicion: StorageError | undefined;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  /** Why the databases need `mend`, if they do. */
  get failure(): StorageError | undefined {
    return this.#kept.find(({ failure }) => failure)?.failure ?? this.#suspicion;
  }

  onFailure(listener: (failure: StorageError) => void): void {
    this.#listener = listener;
  }

  async open(plan: DatabasePlan): Promise<Database> {
    const database = await this.#openSound(plan, () => openDatabase(plan.dir, plan.format));
    await finishDropping(plan.dir).catch((error: unknown) => {
      this.#logger.warn('Could not delete the remains of a dropped database', { error });
    });
    const kept = { ...plan, database };
    this.#kept.push(kept);
    guardWrites(database, (write) => this.#write(kept, write));
    return database;
  }

  /** Takes note of an error that stopped a channel, in case a database could not be read. */
  suspect(error: unknown): void {
    if (this.failure || !isDatabaseFault(error)) return;
    this.#suspicion = new StorageError(`a database cannot be read: ${messageOf(error)}`);
    this.#listener?.(this.#suspicion);
  }

  async isShortOfRoom(): Promise<boolean> {
    const disks = await Promise.all(
      this.#kept.map(({ dir }) => statfs(dir).catch(() => undefined)),
    );
    return disks.some((disk) => disk && disk.bavail * disk.bsize < MIN_FREE_BYTES);
  }

  /** Opens again, as the same objects, the databases that have failed. May be tried again. */
  async mend(): Promise<void> {
    for (const kept of this.#kept) {
      if (!kept.failure && !this.#suspicion) continue;
      const { database, dir, format } = kept;
      const reopen = async (): Promise<void> => {
        if (!(await checkFormat(dir, format))) await markFormat(dir, format);
        await database.open();
      };
      const isInDoubt = this.#suspicion !== undefined || isCorruption(kept.failure);
      await database.close();
      await this.#openSound(kept, async () => {
        await reopen();
        if (isInDoubt) await readOrClose(database);
      });
      kept.failure = undefined;
    }
    this.#suspicion = undefined;
  }

  async #openSound<T>(plan: DatabasePlan, open: () => Promise<T>): Promise<T> {
    const names = await listFolder(plan.dir);
    if (!names.includes('CURRENT')) {
      // LevelDB would start afresh, and then take the savepoint in its old log for the truth.
      const hasRemains = names.includes(FORMAT_FILE) && names.some((it) => /\.(log|ldb)$/.test(it));
      if (hasRemains) await this.#discard(plan, 'its file CURRENT is missing');
      else await plan.beforeEmpty?.();
    }
    try {
      return await open();
    } catch (error) {
      if (!isCorruption(error) && !(isDatabaseFault(error) && isMissingFile(error))) throw error;
      await this.#discard(plan, messageOf(error instanceof Error ? (error.cause ?? error) : error));
      return open();
    }
  }

  async #discard(plan: DatabasePlan, reason: string): Promise<void> {
    const { dir, format, isDerived } = plan;
    // Throws for a folder of another kind or a newer format, which is not ours to judge.
    await checkFormat(dir, format);
    const aside = isDerived ? `${dir}.damaged` : `${dir}.damaged-${Date.now()}`;
    const remedy = isDerived ? 'it will be rebuilt' : `it is kept in ${aside}, and begun afresh`;
    this.#logger.error(`The ${format.name} in ${dir} is corrupt, so ${remedy}: ${reason}`);
    await plan.beforeEmpty?.();
    await rm(aside, { recursive: true, force: true });
    await moveDurably(dir, aside);
    if (isDerived) await rm(aside, { recursive: true });
  }

  async #write(kept: Kept, write: () => Promise<void>): Promise<void> {
    if (!kept.failure) {
      try {
        await write();
      } catch (cause) {
        if (!isDatabaseFault(cause)) throw cause;
        this.#fail(kept, cause);
      }
    }
    // Also for a write that ended well after another's failure: it may lie behind that in the log.
    if (kept.failure) throw kept.failure;
  }

  #fail(kept: Kept, cause: unknown): void {
    if (kept.failure) return;
    const message = `the ${kept.format.name} cannot be written: ${messageOf(cause)}`;
    kept.failure = new StorageError(message, { cause });
    this.#listener?.(kept.failure);
  }
}

/** Deletes a database that is not open. It goes by one rename, so no half is left in its place. */
export async function dropDatabase(dir: string): Promise<void> {
  await finishDropping(dir);
  if ((await listFolder(dir)).length === 0) return;
  await moveDurably(dir, dir + DISCARDED);
  await finishDropping(dir);
}

/** What an interruption leaves may hold private values, which no purge would reach. */
async function finishDropping(dir: string): Promise<void> {
  if (!(await listFolder(dirname(dir))).includes(basename(dir) + DISCARDED)) return;
  await rm(dir + DISCARDED, { recursive: true });
}

type Call = (...args: unknown[]) => unknown;

/** The library has a hook before a write and an event after one, but nothing for a failure. */
function guardWrites(
  database: Database,
  guard: (write: () => Promise<void>) => Promise<void>,
): void {
  const wrap = (
    target: object,
    method: string,
    around: (call: () => unknown, args: unknown[]) => unknown,
  ): void => {
    const inherited = Object.getPrototypeOf(target) as Record<string, Call>;
    const wrapped: Call = (...args) => around(() => inherited[method]?.apply(target, args), args);
    Object.assign(target, { [method]: wrapped });
  };
  const guarded = (call: () => unknown): Promise<void> => guard(call as () => Promise<void>);
  for (const method of ['put', 'del', 'clear']) wrap(database, method, guarded);
  wrap(database, 'batch', (call, args) => {
    if (args.length > 0) return guarded(call);
    const batch = call() as object;
    wrap(batch, 'write', guarded);
    return batch;
  });
}

/** LevelDB finds a damaged table only when it reads from it. */
async function readOrClose(database: Database): Promise<void> {
  const keys = database.keys();
  try {
    while ((await keys.nextv(SCAN_BATCH_ENTRIES)).length > 0);
    await keys.close();
  } catch (error) {
    await database.close();
    throw error;
  }
}
