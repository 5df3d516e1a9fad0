import { X509Certificate } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ATTRIBUTES_OID } from '../../src/ca/authority/attributes.js';
import { Authority } from '../../src/ca/authority/authority.js';
import { openAuthority } from '../../src/ca/authority/open.js';
import { parseCertificates } from '../../src/ca/authority/pem-files.js';
import { readProfiles } from '../../src/ca/authority/profiles.js';
import { serverKeyPair } from '../../src/ca/authority/server-certificate.js';
import { readSignRequest } from '../../src/ca/authority/sign-request.js';
import { Fields } from '../../src/ca/registrar/fields.js';
import { caSettings } from '../../src/ca/settings.js';
import { certificatePem, parsePemCertificate } from '../../src/crypto/certificate.js';
import { constructed, DerReader, Tag } from '../../src/crypto/der-reader.js';
import * as der from '../../src/crypto/der-writer.js';
import { issueCredential } from '../../src/crypto/issuer.js';
import { generatePrivateKey, privateKeyPem, publicKeyInfo } from '../../src/crypto/keys.js';
import { decodePem, encodePem } from '../../src/crypto/pem.js';
import { FileKeyStore } from '../../src/crypto/software/keystore.js';
import { SoftwareProvider } from '../../src/crypto/software/provider.js';
import { isSignedBy, keySigner, signObject } from '../../src/crypto/x509/algorithm.js';
import { verifiedChains } from '../../src/crypto/x509/chain.js';
import { parseRevocationList, revocationAuthority } from '../../src/crypto/x509/crl.js';
import { encodeExtensions, ExtensionId } from '../../src/crypto/x509/extensions.js';
import { encodeName } from '../../src/crypto/x509/name.js';
import {
  createRequest,
  parseRequest,
  requestedKeyAlgorithm,
} from '../../src/crypto/x509/request.js';
import { plainExtension, usageExtensions } from '../../src/crypto/x509/writer.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { temporaryFolder } from '../support/folders.js';

const HOUR_MS = 3_600_000;
const KEY = generatePrivateKey('p256');
const ANN = { id: 'ann', type: 'client', affiliation: ['org1', 'department1'], mayBeCa: false };
const ICA = { id: 'ica', type: 'client', affiliation: [], mayBeCa: true };
const silent = silentLogging.logger('ca');

async function open(values = {}, home = temporaryFolder(), more = {}) {
  const settings = caSettings(values, home);
  const keystore = join(home, 'msp', 'keystore');
  const warnings: string[] = [];
  const logger = { info() {}, warn: (message: string) => warnings.push(message) };
  const provider = new SoftwareProvider({ keyStore: new FileKeyStore(keystore) });
  const authority = await openAuthority(settings, { provider, logger, ...more });
  return { authority, settings, home, keystore, warnings };
}

function csr(commonName = 'ann', { subject = {}, ...template } = {}, key = KEY) {
  const whole = { ...template, subject: { commonName, ...subject } };
  return createRequest(whole, keySigner(key)).toString();
}

/** A request with parts that `createRequest` does not write. */
function handMadeCsr(subject: Buffer, extensions) {
  const asked = der.element(Tag.set, encodeExtensions(extensions));
  const attribute = der.sequence(der.oid('1.2.840.113549.1.9.14'), asked);
  const raw = signObject(KEY, () =>
    der.sequence(
      der.integer(0n),
      subject,
      publicKeyInfo(KEY),
      der.element(constructed(0), attribute),
    ),
  );
  return encodePem('NEW CERTIFICATE REQUEST', raw).toString();
}

function refusalOf(act: () => unknown) {
  try {
    act();
  } catch (error) {
    return `${error.status} ${error.told.code} ${error.told.message}`;
  }
  return 'granted';
}

const read = (body) => readSignRequest(new Fields(body));
const extension = (certificate, id) => certificate.extensions.find((each) => each.id === id);
const altNames = (certificate) => new X509Certificate(certificate.raw).subjectAltName;

