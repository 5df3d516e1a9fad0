import { basename, extname } from 'node:path';
import { StoreSetupError } from './store.js';

export const DEFAULT_SQLITE_FILE = 'fabric-ca-server.db';
const MASK = '****';
const URL_FORM = /^\s*postgres(ql)?:\/\//i;
const KEYWORD_FORM = /^\s*\w+\s*=/;
const CREDENTIAL = /\b(user|password)\s*=/i;

/** Settings of the session, which the server is asked to apply. */
export const SESSION_KEYWORDS = ['search_path', 'statement_timeout', 'timezone'];
const KEYWORDS = [
  ...['host', 'port', 'user', 'password', 'dbname', 'connect_timeout', 'options'],
  ...['sslmode', 'sslrootcert', 'sslcert', 'sslkey'],
  ...['application_name', 'fallback_application_name', 'client_encoding', 'binary_parameters'],
  ...SESSION_KEYWORDS,
];

/** Any part of a malformed data source may be a piece of its password, so none is quoted. */
function malformed(problem: string): StoreSetupError {
  return new StoreSetupError(
    `db.datasource ${problem}. Write it as "host=localhost port=5432 user=ca password='a secret' ` +
      'dbname=fabric_ca sslmode=verify-full", or as a postgres:// URL',
  );
}

function keywordPairs(text: string): [string, string][] {
  const pair = /(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)+|$))\s*/sy;
  const pairs: [string, string][] = [];
  while (pair.lastIndex < text.length) {
    const [, key, quoted, bare] = pair.exec(text) ?? [];
    if (key === undefined) throw malformed(`has no key=value as its setting ${pairs.length + 1}`);
    pairs.push([key, (quoted ?? bare ?? '').replace(/\\(.)/gs, '$1')]);
  }
  return pairs;
}

function urlPairs(text: string): [string, string][] {
  try {
    const url = new URL(text);
    // An unescaped / ? or # in a password would move the rest of it into a part that is shown.
    if (`${url.pathname}${url.hash}`.includes('@')) throw new URIError();
    const parts = {
      host: url.hostname.replace(/^\[(.*)\]$/, '$1'),
      port: url.port,
      user: url.username,
      password: url.password,
      dbname: url.pathname.slice(1),
    };
    const given = Object.entries(parts).filter(([, value]) => value !== '');
    const decoded = given.map(([key, value]): [string, string] => [key, decodeURIComponent(value)]);
    return [...decoded, ...url.searchParams];
  } catch {
    throw malformed('is not a valid URL: percent-encode the user and the password');
  }
}

/** Reads a PostgreSQL connection string, in either of libpq's forms. The last of a key wins. */
export function parseDatasource(text: string): Map<string, string> {
  const pairs = URL_FORM.test(text) ? urlPairs(text.trim()) : keywordPairs(text.trim());
  const settings = new Map<string, string>();
  for (const [at, [key, value]] of pairs.entries()) {
    if (!KEYWORDS.includes(key.toLowerCase()))
      throw malformed(`has an unknown key as its setting ${at + 1}; known: ${KEYWORDS.join(', ')}`);
    // `host= password=x` names the host "password=x", which errors and `config show` would quote.
    if (key.toLowerCase() !== 'password' && CREDENTIAL.test(value))
      throw malformed(`has a user or password inside its ${key}: write an empty value as ''`);
    settings.set(key.toLowerCase(), value);
  }
  return settings;
}

function format(settings: ReadonlyMap<string, string>): string {
  const quote = (value: string): string =>
    /^[^\s'\\]+$/.test(value) ? value : `'${value.replace(/['\\]/g, '\\$&')}'`;
  return [...settings].map(([key, value]) => `${key}=${quote(value)}`).join(' ');
}

/** A data source of any type without its user and password. What cannot be read is hidden whole. */
export function maskDatasource(text: string): string {
  if (!URL_FORM.test(text) && !KEYWORD_FORM.test(text))
    return /pass\w*\s*=/i.test(text) ? MASK : text.replace(/^.*@/s, `${MASK}:${MASK}@`);
  try {
    const settings = parseDatasource(text);
    for (const key of ['user', 'password']) if (settings.has(key)) settings.set(key, MASK);
    return format(settings);
  } catch (error) {
    if (error instanceof StoreSetupError) return MASK;
    throw error;
  }
}

/** The data source of the CA with this number among those that `cacount` makes. */
export function numberedDatasource(type: string, datasource: string, number: number): string {
  if (type === 'postgres') {
    const settings = parseDatasource(datasource);
    return format(settings.set('dbname', `${databaseName(settings)}_ca${number}`));
  }
  const file = datasource || DEFAULT_SQLITE_FILE;
  return `${basename(file, extname(file))}_ca${number}${extname(file)}`;
}

export function databaseName(settings: ReadonlyMap<string, string>): string {
  const name = settings.get('dbname');
  if (!name) throw malformed('names no database');
  return name;
}
