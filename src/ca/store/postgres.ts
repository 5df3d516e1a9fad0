import type { ClientConfig, Pool, PoolClient } from 'pg';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import type { Connection, Dialect, Driver, Row, Value } from './driver.js';
import { postgresTarget } from './postgres-config.js';
import { type DatabaseSettings, StoreError, StoreSetupError, UnstorableError } from './store.js';

const MAX_CONNECTIONS = 10;
/** PostgreSQL ends a transaction whose server has gone silent, so that the others get the lock. */
const SILENCE_TIMEOUT_MS = 20_000;
/** "ledgerd" in ASCII. Advisory locks belong to one database, so CAs do not wait for each other. */
const WRITE_LOCK = 0x6c656467657264n;

// Under a stricter level, the snapshot would be older than the lock.
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = ${SILENCE_TIMEOUT_MS};
  SELECT pg_advisory_xact_lock(${WRITE_LOCK})`;

const NO_SUCH_DATABASE = '3D000';
const VALUE_DOES_NOT_FIT = ['22001', '22003'];
const DATABASE_EXISTS = ['42P04', '23505'];

const DIALECT: Dialect = {
  name: 'postgres',
  binary: (text) => Buffer.from(text),
  instant: (expression) => expression,
  timeText: (column) => `to_char(${column}, 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`,
  columnsOfTable:
    'SELECT attname AS name FROM pg_attribute WHERE attrelid = to_regclass(?) AND attnum > 0',
};

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? '';
const ignore = (): void => undefined;
const lacksTls = (error: unknown): boolean => messageOf(error).includes('does not support SSL');

function failure(error: unknown, doing = 'PostgreSQL'): Error {
  // Failing to reach each address of a host gives an error with a code and no message.
  const cause = (messageOf(error) || codeOf(error)).replace(/(user|role) ".*?"/g, '$1 "****"');
  if (VALUE_DOES_NOT_FIT.includes(codeOf(error))) return new UnstorableError(cause);
  const advice = lacksTls(error) ? '; give it a certificate, or set sslmode=disable' : '';
  return new StoreError(`${doing}: ${cause}${advice}`);
}

async function run(on: Pool | PoolClient, sql: string, values: readonly Value[]): Promise<Row[]> {
  let count = 0;
  const text = sql.replace(/\?/g, () => `$${++count}`);
  // PostgreSQL refuses text with a NUL. None is ever stored, so a search for it matches nothing.
  const bound = values.map((it) => (typeof it === 'string' && it.includes('\0') ? null : it));
  try {
    return (await on.query<Row>(text, bound)).rows;
  } catch (error) {
    throw failure(error);
  }
}

class Postgres implements Driver {
  readonly dialect = DIALECT;
  readonly hasOneConnection = false;

  constructor(private readonly pool: Pool) {}

  query(sql: string, values: readonly Value[] = []): Promise<Row[]> {
    return run(this.pool, sql, values);
  }

  async transaction<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const client = await this.pool.connect().catch((error: unknown) => {
      throw failure(error);
    });
    let hasFailed = false;
    const query: Connection['query'] = (sql, values = []) =>
      run(client, sql, values).catch((error: unknown) => {
        hasFailed = true;
        throw error;
      });
    try {
      await query(BEGIN);
      const result = await work({ query });
      // COMMIT would roll back, and report success.
      if (hasFailed) throw new StoreError('PostgreSQL: a statement of the transaction failed');
      await query('COMMIT');
      return result;
    } catch (error) {
      if (!hasFailed) await query('ROLLBACK').catch(ignore);
      throw error;
    } finally {
      // A connection in an unknown state is closed, which rolls back as well.
      client.release(hasFailed);
    }
  }

  close(): Promise<void> {
    return this.pool.end();
  }
}

type Connect = (config: ClientConfig) => Promise<Pool>;

async function connector(logger: Logger, tlsIsOptional: boolean): Promise<Connect> {
  const { default: pg } = await import('pg').catch((error: unknown) => {
    const [reason] = messageOf(error).split('\n');
    throw new StoreSetupError(
      'db.type postgres needs the optional npm package pg: install ledgerd without ' +
        `--omit=optional (${reason})`,
    );
  });
  return async function connect(config): Promise<Pool> {
    const pool = new pg.Pool({ ...config, max: MAX_CONNECTIONS });
    pool.on('error', (error) => logger.warn(failure(error, 'Lost a database connection').message));
    // The pool does not listen to a connection that is in use. Its next statement fails instead.
    pool.on('connect', (client) => client.on('error', ignore));
    try {
      await pool.query('SELECT 1');
      return pool;
    } catch (error) {
      await pool.end();
      if (tlsIsOptional && lacksTls(error)) return connect({ ...config, ssl: false });
      throw error;
    }
  };
}

async function createDatabase(connect: Connect, config: ClientConfig, name: string): Promise<void> {
  const pool = await connect({ ...config, database: 'postgres' }).catch(() =>
    connect({ ...config, database: 'template1' }),
  );
  try {
    await pool.query(`CREATE DATABASE "${name.replaceAll('"', '""')}"`);
  } catch (error) {
    // Another server may have started at the same moment.
    if (!DATABASE_EXISTS.includes(codeOf(error))) throw error;
  } finally {
    await pool.end();
  }
}

export async function openPostgres(db: DatabaseSettings, logger: Logger): Promise<Driver> {
  const { config, tlsIsOptional } = postgresTarget(db, logger);
  const connect = await connector(logger, tlsIsOptional);
  const where = `'${config.database}' on ${config.host}${config.port ? `:${config.port}` : ''}`;
  try {
    return new Postgres(await connect(config));
  } catch (error) {
    if (codeOf(error) !== NO_SUCH_DATABASE)
      throw failure(error, `Failed to connect to Postgres database ${where}`);
  }
  try {
    await createDatabase(connect, config, config.database);
    return new Postgres(await connect(config));
  } catch (error) {
    const remedy = 'create it yourself, or grant CREATEDB';
    throw failure(error, `Failed to create Postgres database ${where} (${remedy})`);
  }
}
