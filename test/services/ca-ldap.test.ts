// The CA's users in a real OpenLDAP server. With FABRIC_CA_BIN set to the folder of Fabric CA's
// programs, the REST calls go to Fabric CA.
import { X509Certificate } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { enrollIdemix } from '../../src/admin/ca/enroll.js';
import { openRegistrar } from '../../src/admin/ca/registrar.js';
import { openLdapRegistry } from '../../src/ca/ldap/registry.js';
import { caSettings } from '../../src/ca/settings.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { basic, type CaServer, FABRIC_CA_BIN, requestFor, serveCa } from '../support/ca-calls.js';
import { temporaryFolder } from '../support/folders.js';
import { BASE, READER_PASSWORD, startSlapd } from '../support/slapd.js';

const PASSWORD = 'pässword:1';
const ODD_NAME = String.raw`zoë (a*\) $&`;
const LIMITS = { maxEnrollments: -1, passwordAttempts: 10 };
const unit = { objectClass: 'organizationalUnit' };
const person = (uid: string, more = {}) => ({
  ...{ objectClass: 'inetOrgPerson', uid, sn: 'A', userPassword: PASSWORD, ...more },
});
const ENTRIES = {
  'ou=org1': unit,
  'ou=dept1,ou=org1': unit,
  'ou=sales.admin': unit,
  'cn=boss,ou=org1': person('boss', { employeeType: ['staff', 'managers'] }),
  'cn=alice,ou=dept1,ou=org1': person('alice', { mail: ['a@example.org', 'b@example.org'] }),
  'cn=carol,ou=sales.admin': person('carol'),
  'cn=chief': person('chief', { employeeType: 'managers' }),
  'cn=odd': person(ODD_NAME),
  ...Object.fromEntries([1, 2, 3].map((n) => [`cn=twin${n}`, person('twin')])),
};
const isBoss = 'attr("employeeType") =~ "managers"';
const ATTRIBUTE = {
  names: ['uid', 'mail', 'employeeType'],
  converters: Object.entries({
    'hf.Revoker': isBoss,
    'hf.GenCRL': isBoss,
    'hf.AffiliationMgr': isBoss,
    'hf.Registrar.Roles': 'map(attr("employeeType"), "Roles")',
    where: 'DN + " " + affiliation',
  }).map(([name, value]) => ({ name, value })),
  maps: {
    roles: Object.entries({ staff: 'peer', managers: 'client' }).map(([name, value]) => ({
      name,
      value,
    })),
  },
};

let slapd: Awaited<ReturnType<typeof startSlapd>>;
beforeAll(async () => void (slapd = await startSlapd(ENTRIES)));
afterAll(() => slapd.stop());