describe("beside Fabric CA's certificates", () => {
  const file = new URL('../fixtures/fabric-ca-certificates.json', import.meta.url);
  const recorded = JSON.parse(readFileSync(file, 'utf8'));
  const root = parsePemCertificate(Buffer.from(recorded.root));
  const values = {
    signing: {
      default: { crl: 'http://ca.example/crl' },
      profiles: {
        tls: {
          usage: [
            ...['signing', 'key encipherment', 'server auth', 'client auth', 'key agreement'],
            ...['content commitment', 'data encipherment', 'decipher only', 'code signing'],
            'timestamping',
          ],
          expiry: '9000h',
          ocsp: 'http://ca.example/ocsp',
          issuerurl: ['http://ca.example/cert'],
          ocspnocheck: true,
          policies: [
            {
              id: [1, 2, 3, 4],
              qualifiers: [
                { type: 'id-qt-cps', value: 'http://ca.example/cps' },
                { type: 'id-qt-unotice', value: 'For tests' },
              ],
            },
            { id: '1.2.3.5' },
          ],
        },
      },
    },
    csr: {
      cn: 'root',
      serialnumber: '7',
      names: [
        { C: 'US', ST: 'North Carolina', O: 'Hyperledger', OU: 'Fabric' },
        { O: 'Zürich AG' },
      ],
      hosts: ['localhost', '127.0.0.1'],
    },
  };
  const fieldsOf = ({ signedBytes }) =>
    new DerReader(signedBytes, 'certificate')
      .enter()
      .each((it) => it.element().raw.toString('hex'));

  it.for([
    ['default', 8760],
    ['tls', 9000],
    ['ca', 43800],
  ])('the %s profile signs the same bytes but for the serial number', ([name, hours]) => {
    const theirs = parsePemCertificate(Buffer.from(recorded.issued[name]));
    const profiles = readProfiles(caSettings(values, '/nowhere').signing, silent);
    const authority = new Authority({ certificate: root, signer: keySigner(KEY), profiles });
    const applicant = name === 'ca' ? ICA : { ...ANN, attributes: new Map([['desk', '<f&x> é']]) };
    const request = {
      csr: recorded.requests[applicant.id],
      profile: name === 'default' ? '' : name,
    };
    const ours = authority.sign(request, applicant, new Date(+theirs.notAfter - hours * HOUR_MS));
    expect(fieldsOf(ours).toSpliced(1, 1)).toEqual(fieldsOf(theirs).toSpliced(1, 1));
    expect(ours.serialNumber).toBeLessThan(2n ** 159n);
  });

  it("a root and the server's own certificate differ only in keys and dates", async () => {
    const { authority, settings, keystore } = await open(values);
    const keyIds = [ExtensionId.subjectKeyId, ExtensionId.authorityKeyId];
    const shape = ({ issuer, notBefore, notAfter, extensions, signatureAlgorithm }) => ({
      issuer: issuer.raw,
      signatureAlgorithm,
      lifetime: notAfter - notBefore,
      extensions: extensions.map((it) => (keyIds.includes(it.id) ? [it.id, it.value.length] : it)),
    });
    expect(shape(authority.certificate)).toEqual(shape(root));
    const { issued } = serverKeyPair(authority, settings, keystore);
    expect(shape(issued)).toEqual(shape(parsePemCertificate(Buffer.from(recorded.server))));
  });

  it('a request is written as fabric-ca-client writes it', () => {
    const theirs = Buffer.from(recorded.requests.ann);
    const template = {
      subject: {
        ...{ commonName: 'ann', country: 'DE', locality: 'Köln', organization: 'Acme' },
        organizationalUnits: ['admin'],
      },
      hosts: ['peer9', '127.0.0.1', 'ann@example.com', 'spiffe://org1/ann', '::1'],
    };
    const signer = { ...keySigner(KEY), publicKey: parseRequest(theirs).publicKey };
    const body = (pem) => new DerReader(decodePem(pem).bytes, 'request').enter().element().raw;
    expect(body(createRequest(template, signer))).toEqual(body(theirs));
  });
});

