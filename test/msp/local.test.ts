import { mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { generatePrivateKey } from '../../src/crypto/keys.js';
import { readMspFolder } from '../../src/msp/folder.js';
import { loadLocalMsp } from '../../src/msp/local.js';
import { createOrganization } from '../support/organizations.js';
import { temporaryFolder } from '../support/folders.js';

const org = createOrganization();
const { mspId } = org;
const message = Buffer.from('message');
const { privateKey } = org.peer.credential;
const folderOf = (signer = org.peer) => org.writeMspFolder(join(temporaryFolder(), 'msp'), signer);

test.each(['p256', 'p384', 'ed25519'] as const)('signs with a %s key', (algorithm) => {
  const peer = org.enroll('peer', 'p', { privateKey: generatePrivateKey(algorithm) });
  const bccsp = { default: 'SW', hash: 'SHA3', security: 384, keyStore: '' };
  const { signer } = loadLocalMsp({ dir: folderOf(peer), mspId, bccsp });
  expect(signer.serialized).toEqual(peer.serialized);
  expect(peer.verify(message, signer.sign(message))).toBe(true);
});

test('finds a SEC 1 key in a keystore elsewhere', () => {
  const [dir, keyStore] = [folderOf(), temporaryFolder()];
  rmSync(join(dir, 'keystore'), { recursive: true });
  writeFileSync(join(keyStore, 'key.pem'), privateKey.export({ type: 'sec1', format: 'pem' }));
  const { signer } = loadLocalMsp({ dir, mspId, bccsp: { keyStore } });
  expect(org.peer.verify(message, signer.sign(message))).toBe(true);
});

test('passes over stray files, follows links, and reads files saved as UTF-16', () => {
  const dir = folderOf();
  for (const name of ['config.yaml', 'cacerts/ca.pem', 'keystore/priv_sk']) {
    const text = readFileSync(join(dir, name), 'utf8').replaceAll('\n', '\r\n');
    writeFileSync(join(dir, name), `\ufeff${text}`, 'utf16le');
  }
  writeFileSync(join(dir, 'cacerts/.DS_Store'), Buffer.of(0, 0, 1));
  writeFileSync(join(dir, 'keystore/README'), 'keys');
  mkdirSync(join(dir, 'signcerts/..data'));
  renameSync(join(dir, 'signcerts/cert.pem'), join(dir, 'signcerts/..data/cert.pem'));
  symlinkSync('..data/cert.pem', join(dir, 'signcerts/cert.pem'));
  symlinkSync('gone', join(dir, 'cacerts/dangling.pem'));

  const warnings: string[] = [];
  const { signer } = loadLocalMsp({ dir, mspId, warn: (text) => warnings.push(text) });
  expect(signer.id).toBe(org.peer.id);
  expect(warnings).toEqual([expect.stringContaining('.DS_Store')]);
  expect(readMspFolder(dir, mspId).config).toEqual(org.mspConfig.config);
});

const encrypted = privateKey.export({
  type: 'pkcs8',
  format: 'pem',
  cipher: 'aes-128-cbc',
  passphrase: 'secret',
});

test.each<[path: string, content: Buffer | string | null, message: RegExp]>([
  ['', null, /MSP folder .*msp does not exist/],
  ['cacerts', null, /no ca certificate found in directory .*cacerts: put/],
  ['signcerts', null, /no signing certificate found in directory .*signcerts: put/],
  ['keystore', null, /no private key for certificate .*cert.pem .*missing or empty/],
  ['keystore/priv_sk', org.admin.credential.keyPem, /priv_sk: it does not match the certificate/],
  ['keystore/priv_sk', encrypted, /priv_sk: it is encrypted/],
  ['signcerts/cert.pem', org.peer.credential.keyPem, /no signing certificate found/],
  [
    'signcerts/cert.pem',
    createOrganization().peer.credential.certPem,
    /cert.pem.*unknown authority/,
  ],
  ['config.yaml', null, /administrators must be declared/],
  ['config.yaml', 'NodeOUs: [', /config.yaml is not valid YAML/],
  ['config.yaml', 'NodeOUs: {Enable: maybe}', /NodeOUs.Enable must be true or false/],
  ['config.yaml', 'OrganizationalUnitIdentifiers: [{Certificate: no.pem}]', /read .*no.pem/],
])('explains a bad or missing "%s" (%#)', (path, content, expected) => {
  const dir = folderOf();
  if (content === null) rmSync(join(dir, path), { recursive: true });
  else writeFileSync(join(dir, path), content);
  expect(() => loadLocalMsp({ dir, mspId })).toThrow(expected);
});

test('refuses an expired certificate', () => {
  const period = { notBefore: new Date('2020-01-01'), notAfter: new Date('2021-01-01') };
  const dir = folderOf(org.enroll('peer', 'old', period));
  expect(() => loadLocalMsp({ dir, mspId })).toThrow(/expired on 2021-01-01.*cert\.pem/);
});

test.each([
  [{ mspId: '' }, 'must have an ID'],
  [{ type: 'idemix' }, 'set localMspType to bccsp'],
  [{ bccsp: { default: 'PLUGIN' } }, 'set BCCSP.Default to SW or PKCS11'],
  [{ bccsp: { default: 'PKCS11' } }, 'library path not provided: set BCCSP.PKCS11.Library'],
  [{ bccsp: { security: 512 } }, 'BCCSP.SW.Security to 256 or 384'],
])('refuses the settings %j', (settings, expected) => {
  expect(() => loadLocalMsp({ dir: folderOf(), mspId, ...settings })).toThrow(expected);
});
