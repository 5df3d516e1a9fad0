import { X509Certificate } from 'node:crypto';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { enroll, reenroll } from '../../src/admin/ca/enroll.js';
import { openRegistrar } from '../../src/admin/ca/registrar.js';
import { CaClient } from '../../src/ca/protocol/client.js';
import { CaRefusedError } from '../../src/ca/protocol/transport.js';
import { parseCaUrl } from '../../src/ca/protocol/url.js';
import { caSettings } from '../../src/ca/settings.js';
import { startCa } from '../../src/ca/start.js';
import { run } from '../../src/cli/ca/client.js';
import { parseRequest } from '../../src/crypto/x509/request.js';
import { loadLocalMsp } from '../../src/msp/local.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { temporaryFolder } from '../support/folders.js';

let dir: string;
let ca: Awaited<ReturnType<typeof startCa>>;
let root: string;

const as = (login: string, url = ca.url) => url.replace('//', `//${login}@`);
const read = (...path: string[]) => readFileSync(join(dir, ...path), 'utf8');
const certificateIn = (home: string) => new X509Certificate(read(home, 'msp/signcerts/cert.pem'));

function serve(home: string, values: Parameters<typeof caSettings>[0]) {
  const usual = { boot: 'admin:pw', address: '127.0.0.1', port: 0 };
  return startCa(caSettings({ ...usual, ...values }, join(dir, home)), { logging: silentLogging });
}

async function client(home: string, line: string, env: Record<string, string> = {}) {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  const variables = { FABRIC_CA_CLIENT_HOME: home, FABRIC_CA_CLIENT_TLS_CERTFILES: root, ...env };
  await run(line.split(' '), { env: variables, cwd: dir, stdin, stdout, stderr });
  return { out: String(stdout.read() ?? ''), log: String(stderr.read() ?? '') };
}

const admin = async (line: string) => (await client('admin', line)).out;

beforeAll(async () => {
  dir = mkdtempSync(join(tmpdir(), 'ledgerd-ca-client-'));
  root = join(dir, 'root/ca-cert.pem');
  ca = await serve('root', {
    tls: { enabled: true },
    csr: { hosts: ['127.0.0.1'], ca: { pathlength: 2 } },
    signing: { profiles: { ca: { caconstraint: { maxpathlen: 1 } } } },
    cfg: { identities: { allowremove: true }, affiliations: { allowremove: true } },
  });
  await client('admin', `enroll -u ${as('admin:pw')}`);
  await admin('register --id.name ann --id.secret p@ss --id.attrs "roles=a,b:ecert",desk=7');
});

afterAll(async () => {
  await ca.stop();
  rmSync(dir, { recursive: true });
});

