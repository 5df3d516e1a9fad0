import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { StoreError, UnstorableError } from '../../src/ca/store/store.js';
import { addUser, certificate, opened, storeContract } from '../support/ca-store.js';
import { startPostgres } from '../support/postgres.js';
import { eventually, freePort } from '../support/processes.js';
import { capturedLogging, folderWith, tlsAuthority } from '../support/runtime.js';

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => void (server = await startPostgres()));
afterAll(() => server?.stop());

const settingsOf = (database: string, more = '') => ({
  type: 'postgres',
  datasource: server.datasource(database, more),
});

describe('the store on PostgreSQL', () => {
  // A schema is much cheaper to make than a database.
  let schemas = 0;
  storeContract(async () => {
    const schema = `s${schemas++}`;
    await server.sql('postgres', `CREATE SCHEMA ${schema}`);
    return {
      settings: settingsOf('postgres', `search_path=${schema}`),
      sql: (text) => server.sql('postgres', `SET search_path = ${schema}; ${text}`),
    };
  });
});

it('creates its database, though several servers start at once', async () => {
  const name = 'Fabric-"CA';
  const stores = await Promise.all([1, 2, 3].map(() => opened(settingsOf(name))));
  await stores[0].certificates.add(certificate('0F'));
  const stored = await server.sql(
    name,
    `SET datestyle = ISO; SELECT encode(serial_number, 'escape') AS serial, expiry::text,
      revoked_at::text FROM certificates`,
  );
  expect(stored).toEqual([
    { serial: 'f', expiry: '2030-01-01 00:00:00', revoked_at: '0001-01-01 00:00:00' },
  ]);
  await expect(addUser(stores[1], 'x'.repeat(256))).rejects.toThrow(UnstorableError);
  expect(await addUser(stores[1], 'ann')).toBe(true);
});

it('connects by URL and by socket', async () => {
  const { user, password, port, dir } = server;
  const datasource = `postgres://${user}:${encodeURIComponent(password)}@127.0.0.1:${port}/postgres`;
  await (await opened({ type: 'postgres', datasource })).affiliations.add('by URL');
  const local = await opened(settingsOf('postgres', `host=${dir} sslmode=require`));
  expect(await local.affiliations.has('by URL')).toBe(true);
});

it('checks the server as sslmode says, and shows a client certificate', async () => {
  const { certificate: cert, key } = server.authority.issue();
  const dir = folderWith({ other: tlsAuthority('other').root, cert, key });
  const open = (more: string, tls?) => opened({ ...settingsOf('postgres', more), tls });
  const root = `sslrootcert=${server.rootFile}`;
  await open('sslmode=require');
  await open(`sslmode=verify-ca ${root}`);
  await open(`sslmode=verify-full ${root} host=localhost`);
  await expect(open(`sslmode=verify-full ${root}`)).rejects.toThrow('does not match');
  await expect(open('sslmode=verify-ca')).rejects.toThrow('certificate');
  await expect(open(`sslmode=require sslrootcert=${dir}/other`)).rejects.toThrow('certificate');

  // It may use the tables, and not change them.
  await server.sql(
    'postgres',
    'CREATE ROLE certified LOGIN; GRANT ALL ON ALL TABLES IN SCHEMA public TO certified',
  );
  const client = { certfile: join(dir, 'cert'), keyfile: join(dir, 'key') };
  const tls = { enabled: true, certfiles: [join(dir, 'other'), server.rootFile], client };
  const certified = 'user=certified sslmode=verify-ca';
  expect(await addUser(await open(certified, tls), 'ann')).toBe(true);
  await expect(open(`${certified} ${root}`)).rejects.toThrow('client certificate');
  await expect(open(`${certified} dbname=absent`, tls)).rejects.toThrow('grant CREATEDB');
  await expect(open(certified, { ...tls, certfiles: [] })).rejects.toThrow('No trusted root');
});

it('says why it cannot connect, without the credentials', async () => {
  const reason = (more) => opened(settingsOf('postgres', more)).catch((error) => error.message);
  const refused = await reason('password=hunter2');
  expect(refused).toContain('password authentication failed');
  expect(refused).not.toMatch(/keeper|hunter2/);
  expect(await reason(`port=${await freePort()}`)).toContain('ECONNREFUSED');
});

it('goes on after losing its connections, idle or in a transaction', async () => {
  const { logging, lines } = capturedLogging();
  const settings = settingsOf('postgres', 'application_name=doomed');
  const store = await opened(settings, { logger: logging.logger('ca') });
  const cut = () =>
    server.sql(
      'postgres',
      "SELECT pg_terminate_backend(pid, 50000) FROM pg_stat_activity WHERE application_name = 'doomed'",
    );
  const interrupted = store.transaction(async ({ affiliations }) => {
    await affiliations.add('lost');
    await cut();
  });
  await expect(interrupted).rejects.toThrow(StoreError);
  expect(await store.affiliations.has('lost')).toBe(false);
  await cut();
  await eventually(() => lines.join().includes('Lost a database connection'));
  expect(await store.affiliations.add('kept')).toBe(true);
});
