import { randomBytes, verify } from 'node:crypto';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { PassThrough } from 'node:stream';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { enroll, enrollIdemix } from '../../src/admin/ca/enroll.js';
import { ClientFolder } from '../../src/admin/ca/folder.js';
import { idemixTokenMaker } from '../../src/admin/ca/idemix.js';
import { openRegistrar } from '../../src/admin/ca/registrar.js';
import { Issuer } from '../../src/ca/idemix/issuer.js';
import { createKeyFiles, readKeyFiles } from '../../src/ca/idemix/key-files.js';
import { MAX_UNUSED_NONCES, Nonces } from '../../src/ca/idemix/nonces.js';
import { IssuerThreads } from '../../src/ca/idemix/threads.js';
import { type Caller, CaClient } from '../../src/ca/protocol/client.js';
import { formatIdemixToken, idemixTokenDigest } from '../../src/ca/protocol/idemix.js';
import { caSettings } from '../../src/ca/settings.js';
import { startCa } from '../../src/ca/start.js';
import { run } from '../../src/cli/ca/client.js';
import { generateSecret, requestCredential } from '../../src/crypto/idemix/credential.js';
import { readIssuer } from '../../src/crypto/idemix/issuer-key.js';
import { signWithCredential } from '../../src/crypto/idemix/signature.js';
import { MAX_WAITING_REQUESTS } from '../../src/crypto/threads/task-pool.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { createLogging } from '../../src/runtime/logging/logging.js';
import { CredentialRevocationInformation, CredRequest } from '../../src/wire/pb/idemix.js';
import { opened } from '../support/ca-store.js';
import { temporaryFolder } from '../support/folders.js';

const SECRET_KEY = 'msp/keystore/IssuerSecretKey';
const REVOCATION = ['IssuerRevocationPublicKey', 'msp/keystore/IssuerRevocationPrivateKey'];
const FILES = ['IssuerPublicKey', SECRET_KEY, ...REVOCATION];

let dir: string;
let ca: Awaited<ReturnType<typeof serve>>;
let registrar: ReturnType<typeof openRegistrar>;
let admin: Caller;
let issuer: ReturnType<typeof readIssuer>;

const read = (...path: string[]) => readFileSync(join(dir, ...path));
const login = (name: string) => ({ name, secret: 'pw' });
const tokenOf = (name: string) =>
  idemixTokenMaker(join(dir, name))({
    method: 'POST',
    uri: '/idemix/cri',
    body: Buffer.from('{}'),
  });
const enrollAs = (name: string) =>
  enrollIdemix({ url: ca.url, login: login(name), mspDir: join(dir, name) });

async function serve(home: string, values: Parameters<typeof caSettings>[0] = {}) {
  const lines: string[] = [];
  const logging = createLogging({ output: { write: (line: string) => void lines.push(line) } });
  const usual = { address: '127.0.0.1', port: 0, boot: 'admin:pw' };
  const server = await startCa(caSettings({ ...usual, ...values }, home), { logging });
  const client = new CaClient(server);
  const post = (path: string, caller: Caller, body = {}) =>
    client.call({ method: 'POST', path: path.split('/'), body }, caller) as Promise<
      Record<string, string>
    >;
  return { ...server, client, post, log: () => lines.splice(0).join('') };
}

/** Another server on the first one's database, in a copy of its home that `change` has edited. */
async function sibling(change: (home: string) => void, values = {}) {
  const home = temporaryFolder();
  cpSync(join(dir, 'ca'), home, { recursive: true, filter: (it) => !it.includes('.db') });
  change(home);
  const db = { datasource: join(dir, 'ca/fabric-ca-server.db') };
  const server = await serve(home, { db, ...values });
  onTestFinished(() => server.stop());
  return { ...server, home };
}

async function freshRequest(secret = generateSecret(randomBytes)) {
  const nonce = Buffer.from((await ca.post('idemix/credential', admin)).Nonce, 'base64');
  const made = requestCredential(issuer, secret, nonce, randomBytes);
  const { nym, proofC, proofS } = CredRequest.decode(made);
  const [x, y, issuer_nonce, proof_c, proof_s] = [nym?.x, nym?.y, nonce, proofC, proofS].map((it) =>
    it?.toString('base64'),
  );
  return { nym: { x, y }, issuer_nonce, proof_c, proof_s };
}