describe('enroll', () => {
  it('writes a folder that is an MSP at once, and settings without the secret', async () => {
    const { log } = await client('ann', `--nodeous enroll -u ${as('ann:p@ss')} -m ann.example -d`);

    const { signer } = loadLocalMsp({ dir: join(dir, 'ann/msp'), mspId: 'Org' });
    expect(() => signer.validate()).not.toThrow();
    expect(read('ann/msp/config.yaml')).toContain(
      `cacerts/127-0-0-1-${parseCaUrl(ca.url).port}.pem`,
    );
    expect(certificateIn('ann').subjectAltName).toBe('DNS:ann.example');
    expect(certificateIn('ann').raw.toString()).toContain('"roles":"a,b"');
    expect(read('ann/fabric-ca-client-config.yaml') + log).not.toContain('p@ss');
    expect(log).not.toContain('WARNING');
  });

  it('lets a flag override a variable, and that the file', async () => {
    const env = { FABRIC_CA_CLIENT_CSR_HOSTS: 'b', FABRIC_CA_CLIENT_CSR_KEYREQUEST_SIZE: '384' };
    const flags =
      '--csr.hosts c,10.0.0.1 --csr.hosts d --csr.names C=DE --enrollment.attrs desk,x:opt';
    await client('layers', `enroll -u ${as('ann:p%40ss')} ${flags}`, env);

    const { subjectAltName, subject, publicKey, raw } = certificateIn('layers');
    expect(subjectAltName).toBe('DNS:c, DNS:d, IP Address:10.0.0.1');
    expect(subject).toBe('C=DE\nOU=client\nCN=ann');
    expect(publicKey.asymmetricKeyDetails?.namedCurve).toBe('secp384r1');
    expect(raw.toString()).toContain('{"attrs":{"desk":"7"}}');
  });

  it('keeps the named key when it is refused, and leaves no other', async () => {
    const files = '--myskfile server.key --mycertfile server.crt --enrollment.profile tls';
    await client('tls', `enroll -u ${as('ann:p@ss')} ${files}`);
    const key = read('tls/msp/server.key');

    await expect(client('tls', `enroll -u ${as('ann:no')} ${files}`)).rejects.toThrow(
      'Error Code: 20 - Authentication failure',
    );
    expect(read('tls/msp/server.key')).toBe(key);
    expect(readdirSync(join(dir, 'tls/msp/keystore'))).toEqual([]);
    expect(readdirSync(join(dir, 'tls/msp/tlscacerts'))[0]).toMatch(/^tls-127-0-0-1-\d+\.pem$/);
    await client('tls', `reenroll ${files}`);
    expect(read('tls/msp/server.key')).not.toBe(key);
  });

  it('keeps the named key when gencsr makes another', async () => {
    await client('named', `enroll -u ${as('ann:p@ss')} --myskfile server.key`);
    const key = read('named/msp/server.key');

    const { log } = await client('named', 'gencsr --myskfile server.key');
    expect(read('named/msp/server.key')).toBe(key);
    expect(readdirSync(join(dir, 'named/msp/keystore'))).toHaveLength(1);
    expect(log).toContain('myskfile has no effect');
  });

  it('files each intermediate so that an MSP finds it', async () => {
    const below = async (name: string, url: string) => {
      const intermediate = {
        parentserver: { url: as('admin:pw', url) },
        tls: { certfiles: [root] },
      };
      const server = await serve(name, { intermediate });
      onTestFinished(() => server.stop());
      return server.url;
    };
    const url = await below('second', await below('first', ca.url));
    const mspDir = join(dir, 'deep');
    await enroll({ url, login: { name: 'admin', secret: 'pw' }, mspDir, nodeOus: true });

    expect(readdirSync(join(mspDir, 'intermediatecerts'))).toHaveLength(2);
    expect(() => loadLocalMsp({ dir: mspDir, mspId: 'Org' }).signer.validate()).not.toThrow();
  });

  it('shows a TLS certificate whose key is in the keystore', async () => {
    await client('mutual', `enroll -u ${as('ann:p@ss')} --enrollment.profile tls`);
    const clientauth = { type: 'requireandverifyclientcert', certfiles: [root] } as const;
    const strict = await serve('strict', {
      tls: { enabled: true, clientauth },
      csr: { hosts: ['127.0.0.1'] },
    });
    onTestFinished(() => strict.stop());
    const line = `getcainfo -u ${strict.url} --tls.certfiles ../strict/ca-cert.pem`;

    await expect(client('mutual', line)).rejects.toThrow(/certificate/);
    const { log } = await client('mutual', `${line} --tls.client.certfile msp/signcerts/cert.pem`);
    expect(log).toContain('Stored root CA certificate');

    const [first] = readdirSync(join(dir, 'mutual/msp/keystore'));
    await client('mutual', 'reenroll --enrollment.profile tls');
    const renewed = `${line} --tls.client.certfile msp/signcerts/cert.pem`;
    await client('mutual', `${renewed} --tls.client.keyfile msp/keystore/${first}`);
  });
});

