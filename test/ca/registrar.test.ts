import { readFileSync } from 'node:fs';
import bcrypt from 'bcrypt';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { asCaError, authorizationFailure, ErrorCode } from '../../src/ca/errors.js';
import { certificateAttributes } from '../../src/ca/registrar/enrollment-attributes.js';
import { Fields } from '../../src/ca/registrar/fields.js';
import { generateCsr } from '../../src/admin/ca/enroll.js';
import { ENROLLMENT_ROUTES } from '../../src/ca/http/enroll.js';
import { requireGrantable } from '../../src/ca/registrar/grants.js';
import { modifyIdentity } from '../../src/ca/registrar/identities.js';
import { grantedEnrollments } from '../../src/ca/registrar/max-enrollments.js';
import { register } from '../../src/ca/registrar/register.js';
import { streamList } from '../../src/ca/registrar/requests.js';
import { parseTimeFilter } from '../../src/ca/registrar/times.js';
import { serveCa } from '../../src/ca/served-ca.js';
import { caSettings } from '../../src/ca/settings.js';
import { startCa } from '../../src/ca/start.js';
import { StoreError } from '../../src/ca/store/store.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { Conversation, type Outcome, type Step } from '../support/ca-conversation.js';
import { certificate } from '../support/ca-store.js';
import { temporaryFolder } from '../support/folders.js';

async function converse(allowremove = true) {
  const cfg = { identities: { allowremove }, affiliations: { allowremove } };
  const values = { boot: 'admin:adminpw', address: '127.0.0.1', port: 0, ca: { name: 'ca1' }, cfg };
  const server = await startCa(caSettings(values, temporaryFolder()), { logging: silentLogging });
  onTestFinished(() => server.stop());
  return new Conversation(server.url);
}

async function asAdmin(allowremove = true) {
  const ca = await converse(allowremove);
  await ca.send('admin:adminpw', 'POST', 'enroll');
  const admin = (method: string, path: string, body?: unknown) =>
    ca.send('admin#0', method, path, body);
  return { ca, admin };
}

/** Fabric CA drops `ecert` from hf.Affiliation in a rename, and stores its file's `true` as 1. */
function comparable({ status, code, result }: Outcome) {
  const json = JSON.stringify({ status, code, result }).replaceAll('"value":"1"', '"value":"true"');
  return json.replaceAll('"ecert":true,"name":"hf.Affiliation"', '"name":"hf.Affiliation"');
}