describe('a request cannot give itself', () => {
  it('an OU', async () => {
    const { authority } = await open();
    const asking = csr('ann', { subject: { organizationalUnits: ['admin'] } });
    const subject = { CN: 'ann', names: [{ OU: 'admin', O: 'Acme' }] };
    const request = read({ certificate_request: asking, subject });
    expect(authority.sign(request, ANN).subject.text).toBe(
      'CN=ann,OU=department1,OU=client,OU=org1,O=Acme',
    );
    const unplaced = { ...ANN, type: '', affiliation: [] };
    expect(authority.sign({ csr: asking }, unplaced).subject.text).toBe('CN=ann');
  });

  it('a name', async () => {
    const { authority } = await open();
    const mismatch = '403 77 The CSR subject common name must equal the enrollment ID';
    expect(refusalOf(() => authority.sign({ csr: csr('admin') }, ANN))).toBe(mismatch);
    const overriding = read({ certificate_request: csr(), Subject: { cn: 'admin' } });
    expect(refusalOf(() => authority.sign(overriding, ANN))).toBe(mismatch);
    const parts = [{ commonName: 'admin' }, { streetAddress: 'x' }, { commonName: 'ann' }];
    const twice = der.sequence(
      ...parts.map((part) => new DerReader(encodeName(part), 'name').content(Tag.sequence)),
    );
    expect(authority.sign({ csr: handMadeCsr(twice, []) }, ANN).subject.text).toBe(
      'CN=ann,OU=department1,OU=client,OU=org1',
    );
  });

  it('a host that the profile does not allow', async () => {
    const namewhitelist = '(?i)^(ann|[a-z]+\\.org1|10\\.0\\.0\\.1|::1)$';
    const { authority } = await open({ signing: { default: { namewhitelist } } });
    const hosts = ['Peer.org1', '10.0.0.1', '::1'];
    expect(altNames(authority.sign({ csr: csr(), hosts }, ANN))).toContain('DNS:Peer.org1');
    for (const host of ['peer.org2', '10.0.0.2', 'ann@org2', 'spiffe://org2/ann']) {
      for (const request of [{ csr: csr(), hosts: [host] }, { csr: csr('ann', { hosts: [host] }) }])
        expect(() => authority.sign(request, ANN)).toThrow(`whitelist: '${host}' is not allowed`);
    }
  });

  it('a host, or the processor, through a pattern that would backtrack', async () => {
    const namewhitelist = '\\A([[:alnum:]]+-?)+\\z';
    const { authority } = await open({ signing: { default: { namewhitelist } } });
    expect(altNames(authority.sign({ csr: csr(), hosts: ['a-1'] }, ANN))).toBe('DNS:a-1');
    const hosts = [`${'a'.repeat(100)}!`];
    expect(() => authority.sign({ csr: csr(), hosts }, ANN)).toThrow('is not allowed');
  });

  it('attributes, usages or another extension', async () => {
    const { authority } = await open({ signing: { default: { allowedextensions: ['1.2.9'] } } });
    const forged = plainExtension(ATTRIBUTES_OID, Buffer.from('{"attrs":{"boss":"true"}}'));
    const custom = plainExtension('1.2.9', Buffer.of(5, 0));
    const inCsr = handMadeCsr(encodeName({ commonName: 'ann' }), [
      ...[forged, custom],
      ...usageExtensions(0xff00, ['2.5.29.37.0']),
    ]);
    expect(authority.sign({ csr: inCsr }, ANN).extensions).toEqual(
      authority.sign({ csr: csr() }, ANN).extensions,
    );
    const sign = (body) => authority.sign(read({ certificate_request: csr(), ...body }), ANN);
    const asking = (...ids) => ({ extensions: ids.map((id) => ({ id, value: '0500' })) });
    for (const id of [ATTRIBUTES_OID, '1.2.3.4.5.6.7.8.01', ExtensionId.basicConstraints, '1.2.8'])
      expect(() => sign(asking(id))).toThrow(`extension '${id}' is not allowed`);
    expect(() => sign(asking('1.2.9', '1.2.9'))).toThrow('given twice');
    expect(() => sign({ crl_override: 'http://ca.example/mine' })).toThrow('not crl_override');
    expect(extension(sign(asking('1.2.9')), '1.2.9')).toEqual(custom);
  });

  it("a CA's rights", async () => {
    const { authority } = await open();
    const asCa = (id, maxPathLength = Infinity) => csr(id, { ca: { maxPathLength } });
    for (const request of [
      { csr: asCa('ann') },
      { csr: csr(), profile: 'ca' },
      { csr: csr(), profile: 'CA' },
    ])
      expect(refusalOf(() => authority.sign(request, ANN))).toBe('403 71 Authorization failure');
    expect(() => authority.sign({ csr: asCa('ica') }, ICA)).toThrow("with the profile 'ca'");
    expect(() => authority.sign({ csr: asCa('ica', 1), profile: 'ca' }, ICA)).toThrow('less than');
    expect(authority.sign({ csr: asCa('ica'), profile: 'ca' }, ICA).basicConstraints).toEqual({
      isCa: true,
      maxPathLength: 0,
    });
    const last = (await open({ csr: { ca: { pathlength: 0 } } })).authority;
    expect(() => last.sign({ csr: csr('ica'), profile: 'ca' }, ICA)).toThrow('no CA below it');
  });

  it('a longer life, a serial number or the key of another', async () => {
    const { authority } = await open({ csr: { ca: { expiry: '100h' } } });
    const { notBefore, notAfter } = authority.certificate;
    const body = { NotBefore: '2001-01-01T00:00:00Z', NotAfter: '2999-01-01T00:00:00Z', serial: 7 };
    const issued = authority.sign(read({ certificate_request: csr(), ...body }), ANN);
    expect(issued).toMatchObject({ notBefore, notAfter });
    expect(issued.serialNumber).not.toBe(7n);
    const signer = { ...keySigner(KEY), publicKey: generatePrivateKey('p256') };
    const stolen = createRequest({ subject: { commonName: 'ann' } }, signer).toString();
    expect(refusalOf(() => authority.sign({ csr: stolen }, ANN))).toMatch(/^400 31 .*signature/);
  });
});