describe('an enrolled identity', () => {
  it('reenrolls with its key, or with a new one', async () => {
    const before = certificateIn('admin');
    await admin('reenroll --csr.keyrequest.reusekey');
    expect(certificateIn('admin').serialNumber).not.toBe(before.serialNumber);
    expect(certificateIn('admin').publicKey.equals(before.publicKey)).toBe(true);
    await admin('reenroll');
    expect(certificateIn('admin').publicKey.equals(before.publicKey)).toBe(false);
  });

  it('is told how to renew a certificate that has expired', async () => {
    const access = {
      url: ca.url,
      tls: { roots: [readFileSync(root)] },
      mspDir: join(dir, 'admin/msp'),
    };
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 400 * 24 * 3600_000 });
    onTestFinished(() => void vi.useRealTimers());

    await expect(reenroll(access)).rejects.toThrow(/expired on .*run "enroll" again/);
    await expect(openRegistrar(access).listIdentities()).rejects.toThrow(CaRefusedError);
  });

  it('manages identities and affiliations', async () => {
    expect(await admin('affiliation add org3.a --force')).toBe(
      'Successfully added affiliation: org3.a\n',
    );
    expect(await admin('identity add b@c --json {"secret":"s","affiliation":"org3.a"}')).toContain(
      'Name: b@c, Type: client, Affiliation: org3.a, Max Enrollments: -1, Secret: s,',
    );
    expect(await admin('identity modify b@c --type peer --attrs a=1')).toContain(
      '{Name:a Value:1 ECert:false}',
    );
    await admin('affiliation modify org3 --name org4 --force');
    expect(await admin('affiliation list --affiliation org4')).toBe(
      'affiliation: org4\n   affiliation: org4.a\n',
    );
    expect(await admin('identity list')).toContain('Name: b@c, Type: peer, Affiliation: org4.a');
    await admin('identity remove b@c');
    expect(await admin('affiliation remove org4 --force')).toMatch(
      /^Successfully removed affiliation: &\{AffiliationInfo:\{Name:org4 /,
    );
    await expect(admin('identity list --id b@c')).rejects.toThrow('Error Code: 63');
  });

  it('says which flags a command does not use', async () => {
    const { log } = await client('admin', 'identity modify ann --id.secret other');
    expect(log).toContain('--id.secret has no effect on this command; use --secret');
    const listed = await client('admin', 'identity list --csr.hosts a');
    expect(listed.log).toContain('--csr.hosts has no effect on this command');
    const fresh = await client('fresh', `enroll -u ${as('ann:p@ss')} --csr.keyrequest.reusekey`);
    expect(fresh.log).toContain('--csr.keyrequest.reusekey has no effect');

    const plain = await serve('plain', {});
    onTestFinished(() => plain.stop());
    const clear = await client('clear', `getcainfo -u ${plain.url} --tls.certfiles ${root}`);
    expect(clear.log).toContain('--tls.certfiles has no effect');
    const access = { tls: { roots: [readFileSync(root)] }, mspDir: join(dir, 'clear/msp') };
    await expect(enroll({ ...access, url: as('admin:pw', plain.url) })).rejects.toThrow(
      'plain text',
    );
  });

  it('revokes, and lists what is revoked', async () => {
    expect(await admin('certificate list --revocation -1d::')).toBe('No results returned\n');
    const secret = (await admin('register --id.name ../eve')).replace(/^Password: |\n/g, '');
    const login = {
      FABRIC_CA_CLIENT_ENROLLMENT_NAME: '../eve',
      FABRIC_CA_CLIENT_ENROLLMENT_SECRET: secret,
    };
    await client('eve', `enroll -u ${ca.url}`, login);

    await admin('revoke -e ../eve -r keycompromise --gencrl');
    expect(read('admin/msp/crls/crl.pem')).toMatch(/^-----BEGIN X509 CRL/);
    expect((await client('admin', 'gencrl --revokedafter 2020-01-01T00:00:00Z')).log).toContain(
      'crl.pem',
    );
    const listed = await admin('certificate list --revocation -1d:: --store out');
    expect(listed).toContain('Subject: C=US,ST=North Carolina,O=Hyperledger,OU=client,CN=../eve\n');
    expect(readdirSync(join(dir, 'admin/out'))).toEqual(['.._eve.pem']);
    await expect(client('eve', 'reenroll')).rejects.toThrow('Authentication failure');
  });
});

