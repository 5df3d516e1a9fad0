import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer, type OutgoingHttpHeaders, request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { type AddressInfo, connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { keyOf } from '../../src/ca/http/authentication.js';
import { createToken } from '../../src/ca/protocol/token.js';
import { caSettings, createSettingsFile, loadCaSettings } from '../../src/ca/settings.js';
import { initCa, startCa } from '../../src/ca/start.js';
import { parsePemCertificate } from '../../src/crypto/certificate.js';
import { createTlsAuthority, issueCredential } from '../../src/crypto/issuer.js';
import { generatePrivateKey } from '../../src/crypto/keys.js';
import { startHttpServer } from '../../src/runtime/http.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { createLogging } from '../../src/runtime/logging/logging.js';
import { basic, type Caller, requestFor, signerOf } from '../support/ca-calls.js';
import { ledgerd } from '../support/config-command.js';
import { issueCrl } from '../support/crl.js';
import { temporaryFolder } from '../support/folders.js';
import { freePort } from '../support/processes.js';

const FILE = 'fabric-ca-server-config.yaml';
const SECRET = 'op3n:sesame';
const ADMIN = basic('admin', SECRET);
const DAY_MS = 86_400_000;

async function send(url: string, options: object = {}, body = '') {
  const request = (url.startsWith('https') ? httpsRequest : httpRequest)(url, {
    agent: false,
    ...options,
  });
  const [response] = await once(request.end(body), 'response');
  const text = Buffer.concat(await response.toArray()).toString();
  const { result, errors } = JSON.parse(text.startsWith('{') ? text : '{}');
  return {
    status: response.statusCode,
    headers: response.headers,
    code: errors?.[0]?.code,
    result,
    text,
  };
}

async function serve(values: Parameters<typeof caSettings>[0] = {}, home = temporaryFolder()) {
  const lines: string[] = [];
  const logging = createLogging({
    output: { write: (line: string) => void lines.push(line) },
    spec: 'debug',
  });
  const settings = caSettings(
    { address: '127.0.0.1', port: 0, boot: `admin:${SECRET}`, ...values },
    home,
  );
  const server = await startCa(settings, { logging });
  onTestFinished(() => server.stop());
  function call(route: string, caller?: Caller, json?: object) {
    const [method, uri] = route.split(' ');
    const body = Buffer.from(json ? JSON.stringify(json) : '');
    const authorization =
      typeof caller === 'object' ? createToken(caller, { method, uri, body }) : caller;
    return send(
      server.url + uri,
      { method, headers: authorization ? { authorization } : {} },
      String(body),
    );
  }
  async function enroll(id = 'admin', login = ADMIN, more = {}) {
    const privateKey = generatePrivateKey('p256');
    const { result, text } = await call('POST /enroll', login, {
      ...requestFor(id, privateKey),
      ...more,
    });
    if (!result.Cert) throw new Error(text);
    return signerOf({ certPem: Buffer.from(result.Cert, 'base64'), privateKey });
  }
  return { ...server, home, call, enroll, log: () => lines.join('') };
}

describe('settings', () => {
  const load = (text: string, env = {}, files: Record<string, string> = {}) => {
    const home = temporaryFolder();
    mkdirSync(join(home, 'b'));
    for (const [name, content] of Object.entries({ [FILE]: text, ...files }))
      writeFileSync(join(home, name), content);
    return loadCaSettings({ cwd: '/', env: { FABRIC_CA_HOME: home, ...env } });
  };

  it('init takes flags over variables, with paths from the home, and keeps any secret intact', async () => {
    const [cwd, pass] = [temporaryFolder(), ' #a: "b"\n*'];
    const env = {
      FABRIC_CA_SERVER_HOME: 'unused',
      FABRIC_CA_SERVER_CSR_CN: 'loses',
      FABRIC_CA_SERVER_DB_DATASOURCE: 'x.db',
    };
    const flags = [
      '-H',
      'home',
      '-b',
      `no:${pass}`,
      '--csr.cn=wins',
      '--ca.certfile',
      'own/cert.pem',
      '--idemix.curve',
      'x',
    ];
    const { code, stderr } = await ledgerd(cwd, ['fabric-ca-server', 'init', ...flags], env);
    expect(code, stderr).toBe(0);
    expect(stderr).toContain('idemix.curve is x, and ledgerd has only');
    const home = join(cwd, 'home');
    expect(parsePemCertificate(readFileSync(join(home, 'own/cert.pem'))).subject.commonName).toBe(
      'wins',
    );
    expect(existsSync(join(home, 'x.db'))).toBe(true);
    expect(statSync(join(home, FILE)).mode & 0o777).toBe(0o600);
    const { registry, report } = loadCaSettings({ cwd: home, env: {} });
    expect(registry.identities).toMatchObject([{ name: 'no', pass }]);
    expect([...report.warnings, ...report.ignored]).toEqual([]);
  });

  it.each([
    [[], "The '-b user:pass' option is required"],
    [['-b', 'hunter2'], 'missing a colon separator'],
    [['-b', 'admin:'], 'An empty password'],
    [['-ba:hunter2', '-p70000'], 'port (from --port)'],
    [['-b', 'a:hunter2', '--tls.enabled=maybe'], '--tls.enabled takes true or false'],
    [['-b', 'a:hunter2', '-p', '70000'], 'port (from --port)'],
    [['-b', 'a:hunter2', '--tls.enable'], 'Did you mean --tls.enabled?'],
  ])('init %j writes nothing, and says why', async (flags, message) => {
    const cwd = temporaryFolder();
    const { code, stderr } = await ledgerd(cwd, ['ca', 'server', 'init', ...flags]);
    expect([code, existsSync(join(cwd, FILE))]).toEqual([1, false]);
    expect(stderr).toContain(message);
    expect(stderr).not.toContain('hunter2');
  });

  it.each([
    ['1', true],
    ['True', true],
    ['F', false],
  ])('reads --ldap.enabled=%s as %s', async (value, isOn) => {
    const cwd = temporaryFolder();
    await ledgerd(cwd, ['ca', 'server', 'init', `--ldap.enabled=${value}`]);
    // Only with LDAP is a file written without -b.
    expect(existsSync(join(cwd, FILE))).toBe(isOn);
  });

  it('writes the file of an intermediate CA without a name, and of an LDAP one without a registrar', () => {
    const cwd = temporaryFolder();
    const env = {
      FABRIC_CA_SERVER_LDAP_ENABLED: 'true',
      FABRIC_CA_SERVER_INTERMEDIATE_PARENTSERVER_URL: 'http://a:b@127.0.0.1:1',
    };
    createSettingsFile({ cwd, env, file: join(cwd, FILE) });
    const { csr, registry } = loadCaSettings({ cwd, env: {} });
    expect([csr.cn, csr.ca.pathlength, registry.identities]).toEqual(['', 0, []]);
  });

  it('reads profiles of any name, and folds the case of affiliations as Fabric CA does', () => {
    const { signing, affiliations, report } = load(
      'signing: {profiles: {Short: {usage: [signing], expiry: 1h, expiri: 2h}}}\naffiliations: {Bank: {Desk: [FX]}, a.b: }',
      { FABRIC_CA_SERVER_SIGNING_PROFILES_SHORT_EXPIRY: '1m' },
    );
    expect(signing.profiles.short).toMatchObject({ usage: ['signing'], expiry: 60_000 });
    expect(report.unknown).toEqual(['signing.profiles.short.expiri']);
    expect(affiliations).toEqual(['bank', 'bank.desk', 'bank.desk.FX', 'a', 'a.b']);
  });

  it("gives a further CA the server's values and its own paths, but no leave to remove", () => {
    const { home, others } = load(
      'cafiles: [b/ca.yaml]\nregistry: {maxenrollments: 3}\ncfg: {identities: {allowremove: true}}\ncrl: {expiry: 1h}',
      { FABRIC_CA_SERVER_CSR_CN: 'first' },
      { 'b/ca.yaml': 'ca: {name: b}\ncsr: {cn: second}\ncrl: {expiry: }' },
    );
    expect(others).toMatchObject([
      {
        ca: { name: 'b', certfile: join(home, 'b/ca-cert.pem') },
        bccsp: { SW: { FileKeyStore: { KeyStore: join(home, 'b/msp/keystore') } } },
        cfg: { identities: { allowremove: false, passwordattempts: 10 } },
        ...{ csr: { cn: 'second' }, registry: { maxenrollments: 3 }, crl: { expiry: 3_600_000 } },
      },
    ]);
  });

  it.each([
    ['{cacount: 1, cafiles: [b/ca.yaml]}', 'mutually exclusive'],
    ['{cacount: 1, intermediate: {parentserver: {url: x}}}', 'not permissible'],
    ['{cacount: 1, ca: {name: ca1}}', "CA name 'ca1' is used in"],
    ['{cafiles: [b/ca.yaml], ca: {name: a}}', 'No CA name provided'],
    ['cafiles: [none.yaml]', 'file does not exist'],
    ['version: 2.0.0', 'higher than server version'],
  ])('refuses %s', (text, message) => {
    expect(() => load(text, {}, { 'b/ca.yaml': '' })).toThrow(message);
  });

  it('config show masks every secret', async () => {
    const cwd = temporaryFolder();
    writeFileSync(
      join(cwd, FILE),
      'registry: {identities: [{name: a, pass: hunter2}]}\nsigning: {profiles: {own: {expiry: 1h}}}',
    );
    const { code, stdout, stderr } = await ledgerd(cwd, ['config', 'show', 'ca'], {
      FABRIC_CA_SERVER_BOOT: 'a:hunter2',
      FABRIC_CA_SERVER_LDAP_URL: 'ldap://cn=Directory Manager:hunter2 hunter2@host/dc=a',
      FABRIC_CA_SERVER_DB_DATASOURCE: "host=db password='hunter2 hunter2' dbname=ca",
      FABRIC_CA_SERVER_INTERMEDIATE_PARENTSERVER_URL: 'https://a:hunter2@parent',
      FABRIC_CA_SERVER_BCCSP_PKCS11_PIN: 'hunter2',
    });
    expect(code, stderr).toBe(0);
    expect(stdout).toContain('signing.profiles.own.expiry: 1h');
    expect(stdout + stderr).not.toContain('hunter2');
  });
});

describe('a server', () => {
  it('answers bad requests in the envelope, counts them, and logs no secret', async () => {
    const ca = await serve({ metrics: { provider: 'prometheus' }, ca: { name: 'one' } });
    const answers = [
      await ca.call('GET /api/v1/cainfo'),
      await ca.call('HEAD /cainfo'),
      await ca.call('GET /cainfo?ca=two'),
      await ca.call('GET /enroll'),
      await ca.call('POST /enroll'),
      await ca.call('POST /enroll', 'Basic ?'),
      await ca.call('POST /enroll', basic('nobody', SECRET)),
      await ca.call('POST /enroll', ADMIN),
      await ca.call('POST /enroll', ADMIN, requestFor('another')),
      await ca.call('POST /cainfo', undefined, [SECRET]),
      await ca.call('POST /cainfo', undefined, { more: 'x'.repeat(2 ** 20) }),
      await ca.call('GET /identities/%zz', 'a.b'),
      await ca.call('POST /register', ADMIN, {}),
      await ca.call('POST /idemix/credential', ADMIN),
      await ca.call('GET /nothing'),
    ];
    expect(answers.map(({ status, code }) => `${status}/${code ?? ''}`).join(' ')).toBe(
      '200/ 200/ 404/19 405/1 401/2 401/20 401/20 400/4 403/77 400/5 413/3 400/0 401/20 400/4 404/',
    );
    expect(ca.log()).not.toMatch(new RegExp(`${SECRET}|${ADMIN.slice(6)}`));
    const operations = (path: string) => send(`http://${ca.operationsAddress}/${path}`);
    expect((await operations('metrics')).text).toContain(
      'api_request_count{ca_name="one",api_name="enroll",status_code="401"} 3',
    );
    expect((await operations('healthz')).status).toBe(200);
    expect((await operations('version')).text).toContain('v1.5.');
  });

  it('holds an enrolment limit under concurrent requests, and spends none on a refused one', async () => {
    const ca = await serve({ registry: { maxenrollments: 2 } });
    expect((await ca.call('POST /enroll', ADMIN, requestFor('another'))).status).toBe(403);
    const answers = await Promise.all(
      [1, 2, 3, 4].map(() => ca.call('POST /enroll', ADMIN, requestFor('admin'))),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([201, 201, 401, 401]);
  });

  it('locks an identity out, and logs which, but no ID that it does not know', async () => {
    const ca = await serve({ cfg: { identities: { passwordattempts: 1 } } });
    const codes = [];
    for (const login of [basic('hunter2', 'admin'), basic('admin', 'hunter2'), ADMIN])
      codes.push((await ca.call('POST /enroll', login, requestFor('admin'))).code);
    expect(codes).toEqual([20, 20, 73]);
    expect(ca.log().match(/Login failure of 'admin'/g)).toHaveLength(2);
    expect(ca.log()).not.toContain('hunter2');
  });

  it('refuses the token of a revoked certificate, and one from its parent or child CA', async () => {
    const [root, home] = [await serve(), temporaryFolder()];
    const url = root.url.replace('//', `//admin:${encodeURIComponent(SECRET)}@`);
    const below = await serve({ intermediate: { parentserver: { url } } }, home);
    const [ofRoot, ofBelow] = [await root.enroll(), await below.enroll()];
    const renew = async (ca: typeof root, caller: Caller) =>
      (await ca.call('POST /reenroll', caller, requestFor('admin'))).status;
    expect([await renew(root, ofBelow), await renew(below, ofRoot)]).toEqual([401, 401]);
    expect(await renew(below, ofBelow)).toBe(201);
    await below.call('POST /revoke', ofBelow, keyOf(parsePemCertificate(ofBelow.certificate)));
    expect(await renew(below, ofBelow)).toBe(401);
  });

  it('takes a token only for the request that it signs, and from a certificate of that CA', async () => {
    const ca = await serve({ cacount: 1 });
    const admin = await ca.enroll();
    const token = createToken(admin, {
      method: 'GET',
      uri: '/identities/admin',
      body: Buffer.alloc(0),
    });
    const stranger = signerOf(
      issueCredential({ purpose: 'signing', subject: { commonName: 'admin' } }),
    );
    const statuses = [
      await ca.call('GET /identities/admin', token),
      await ca.call(
        'GET /identities/admin?ca=ca1',
        await ca.enroll('admin', ADMIN, { caname: 'ca1' }),
      ),
      await ca.call('DELETE /identities/admin', token),
      await ca.call('GET /identities', token),
      await ca.call('GET /identities?ca=ca1', admin),
      await ca.call('GET /identities', stranger),
      await ca.call('GET /identities', { ...stranger, certificate: admin.certificate }),
    ].map(({ status }) => status);
    expect(statuses).toEqual([200, 200, 401, 401, 401, 401, 401]);
    expect(existsSync(join(ca.home, 'ca/ca1/fabric-ca-server_ca1.db'))).toBe(true);
  });

  it.each([false, true])(
    'with the lenient settings %s, takes old tokens and renews what has expired',
    async (on) => {
      const ca = await serve({ compatibility_mode_v1_3: on, ca: { reenrollignorecertexpiry: on } });
      const admin = await ca.enroll();
      const encoded = admin.certificate.toString('base64');
      const old = `${encoded}.${admin.sign(Buffer.from(`.${encoded}`)).toString('base64')}`;
      expect((await ca.call('GET /identities', old)).status).toBe(on ? 200 : 401);
      vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 400 * DAY_MS });
      onTestFinished(() => void vi.useRealTimers());
      expect((await ca.call('POST /reenroll', admin, requestFor('admin'))).status).toBe(
        on ? 201 : 401,
      );
      expect((await ca.call('GET /identities', admin)).status).toBe(401);
    },
  );

  it('refuses a certificate that is on the CRL that it names, or whose CRL is unusable', async () => {
    const [home, root] = [temporaryFolder(), createTlsAuthority('root')];
    writeFileSync(join(home, 'ca-cert.pem'), root.certPem);
    writeFileSync(join(home, 'ca-key.pem'), root.keyPem);
    const lists = new Map<string, Buffer>();
    const publisher = createServer((request, response) =>
      response.end(lists.get(request.url.slice(1))),
    );
    await once(publisher.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void publisher.close());
    const names = ['clean', 'listed', 'foreign', 'large', 'guarded'];
    const base = `http://127.0.0.1:${(publisher.address() as AddressInfo).port}`;
    const profiles = Object.fromEntries(
      names.map((name) => [name, { usage: ['signing'], crl: `${base}/${name}` }]),
    );
    profiles.guarded.crl = base.replace('//', '//a:hunter2@');
    const ca = await serve({ signing: { profiles }, crlsizelimit: 1000 }, home);
    const codes = [];
    for (const profile of names) {
      const caller = await ca.enroll('admin', ADMIN, { profile });
      const own = parsePemCertificate(caller.certificate).serialNumber;
      const serials = { listed: [own], large: Array.from({ length: 99 }, (_, at) => BigInt(at)) }[
        profile
      ];
      lists.set(
        profile,
        issueCrl(profile === 'foreign' ? createTlsAuthority('root') : root, serials ?? []),
      );
      codes.push((await ca.call('GET /identities', caller)).code);
    }
    expect(codes).toEqual([undefined, 20, 29, 29, 29]);
    expect(ca.log()).not.toContain('hunter2');
  });

  it.each([
    ['NoClientCert', [true, true, true]],
    ['RequestClientCert', [true, true, true]],
    ['RequireAnyClientCert', [false, true, true]],
    ['VerifyClientCertIfGiven', [true, false, true]],
    ['RequireAndVerifyClientCert', [false, false, true]],
  ] as const)(
    'under %s admits no, a strange and a trusted certificate: %j',
    async (type, expected) => {
      const [home, clients] = [temporaryFolder(), createTlsAuthority('clients')];
      writeFileSync(join(home, 'clients.pem'), clients.certPem);
      const tls = { enabled: true, clientauth: { type, certfiles: ['clients.pem'] } };
      const { url } = await serve({ boot: '', tls, csr: { hosts: ['127.0.0.1'] } }, home);
      const admitted = [undefined, createTlsAuthority('others'), clients].map((issuer) => {
        const own =
          issuer && issueCredential({ purpose: 'tls', subject: { commonName: 'c' } }, issuer);
        const options = {
          ca: readFileSync(join(home, 'ca-cert.pem')),
          cert: own?.certPem,
          key: own?.keyPem,
        };
        return send(`${url}/cainfo`, options).then(
          ({ status }) => status === 200,
          () => false,
        );
      });
      expect(await Promise.all(admitted)).toEqual(expected);
    },
  );

  it('hangs up on a client that stalls, and takes no longer a head than its limit', async () => {
    const listen = async (idleMs: number) => {
      const limits = { maxConnections: 9, maxHeaderBytes: 40_000, idleMs };
      const options = { address: '127.0.0.1:0', setting: '', limits, logger: silentLogger };
      const server = await startHttpServer(options, () => ({ status: 200 }));
      onTestFinished(() => server.stop());
      return server.address;
    };
    const stalled = connect(Number((await listen(20)).split(':')[1]), '127.0.0.1');
    await once(stalled.resume(), 'close');
    const url = `http://${await listen(60_000)}`;
    const statusFor = async (bytes: number) =>
      (await send(url, { headers: { a: 'x'.repeat(bytes) } })).status;
    expect([await statusFor(30_000), await statusFor(41_000)]).toEqual([200, 431]);
  });

  it('grants CORS to the listed origins only', async () => {
    const { url } = await serve({ boot: '', cors: { enabled: true, origins: ['https://a.test'] } });
    const granted = async (method: string, headers: OutgoingHttpHeaders) =>
      (await send(`${url}/cainfo`, { method, headers })).headers['access-control-allow-origin'];
    expect(await granted('GET', { origin: 'https://b.test' })).toBeUndefined();
    expect(
      await granted('OPTIONS', {
        origin: 'https://a.test',
        'access-control-request-method': 'PUT',
      }),
    ).toBe('https://a.test');
  });

  it('starts while PostgreSQL is down, and says so; init does not', async () => {
    const db = {
      type: 'postgres',
      datasource: `host=127.0.0.1 port=${await freePort()} user=u password=hunter2 dbname=d sslmode=disable`,
    } as const;
    const ca = await serve({ db });
    const health = await send(`http://${ca.operationsAddress}/healthz`);
    expect([(await ca.call('GET /cainfo')).status, health.status]).toEqual([504, 503]);
    expect(ca.log() + health.text).not.toContain('hunter2');
    const logging = createLogging({ output: { write: () => undefined } });
    await expect(initCa(caSettings({ db }, ca.home), { logging })).rejects.toThrow(
      'Failed to connect',
    );
  });

  it('refuses two CAs of one name in their certificates, and lets go of the home', async () => {
    const home = temporaryFolder();
    await expect(serve({ cacount: 1, csr: { cn: 'fabric-ca-server-ca1' } }, home)).rejects.toThrow(
      'a CA already exists',
    );
    expect((await (await serve({ boot: '' }, home)).call('GET /cainfo')).status).toBe(200);
  });
});
