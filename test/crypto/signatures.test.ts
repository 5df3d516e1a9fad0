import { createECDH, generateKeyPairSync, sign } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { DerReader } from '../../src/crypto/der-reader.js';
import * as der from '../../src/crypto/der-writer.js';
import { CURVES } from '../../src/crypto/ecdsa.js';
import {
  generatePrivateKey,
  parsePrivateKey,
  publicKeyOf,
  signMessage,
} from '../../src/crypto/keys.js';
import { inlineVerifier, pooledVerifier, type SignatureCheck } from '../../src/crypto/verifier.js';

const message = Buffer.from('message');

function signed(key = generatePrivateKey('p256'), text = message): SignatureCheck {
  const signature = signMessage(key, 'sha256', text);
  return { key: publicKeyOf(key), hash: 'sha256', message: text, signature };
}

describe.each([
  ['inline', inlineVerifier()],
  ['pooled', pooledVerifier()],
])('the %s verifier', (_, verifier) => {
  const check = signed();
  const scalars = new DerReader(check.signature, 'signature').enter();
  const [r, s] = [scalars.integer(), scalars.integer()];
  const order = CURVES[0]?.order ?? 0n;
  const [R, S] = [der.integer(r), der.integer(s)];
  const body = Buffer.concat([R, S]);

  test.each([
    ['bare DER', true, check.signature],
    ['bytes after the sequence', true, Buffer.concat([check.signature, Buffer.of(0xff)])],
    ['bytes after s', true, der.sequence(R, S, Buffer.of(0xff))],
    ['high S', false, der.sequence(R, der.integer(order - s))],
    ['r beyond the order', false, der.sequence(der.integer(r + order), S)],
    ['zero', false, der.sequence(der.integer(0n), der.integer(0n))],
    ['a padded integer', false, der.sequence(R, der.element(2, Buffer.of(0), S.subarray(2)))],
    ['a long length', false, Buffer.concat([Buffer.of(0x30, 0x81, body.length), body])],
    ['an indefinite length', false, Buffer.concat([Buffer.of(0x30, 0x80), body, Buffer.of(0, 0)])],
    ['a cut', false, check.signature.subarray(0, -1)],
    ['nothing', false, Buffer.of()],
  ])('judges ECDSA with %s as Fabric does: %s', async (_, valid, signature) => {
    expect(await verifier.verifyAll([{ ...check, signature }])).toEqual([valid]);
  });

  test('takes Ed25519 over the message itself, unless that is empty', async () => {
    const key = generatePrivateKey('ed25519');
    const checks = [
      { ...signed(key), signature: sign(null, message, key) },
      { ...signed(key), signature: Buffer.of(1) },
      signed(key, Buffer.of()),
    ];
    expect(await verifier.verifyAll(checks)).toEqual([true, false, false]);
  });

  test('keeps the order of more checks than fit in a batch', async () => {
    const expected = Array.from({ length: 600 }, (_, i) => i % 7 !== 0);
    const checks = expected.map((valid) => (valid ? check : { ...check, message: Buffer.of(1) }));
    expect(await verifier.verifyAll(checks)).toEqual(expected);
  });
});

test.each(CURVES)('signs low-S and verifies on $name', async ({ name, order, bytes }) => {
  const { privateKey } = generateKeyPairSync('ec', {
    namedCurve: name,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  const key = parsePrivateKey(Buffer.from(privateKey));
  const checks = Array.from({ length: 16 }, () => signed(key));
  expect(await inlineVerifier().verifyAll(checks)).not.toContain(false);

  // OpenSSL takes exactly the scalars below the order.
  createECDH(name).setPrivateKey(der.unsignedBytes(order - 1n, bytes));
  expect(() => createECDH(name).setPrivateKey(der.unsignedBytes(order, bytes))).toThrow();
});
