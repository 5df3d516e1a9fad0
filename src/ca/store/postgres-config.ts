import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import type { ClientConfig } from 'pg';
import { readTextFile } from '../../runtime/files.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { databaseName, parseDatasource, SESSION_KEYWORDS } from './datasource.js';
import { type DatabaseSettings, StoreSetupError } from './store.js';

const CONNECT_TIMEOUT_S = 10;
const MAX_CONNECT_TIMEOUT_S = 86_400;
const QUERY_TIMEOUT_MS = 30_000;
const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'];

type Keywords = ReadonlyMap<string, string>;

export interface PostgresTarget {
  readonly config: ClientConfig & { readonly database: string };
  /** Whether a server without TLS will do. */
  readonly tlsIsOptional: boolean;
}

function wholeNumber(keywords: Keywords, key: string, max: number): number | undefined {
  const text = keywords.get(key);
  if (!text) return undefined;
  if (/^\d+$/.test(text) && Number(text) <= max) return Number(text);
  throw new StoreSetupError(`db.datasource: ${key} must be a whole number up to ${max}`);
}

function tlsFiles(keywords: Keywords, { tls }: DatabaseSettings): ConnectionOptions {
  if (tls?.enabled && tls.certfiles.length === 0)
    throw new StoreSetupError(
      'No trusted root certificates for TLS were provided: set db.tls.certfiles',
    );
  const files = tls?.enabled ? tls : undefined;
  const read = (path: string | undefined, what: string): string | undefined =>
    path ? readTextFile(path, `the database's TLS ${what}`) : undefined;
  const roots = files?.certfiles ?? [keywords.get('sslrootcert')];
  const ca = roots.flatMap((path) => read(path, 'root certificate') ?? []);
  return {
    ca: ca.length > 0 ? ca : undefined,
    cert: read(files?.client.certfile || keywords.get('sslcert'), 'client certificate'),
    key: read(files?.client.keyfile || keywords.get('sslkey'), 'client key'),
  };
}

/** As in libpq, a root certificate turns `require` into `verify-ca`. */
function tlsOptions(mode: string, host: string, files: ConnectionOptions): ConnectionOptions {
  return {
    ...files,
    rejectUnauthorized: mode.startsWith('verify') || (mode === 'require' && !!files.ca),
    checkServerIdentity: (_, certificate) =>
      mode === 'verify-full' ? checkServerIdentity(host, certificate) : undefined,
  };
}

function sessionOptions(keywords: Keywords): string {
  const settings = SESSION_KEYWORDS.flatMap((key) => {
    const value = keywords.get(key);
    return value ? `-c ${key}=${value.replace(/[\s\\]/g, '\\$&')}` : [];
  });
  return [keywords.get('options') ?? '', ...settings].join(' ').trim();
}

/** How to reach the database that a `db` section names, with the defaults of Fabric CA's driver. */
export function postgresTarget(db: DatabaseSettings, logger: Logger): PostgresTarget {
  const keywords = parseDatasource(db.datasource);
  const host = keywords.get('host') || 'localhost';
  const mode = keywords.get('sslmode') || 'require';
  if (!SSL_MODES.includes(mode))
    throw new StoreSetupError(`db.datasource: sslmode must be one of ${SSL_MODES.join(', ')}`);
  if (mode === 'disable' && db.tls?.enabled)
    logger.warn('db.tls has no effect, because db.datasource says sslmode=disable');
  const isPlain = mode === 'disable' || host.startsWith('/');
  const connectTimeout = wholeNumber(keywords, 'connect_timeout', MAX_CONNECT_TIMEOUT_S);
  const name = keywords.get('application_name') ?? keywords.get('fallback_application_name');
  return {
    tlsIsOptional: mode === 'allow' || mode === 'prefer',
    config: {
      host,
      port: wholeNumber(keywords, 'port', 65_535),
      user: keywords.get('user'),
      password: keywords.get('password'),
      database: databaseName(keywords),
      ssl: isPlain ? false : tlsOptions(mode, host, tlsFiles(keywords, db)),
      options: sessionOptions(keywords),
      application_name: name ?? 'ledgerd',
      connectionTimeoutMillis: (connectTimeout || CONNECT_TIMEOUT_S) * 1000,
      query_timeout: QUERY_TIMEOUT_MS,
      keepAlive: true,
    },
  };
}
