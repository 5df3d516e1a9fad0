// Every route of the CA, called by a registrar who may do anything.
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { enrollIdemix } from '../../src/admin/ca/enroll.js';
import { idemixTokenMaker } from '../../src/admin/ca/idemix.js';
import { ENROLLMENT_ROUTES } from '../../src/ca/http/enroll.js';
import { IDEMIX_ROUTES } from '../../src/ca/idemix/routes.js';
import { REGISTRAR_ROUTES } from '../../src/ca/registrar/routes.js';
import { createToken } from '../../src/ca/protocol/token.js';
import { generatePrivateKey } from '../../src/crypto/keys.js';
import { encodePem } from '../../src/crypto/pem.js';
import { keySigner, signObject } from '../../src/crypto/x509/algorithm.js';
import { createRequest } from '../../src/crypto/x509/request.js';
import { DerReader } from '../../src/crypto/der-reader.js';
import type { Random } from '../simulation/random.js';
import { basic, type CaServer, requestFor, serveCa } from '../support/ca-calls.js';
import { temporaryFolder } from '../support/folders.js';
import { httpCall } from './clients.js';
import { mutate } from './mutator.js';
import { BUG, failure, randomFor, SCALE, TIMEOUT_MS } from './run.js';

const EMPTY = Buffer.alloc(0);
const json = (value: unknown) => Buffer.from(JSON.stringify(value));
const [EARLY, LATE] = ['2020-01-02T03:04:05Z', '2120-01-02T03:04:05.5+01:00'];
const attrs = [{ name: 'a', value: 'b', ecert: true }];
const identity = { type: 'client', affiliation: 'org1', attrs, max_enrollments: 3, caname: '' };
const enrollment = {
  ...requestFor('admin'),
  ...{ hosts: ['a.example', '::1'], profile: '', label: 'a', NotAfter: LATE, NotBefore: EARLY },
  ...{ attr_reqs: [{ name: 'a', optional: true }], subject: { CN: 'admin', names: [{ O: 'a' }] } },
  extensions: [],
};

/** A method and a path, and the body if there is one. Each succeeds as it is, in this order. */
const ROWS: [string, object?][] = [
  ['GET /cainfo?ca='],
  ['HEAD /cainfo'],
  ['POST /api/v1/cainfo', { caname: '' }],
  ['POST /enroll', enrollment],
  ['POST /reenroll', enrollment],
  ['POST /idemix/credential', { request: null, caname: '' }],
  ['POST /idemix/cri', { caname: '' }],
  ['POST /register', { id: 'first', secret: 'pw', ...identity }],
  ['POST /identities', { id: 'second', secret: 'pw', ...identity }],
  ['GET /identities?ca='],
  ['GET /identities/first'],
  ['PUT /identities/first', identity],
  ['POST /revoke', { id: 'first', serial: '', aki: '', reason: 'superseded', gencrl: true }],
  ['DELETE /identities/second?force=false'],
  [
    'POST /gencrl',
    { revokedafter: EARLY, revokedbefore: LATE, expireafter: EARLY, expirebefore: LATE },
  ],
  ['GET /certificates?id=admin&serial=0a&aki=0b&revoked_start=-30d&expired_end=2120-01-02'],
  ['POST /affiliations?force=true', { name: 'org2.a.b' }],
  ['GET /affiliations'],
  ['GET /affiliations/org2.a'],
  ['PUT /affiliations/org1?force=true', { name: 'org3' }],
  ['DELETE /affiliations/org3?force=true'],
];
const ODD_VALUES = [
  null,
  true,
  -1,
  1e99,
  0.5,
  '',
  '\0',
  '\ud800',
  'a'.repeat(5000),
  [],
  [null],
  [[]],
  {},
];

let ca: CaServer;
let admin: Awaited<ReturnType<CaServer['enroll']>>;
beforeAll(async () => {
  const lists = ['hf.Registrar.Roles', 'hf.Registrar.Attributes'].map((it) => [it, '*']);
  const powers = ['hf.Revoker', 'hf.GenCRL', 'hf.AffiliationMgr'].map((it) => [it, 'true']);
  const first = { name: 'admin', pass: 'pw', attrs: Object.fromEntries([...lists, ...powers]) };
  ca = await serveCa({
    registry: { maxenrollments: -1, identities: [first] },
    affiliations: { org1: ['a'] },
    cfg: {
      identities: { allowremove: true, passwordattempts: 1_000_000 },
      affiliations: { allowremove: true },
    },
  });
  admin = await ca.enroll('admin', basic('admin', 'pw'));
});
afterAll(() => ca.stop());

/** Signs whatever it is given, so that a mutation gets past the token. */
async function send(route: string, body: Buffer, authorization?: string) {
  const [method, uri = ''] = route.split(' ');
  authorization ??= uri.startsWith('/enroll')
    ? basic('admin', 'pw')
    : createToken(admin, { method, uri, body });
  const lines = [`${route} HTTP/1.1`, 'Host: a', `Authorization: ${authorization}`];
  const head = Buffer.from([...lines, `Content-Length: ${body.length}`, '', ''].join('\r\n'));
  const { status, text } = await httpCall(ca.address, head, body);
  const logged = ca.log.splice(0).join('');
  // As Fabric CA does, the CA refuses some requests with status 500, but never as its own fault.
  const isFault = BUG.test(text + logged) || text.includes('failed in the server');
  if (isFault || logged.length > 100_000 || (!status && head.length < 16_000)) {
    const input = Buffer.concat([head, body]);
    expect.soft(false, failure(route.slice(0, 80), input, logged || text).message).toBe(true);
  }
  return { status, text };
}