describe('the routes of a registrar', { timeout: 120_000 }, () => {
  it('answer a seeded sequence of requests as Fabric CA 1.5.21 did', async () => {
    // The answers do not depend on the cost of a hash, which would be most of this test's time.
    const cheapest = bcrypt.genSaltSync(4, 'a');
    vi.spyOn(bcrypt, 'genSalt').mockImplementation(async () => cheapest);
    const ca = await converse();
    const recording = readFileSync(new URL('registrar-answers.jsonl', import.meta.url), 'utf8');
    for (const line of recording.trim().split('\n')) {
      const [step, recorded] = JSON.parse(line) as [Step, Outcome];
      const outcome = await ca.send(...step);
      // After its first POST to a route, Fabric CA answers 201 to each GET there.
      const status = step[1] === 'GET' && recorded.status === 201 ? 200 : recorded.status;
      expect(comparable(outcome), JSON.stringify(step)).toBe(comparable({ ...recorded, status }));
      if ([401, 403, 409].includes(outcome.status)) {
        expect(outcome.message).toContain(recorded.message);
      }
    }
  });

  it('register a name once, however many ask at once', async () => {
    const { admin } = await asAdmin();
    const answers = await Promise.all([1, 2, 3].map(() => admin('POST', 'register', { id: 'a' })));
    expect(answers.map(({ status }) => status).sort()).toEqual([201, 409, 409]);
  });

  it('keep every one of concurrent changes, and a new secret revives nobody', async () => {
    const { ca, admin } = await asAdmin();
    const twice = ['false', 'true'].map((value) => ({ name: 'hf.Revoker', value }));
    await admin('POST', 'register', { id: 'ann', attrs: twice });
    await Promise.all([
      admin('PUT', 'identities/ann', { secret: 'new', attrs: [{ name: 'a', value: '1' }] }),
      admin('PUT', 'identities/ann', { attrs: [{ name: '__proto__', value: '2', ecert: true }] }),
      admin('PUT', 'identities/ann', { attrs: [{ name: 'hf.Revoker', value: '' }] }),
    ]);
    const attr_reqs = ['a', '__proto__', 'hf.Revoker'].map((name) => ({ name, optional: true }));
    expect((await ca.send('ann:new', 'POST', 'enroll', { attr_reqs })).result).toMatchObject({
      extension: '{"attrs":{"__proto__":"2","a":"1"}}',
    });
    await Promise.all([
      admin('PUT', 'identities/ann', { secret: 'newer' }),
      admin('POST', 'revoke', { id: 'ann' }),
    ]);
    expect((await ca.send('ann:newer', 'POST', 'enroll')).status).toBe(401);
  });

  it('rename and remove an affiliation whole or not at all, and spare its look-alikes', async () => {
    const { ca, admin } = await asAdmin();
    for (const name of ['a_.x', 'ab.x', 'A_.x']) {
      await admin('POST', 'affiliations?force=true', { name });
    }
    await admin('POST', 'register', { id: 'ann', secret: 'pw', affiliation: 'a_.x' });
    const before = await admin('GET', 'affiliations');
    for (const [path, name, status] of [
      ['a_', 'c', 400],
      ['a_?force=true', 'ab', 409],
      ['a_?force=true', 'a_', 409],
      ['a_?force=true', '', 400],
      ['a_?force=true', 'c'.repeat(1024), 400],
    ] as const) {
      expect(await admin('PUT', `affiliations/${path}`, { name })).toMatchObject({
        status,
        code: 64,
      });
    }
    expect(await admin('GET', 'affiliations')).toEqual(before);

    await admin('PUT', 'affiliations/a_?force=true', { name: 'c_' });
    expect((await ca.send('ann:pw', 'POST', 'enroll')).result).toEqual({
      units: ['c_', 'client', 'x'],
      extension: '{"attrs":{"hf.Affiliation":"c_.x","hf.EnrollmentID":"ann","hf.Type":"client"}}',
    });
    expect((await admin('DELETE', 'affiliations/c_')).message).toMatch(/failure: .* use 'force'/);
    await admin('DELETE', 'affiliations/c_?force=true');
    expect((await admin('POST', 'gencrl', {})).result).toEqual({ CRL: ['ann#0'] });
    for (const name of ['ab.x', 'A_.x']) {
      expect((await admin('GET', `affiliations/${name}`)).status).toBe(200);
    }
  });

  it('refuse what could not be used, and removal unless it is allowed', async () => {
    const { admin } = await asAdmin(false);
    for (const [method, path, body, status, code] of [
      ['POST', 'register', {}, 400, 52],
      ['POST', 'register', { id: 'a', secret: 'x'.repeat(73) }, 400, 5],
      ['POST', 'register', { id: 'a', max_enrollments: 2 ** 31 }, 400, 5],
      ['PUT', 'identities/admin', { max_enrollments: -3 }, 400, 82],
      ['POST', 'affiliations?force=true', { name: 'a..b' }, 400, 60],
      ['POST', 'affiliations', {}, 400, 60],
      ['DELETE', 'identities/admin?force=true', undefined, 403, 56],
      ['DELETE', 'affiliations/org2?force=true', undefined, 403, 71],
    ] as const) {
      expect(await admin(method, path, body), path).toMatchObject({ status, code });
    }
  });
});

describe('a request that is overtaken after its authentication', { timeout: 60_000 }, () => {
  const revoker = { name: 'hf.Revoker', value: 'true' };

  it.for([
    ['the loss of a right', 403, ({ users }) => users.update('admin', { attributes: [] })],
    ['a revocation', 401, ({ users }) => users.revoke('admin')],
    ['that of its certificate', 401, ({ certificates }) => certificates.revokeAllOf('admin', 0)],
  ] as const)('by %s grants nothing', async ([, status, overtake]) => {
    const cleanup = new Cleanup();
    onTestFinished(() => cleanup.run());
    const config = caSettings({ boot: 'admin:adminpw' }, temporaryFolder());
    const host = { logging: silentLogging, metrics: disabledMetrics };
    const ca = await (await serveCa(config, host, cleanup)).open();
    const csrFile = await generateCsr({ mspDir: temporaryFolder(), commonName: 'admin' });
    const certificateKey = certificate('1', 'admin');
    await ca.store.certificates.add(certificateKey);
    const request = {
      ...{ ca, certificateKey, caller: (await ca.store.users.get('admin'))! },
      ...{ method: '', parameter: 'admin', query: new URLSearchParams() },
      body: Buffer.from(JSON.stringify({ id: 'ann', attrs: [revoker] })),
    };
    const csr = readFileSync(csrFile, 'utf8');
    const enrolment = {
      ...request,
      body: Buffer.from(JSON.stringify({ certificate_request: csr })),
    };
    const reenroll = () =>
      ENROLLMENT_ROUTES.find(({ path }) => path === 'reenroll').handle(enrolment);
    expect(await reenroll()).toMatchObject({ status: 201 });
    await overtake(ca.store);
    await expect(reenroll()).rejects.toMatchObject({ status: 401 });
    await expect(modifyIdentity(request)).rejects.toMatchObject({ status });
    await expect(register(request)).rejects.toMatchObject({ status });
    expect(await ca.store.users.get('ann')).toBeUndefined();
  });
});

