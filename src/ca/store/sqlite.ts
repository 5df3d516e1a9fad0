import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Database } from '@appthreat/sqlite3';
import { messageOf } from '../../wire/errors.js';
import type { Connection, Dialect, Driver, Row, Value } from './driver.js';
import { StoreError, StoreSetupError } from './store.js';

export const IN_MEMORY = ':memory:';
/** How long a statement waits for another process's lock. */
const LOCK_TIMEOUT_MS = 5000;

const DIALECT: Dialect = {
  name: 'sqlite3',
  binary: (text) => text,
  // Fabric CA writes some times with a zone and some without, so their text does not sort.
  instant: (expression) => `julianday(${expression})`,
  timeText: (column) => `strftime('%Y-%m-%dT%H:%M:%fZ', ${column})`,
  columnsOfTable: 'SELECT name FROM pragma_table_info(?)',
};

/** Statements run on libuv's threads, under the kernel's file locks, which die with a process. */
class Sqlite implements Driver {
  readonly dialect = DIALECT;
  readonly hasOneConnection = true;

  constructor(
    private readonly database: Database,
    private readonly path: string,
  ) {}

  query(sql: string, values: readonly Value[] = []): Promise<Row[]> {
    return new Promise((resolve, reject) => {
      this.database.all<Row>(sql, values, (error, rows) =>
        error ? reject(failure(this.path, error)) : resolve(rows),
      );
    });
  }

  async transaction<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    await this.query('BEGIN IMMEDIATE');
    try {
      const result = await work(this);
      await this.query('COMMIT');
      return result;
    } catch (error) {
      // After some failures, such as a full disk, SQLite has rolled back by itself.
      await this.query('ROLLBACK').catch(() => undefined);
      throw error;
    }
  }

  close(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.database.close((error) => (error ? reject(failure(this.path, error)) : resolve()));
    });
  }
}

const ADVICE = new Map([
  ['SQLITE_BUSY', `another process has held its lock for over ${LOCK_TIMEOUT_MS / 1000} s`],
  ['SQLITE_NOTADB', 'check db.datasource, or restore the file from a backup'],
  ['SQLITE_CORRUPT', 'restore the file from a backup'],
  ['SQLITE_READONLY', 'the server must be able to write to the file and to its folder'],
  ['SQLITE_CANTOPEN', 'db.datasource must name a file that the server can read and write'],
]);

function failure(path: string, error: unknown): StoreError {
  const advice = ADVICE.get((error as NodeJS.ErrnoException).code ?? '');
  return new StoreError(`database ${path}: ${messageOf(error)}${advice ? `; ${advice}` : ''}`);
}

/** The file holds password hashes, and SQLite itself would make it readable by all. */
async function createPrivately(path: string): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
    // Closing a file that was there before would drop every lock that this process has on it.
    await writeFile(path, '', { flag: 'wx', mode: 0o600 });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw failure(path, error);
  }
}

export async function openSqlite(path: string): Promise<Driver> {
  const sqlite = await import('@appthreat/sqlite3').catch((error: unknown) => {
    const [reason] = messageOf(error).split('\n');
    throw new StoreSetupError(
      'db.type sqlite3 needs the optional npm package @appthreat/sqlite3: install ledgerd ' +
        'without --omit=optional (with glibc before 2.34, that takes a compiler), or use ' +
        `PostgreSQL (${reason})`,
    );
  });
  if (path !== IN_MEMORY) await createPrivately(path);
  const driver = await new Promise<Driver>((resolve, reject) => {
    const database: Database = new sqlite.Database(path, (error) =>
      error ? reject(failure(path, error)) : resolve(new Sqlite(database, path)),
    );
  });
  try {
    await driver.query(`PRAGMA busy_timeout = ${LOCK_TIMEOUT_MS}`);
    // FULL would not sync the removal of the journal, and a power cut could undo a commit.
    await driver.query('PRAGMA synchronous = EXTRA');
    return driver;
  } catch (error) {
    await driver.close();
    throw error;
  }
}