async function client(home: string, line: string) {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  await run(line.split(' '), { env: { HOME: join(dir, home) }, cwd: dir, stdin, stdout, stderr });
  return String(stdout.read() ?? '') + String(stderr.read() ?? '');
}

beforeAll(async () => {
  dir = mkdtempSync(join(tmpdir(), 'ledgerd-ca-idemix-'));
  const cfg = { identities: { allowremove: true } };
  ca = await serve(join(dir, 'ca'), { cfg, idemix: { rhpoolsize: 2 } });
  const access = { url: ca.url, mspDir: join(dir, 'admin') };
  await enroll({ ...access, login: login('admin') });
  registrar = openRegistrar(access);
  admin = new ClientFolder(access).enrolled().signer;
  issuer = readIssuer(read('admin/IssuerPublicKey'));
});

afterAll(async () => {
  await ca.stop();
  rmSync(dir, { recursive: true });
});

describe('enrolment', () => {
  it('gives a credential that signs requests, for one of the enrolments', async () => {
    const attributes = [
      { name: 'role', value: '2' },
      { name: 'hf.Registrar.Roles', value: 'client' },
    ];
    const name = 'zoë.a';
    const fields = { affiliation: 'org1.department1', maxEnrollments: 1, attributes };
    await registrar.register({ ...login(name), ...fields });
    const url = ca.url.replace('//', `//${encodeURIComponent(name)}:pw@`);
    const line = `enroll -u ${url} --enrollment.type Idemix --csr.hosts a`;
    expect(await client('zoe', line)).toContain('--csr.hosts has no effect');
    const file = 'zoe/.fabric-ca-client/msp/user/SignerConfig';
    expect(JSON.parse(String(read(file)))).toMatchObject({
      ...{ organizational_unit_identifier: 'org1.department1', role: 2, enrollment_id: name },
      ...{ curveID: 'amcl.Fp256bn', revocation_handle: '1' },
    });
    expect(statSync(join(dir, file)).mode & 0o777).toBe(0o600);
    expect(await client('zoe', 'identity list')).toContain(`Name: ${name},`);
    await expect(client('zoe', line)).rejects.toThrow('Authentication failure');
  });

  it('takes a certificate for the secret, and starts an epoch with each pool', async () => {
    const access = { url: ca.url, mspDir: join(dir, 'admin') };
    expect(await enrollIdemix(access)).toMatchObject({ enrollmentId: 'admin', role: 1 });
    const cri = Buffer.from((await ca.post('idemix/cri', admin)).CRI, 'base64');
    const { epoch, epochPk, epochPkSig } = CredentialRevocationInformation.decode(cri);
    const signed = CredentialRevocationInformation.encode({ epoch, epochPk });
    expect(verify('sha256', signed, read('admin', REVOCATION[0]), epochPkSig)).toBe(true);
    expect(epoch).toBe(2n);
  });

  it('warns of a role that no MSP takes', async () => {
    await registrar.register({ ...login('eve'), attributes: [{ name: 'role', value: 'auditor' }] });
    const line = `enroll -u ${ca.url.replace('//', '//eve:pw@')} --enrollment.type idemix`;
    expect(await client('eve', line)).toContain('whose role is 0');
  });

  it('gives one credential for a nonce, however many requests race', async () => {
    const body = { request: await freshRequest() };
    const calls = [1, 2, 3].map(() => ca.post('idemix/credential', admin, body).catch(String));
    const refused = (await Promise.all(calls)).filter((it) => typeof it === 'string');
    expect(refused).toEqual(Array(2).fill(expect.stringContaining('Nonce not found')));
  });

  it('refuses a request with any field changed or missing', async () => {
    const other = await freshRequest();
    for (const field of ['nym', 'issuer_nonce', 'proof_c', 'proof_s']) {
      for (const value of [other[field], undefined]) {
        const request = { ...(await freshRequest()), [field]: value };
        const asking = ca.post('idemix/credential', admin, { request });
        await expect(asking, field).rejects.toMatchObject({ status: 400 });
      }
    }
  });
});

