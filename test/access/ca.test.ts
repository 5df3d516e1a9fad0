// Who may use each of the CA's routes. These are Fabric CA's answers too.
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { createToken } from '../../src/ca/protocol/token.js';
import { ENROLLMENT_ROUTES } from '../../src/ca/http/enroll.js';
import { IDEMIX_ROUTES } from '../../src/ca/idemix/routes.js';
import { REGISTRAR_ROUTES } from '../../src/ca/registrar/routes.js';
import { issueCredential } from '../../src/crypto/issuer.js';
import {
  basic,
  type Caller,
  type CaServer,
  FABRIC_CA_BIN,
  requestFor,
  serveCa,
  signerOf,
} from '../support/ca-calls.js';

const YEAR_MS = 366 * 24 * 3600_000;
const notBefore = new Date(Date.now() - 3 * YEAR_MS);
const root = issueCredential({ purpose: 'ca', subject: { commonName: 'root' }, notBefore });
const ROLES = { 'hf.Registrar.Roles': 'client' };
const POWERS = { 'hf.Revoker': 'true', 'hf.GenCRL': 'true', 'hf.AffiliationMgr': 'true' };
const ALL = { ...ROLES, ...POWERS };

/** What the rows act on is a client in `org1.a`. `org10` begins like `org1`, but is not in it. */
const IDENTITIES = {
  admin: { attrs: { ...ALL, 'hf.IntermediateCA': 'true' } },
  member: { affiliation: 'org1', attrs: { 'hf.Revoker': 'false', 'hf.GenCRL': 'false' } },
  registrar: { affiliation: 'org1', attrs: ROLES },
  peerRegistrar: { affiliation: 'org1', attrs: { ...POWERS, 'hf.Registrar.Roles': 'peer' } },
  neighbour: { affiliation: 'org10', attrs: ALL },
  revoked: { attrs: ALL },
  removed: { attrs: ALL },
  target: { affiliation: 'org1.a' },
};
const USERS = ['member', 'registrar', 'peerRegistrar', 'neighbour', 'admin'];
const REGISTRARS = ['registrar', 'admin'];
const ANY_REGISTRARS = ['registrar', 'peerRegistrar', 'neighbour', 'admin'];
const POWERFUL = ['peerRegistrar', 'neighbour', 'admin'];
const MANAGERS = ['peerRegistrar', 'admin'];

let ca: CaServer;
let admin: Awaited<ReturnType<CaServer['enroll']>>;
let target: typeof admin;
/** All but `USERS` claim to be the admin, or had its rights once. */
const callers = new Map<string, Caller>();
const idOf = (name: string) => (name in IDENTITIES ? name : 'admin');

beforeAll(async () => {
  const identities = Object.entries(IDENTITIES).map(([name, it]) => ({
    ...{ name, pass: 'pw', type: 'client', ...it },
  }));
  const profile = { usage: ['digital signature'], expiry: '8760h' };
  ca = await serveCa(
    {
      ca: { certfile: 'root.pem', keyfile: 'root.key' },
      registry: { maxenrollments: -1, identities },
      affiliations: { org1: ['a'], org10: ['a'] },
      cfg: { identities: { allowremove: true }, affiliations: { allowremove: true } },
      signing: { default: profile, profiles: { ca: { ...profile, caconstraint: { isca: true } } } },
    },
    { 'root.pem': root.certPem, 'root.key': root.keyPem },
  );
  const enroll = (id: string) => ca.enroll(id, basic(id, 'pw'));
  [admin, target] = [await enroll('admin'), await enroll('target')];
  const withdrawn = await ca.enroll('admin', admin);
  const subject = { commonName: 'admin' };
  const otherRoot = issueCredential({ purpose: 'ca', subject: { commonName: 'root' } });
  const impostors = {
    nobody: undefined,
    password: basic('admin', 'pw'),
    outsider: signerOf(issueCredential({ purpose: 'signing', subject }, otherRoot)),
    unrecorded: signerOf(issueCredential({ purpose: 'signing', subject }, root)),
    forger: { certificate: admin.certificate, sign: target.sign },
    replayer: createToken(admin, { method: 'GET', uri: '/cainfo', body: Buffer.alloc(0) }),
    withdrawn,
    revoked: await enroll('revoked'),
    removed: await enroll('removed'),
    // Fabric CA's clock cannot be set back.
    ...(!FABRIC_CA_BIN && { expired: await longAgo(() => enroll('admin')) }),
  };
  for (const [name, caller] of Object.entries(impostors)) callers.set(name, caller);
  for (const id of USERS) callers.set(id, id === 'admin' ? admin : await enroll(id));
  await asAdmin('POST /revoke', withdrawn.key);
  await asAdmin('POST /revoke', { id: 'revoked' });
  await asAdmin('DELETE /identities/removed');
});
afterAll(() => ca.stop());

