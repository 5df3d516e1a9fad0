// A PostgreSQL server of the test's own, on loopback.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { eventually, freePort } from './processes.js';
import { tlsAuthority } from './runtime.js';

const DEBIAN = '/usr/lib/postgresql';

/** Debian keeps the server's programs off the PATH. */
function program(name: string) {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN) : [];
  const paths = versions.map((version) => join(DEBIAN, version, 'bin', name));
  return paths.findLast((path) => existsSync(path)) ?? name;
}

/** PostgreSQL refuses to run as root. */
function owner(): { uid?: number; gid?: number } {
  if (process.getuid?.() !== 0) return {};
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody']));
  return { uid: id('-u'), gid: id('-g') };
}

/**
 * Its certificate names only `localhost`. The role `certified`, if a test makes it, logs in with a
 * client certificate. The server's zone and date style are odd, to catch code that relies on them.
 */
export async function startPostgres() {
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-pg-'));
  const as = { ...owner(), cwd: dir, env: { PATH: process.env.PATH } };
  const own = (path: string) => chownSync(path, as.uid ?? -1, as.gid ?? -1);
  const file = (name: string, content: string | Buffer) => {
    writeFileSync(join(dir, name), content, { mode: 0o600 });
    own(join(dir, name));
    return join(dir, name);
  };
  own(dir);
  const [user, password, port] = ['keeper', "it's a secret", await freePort()];
  const initial = ['-D', 'data', '-U', user, '-E', 'UTF8', '--no-locale', '-N', '-A', 'reject'];
  execFileSync(program('initdb'), [...initial, '--pwfile', file('password', password)], as);

  const authority = tlsAuthority('postgres');
  const { certificate, key } = authority.issue(['localhost']);
  const rootFile = file('root.pem', authority.root);
  const settings = {
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: dir,
    hba_file: file(
      'hba.conf',
      `local all all scram-sha-256
       hostssl all certified 127.0.0.1/32 trust clientcert=verify-ca
       host all all 127.0.0.1/32 scram-sha-256`,
    ),
    ssl: 'on',
    ssl_ca_file: rootFile,
    ssl_cert_file: file('server.pem', certificate),
    ssl_key_file: file('server.key', key),
    fsync: 'off',
    shared_buffers: '16MB',
    timezone: 'Asia/Kathmandu',
    datestyle: 'German',
  };
  const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  const server = spawn(program('postgres'), ['-D', 'data', ...flags], as);
  const ended = once(server, 'close');
  let log = '';
  server.stderr.on('data', (text) => (log += text));
  await eventually(() => log.includes('ready to accept') || server.exitCode !== null);
  if (server.exitCode !== null) throw new Error(`PostgreSQL did not start:\n${log}`);

  return {
    dir,
    port,
    user,
    password,
    authority,
    rootFile,
    /** Later settings replace earlier ones, so `more` can change any. */
    datasource: (database: string, more = '') =>
      `host=127.0.0.1 port=${port} user=${user} password='it\\'s a secret' dbname=${database} ` +
      `sslmode=disable ${more}`,
    async sql(database: string, text: string) {
      const client = new pg.Client({ host: '127.0.0.1', port, user, password, database });
      await client.connect();
      const result = await client.query(text).finally(() => client.end());
      return [result].flat().at(-1).rows;
    },
    async stop() {
      server.kill('SIGQUIT');
      await ended;
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