describe('the registry', () => {
  async function open(changes: object = {}) {
    const ldap = { enabled: true, url: slapd.url(), ...changes };
    const registry = await openLdapRegistry(caSettings({ ldap }, '/').ldap, silentLogger);
    onTestFinished(() => registry.close());
    return registry;
  }

  it('finds a name only as it is written', async () => {
    const registry = await open();
    expect(await registry.get(ODD_NAME)).toMatchObject({ id: ODD_NAME, affiliation: '' });
    for (const id of ['ali*', 'alice)(uid=*', String.raw`\61lice`, 'alice\0', ''])
      expect(await registry.get(id), id).toBeUndefined();
  });

  it('uses the filter', async () => {
    const registry = await open({ userfilter: '(&(!(cn=boss))(|(mail=%s)(uid=%s)))' });
    expect(await registry.get('b@example.org')).toMatchObject({ affiliation: 'org1.dept1' });
    expect(await registry.get('carol')).toBeDefined();
    expect(await registry.get('boss')).toBeUndefined();
  });

  it.for([
    ['alice', 'wrong', /Result Code 49/],
    ['alice', '', /the password is empty/],
    ['twin', PASSWORD, /Multiple users/],
    ['nobody', PASSWORD, /does not exist/],
  ] as const)('refuses %s with "%s"', async ([id, password, reason]) => {
    const login = await (await open()).authenticate(id, password, LIMITS);
    expect(login).toEqual({ refused: expect.any(String), reason: expect.stringMatching(reason) });
  });

  it('keeps simultaneous logins apart', async () => {
    const registry = await open();
    const tries = Array.from({ length: 60 }, (_, at) => (at % 3 ? PASSWORD : 'wrong'));
    const logins = await Promise.all(tries.map((it) => registry.authenticate('boss', it, LIMITS)));
    expect(logins.map((it) => !it.refused)).toEqual(tries.map((it) => it === PASSWORD));
  });

  it('says what is wrong with the reader or the base', async () => {
    const failure = async (url: string) => (await open({ url })).get('alice').catch(String);
    expect(await failure(slapd.url('ldap', 'SECRET'))).toMatch(/^(?!.*SECRET).*bind failure.*49/);
    expect(await failure(`${slapd.url()}x`)).toMatch(/search failure under 'dc=example,dc=orgx'/);
  });

  it('speaks mutual TLS, and only to the right server', async () => {
    const get = async (tls: object, url = slapd.url('ldaps')) =>
      (await open({ url, tls })).get('alice');
    expect(await get(slapd.tls)).toBeDefined();
    await expect(get({ certfiles: slapd.tls.certfiles })).rejects.toMatchObject({ status: 503 });
    const certfiles = [slapd.tls.client.certfile];
    await expect(get({ ...slapd.tls, certfiles })).rejects.toThrow('TLS handshake failed');
    const byName = slapd.url('ldaps').replace('127.0.0.1', 'localhost');
    await expect(get(slapd.tls, byName)).rejects.toThrow('not localhost');
  });
});