it('makes a request without a server', async () => {
  await client('offline', 'gencsr --csr.cn p0 --csr.names O=Org1 --csr.hosts p0.example');
  const request = parseRequest(Buffer.from(read('offline/msp/signcerts/p0.csr')));
  expect([request.subject.text, request.altNames?.domains]).toEqual([
    'CN=p0,O=Org1',
    ['p0.example'],
  ]);
});

it('keeps a config.yaml that is there', async () => {
  const home = temporaryFolder();
  writeFileSync(join(home, 'config.yaml'), '# mine');
  expect((await client(home, `getcacert -u ${ca.url} -M . --nodeous`)).log).toContain('Kept');
  expect(readFileSync(join(home, 'config.yaml'), 'utf8')).toBe('# mine');
});

it.for([
  ['enroll -u URL', 'missing the enrollment ID and secret'],
  ['enroll -u ftp://a:b@127.0.0.1', 'invalid scheme'],
  ['enroll -u LOGIN --enrollment.type idemix --idemix.curve gurvy.Bn254', 'ledgerd has only'],
  ['reenroll --enrollment.type idemix', 'run enroll'],
  ['enroll -u LOGIN --myskfile ../key', 'must be relative and remain within'],
  ['enroll -u LOGIN --myskfile a.pem --mycacertfile ./a.pem', 'a file each'],
  ['enroll -u LOGIN --myskfile signcerts/cert.pem', 'a file each'],
  ['enroll -u LOGIN --myskfile keystore', 'is a folder'],
  ['enroll -u LOGIN --mycertfile signcerts', 'is a folder'],
  ['enroll -u LOGIN --nodeous --enrollment.profile tls', 'TLS folder'],
  ['enroll -u LOGIN --csr.keyrequest.size 521', 'Invalid ECDSA key size'],
  ['enroll -u LOGIN --csr.names X=1', "Invalid CSR name: 'X'"],
  ['enroll -u LOGIN --enrollment.attrs a:b', "must be 'opt'"],
  ['register --id.name a', 'Enrollment information does not exist'],
  ['register --id.attrs roles=a,b', "'b' is missing '='"],
  ['register --id.name a secret', 'Unrecognized arguments'],
  ['revoke -s 1', 'both --revoke.serial and --revoke.aki'],
  ['gencrl --expireafter 2030-02-30T00:00:00Z', 'RFC 3339'],
  ['identity add', 'name is required'],
  ['identity add a --json {} --type peer', "Can't use 'json' flag"],
  ['certificate list --expiration 2030-01-01', '<start>::<end>'],
])('refuses %s', async ([line = '', message]) => {
  const home = temporaryFolder();
  const words = line.replace('URL', ca.url).replace('LOGIN', as('admin:pw'));
  await expect(client(home, words)).rejects.toThrow(message);
  expect(existsSync(join(home, 'msp/signcerts/cert.pem'))).toBe(false);
});

it.for([
  ['<html>', 'Failed to parse response'],
  ['{"success": true, "result": {"Cert": 1}}', 'Invalid response format'],
  ['{"success": true, "result": {"Cert": "YQ=="}}', 'Invalid response format'],
  ['{"success": false}', 'Server returned failure'],
])('does not take %s for a certificate', async ([answer, message]) => {
  const server = createServer((_, response) => response.end(answer));
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  const mspDir = temporaryFolder();
  const url = `a:b@127.0.0.1:${(server.address() as AddressInfo).port}`;

  await expect(enroll({ url, mspDir })).rejects.toThrow(message);
  expect(readdirSync(join(mspDir, 'keystore'))).toEqual([]);
});

it('says what is wrong with TLS', async () => {
  expect(() => new CaClient({ url: ca.url })).toThrow('No trusted root certificates');
  await expect(new CaClient({ url: ca.url.replace('https', 'http') }).info()).rejects.toThrow(
    /https/i,
  );
  const roots = [Buffer.from(read('admin/msp/signcerts/cert.pem'))];
  await expect(new CaClient({ url: ca.url, tls: { roots } }).info()).rejects.toThrow(
    'TLS handshake failed',
  );
});