describe('signing', () => {
  it('says what is wrong with a request', async () => {
    const { authority } = await open();
    const cases = [
      [{ certificate_request: 'x' }, '400 31 CSR Decode failed'],
      [{ certificate_request: authority.chain.toString() }, 'not a certificate or csr'],
      [
        { certificate_request: 5 },
        '400 5 Invalid request body: certificate_request must be a string',
      ],
      [{ profile: 'constructor' }, "400 0 Invalid profile: 'constructor'"],
      [{ certificate_request: csr('ann', { subject: { country: 'USA' } }) }, '400 80 CSR input'],
      [{ subject: { CN: 'ann', names: [{ O: 'é'.repeat(33) }] } }, 'limit of 64'],
      [{ hosts: ['zürich'] }, 'Punycode'],
      [{ hosts: ['a\0b'] }, 'control character'],
      [{ hosts: ['https://a..b/'] }, '400 31 Invalid hosts'],
      [{ hosts: Array(1001).fill('a') }, 'at most 1000'],
      [{ hosts: ['a'.repeat(65_537)] }, '400 80 CSR input validation failed: hosts, subject'],
      [{ subject: { CN: 'ann', names: Array(600).fill({ L: 'x'.repeat(128) }) } }, '65536 bytes'],
      [{ label: 'a'.repeat(1025) }, 'at most 1024 bytes'],
      [{ hosts: ['spiffe://a/#\n'] }, 'control character'],
      [{ subject: { CN: 'ann', names: [{ O: 'x\nOU=admin' }] } }, 'control character'],
      [{ certificate_request: csr('ann', { subject: { locality: 'x\0' } }) }, 'control character'],
      [{ NotBefore: 'soon' }, 'must be a time'],
      [{ NotBefore: '2021-02-30T00:00:00Z' }, 'must be a time'],
      [{ NotBefore: '9999-01-01T00:00:00Z' }, 'expire before it became valid'],
      [{ extensions: [{ id: '1.2', value: 'z' }] }, 'hexadecimal'],
    ];
    for (const [body, told] of cases) {
      const sign = () => authority.sign(read({ certificate_request: csr(), ...body }), ANN);
      expect(refusalOf(sign)).toContain(told);
    }
  });

  it("takes the body's hosts over the CSR's, and a profile's backdate", async () => {
    const profiles = { brief: { usage: ['client auth'], expiry: '1h', backdate: '2h' } };
    const { authority } = await open({ signing: { profiles } });
    const request = { csr: csr('ann', { hosts: ['a'] }), profile: 'brief' };
    expect(altNames(authority.sign({ ...request, hosts: ['b'] }, ANN))).toBe('DNS:b');
    expect(altNames(authority.sign({ ...request, hosts: [] }, ANN))).toBeUndefined();
    const issued = authority.sign(request, ANN, new Date(Date.now() + 10 * HOUR_MS));
    expect(issued.notAfter - issued.notBefore).toBe(3 * HOUR_MS);
  });

  it.for([
    ['ecdsa', 384, 'ec', 'sha384'],
    ['rsa', 2048, 'rsa', 'sha256'],
    ['ed25519', 256, 'ed25519', null],
  ])('works with %s keys on both sides', async ([algo, size, keyType, hash]) => {
    const { authority, keystore } = await open({ csr: { keyrequest: { algo, size } } });
    const [{ key }] = new FileKeyStore(keystore).files();
    const issued = authority.sign({ csr: csr('ann', {}, key) }, ANN);
    expect(issued.signatureAlgorithm).toEqual({ keyType, hash });
    expect(new X509Certificate(issued.raw).verify(authority.certificate.publicKey)).toBe(true);
  });

  it('makes a CRL that an MSP can use, empty or not', async () => {
    const { authority } = await open();
    const revokedAt = new Date();
    for (const length of [0, 300]) {
      const revoked = Array.from({ length }, (_, at) => ({ serialNumber: BigInt(at), revokedAt }));
      const list = parseRevocationList(authority.crl(revoked));
      expect(list.serialNumbers.size).toBe(length);
      expect(revocationAuthority(list)).toEqual(authority.certificate.subjectKeyId);
      expect(isSignedBy(list, authority.certificate.publicKey)).toBe(true);
    }
  });

  it('refuses settings that it cannot follow', async () => {
    const withDefault = (profile) => open({ signing: { default: profile } });
    await expect(withDefault({ usage: ['sining'] })).rejects.toThrow('signing.default: usage');
    await expect(withDefault({ namewhitelist: '(' })).rejects.toThrow('missing closing )');
    await expect(withDefault({ allowedextensions: [ATTRIBUTES_OID] })).rejects.toThrow(
      'only the CA',
    );
    for (const id of ['1.2.3.4.5.6.7.8.01', '1.02.3.4.5.6.7.8.1', '0.42.3.4.5.6.7.8.1'])
      await expect(withDefault({ allowedextensions: [id] })).rejects.toThrow('not an object');
    expect((await withDefault({ usage: ['signing', 'x'] })).warnings).toEqual([
      'signing.default: the usage "x" is unknown, and has no effect',
    ]);
    expect(() => requestedKeyAlgorithm('ecdsa', 521)).toThrow('Invalid ECDSA key size: 521');
  });
});

