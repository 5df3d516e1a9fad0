import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseCertificate } from '../../src/crypto/certificate.js';
import { DerReader, Tag } from '../../src/crypto/der-reader.js';
import * as der from '../../src/crypto/der-writer.js';
import { CryptoError } from '../../src/crypto/errors.js';
import { IdentityExpiries } from '../../src/crypto/expiry.js';
import { createTlsAuthority, issueTlsCredential } from '../../src/crypto/issuer.js';
import { decodePem, encodePem } from '../../src/crypto/pem.js';
import { readTime } from '../../src/crypto/x509/time.js';
import { altNames, generalName, member, serialize } from '../support/certificates.js';

const ca = createTlsAuthority('ca');
const server = issueTlsCredential(ca, 'Zürich', ['a.example', '10.0.0.1', '2001:db8::1']);

test('issues what OpenSSL reads the same way', () => {
  const theirs = new X509Certificate(server.certPem);
  const authority = new X509Certificate(ca.certPem);
  expect(theirs.checkIssued(authority) && theirs.verify(authority.publicKey)).toBe(true);
  expect(theirs.checkPrivateKey(server.privateKey)).toBe(true);
  expect(theirs.subjectAltName).toBe(
    'DNS:a.example, IP Address:10.0.0.1, IP Address:2001:DB8:0:0:0:0:0:1',
  );
  expect(server.certificate).toMatchObject({
    subject: { text: theirs.subject },
    serialNumber: BigInt(`0x${theirs.serialNumber}`),
    notAfter: new Date(theirs.validTo),
    isCa: false,
  });
});

test('damage to a certificate is a verdict, never a fault', () => {
  const { raw } = server.certificate;
  const edit = fc.tuple(fc.nat(raw.length - 1), fc.nat(255));
  const property = fc.property(fc.array(edit, { minLength: 1, maxLength: 3 }), (edits) => {
    const damaged = Buffer.from(raw);
    for (const [index, byte] of edits) damaged[index] = byte;
    try {
      parseCertificate(damaged);
    } catch (error) {
      expect(error).toBeInstanceOf(CryptoError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 400 });
  expect(() => parseCertificate(Buffer.concat([raw, Buffer.of(0)]))).toThrow('trailing data');
});

test('integers and object identifiers survive a round trip', () => {
  const arcs = fc.array(fc.nat(2 ** 31 - 1)).map((tail) => ['2.999', ...tail].join('.'));
  const property = fc.property(fc.bigInt({ min: 0n }), arcs, (value, oid) => {
    const reader = new DerReader(der.sequence(der.integer(value), der.oid(oid)), 'test').enter();
    expect([reader.integer(), reader.oid(), reader.done]).toEqual([value, oid, true]);
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  [Tag.utcTime, '491231235959Z', '2049-12-31T23:59:59Z'],
  [Tag.utcTime, '5001010000Z', '1950-01-01T00:00:00Z'],
  [Tag.utcTime, '240101000000+0130', '2023-12-31T22:30:00Z'],
  [Tag.generalizedTime, '99991231235959Z', '9999-12-31T23:59:59Z'],
  [Tag.utcTime, '230229000000Z', undefined],
  [Tag.utcTime, '240101000000+0000', undefined],
  [Tag.generalizedTime, '20240101000000.5Z', undefined],
])('reads time %i %s as Go does', (tag, text, expected) => {
  const read = () => readTime(new DerReader(der.element(tag, Buffer.from(text)), 'time'));
  if (expected === undefined) expect(read).toThrow(CryptoError);
  else expect(read()).toEqual(new Date(expected));
});

const block = (body: string, end = 'A') => `-----BEGIN A-----\n${body}\n-----END ${end}-----\n`;

test.each([
  ['text around it', `hello\n${block('QUJD')}bye`, 'ABC'],
  ['headers, spaces and CRLF', block('K: v\n\nQU JD').replaceAll('\n', '\r\n'), 'ABC'],
  ['a bad block first', block('QUJ') + block('QQ=='), 'A'],
  ['text before it on its line', ` ${block('QUJD')}`, undefined],
  ['another label at its end', block('QUJD', 'B'), undefined],
  ['URL-safe Base64', block('QU-_'), undefined],
])('reads PEM with %s as Go does', (_, text, expected) => {
  expect(decodePem(Buffer.from(text))?.bytes.toString()).toBe(expected);
});

test('reads PEM that is padded with millions of lines', () => {
  const padded = block(`${'K: v\n'.repeat(100_000)}QU${'\n'.repeat(2_000_000)}JD`);
  expect(decodePem(Buffer.from(padded))?.bytes.toString()).toBe('ABC');
});

test('knows when an identity expires, if it is a certificate', () => {
  const expiries = new IdentityExpiries();
  expect(expiries.expiresAt(serialize(server.certPem))).toEqual(server.certificate.notAfter);
  expect(expiries.expiresAt(serialize(Buffer.from('other')))).toBeUndefined();
  expect(expiries.expiresAt(Buffer.of(0xff))).toBeUndefined();
});

test("finds an identity's expiry without parsing the rest of its certificate", () => {
  const { certificate } = member(ca, [], altNames(generalName.dns('marker')));
  const raw = Buffer.from(certificate.raw);
  raw[raw.indexOf('marker')] = 0xff;
  expect(() => parseCertificate(raw)).toThrow(CryptoError);
  const identity = serialize(encodePem('CERTIFICATE', raw));
  expect(new IdentityExpiries().expiresAt(identity)).toEqual(certificate.notAfter);
});