describe('a token', () => {
  it('holds for its own request and name only', async () => {
    const token = tokenOf('admin');
    const send = (header: string, path = 'idemix/cri', body = {}) =>
      ca.post(path, () => header, body);
    expect(await send(token)).toHaveProperty('CRI');
    for (const attempt of [
      () => send(token, 'gencrl'),
      () => send(token, 'idemix/cri', { a: 1 }),
      ...[
        token.replace('.admin.', '.eve.'),
        token.replace('.admin.', '.nobody.'),
        token.replace('.1.', '.2.'),
        token.slice(0, 200),
        'idemix.1.admin.AAAA',
      ].map((it) => () => send(it)),
    ])
      await expect(attempt()).rejects.toMatchObject({ status: 401, code: 20 });
  });

  it('is refused under the pseudonym that has no secret', async () => {
    const zero = Buffer.alloc(32);
    const { Credential, CRI } = await ca.post('idemix/credential', admin, {
      request: await freshRequest(zero),
    });
    const sign = (request) => {
      const claim = {
        credential: Buffer.from(Credential, 'base64'),
        revocationInfo: Buffer.from(CRI, 'base64'),
        pseudonym: { publicKey: Buffer.alloc(64), secret: zero, blinding: zero },
        disclosed: [false, false, true, false],
        message: idemixTokenDigest(request),
      };
      return formatIdemixToken({
        id: 'admin',
        proof: signWithCredential(issuer, claim, randomBytes),
      });
    };
    await expect(ca.post('idemix/cri', sign)).rejects.toMatchObject({ status: 401 });
    expect(ca.log()).toContain('not a point of the curve');
  });

  it('cannot take the place of a known caller, however many wait', async () => {
    const threads = new IssuerThreads();
    onTestFinished(() => threads.stop());
    const store = await opened({ type: 'sqlite3', datasource: ':memory:' });
    const authority = { certificate: { subjectKeyId: randomBytes(20) } };
    const config = caSettings({ boot: 'admin:pw' }, join(dir, 'ca'));
    const own = new Issuer({ config, authority, store, logger: silentLogger }, threads);
    onTestFinished(() => own.close());
    await own.requireInService();
    // The queue is full until the event loop turns, and the epoch must be there before that.
    vi.spyOn(store.credentials, 'epoch').mockResolvedValue(1);
    const checks = Array.from({ length: MAX_WAITING_REQUESTS + 2 }, () =>
      own.tokenProblem({ id: 'admin', proof: Buffer.alloc(0) }, Buffer.alloc(32)).catch(String),
    );
    expect(await own.revocationInfo()).not.toHaveLength(0);
    expect(await checks.at(-1)).toContain('are waiting to be checked');
  });

  it('ends with its identity, and does not pass for the next of that name', async () => {
    await registrar.register(login('bob'));
    await enrollAs('bob');
    const token = tokenOf('bob');
    const ask = () => ca.post('idemix/cri', () => token);
    await registrar.removeIdentity('bob');
    await expect(ask()).rejects.toMatchObject({ status: 401 });
    await registrar.register(login('bob'));
    await expect(ask()).rejects.toMatchObject({ status: 403, code: 71 });

    await registrar.revoke({ name: 'eve' });
    await expect(client('eve', 'revoke -e eve')).rejects.toThrow('Authorization failure');
    expect(ca.log()).toContain("'eve' is revoked");
    await expect(enrollAs('eve')).rejects.toMatchObject({ status: 401 });
  });
});

describe('nonces', () => {
  it('expire, are swept, and are limited for each caller', async () => {
    const { credentials } = await opened({ type: 'sqlite3', datasource: ':memory:' });
    vi.useFakeTimers({ toFake: ['Date', 'setInterval', 'clearInterval'] });
    onTestFinished(() => void vi.useRealTimers());
    const settings = { nonceexpiration: 1000, noncesweepinterval: 5000 };
    const nonces = new Nonces(credentials, settings, silentLogger);
    const made = await Promise.all(
      Array.from({ length: MAX_UNUSED_NONCES }, () => nonces.create('ann')),
    );
    await expect(nonces.create('ann')).rejects.toMatchObject({ status: 429 });
    await nonces.create('bob');
    await nonces.spend('ann', made[0]);
    await nonces.create('ann');
    vi.advanceTimersByTime(1001);
    await expect(nonces.spend('ann', made[1])).rejects.toThrow('has expired');
    await nonces.create('ann');
    vi.advanceTimersByTime(4000);
    await expect(nonces.spend('ann', made[2])).rejects.toThrow('not found');
    nonces.close();
    expect(vi.getTimerCount()).toBe(0);
  });
});

