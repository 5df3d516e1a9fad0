import { mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { encodePem } from '../../src/crypto/pem.js';
import { readMspFolder } from '../../src/msp/folder.js';
import { loadLocalMsp } from '../../src/msp/local.js';
import { FabricMSPConfig } from '../../src/wire/pb/msp.js';
import { issueCrl } from '../support/crl.js';
import { temporaryFolder } from '../support/folders.js';
import { createOrganization } from '../support/organizations.js';
import { SAVED_FORMS } from '../support/saved-forms.js';

const org = createOrganization();
const CLEAN = FabricMSPConfig.decode(org.mspConfig.config);
const [ca, key] = [org.ca.certPem.toString(), org.ca.keyPem.toString()];
const crl = issueCrl(org.ca, [1n]);

function folder(files: Record<string, string | Buffer> = {}): string {
  const dir = org.writeMspFolder(join(temporaryFolder(), 'msp'), org.peer);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

function edit(dir: string, name: string, change: (text: string) => string | Buffer): string {
  writeFileSync(join(dir, name), change(readFileSync(join(dir, name), 'utf8')));
  return dir;
}

function read(dir: string) {
  const warnings: string[] = [];
  const { config } = readMspFolder(dir, org.mspId, (text) => warnings.push(text));
  return { config: FabricMSPConfig.decode(config), warnings };
}

test.each([...SAVED_FORMS, ['indentation', (text: string) => text.replace(/^(?=.)/gm, '    ')]])(
  'a folder whose every file has %s reads like a clean one',
  (_, save) => {
    const dir = folder({ 'crls/crl.pem': crl });
    for (const name of readdirSync(dir, { recursive: true, encoding: 'utf8' })) {
      if (statSync(join(dir, name)).isFile()) edit(dir, name, save);
    }
    expect(read(dir)).toEqual({ config: { ...CLEAN, revocationList: [crl] }, warnings: [] });
    expect(loadLocalMsp({ dir, mspId: org.mspId }).signer.serialized).toEqual(org.peer.serialized);
  },
);

test('a byte-order mark does not hide a certificate of a bundle', () => {
  const tlsCa = org.tlsCa.certPem.toString();
  const { config } = read(folder({ 'cacerts/ca.pem': `\ufeff${ca}\ufeff${tlsCa}` }));
  expect(config.rootCerts.map(String)).toEqual([ca + tlsCa]);
});

test.each<[string, string | Buffer, string]>([
  ['cacerts/Thumbs.db', Buffer.of(0xd0, 0xcf, 0x11), 'is not in PEM format'],
  ['cacerts/.gitkeep', '', 'is not in PEM format'],
  ['cacerts/ca.der', org.ca.certificate.raw, 'convert it with "openssl x509 -inform DER"'],
  ['cacerts/half.pem', ca.slice(0, 200), 'damaged or cut short'],
  ['cacerts/a.csr', encodePem('CERTIFICATE REQUEST', Buffer.of(1)), 'and not a certificate'],
  ['cacerts/crl.pem', crl, 'holds a X509 CRL'],
  ['crls/ca.pem', ca, 'and not a CRL'],
  ['admincerts/priv_sk', key, 'the private key in'],
  ['cacerts/ca.pem', ca + key, 'the private key in'],
  ['cacerts/ca.pem', key + ca, 'the private key in'],
  ['cacerts/ca.pem', ca + key.slice(0, 150), 'the private key in'],
])('leaves what does not belong out of %s (%#)', (name, content, warning) => {
  const { config, warnings } = read(folder({ [name]: content }));
  expect(config).toEqual(CLEAN);
  expect(warnings).toContainEqual(expect.stringContaining(warning));
});

test('passes over a backup only if it is a copy', () => {
  const files = { 'cacerts/ca.pem~': ca, 'cacerts/ca.pem.old': org.tlsCa.certPem };
  expect(read(folder(files)).config.rootCerts).toEqual([org.ca.certPem, org.tlsCa.certPem]);
});

test('drops the text that openssl prints before a CRL, which nodes would refuse', () => {
  const dir = folder({ 'crls/crl.pem': `Certificate Revocation List (CRL):\n${crl.toString()}` });
  expect(read(dir).config.revocationList).toEqual([crl]);
});

test('follows the backslashes of a config.yaml that was made on Windows', () => {
  const dir = edit(folder(), 'config.yaml', (text) => text.replaceAll('cacerts/', 'cacerts\\'));
  expect(readFileSync(join(dir, 'config.yaml'), 'utf8')).toContain('\\');
  expect(read(dir)).toEqual({ config: CLEAN, warnings: [] });
});

test.each(['nodeous', 'NodeOU'])('as in Fabric, %s is not NodeOUs, but it says so', (typo) => {
  const dir = edit(folder(), 'config.yaml', (text) => text.replace('NodeOUs', typo));
  const { config, warnings } = read(dir);
  expect(config.fabricNodeOus).toBeUndefined();
  expect(warnings).toEqual([expect.stringContaining('has no effect. Did you mean NodeOUs?')]);
});

test('says that config.yml is not read', () => {
  const dir = folder();
  renameSync(join(dir, 'config.yaml'), join(dir, 'config.yml'));
  expect(read(dir).warnings).toEqual([expect.stringContaining('rename it to config.yaml')]);
});