function longAgo<T>(work: () => Promise<T>) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 2 * YEAR_MS });
  return work().finally(() => vi.useRealTimers());
}

async function asAdmin(route: string, body?: object) {
  const { status, text } = await ca.call(route, admin, body);
  expect(status, text).toBeLessThan(300);
}

interface Row {
  /** A method and a path, then any detail, in brackets. */
  readonly name: string;
  readonly admits: readonly string[] | 'anyone';
  /** `own` is what the path's parameter stands for, and is new after each success. */
  readonly body?: (own: string, caller: string) => object;
  readonly prepare?: (own: string) => Promise<unknown>;
}

const identity = (id: string) => ({ id, secret: 'pw', type: 'client', affiliation: 'org1.a' });
const addIdentity = (own: string) => asAdmin('POST /identities', identity(own));
const addAffiliation = (name: string) => asAdmin('POST /affiliations', { name });
const csr = (_: string, caller: string) => requestFor(idOf(caller));
const row = (
  name: string,
  admits: Row['admits'],
  body?: Row['body'],
  prepare?: Row['prepare'],
) => ({
  ...{ name, admits, body, prepare },
});

let spare: typeof admin;
const ROWS: Row[] = [
  ...['GET', 'POST', 'HEAD'].map((method) => row(`${method} /cainfo`, 'anyone')),
  row('POST /enroll', ['password'], csr),
  row('POST /reenroll', USERS, csr),
  row('POST /reenroll (as another)', [], () => requestFor('target')),
  row('POST /reenroll (as a CA)', ['admin'], (...it) => ({ ...csr(...it), profile: 'ca' })),
  row('POST /idemix/credential', ['password', ...USERS], () => ({})),
  row('POST /idemix/cri', USERS, () => ({})),
  row('POST /register', REGISTRARS, identity),
  row('POST /register (a revoker)', [], (own) => ({
    ...identity(own),
    attrs: [{ name: 'hf.Revoker', value: 'true' }],
  })),
  row('POST /revoke (an identity)', ['admin'], (id) => ({ id }), addIdentity),
  row(
    'POST /revoke (a certificate)',
    ['admin'],
    () => spare.key,
    async () => (spare = await ca.enroll('target', target)),
  ),
  row('POST /gencrl', POWERFUL, () => ({})),
  row('GET /identities', ANY_REGISTRARS),
  row('POST /identities', REGISTRARS, identity),
  row('GET /identities/target', REGISTRARS),
  row('PUT /identities/target', REGISTRARS, () => ({ max_enrollments: 9 })),
  row('PUT /identities/target (to another type)', [], () => ({ type: 'admin' })),
  row('DELETE /identities/{}', REGISTRARS, undefined, addIdentity),
  row('GET /affiliations', POWERFUL),
  row('POST /affiliations', MANAGERS, (name) => ({ name })),
  row('GET /affiliations/org1.a', MANAGERS),
  row('PUT /affiliations/{}', MANAGERS, (own) => ({ name: `${own}x` }), addAffiliation),
  row('DELETE /affiliations/{}', MANAGERS, undefined, addAffiliation),
  row('GET /certificates', ANY_REGISTRARS),
];

it('has a row for every method of every route', () => {
  const general = (name: string) =>
    name.replace(/ \(.*/, '').replace(/(\w)(?<!idemix)\/.*/, '$1/*');
  const served = [...ENROLLMENT_ROUTES, ...IDEMIX_ROUTES, ...REGISTRAR_ROUTES].flatMap(
    ({ path, methods }) => methods.map((it) => `${it} /${path}`),
  );
  expect(new Set(ROWS.map(({ name }) => general(name)))).toEqual(new Set(served.map(general)));
});

let names = 0;
it.for(ROWS)('$name', async ({ name, admits, body, prepare }) => {
  const admitted: string[] = [];
  let own: string | undefined;
  for (const [who, caller] of callers) {
    if (own === undefined) {
      own = `org1.n${names++}`;
      await prepare?.(own);
    }
    const route = name.replace(/ \(.*/, '').replace('{}', own);
    const { status, text } = await ca.call(route, caller, body?.(own, who));
    if (status < 300) {
      admitted.push(who);
      own = undefined;
    } else expect.soft([401, 403], `${who}: ${text}`).toContain(status);
  }
  expect(admitted).toEqual(admits === 'anyone' ? [...callers.keys()] : admits);
});

it('shows a registrar only its own part of each list', async () => {
  for (const [who, sees] of Object.entries({ registrar: true, neighbour: false })) {
    const { text } = await ca.call('GET /identities', callers.get(who));
    const { result } = await ca.call('GET /certificates?id=target', callers.get(who));
    expect([text.includes('"target"'), result.certs.length > 0], who).toEqual([sees, sees]);
  }
});
