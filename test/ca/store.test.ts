import { existsSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Database } from '@appthreat/sqlite3';
import { describe, expect, it, onTestFinished } from 'vitest';
import {
  maskDatasource,
  numberedDatasource,
  parseDatasource,
} from '../../src/ca/store/datasource.js';
import { hashSecret, SecretChecker } from '../../src/ca/store/secrets.js';
import { createMetrics } from '../../src/runtime/metrics.js';
import { addUser, all, certificate, opened, storeContract } from '../support/ca-store.js';
import { temporaryFolder } from '../support/folders.js';
import { inProject, launch } from '../support/processes.js';

async function emptyFile() {
  const datasource = join(temporaryFolder(), 'ca.db');
  const database = new Database(datasource);
  onTestFinished(() => promisify(database.close).call(database));
  return { settings: { type: 'sqlite3', datasource }, sql: promisify(database.all).bind(database) };
}

describe('the store on SQLite', () => {
  storeContract(emptyFile);

  it('writes the types and forms that Fabric CA compares', async () => {
    const { settings, sql } = await emptyFile();
    const store = await opened(settings);
    await addUser(store, 'ann', { attributes: [{ name: 'a', value: 'b', ecert: false }] });
    await store.affiliations.add('a.b.c');
    await store.certificates.add(certificate('0F'));
    const row = async (query) => Object.values((await sql(query))[0]).join('|');
    expect(await row('SELECT typeof(token), attributes, state, level FROM users')).toBe(
      'blob|[{"name":"a","value":"b"}]|0|2',
    );
    expect(await row('SELECT * FROM affiliations')).toBe('a.b.c|a.b|1');
    expect(
      await row(`SELECT quote(serial_number), quote(ca_label), quote(status), typeof(reason), expiry,
        revoked_at, level FROM certificates`),
    ).toBe("'f'|''|'good'|integer|2030-01-01 00:00:00+00:00|0001-01-01 00:00:00+00:00|1");
  });

  it('waits for another process, and undoes what that left half written when killed', async () => {
    const { settings } = await emptyFile();
    const store = await opened(settings);
    await addUser(store, 'ann');
    // The small cache makes the open transaction spill into the file itself.
    const script = `import { Database } from '@appthreat/sqlite3';
      globalThis.kept = new Database(process.argv[1]).exec(
        \`PRAGMA cache_size = 1; BEGIN IMMEDIATE; DELETE FROM users;
          INSERT INTO users (id, token) VALUES ('half', zeroblob(1000000))\`,
        (error) => console.log(error ?? 'holding'));
      process.stdin.resume();`;
    const args = ['--input-type=module', '-e', script, settings.datasource];
    const other = launch(process.execPath, args, { cwd: inProject('') });
    await other.waitFor(/holding/);
    expect(statSync(settings.datasource).size).toBeGreaterThan(500_000);
    expect(existsSync(`${settings.datasource}-journal`)).toBe(true);
    const adding = addUser(store, 'bob');
    const paused = new Promise((resolve) => setTimeout(resolve, 50, 'waiting'));
    expect(await Promise.race([adding, paused])).toBe('waiting');
    await other.kill();
    expect(await adding).toBe(true);
    expect(await all(store.users.list({}), 'id')).toEqual(['ann', 'bob']);
    expect(statSync(settings.datasource).size).toBeLessThan(500_000);
  });

  it('makes a private file in the home folder, and measures its statements', async () => {
    const [home, metrics] = [temporaryFolder(), await createMetrics('prometheus')];
    await (await opened({ type: '', datasource: '' }, { home, metrics })).users.get('ann');
    expect(statSync(join(home, 'fabric-ca-server.db')).mode & 0o777).toBe(0o600);
    expect(await metrics.scrape()).toMatch(/^db_api_request_count\{.*"GetUser".*\} 1$/m);
  });

  it('refuses calls past its queue', async () => {
    const store = await opened({ type: 'sqlite3', datasource: ':memory:' });
    const answers = await Promise.allSettled(Array.from({ length: 2001 }, () => store.ping()));
    const refusals = answers.flatMap((it) => (it.status === 'rejected' ? it.reason.message : []));
    expect(refusals).toEqual([expect.stringContaining('2000 calls are waiting')]);
  });

  it('says what is wrong with a database that it cannot open', async () => {
    const home = temporaryFolder();
    writeFileSync(join(home, 'notes'), 'not a database '.repeat(100));
    const open = (type, datasource) => opened({ type, datasource }, { home });
    await expect(open('sqlite3', 'notes')).rejects.toThrow(/notes.*not a database.*backup/);
    await expect(open('sqlite3', '.')).rejects.toThrow('must name a file');
    await expect(open('sqlite3', 'host=a password=b')).rejects.toThrow('set db.type to postgres');
    await expect(open('mysql', 'root:pw@tcp(db)/ca')).rejects.toThrow('to PostgreSQL');
    await expect(open('oracle', '')).rejects.toThrow('Invalid db.type');
  });
});