/** Changes one value of a JSON tree to one of another kind. */
function oddly(value: unknown, random: Random): unknown {
  const entries = typeof value === 'object' && value ? Object.entries(value) : [];
  if (entries.length === 0 || random.chance(0.1)) return random.pick(ODD_VALUES);
  const [key, inner] = random.pick(entries);
  return Object.assign(structuredClone(value as object), { [key]: oddly(inner, random) });
}

describe('the CA', { timeout: TIMEOUT_MS }, () => {
  it('has a row for every method of every route', () => {
    const general = (name: string) =>
      name.replace(/\/api\/v1|\?.*/g, '').replace(/(\w)(?<!idemix)\/.*/, '$1/*');
    const served = [...ENROLLMENT_ROUTES, ...IDEMIX_ROUTES, ...REGISTRAR_ROUTES].flatMap(
      ({ path, methods }) => methods.map((it) => `${it} /${path}`),
    );
    expect(ROWS.map(([name]) => general(name)).sort()).toEqual(served.map(general).sort());
  });

  it('takes each row as it is', async () => {
    for (const [route, body] of ROWS) {
      const { status, text } = await send(route, body ? json(body) : EMPTY);
      expect(status, `${route}: ${text}`).toBeLessThan(300);
    }
    await send('POST /affiliations', json({ name: 'org1' }));
    await send('POST /register', json({ id: 'first', ...identity }));
  });

  it.for(ROWS)('answers mutations of %s', async ([route, body]) => {
    const random = randomFor(route);
    const cut = route.search(/[/?][^/]*$/) + 1;
    // A secret takes 60 ms to check, and `reenroll` reads the same body.
    const rounds = (route.endsWith('/enroll') ? 1 : 2) * SCALE;
    for (let count = 0; count < rounds; count++) {
      const end = String(mutate(Buffer.from(route.slice(cut)), random));
      const escaped = end.replace(/[^!-~]/gu, encodeURIComponent);
      await send(route.slice(0, cut) + escaped, body ? json(body) : EMPTY);
      if (!body) continue;
      await send(route, mutate(json(body), random));
      await send(route, json(oddly(body, random)));
    }
    if (body) await send(route, Buffer.from(`{"a":${'['.repeat(30_000)}${']'.repeat(30_000)}}`));
  });

  it('answers mutated certificate requests, signed afterwards', async () => {
    const [random, key] = [randomFor('csr'), generatePrivateKey('p256')];
    const subject = { commonName: 'admin', organizationalUnits: ['a'] };
    const hosts = ['a.example', '::1', 'a@b.example', 'spiffe://a/b'];
    const pem = createRequest({ subject, hosts }, keySigner(key));
    const raw = Buffer.from(String(pem).replace(/-.*-/g, ''), 'base64');
    const body = new DerReader(raw, 'request').enter().element().raw;
    const signed = (it: Buffer) =>
      encodePem(
        'CERTIFICATE REQUEST',
        signObject(key, () => it),
      );
    const ask = (it: Buffer) => send('POST /reenroll', json({ certificate_request: String(it) }));
    expect(await ask(signed(body))).toMatchObject({ status: 201 });
    for (let count = 0; count < 16 * SCALE; count++)
      await ask(count % 4 ? signed(mutate(body, random)) : mutate(pem, random));
  });

  it('answers mutated tokens and logins', async () => {
    const random = randomFor('token');
    const request = { method: 'GET', uri: '/affiliations', body: EMPTY };
    const token = createToken(admin, request);
    const [certificate, signature] = token.split('.');
    const changed = (it: string) => mutate(Buffer.from(it, 'base64'), random).toString('base64');
    const printable = (it: string) =>
      String(mutate(Buffer.from(it), random)).replace(/[^ -~]/g, '');
    for (let count = 0; count < 5 * SCALE; count++) {
      for (const header of [
        printable(token),
        `${certificate}.${changed(signature)}`,
        createToken({ ...admin, certificate: mutate(admin.certificate, random) }, request),
      ])
        await send('GET /affiliations', EMPTY, header);
    }
    for (let count = 0; count < SCALE; count++) {
      const login = `Basic ${changed(btoa('nobody:pw'))}`;
      const { status } = await send('POST /enroll', json(enrollment), login);
      expect([401, 431, NaN]).toContain(status);
    }
  });

  it('answers mutated Idemix requests and tokens', async () => {
    const [random, mspDir] = [randomFor('idemix'), temporaryFolder()];
    const url = `http://${ca.address}`;
    await enrollIdemix({ url, mspDir, login: { name: 'admin', secret: 'pw' } });
    const token = idemixTokenMaker(mspDir)({ method: 'POST', uri: '/idemix/cri', body: EMPTY });
    expect(await send('POST /idemix/cri', EMPTY, token)).toMatchObject({ status: 201 });
    const proof = Buffer.from(token.split('.')[3], 'base64');
    const changed = (it: Buffer) => mutate(it, random).toString('base64');
    for (let count = 0; count < 4 * SCALE; count++) {
      await send('POST /idemix/cri', EMPTY, `idemix.1.admin.${changed(proof)}`);
      const { result } = await ca.call('POST /idemix/credential', admin, {});
      const [x, y, proof_c, proof_s] = [1, 2, 3, 4].map((it) => changed(Buffer.alloc(32, it)));
      const request = { nym: { x, y }, issuer_nonce: result.Nonce, proof_c, proof_s };
      await send(
        'POST /idemix/credential',
        json({ request: count % 2 ? oddly(request, random) : request }),
      );
    }
  });

  it('still issues certificates', async () => {
    expect((await ca.enroll('admin', admin)).parsed.subject.commonName).toBe('admin');
  });
});
