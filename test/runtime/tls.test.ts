import { join } from 'node:path';
import { expect, it } from 'vitest';
import { certificateDer, loadCertificates, loadKeyPair } from '../../src/runtime/tls.js';
import { folderWith, tlsAuthority } from '../support/runtime.js';

const authority = tlsAuthority('org1');
const pair = authority.issue();

function load(files: Record<string, string | Buffer>, now?: Date) {
  const folder = folderWith(files);
  const certificate = { path: join(folder, 'crt'), setting: 'peer.tls.cert.file' };
  return loadKeyPair(certificate, { path: join(folder, 'key'), setting: 'peer.tls.key.file' }, now);
}

it('reads files saved on Windows like clean ones', () => {
  const windows = (pem: Buffer) =>
    Buffer.from(`\ufeff${pem.toString().replaceAll('\n', '\r\n')}`, 'utf16le');
  const loaded = load({ crt: windows(pair.certificate), key: windows(pair.key) });
  expect(certificateDer(loaded)).toEqual(certificateDer(pair));
});

it.each([
  [{ crt: pair.certificate }, /cannot read .*key \(peer.tls.key.file\): no such file/],
  [{ crt: pair.certificate, key: authority.issue().key }, /\(peer.tls.key.file\) does not match/],
  [{ crt: pair.key, key: pair.key }, /\(peer.tls.cert.file\) holds no PEM certificate/],
  [{ crt: pair.certificate, key: pair.certificate }, /holds no PEM private key/],
  [
    { crt: pair.certificate.toString().replace('MII', 'AAA'), key: pair.key },
    /damaged certificate/,
  ],
])('names the file and the setting of a bad pair (%#)', (files, message) => {
  expect(() => load(files)).toThrow(message);
});

it('refuses a certificate outside its validity', () => {
  const files = { crt: pair.certificate, key: pair.key };
  expect(() => load(files, new Date('2200-01-01'))).toThrow(/\(peer.tls.cert.file\) expired on/);
  expect(() => load(files, new Date('2000-01-01'))).toThrow('is not valid until');
});

it('splits a bundle of roots', () => {
  const folder = folderWith({ bundle: `# roots\n${authority.root}${tlsAuthority('org2').root}` });
  expect(loadCertificates([join(folder, 'bundle'), ''], '--cafile')).toHaveLength(2);
});