describe('secrets', () => {
  it('are hashed as Fabric CA hashes them', async () => {
    const checker = new SecretChecker();
    expect((await hashSecret('pw')).bcrypt).toMatch(/^\$2a\$10\$.{53}$/);
    expect(
      await checker.matches(
        'pässword',
        '$2a$10$ahybeHRWs78K5WKZ1PArMeD58zX/oQQyM5elnz4t4k1cXUMT3AZY.',
      ),
    ).toBe(true);
    expect(await checker.matches('', '')).toBe(false);
    await expect(hashSecret('é'.repeat(37))).rejects.toThrow('exceeds 72 bytes');
    const { bcrypt } = await hashSecret('a\0b', 4);
    for (const guess of ['a', 'a\0c']) expect(await checker.matches(guess, bcrypt)).toBe(false);
    const long = await hashSecret('x'.repeat(72), 4);
    expect(await checker.matches('x'.repeat(256), long.bcrypt)).toBe(true);
  });
});

describe('data sources', () => {
  it('are read in both forms', () => {
    const expected = { host: '::1', port: '5', user: 'u', password: "a 'b@", dbname: 'ca' };
    for (const text of [
      " host = ::1 port=5 user=u password='a \\'b@' dbname=x dbname=ca ",
      "host=::1 port=5 user=u password=a\\ 'b@ dbname=ca",
      "postgresql://u:a%20'b%40@[::1]:5/ca",
    ])
      expect(Object.fromEntries(parseDatasource(text))).toEqual(expected);
  });

  it.for([
    ['fabric-ca-server.db', 'fabric-ca-server.db'],
    ["host=h user=ann password='se cret@'", 'host=h user=**** password=****'],
    ['postgres://ann:secret@h/ca', 'host=h user=**** password=**** dbname=ca'],
    ['postgres://h/ca?password=secret', 'host=h dbname=ca password=****'],
    ['ann:se@cret@tcp(h:3306)/ca?tls=custom', '****:****@tcp(h:3306)/ca?tls=custom'],
    ['oops password=secret', '****'],
  ])('%s is shown as %s', ([text, shown]) => expect(maskDatasource(text)).toBe(shown));

  it.for([
    'password=se cret',
    'password=se cret=x',
    'host= password=cret dbname=ca',
    'dbname= user=cret',
    'host=h;password=cret',
    "password='se cret",
    'postgres://ann:12/cret@h/ca',
    'postgres://ann:12?cret@h/ca',
    'postgres://ann:%cret@h/ca',
  ])('%s is refused without being quoted', (text) => {
    expect(() => parseDatasource(text)).toThrow(/^db.datasource (?!.*\bcret)/);
    expect(maskDatasource(text)).toBe('****');
  });

  it('are numbered for further CAs', () => {
    expect(numberedDatasource('sqlite3', '/var/ca.db', 2)).toBe('ca_ca2.db');
    expect(numberedDatasource('postgres', "user=ca password='a b' dbname=ca", 1)).toBe(
      "user=ca password='a b' dbname=ca_ca1",
    );
  });
});
