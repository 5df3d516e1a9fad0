import { resolve } from 'node:path';
import { type Logger, silentLogger } from '../../runtime/logging/logger.js';
import { disabledMetrics, type Metrics } from '../../runtime/metrics.js';
import { SqlAffiliations } from './affiliations.js';
import { SqlCertificates } from './certificates.js';
import { SqlCredentials } from './credentials.js';
import { DEFAULT_SQLITE_FILE } from './datasource.js';
import type { Driver } from './driver.js';
import { prepareSchema } from './schema.js';
import { SecretChecker } from './secrets.js';
import { Database, type Session } from './session.js';
import { IN_MEMORY, openSqlite } from './sqlite.js';
import { type DatabaseSettings, type Store, StoreSetupError, type Tables } from './store.js';
import { SqlUsers } from './users.js';

export interface StoreOptions {
  /** The folder that a relative SQLite path starts from. */
  readonly home: string;
  readonly caName: string;
  readonly metrics?: Metrics;
  readonly logger?: Logger;
}

function sqlitePath(datasource: string, home: string): string {
  if (datasource === IN_MEMORY) return datasource;
  // It would become the name of a file, and show in errors.
  if (/^\s*(\w+\s*=|postgres(ql)?:)/.test(datasource))
    throw new StoreSetupError('db.datasource is a connection string: set db.type to postgres');
  // Fabric CA's driver takes what follows a question mark for its own options.
  return resolve(home, datasource.split('?')[0] || DEFAULT_SQLITE_FILE);
}

async function openDriver(db: DatabaseSettings, options: StoreOptions): Promise<Driver> {
  switch (db.type) {
    case '':
    case 'sqlite3':
      return openSqlite(sqlitePath(db.datasource, options.home));
    case 'postgres':
      return (await import('./postgres.js')).openPostgres(db, options.logger ?? silentLogger);
    case 'mysql':
      throw new StoreSetupError(
        'db.type mysql is not supported: copy the rows to PostgreSQL and set db.type to ' +
          'postgres, as docs/ca-storage.md describes',
      );
    default:
      throw new StoreSetupError(
        `Invalid db.type in config file: '${db.type}'; must be 'sqlite3' or 'postgres'`,
      );
  }
}

/** Opens a CA's database, which it creates or brings up to date if need be. */
export async function openStore(db: DatabaseSettings, options: StoreOptions): Promise<Store> {
  const driver = await openDriver(db, options);
  const database = new Database(driver, options.metrics ?? disabledMetrics, options.caName);
  try {
    await database.atomically(prepareSchema);
  } catch (error) {
    await database.close();
    throw error;
  }
  const secrets = new SecretChecker();
  const tablesOf = (session: Session): Tables => ({
    users: new SqlUsers(session, secrets),
    affiliations: new SqlAffiliations(session),
    certificates: new SqlCertificates(session),
    credentials: new SqlCredentials(session),
  });
  return {
    ...tablesOf(database),
    transaction: (work) => database.atomically((session) => work(tablesOf(session))),
    ping: async () => void (await database.read('Ping', 'SELECT 1 FROM properties LIMIT 1')),
    close: () => database.close(),
  };
}