describe('a CA', () => {
  let ca: CaServer;
  const enroll = (id: string, more = {}) => ca.enroll(id, basic(id, PASSWORD), more);
  const tryLogin = (id: string, password: string) =>
    ca.call('POST /enroll', basic(id, password), requestFor(id));
  const unitsOf = ({ certificate }: { certificate: Buffer }) =>
    new X509Certificate(certificate).subject.match(/(?<=OU=)[\w.]+/g)?.sort();
  const attributesOf = ({ parsed }: Awaited<ReturnType<typeof enroll>>) =>
    parsed.extensions.find(({ id }) => id === '1.2.3.4.5.6.7.8.1')?.value.toString();

  beforeAll(async () => {
    ca = await serveCa({
      ldap: { enabled: true, url: slapd.url('ldaps'), tls: slapd.tls, attribute: ATTRIBUTE },
      registry: { maxenrollments: 1, identities: [{ name: 'admin', pass: 'adminpw' }] },
      cfg: { identities: { allowremove: true }, affiliations: { allowremove: true } },
    });
  });
  afterAll(() => ca.stop());

  it("gives a certificate the entry's OUs, and the attributes that are asked for", async () => {
    const plain = await enroll('alice');
    expect([unitsOf(plain), attributesOf(plain)]).toEqual([['client', 'dept1', 'org1'], undefined]);
    expect(unitsOf(await enroll('carol'))).toEqual(['client', 'sales.admin']);
    const attr_reqs = ['mail', 'employeeType', 'hf.Revoker', 'where'].map((name) => ({ name }));
    const renewed = await ca.enroll('alice', plain, { attr_reqs });
    expect(JSON.parse(attributesOf(renewed) ?? '').attrs).toEqual({
      mail: 'a@example.org,b@example.org',
      employeeType: '',
      'hf.Revoker': 'false',
      where: `cn=alice,ou=dept1,ou=org1,${BASE} [org1 dept1]`,
    });
    await expect(enroll('alice', { attr_reqs: [{ name: 'userPassword' }] })).rejects.toThrow(
      'required attributes are missing',
    );
  });

  it('refuses every bad login alike', async () => {
    const logins = { alice: 'wrong', boss: '', twin: PASSWORD, 'al*': PASSWORD, admin: 'adminpw' };
    for (const [id, password] of Object.entries(logins))
      expect(await tryLogin(id, password), id).toMatchObject({ status: 401, code: 20 });
  });

  it('revokes a certificate for those whom the converters allow', async () => {
    const [boss, alice, carol] = await Promise.all(
      ['boss', 'alice', 'carol'].map((id) => enroll(id)),
    );
    expect(await ca.call('POST /revoke', alice, boss.key)).toMatchObject({ status: 403 });
    expect(await ca.call('POST /revoke', boss, carol.key)).toMatchObject({ status: 403 });
    expect(await ca.call('POST /revoke', boss, alice.key)).toMatchObject({ status: 200 });
    await expect(ca.enroll('alice', alice)).rejects.toThrow('Authentication failure');
    expect(await ca.call('POST /gencrl', boss, {})).toMatchObject({ status: 200 });
    expect(await ca.call('POST /gencrl', carol, {})).toMatchObject({ status: 403 });
  });

  it('lists certificates only for a caller at the top of the tree', async () => {
    await enroll('alice');
    for (const [id, seesAny] of Object.entries({ chief: true, boss: false })) {
      const { result } = await ca.call('GET /certificates?id=alice', await enroll(id));
      expect(result.certs.length > 0, id).toBe(seesAny);
    }
  });

  it("puts an entry's units in its Idemix credential, which then signs requests", async () => {
    const access = { url: `http://${ca.address}`, mspDir: temporaryFolder() };
    const issued = await enrollIdemix({ ...access, login: { name: 'boss', secret: PASSWORD } });
    expect(issued).toMatchObject({ organizationalUnit: 'org1', role: FABRIC_CA_BIN ? 0 : 1 });
    expect(await openRegistrar(access).getIdentity('alice')).toMatchObject({ name: 'alice' });
  });

  it('reads an identity, and changes none', async () => {
    const boss = await enroll('boss');
    const { result } = await ca.call('GET /identities/alice', boss);
    expect(result).toMatchObject({ type: 'client', affiliation: 'org1.dept1' });
    const dave = { id: 'dave', secret: 'a', type: 'client', affiliation: 'org1' };
    expect(await ca.call('POST /register', boss, dave)).toMatchObject({ status: 403, code: 72 });
    for (const [route, body] of Object.entries({
      'POST /revoke': { id: 'alice' },
      'GET /identities': undefined,
      'POST /identities': dave,
      'PUT /identities/alice': { secret: 'a' },
      'DELETE /identities/alice': undefined,
      'GET /affiliations': undefined,
      'POST /affiliations': { name: 'org1.a' },
      'GET /affiliations/org1.dept1': undefined,
      'PUT /affiliations/org1.dept1': { name: 'org1.a' },
      'DELETE /affiliations/org1.dept1': undefined,
    })) {
      const answer = await ca.call(route, boss, body).catch(() => undefined);
      // Fabric CA refuses these in several ways, one of which is to hang up.
      if (FABRIC_CA_BIN) expect.soft(answer?.text ?? '', route).not.toContain('"success":true');
      else expect.soft(answer, route).toMatchObject({ status: 403, code: 72 });
    }
  });

  it('issues nothing while the directory is down, and goes on when it is back', async () => {
    const alice = await enroll('alice');
    await slapd.whileDown(async () => {
      const status = FABRIC_CA_BIN ? 401 : 503;
      expect(await tryLogin('alice', PASSWORD)).toMatchObject({ status });
      expect(await ca.call('POST /reenroll', alice, requestFor('alice'))).toMatchObject({ status });
    });
    expect(unitsOf(await ca.enroll('alice', alice))).toContain('dept1');
  });

  it.skipIf(FABRIC_CA_BIN)('logs why it refused, and no password', () => {
    const log = ca.log.join('');
    expect(log).toMatch(/Result Code 49[^]*ECONNREFUSED/);
    for (const secret of [PASSWORD, READER_PASSWORD, encodeURIComponent(READER_PASSWORD)])
      expect(log).not.toContain(secret);
  });
});