describe("a CA's key and certificate", () => {
  function homeWith(template, keyPem?) {
    const home = temporaryFolder();
    const made = issueCredential({ purpose: 'ca', subject: { commonName: 'old' }, ...template });
    writeFileSync(join(home, 'ca-cert.pem'), Buffer.concat([made.certPem, made.keyPem]));
    writeFileSync(join(home, 'ca-key.pem'), keyPem ?? made.keyPem);
    return { home, made };
  }

  it('are found again, and a lost key is never replaced', async () => {
    const { authority, home, keystore, warnings } = await open();
    expect(warnings).toEqual([]);
    expect((await open({}, home)).authority.chain).toEqual(authority.chain);
    rmSync(keystore, { recursive: true });
    await expect(open({}, home)).rejects.toThrow('Failed to find private key for certificate');
  });

  it('come from files, and a key beside the certificate is not served', async () => {
    const { home, made } = homeWith({});
    const { authority, keystore } = await open({}, home);
    expect(authority.chain).toEqual(made.certPem);
    expect(isSignedBy(authority.sign({ csr: csr() }, ANN), made.certificate.publicKey)).toBe(true);
    expect(existsSync(keystore)).toBe(false);
  });

  it('are renewed under the same key, and what was issued stays valid', async () => {
    const { authority, home, keystore } = await open({ csr: { ca: { backdate: '100h' } } });
    const issued = authority.sign({ csr: csr() }, ANN);
    rmSync(join(home, 'ca-cert.pem'));
    const keyfile = join(keystore, readdirSync(keystore)[0]);
    const renewed = await open({ ca: { keyfile }, csr: { ca: { backdate: '101h' } } }, home);
    const trusted = { roots: [renewed.authority.certificate], intermediates: [] };
    expect(verifiedChains(issued, trusted, issued.notBefore)).toHaveLength(1);
  });

  it.for([
    [{ purpose: 'signing' }, "'cert sign' key usage is required"],
    [{ purpose: 'signing', extensions: usageExtensions(0x0400, []) }, 'to be used for CA'],
    [{ notBefore: new Date(0), notAfter: new Date(1000) }, 'has expired'],
    [{ notBefore: new Date('2200-01-01') }, 'not valid until later date'],
    [{}, 'do not match', privateKeyPem(KEY)],
    [{}, 'Invalid key in file', 'nonsense'],
  ])('are checked: %#', async ([template, problem, keyPem]) => {
    await expect(open({}, homeWith(template, keyPem).home)).rejects.toThrow(problem);
  });

  it('make CRLs but no certificates once expired, and no CRLs without that usage', async () => {
    const { home, made } = homeWith({ notBefore: new Date(0), notAfter: new Date(1000) });
    rmSync(join(home, 'ca-key.pem'));
    new FileKeyStore(join(home, 'msp', 'keystore')).store(made.privateKey);
    const { authority, warnings } = await open({}, home);
    expect(warnings.join()).toContain('has expired');
    expect(() => authority.sign({ csr: csr() }, ANN)).toThrow("the CA's own certificate expired");
    expect(authority.crl([]).toString()).toContain('X509 CRL');
    const limited = await open({}, homeWith({ extensions: usageExtensions(0x0400, []) }).home);
    expect(refusalOf(() => limited.authority.crl([]))).toMatch(/^500 46 /);
  });

  it("sign the server's TLS certificate once", async () => {
    const { authority, settings, keystore } = await open({ csr: { hosts: ['ca.example'] } });
    const first = serverKeyPair(authority, settings, keystore);
    expect(altNames(first.issued)).toBe('DNS:ca.example');
    expect(serverKeyPair(authority, settings, keystore)).toEqual({ keyPair: first.keyPair });
    rmSync(first.keyPair.files.key.path);
    expect(() => serverKeyPair(authority, settings, keystore)).toThrow(
      'name its file in tls.keyfile',
    );
  });
});

