// What a CA's store must do, whichever database is under it.
import { expect, it, onTestFinished } from 'vitest';
import { openStore } from '../../src/ca/store/open.js';
import { hashSecret } from '../../src/ca/store/secrets.js';
import { type DatabaseSettings, StoreError, UnstorableError } from '../../src/ca/store/store.js';

export interface TestDatabase {
  readonly settings: DatabaseSettings;
  /** Runs one statement past the store. */
  sql(text: string): Promise<Record<string, unknown>[]>;
}

const NO_LIMITS = { maxEnrollments: -1, passwordAttempts: 0 };
const CHEAPEST = 4;

export async function opened(settings: DatabaseSettings, options = {}) {
  const store = await openStore(settings, { home: '/nowhere', caName: 'ca', ...options });
  onTestFinished(() => store.close());
  return store;
}

export async function addUser({ users }, id: string, fields = {}) {
  const user = { id, type: 'client', affiliation: '', attributes: [], maxEnrollments: -1 };
  return users.add({ ...user, ...fields }, await hashSecret('pw', CHEAPEST));
}

export const certificate = (serial: string, id = 'ann', expiry = '2030-01-01T00:00:00Z') => ({
  id,
  serial,
  aki: 'ab',
  expiry: new Date(expiry),
  pem: `PEM \\x${serial}\n`,
});

export async function all<T>(items: AsyncIterable<T>, field?: keyof T) {
  const found = [];
  for await (const item of items) found.push(field ? item[field] : item);
  return field ? found.sort() : found;
}

const atOnce = <T>(count: number, work: (at: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, at) => work(at)));