describe('the parts of those routes', () => {
  // Comparing each entry with each would hold the event loop for minutes.
  it.for([
    ['hf.Registrar.Roles', ''],
    ['hf.Registrar.Attributes', ''],
    ['hf.Registrar.Attributes', '.*'],
  ])('judge a long %s of entries such as r1%s', ([name = '', suffix]) => {
    const value = Array.from({ length: 20_000 }, (_, at) => `r${at}${suffix}`).join();
    const attributes = [
      { name: 'hf.Registrar.Attributes', value: 'hf.*' },
      { name, value: `${value},hf.*` },
    ];
    const registrar = { id: 'a', type: '', affiliation: '', attributes };
    const grant = (wanted: string) => () =>
      requireGrantable({ ...registrar, maxEnrollments: 1, revoked: false }, [
        { name, value: wanted },
      ]);
    expect(grant(value)).not.toThrow();
    expect(grant('r1,r*')).toThrow('is not among');
  });

  it('cap the enrolments of a new identity', () => {
    expect([0, 2, 3].map((asked) => grantedEnrollments(asked, 3))).toEqual([3, 2, 3]);
    expect([0, -1, 9].map((asked) => grantedEnrollments(asked, -1))).toEqual([-1, -1, 9]);
    expect(() => grantedEnrollments(4, 3)).toThrow('exceeds maximum allowable');
    expect(() => grantedEnrollments(-1, 3)).toThrow('infinite enrollments');
    expect(() => grantedEnrollments(1, 0)).toThrow('Registration is disabled');
  });

  it('tell no attribute requests from an empty list of them', () => {
    const held = [{ name: 'a', value: '1', ecert: true }];
    expect(certificateAttributes(held, null)).toEqual(new Map([['a', '1']]));
    expect(certificateAttributes(held, [])).toEqual(new Map());
    expect(certificateAttributes([], null)).toBeUndefined();
  });

  it.for([
    ['-2d', '1969-12-30T00:00:00.000Z'],
    ['+1H30m', '1970-01-01T01:30:00.000Z'],
    ['2030-01-31', '2030-01-31T00:00:00.000Z'],
    ['2030-01-31T02:00:00.123456+02:00', '2030-01-31T00:00:00.123Z'],
    ...['2030-02-30', '2030-01-31T24:00:00Z', '-1.5d', '+1y', '+999999999d'].map((text) => [text]),
  ])('read the time %s', ([text = '', time]) => {
    expect(parseTimeFilter(text, 0)?.toISOString()).toBe(time);
  });

  it('stream a long list without reading it all first', async () => {
    let read = 0;
    async function* rows() {
      while (read < 1000) yield await Promise.resolve(String(read++).repeat(100));
    }
    const pieces = [];
    for await (const piece of streamList('rows', rows(), String, '"')) pieces.push({ piece, read });
    expect(pieces[0]?.read).toBeLessThan(200);
    const whole: unknown = JSON.parse(pieces.map(({ piece }) => piece).join(''));
    expect(whole).toMatchObject({ rows: { length: 1000 }, caname: '"' });
  });

  it('keep secrets and reasons from the client', () => {
    expect(() => Fields.of(Buffer.from('{"secret":hunter2}'))).toThrow(/^[^2]*not JSON$/);
    const errors = [
      new Error('x9'),
      new StoreError('x9'),
      authorizationFailure(ErrorCode.NotRevoker, 'x9'),
    ];
    for (const { message, told } of errors.map(asCaError)) {
      expect([message, told.message.includes('x9')]).toEqual(['x9', false]);
    }
  });
});