describe('an intermediate CA', () => {
  async function parentThat(issue = (authority, request) => authority.sign(request, ICA)) {
    const { authority } = await open();
    const server = createServer(async (request, response) => {
      const asked = read(JSON.parse(await text(request)));
      const Cert = asked.csr && certificatePem(issue(authority, asked)).toString('base64');
      const result = { Cert, ServerInfo: { CAChain: authority.chain.toString('base64') } };
      response.end(JSON.stringify({ success: true, result }));
    });
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void server.close());
    const url = `http://ica:hush@127.0.0.1:${(server.address() as AddressInfo).port}`;
    return {
      server,
      root: authority.certificate,
      values: { intermediate: { parentserver: { url } } },
    };
  }
  const names = ({ chain }) =>
    parseCertificates(chain, '').map(({ subject }) => subject.commonName);

  it('enrols once, keeps its chain, and issues below the root', async () => {
    const { root, values } = await parentThat();
    const { authority, home, warnings } = await open(values);
    expect([names(authority), warnings]).toEqual([['ica', 'fabric-ca-server'], []]);
    const trusted = { roots: [root], intermediates: [authority.certificate] };
    const issued = authority.sign({ csr: csr() }, ANN);
    expect(verifiedChains(issued, trusted, new Date())[0]).toHaveLength(3);
    expect(authority.ownCertificates).toEqual([authority.certificate]);
    expect((await open(values, home)).authority.chain).toEqual(authority.chain);
    rmSync(join(home, 'ca-chain.pem'));
    await expect(open(values, home)).rejects.toThrow('Chain file does not exist');
    const reversed = await open(values, temporaryFolder(), { parentFirst: true });
    expect(names(reversed.authority)).toEqual(['fabric-ca-server', 'ica']);
  });

  it('keeps no certificate that it could not use', async () => {
    const answers = [
      ['another key', (ca) => ca.sign({ csr: csr('ica'), profile: 'ca' }, ICA)],
      ['no CA in its chain', (_, request) => stranger.sign(request, ICA)],
    ];
    const stranger = (await open()).authority;
    for (const [problem, issue] of answers) {
      const home = temporaryFolder();
      await expect(open((await parentThat(issue)).values, home)).rejects.toThrow(problem);
      expect(readdirSync(home)).toEqual(['msp']);
    }
  });

  it('makes no key until its parent answers, and does not tell its secret', async () => {
    const [{ server, values }, home] = [await parentThat(), temporaryFolder()];
    server.on('connection', (socket) => socket.destroy());
    const error = await open(values, home).catch((it) => it);
    expect(error.message).toMatch(/^cannot enroll with the parent CA http:\/\/127/);
    expect(error.message).not.toContain('hush');
    expect(readdirSync(home)).toEqual([]);
    await expect(open({ ...values, csr: { cn: 'x' } })).rejects.toThrow('cannot be specified');
  });
});