/** `empty` gives a database without tables. */
export function storeContract(empty: () => Promise<TestDatabase>) {
  const one = async () => opened((await empty()).settings);
  const two = async () => {
    const { settings } = await empty();
    return atOnce(2, () => opened(settings));
  };

  it('adds, changes, revokes and removes a user', async () => {
    const store = await one();
    const { users } = store;
    const id = "o'hara?$1 é";
    const attributes = [{ name: 'a', value: '<\0>', ecert: true }];
    expect(await addUser(store, id, { attributes })).toBe(true);
    expect(await addUser(store, id, { type: 'peer' })).toBe(false);
    expect(await users.update(id, {})).toBe(true);
    expect(await users.update(id, { affiliation: 'a.b', maxEnrollments: 3 })).toBe(true);
    const user = { id, type: 'client', affiliation: 'a.b', attributes, maxEnrollments: 3 };
    expect(await users.authenticate(id, 'pw', NO_LIMITS)).toEqual({
      user: { ...user, revoked: false },
    });
    expect(await users.revoke(id)).toBe(true);
    expect(await users.get(id)).toEqual({ ...user, revoked: true });
    expect((await users.authenticate(id, 'pw', NO_LIMITS)).refused).toBe('revoked');
    expect(await users.countEnrollment(id, NO_LIMITS)).toBe(false);
    expect([await users.remove(id), await users.remove(id)]).toEqual([true, false]);
    expect([await users.revoke(id), await users.update(id, {})]).toEqual([false, false]);
    expect((await users.authenticate(id, 'pw', NO_LIMITS)).refused).toBe('unknown');
  });

  it('neither stores nor matches a name with a NUL', async () => {
    const store = await one();
    await addUser(store, 'ann');
    await expect(addUser(store, 'ann\0x')).rejects.toThrow(UnstorableError);
    await expect(store.affiliations.add('a\0')).rejects.toThrow(UnstorableError);
    expect(await store.users.get('ann\0x')).toBeUndefined();
    expect(await store.affiliations.tree('a\0')).toEqual([]);
  });

  it('holds enrolment limits across two servers', async () => {
    const stores = await two();
    const granted = async (id: string, own: number, maxEnrollments: number) => {
      const limits = { ...NO_LIMITS, maxEnrollments };
      await addUser(stores[0], id, { maxEnrollments: own });
      const answers = await atOnce(8, (at) => stores[at % 2].users.countEnrollment(id, limits));
      const { refused } = await stores[1].users.authenticate(id, 'pw', limits);
      return [answers.filter(Boolean).length, refused];
    };
    expect(await granted('own', 3, -1)).toEqual([3, 'exhausted']);
    expect(await granted('capped', 5, 2)).toEqual([2, 'exhausted']);
    expect(await granted('only the CA', -1, 1)).toEqual([1, 'exhausted']);
    expect(await granted('zero', 0, -1)).toEqual([0, 'exhausted']);
    expect(await granted('free', -1, -1)).toEqual([8, undefined]);
  });

  it('answers no more guesses than the limit, and never locks out the right password', async () => {
    const stores = await two();
    const limits = { ...NO_LIMITS, passwordAttempts: 3 };
    const login = async (password: string, at = 0) =>
      (await stores[at % 2].users.authenticate('ann', password, limits)).refused;
    await addUser(stores[0], 'ann');
    await atOnce(2, (at) => login('wrong', at));
    expect(await atOnce(8, (at) => login('pw', at))).toEqual(Array(8).fill(undefined));
    const answers = await atOnce(12, (at) => login('wrong', at));
    expect(answers.sort()).toEqual([...Array(9).fill('locked'), ...Array(3).fill('password')]);
    expect(await login('pw')).toBe('locked');
    await stores[0].users.update('ann', {}, await hashSecret('new', CHEAPEST));
    expect([await login('pw'), await login('new', 1)]).toEqual(['password', undefined]);
  });

  it('commits a transaction whole or not at all, one after another', async () => {
    const stores = await two();
    await addUser(stores[0], 'ann', { maxEnrollments: 0 });
    const failing = stores[0].transaction(async ({ users, certificates }) => {
      await users.remove('ann');
      await certificates.add(certificate('1'));
      await certificates.add(certificate('01'));
    });
    const meanwhile = stores[0].certificates.get(certificate('1'));
    await expect(failing).rejects.toThrow(StoreError);
    expect(await meanwhile).toBeUndefined();
    await atOnce(10, (at) =>
      stores[at % 2].transaction(async ({ users }) => {
        const { maxEnrollments } = await users.get('ann');
        await users.update('ann', { maxEnrollments: maxEnrollments + 1 });
      }),
    );
    expect((await stores[1].users.get('ann')).maxEnrollments).toBe(10);
    const leaked = await stores[0].transaction(async (tables) => tables);
    await expect(leaked.users.remove('ann')).rejects.toThrow('the transaction has ended');
  });

  it('takes the name of an affiliation literally', async () => {
    const store = await one();
    const { affiliations, users, certificates } = store;
    const names = ['o_😀', 'o_😀.x', 'o_😀x', 'oA😀.x', 'O_😀.x'];
    for (const [at, name] of names.entries()) {
      await affiliations.add(name);
      await addUser(store, `u${at}`, { affiliation: name, type: at ? 'peer' : 'client' });
      await certificates.add(certificate(`${at + 1}`, `u${at}`));
    }
    const affiliation = names[0];
    expect(await affiliations.add(affiliation)).toBe(false);
    expect(await affiliations.tree(affiliation)).toEqual(names.slice(0, 2));
    expect(await all(users.list({ affiliation }), 'id')).toEqual(['u0', 'u1']);
    expect(await all(users.list({ affiliation, types: ['peer', 'x'] }), 'id')).toEqual(['u1']);
    expect(await all(users.list({ types: [] }))).toEqual([]);
    expect(await all(certificates.list({ affiliation }), 'id')).toEqual(['u0', 'u1']);
    expect(await affiliations.renameTree(affiliation, 'oA😀')).toBe(false);
    expect(await affiliations.renameTree(affiliation, '$&')).toBe(true);
    expect(await affiliations.tree('$&')).toEqual(['$&', '$&.x']);
    await affiliations.removeTree('$&');
    expect(await affiliations.has('$&')).toBe(false);
    expect((await affiliations.tree('')).sort()).toEqual(names.slice(2).sort());
  });

  it('revokes a certificate once, and finds it by its times', async () => {
    const { settings, sql } = await empty();
    const { certificates } = await opened(settings);
    const expiry = new Date('2031-01-01T00:00:00Z');
    await certificates.add({ ...certificate('0A'), label: 'é\\' });
    await certificates.add(certificate('b', 'ann', expiry.toISOString()));
    await certificates.add(certificate('c', 'bob', '2032-01-01T00:00:00Z'));
    expect(await certificates.revoke({ serial: '00a', aki: '0AB' }, 1)).toBe(true);
    expect(await certificates.revoke(certificate('a'), 2)).toBe(false);
    expect(await certificates.revokeAllOf('ann', 5)).toEqual([{ serial: 'b', aki: 'ab' }]);
    const { revocation, ...rest } = await certificates.get(certificate('a'));
    expect(rest).toEqual({ ...certificate('0A'), serial: 'a', label: 'é\\' });
    expect(revocation.reason).toBe(1);
    expect(Math.abs(revocation.at.getTime() - Date.now())).toBeLessThan(600_000);

    // As Fabric CA writes it: without a zone.
    await sql("UPDATE certificates SET revoked_at = '2020-05-06 07:08:09' WHERE reason = 5");
    const at = new Date('2020-05-06T07:08:09Z');
    const found = async (filter) => (await all(certificates.list(filter), 'serial')).join('');
    expect(await found({ revoked: false })).toBe('c');
    expect(await found({ revoked: {} })).toBe('ab');
    expect(await found({ revoked: { from: at, to: at } })).toBe('b');
    expect(await found({ revoked: { after: at } })).toBe('a');
    expect(await found({ expiry: { before: expiry } })).toBe('a');
    expect(await found({ expiry: { from: expiry, to: new Date(8e15) } })).toBe('bc');
    expect(await found({ expiry: { after: new Date(-8e15) }, id: 'ann' })).toBe('ab');
    expect(await found({ serial: '0C', aki: 'AB' })).toBe('c');
  });

  it('lists more than a page, and lets others write meanwhile', async () => {
    const { settings, sql } = await empty();
    const store = await opened(settings);
    const rows = (row) => Array.from({ length: 1000 }, (_, at) => `(${row(at)})`).join();
    await sql(`INSERT INTO users (id) VALUES ${rows((at) => `'${at}'`)}`);
    await sql(`INSERT INTO certificates (serial_number, authority_key_identifier, status, pem)
      VALUES ${rows((at) => `'${at % 7}', '${at}', 'good', ''`)}`);
    expect(new Set(await all(store.certificates.list({}), 'aki')).size).toBe(1000);
    let count = 0;
    for await (const { id } of store.users.list({}))
      if (++count === 1) await store.users.remove(id);
    expect(count).toBe(1000);
  });

  it('upgrades the first schema, and refuses one from the future', async () => {
    const { settings, sql } = await empty();
    await sql(`CREATE TABLE users (id VARCHAR(64), token bytea, type VARCHAR(64),
      affiliation VARCHAR(64), attributes VARCHAR(256), state INTEGER, max_enrollments INTEGER)`);
    await sql('CREATE TABLE affiliations (name VARCHAR(64) NOT NULL UNIQUE, prekey VARCHAR(64))');
    const held = [
      { name: 'hf.Registrar.Roles', value: 'client' },
      { name: 'hf.GenCRL', value: 'false' },
    ];
    await sql(`INSERT INTO users VALUES ('admin', '', 'client', '', '${JSON.stringify(held)}', 1, -1),
      ('ann', '', 'client', '', 'null', -1, 1)`);
    const store = await opened(settings);
    expect((await store.users.get('admin')).attributes).toEqual([
      ...held,
      { name: 'hf.Registrar.Attributes', value: '*' },
      { name: 'hf.AffiliationMgr', value: 'true' },
    ]);
    expect(await store.users.get('ann')).toMatchObject({ attributes: [], revoked: true });
    expect((await atOnce(3, () => addUser(store, 'x'.repeat(255)))).filter(Boolean)).toHaveLength(
      1,
    );
    expect(await store.affiliations.add('x'.repeat(1024))).toBe(true);
    expect(await sql('SELECT DISTINCT level FROM users')).toEqual([{ level: 2 }]);

    await sql("UPDATE properties SET value = '1' WHERE property = 'identity.level'");
    await sql(`UPDATE users SET level = 1, attributes = '${JSON.stringify(held)}'`);
    await sql("UPDATE properties SET value = '2' WHERE property = 'nonce.level'");
    await expect(opened(settings)).rejects.toThrow('newer than the server version');
    expect(await sql('SELECT DISTINCT level FROM users')).toEqual([{ level: 1 }]);
    await sql("UPDATE properties SET value = '1' WHERE property = 'nonce.level'");
    const { attributes } = await (await opened(settings)).users.get('admin');
    expect(attributes).toEqual([...held, { name: 'hf.AffiliationMgr', value: 'true' }]);
  });

  it('gives each nonce, handle and issuer claim to one of two servers', async () => {
    const both = await two();
    const at = (turn: number) => both[turn % 2].credentials;
    const [early, late, expiry] = [Buffer.from('a'), Buffer.from('b'), new Date(2e12 + 500)];
    await at(0).addNonce(early, new Date(2e12 - 1000));
    await at(0).addNonce(late, expiry);
    await at(1).sweepNonces(new Date(2e12));
    expect(await at(0).takeNonce(early)).toBeUndefined();
    expect((await atOnce(4, (it) => at(it).takeNonce(late))).filter(Boolean)).toEqual([expiry]);

    expect(await at(0).epoch()).toBe(1);
    expect((await atOnce(5, (it) => at(it).nextHandle(2))).sort().join()).toBe('1,2,3,4,5');
    expect(await at(1).epoch()).toBe(3);
    expect(new Set(await atOnce(2, (it) => at(it).claimIssuer('ca', `key${it}`))).size).toBe(1);

    await at(0).add({ id: 'ann', handle: '1', credential: early, caName: '' });
    expect([await at(1).standingOf('ann'), await at(1).standingOf('bob')]).toEqual([
      'good',
      'none',
    ]);
    await at(0).revokeAllOf('ann', 1);
    expect(await at(1).standingOf('ann')).toBe('revoked');
  });

  it('finishes its calls before it closes', async () => {
    const store = await one();
    await store.ping();
    const adding = store.affiliations.add('a');
    await store.close();
    expect(await adding).toBe(true);
    await expect(store.ping()).rejects.toThrow('the database is closed');
  });
}