describe('the keys', () => {
  const remove = (home: string, files: string[]) => files.forEach((it) => rmSync(join(home, it)));
  const keysOf = (word: string) => async () => {
    const names = ['secretKey', 'publicKey', 'revocationPrivateKey', 'revocationPublicKey'];
    return Object.fromEntries(names.map((it) => [it, Buffer.from(word)]));
  };

  it("are in Fabric CA's places, and the secret ones are private", () => {
    const modes = FILES.map((it) => statSync(join(dir, 'ca', it)).mode & 0o077);
    expect([modes[1], modes[3]]).toEqual([0, 0]);
    expect(read('admin/IssuerPublicKey')).toEqual(read('ca/IssuerPublicKey'));
  });

  it('are made once by servers that race in one home', async () => {
    const home = temporaryFolder();
    const made = await Promise.all(['a', 'b'].map((it) => createKeyFiles(home, keysOf(it))));
    expect(made[1]).toEqual(made[0]);
    expect(readdirSync(join(home, 'msp/keystore'))).toHaveLength(2);
    remove(home, REVOCATION);
    const { secretKey, revocationPublicKey } = await createKeyFiles(home, keysOf('c'));
    expect([secretKey, revocationPublicKey].join()).toBe('a,c');
  });

  it('are completed after a crash between two files', () => {
    const home = temporaryFolder();
    const pending = join(home, 'msp/keystore/.idemix/keys.json');
    mkdirSync(dirname(pending), { recursive: true });
    writeFileSync(pending, JSON.stringify(['a', 'b', 'c', 'd'].map(btoa)));
    writeFileSync(join(home, SECRET_KEY), 'a');
    expect(Object.values(readKeyFiles(home) ?? {}).join()).toBe('a,b,c,d');
    expect(existsSync(dirname(pending))).toBe(false);
  });

  it('are not made over links to a volume that is away', async () => {
    const home = temporaryFolder();
    mkdirSync(join(home, 'msp/keystore'), { recursive: true });
    for (const file of FILES) symlinkSync(join(home, 'volume', file), join(home, file));
    await expect(createKeyFiles(home, keysOf('a'))).rejects.toMatchObject({ code: 'ENOENT' });
    expect(() => readKeyFiles(home)).toThrow(SECRET_KEY);
    expect(FILES.filter((it) => existsSync(join(home, it)))).toEqual([]);
  });

  it.each([
    ['are not in', (home: string) => remove(home, FILES), {}],
    ['restore the other', (home: string) => remove(home, [SECRET_KEY]), {}],
    ['differ from those in', (home: string) => writeFileSync(join(home, FILES[0]), 'a'), {}],
    ['ledgerd has only', () => undefined, { idemix: { curve: 'gurvy.Bn254' } }],
  ])('stop only Idemix when the log says "%s"', async (finding, change, values) => {
    const other = await sibling(change, values);
    expect((await other.client.info()).issuerPublicKey).toHaveLength(0);
    await expect(other.post('idemix/credential', admin)).rejects.toMatchObject({ status: 503 });
    expect(await other.post('gencrl', admin)).toHaveProperty('CRL');
    expect(other.log()).toContain(finding);
    expect(existsSync(join(other.home, SECRET_KEY))).toBe(/differ|only/.test(finding));
  });

  it('are checked before they sign', async () => {
    const other = await sibling((home) =>
      writeFileSync(join(home, SECRET_KEY), Buffer.alloc(32, 1)),
    );
    await expect(other.post('idemix/cri', admin)).rejects.toMatchObject({ status: 503 });
    expect(other.log()).toContain('Issuer public key check failed');
  });
});
