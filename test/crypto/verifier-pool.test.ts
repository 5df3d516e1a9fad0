import { createPrivateKey, verify } from 'node:crypto';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { DerReader } from '../../src/crypto/der-reader.js';
import * as der from '../../src/crypto/der-writer.js';
import { acceptedSignature, CURVES } from '../../src/crypto/ecdsa.js';
import { generatePrivateKey, publicKeyOf, signMessage } from '../../src/crypto/keys.js';
import { VerifierThread } from '../../src/crypto/threads/verifier-thread.js';
import {
  pooledVerifier,
  type SignatureCheck,
  type VerifierPool,
} from '../../src/crypto/verifier.js';

const keys = (['p256', 'p256', 'p384', 'ed25519'] as const).map(generatePrivateKey);

function signed(index: number): SignatureCheck {
  const key = keys[index % keys.length] ?? generatePrivateKey('p256');
  const message = Buffer.alloc(1 + index, index);
  const signature = signMessage(key, 'sha256', message);
  return { key: publicKeyOf(key), hash: 'sha256', message, signature };
}

let pool: VerifierPool;
beforeEach(() => void (pool = pooledVerifier(2)));
afterEach(() => pool.stop());

test('gives each check its own verdict among mixed keys, refusals and known signatures', async () => {
  const checks = Array.from({ length: 300 }, (_, i) => {
    const check = signed(i);
    if (i % 3 === 0) pool.rememberOwn(check);
    if (i % 5 === 0) return { ...check, signature: Buffer.of() };
    return i % 7 === 0 ? { ...check, message: Buffer.from('other') } : check;
  });
  expect(await pool.verifyAll(checks)).toEqual(checks.map((_, i) => i % 5 !== 0 && i % 7 !== 0));
});

test('takes a remembered signature on trust only with the same key, hash and message', async () => {
  // It does not verify, so a true verdict can only come from memory.
  const own = { ...signed(0), message: Buffer.from('own') };
  pool.rememberOwn(own);
  const verdicts = await pool.verifyAll([
    { ...own, key: signed(0).key },
    { ...own, key: signed(1).key },
    { ...own, hash: 'sha3-256' },
    { ...own, message: Buffer.from('owm') },
    { ...own, signature: signed(4).signature },
  ]);
  expect(verdicts).toEqual([true, false, false, false, false]);
});

test('a remembered signature under a key of another type leaves no error in OpenSSL', async () => {
  const pem = generatePrivateKey('p256').export({ type: 'pkcs8', format: 'pem' });
  const own = signed(0);
  const others = Array<SignatureCheck>(20).fill({ ...own, key: signed(3).key });
  pool.rememberOwn(own);
  const verdicts = pool.verifyAll(others);
  expect(createPrivateKey(pem).type).toBe('private');
  expect(await verdicts).not.toContain(true);
});

test.each([1, 40])('a suffix is part of what was signed, among %i checks', async (count) => {
  const checks = Array.from({ length: count }, (_, i) => signed(i + 8)).flatMap((whole, i) => {
    if (i % 3 === 1) pool.rememberOwn(whole);
    const [message, suffix] = [whole.message.subarray(0, 3), whole.message.subarray(3)];
    return [
      { ...whole, message, suffix },
      { ...whole, suffix },
    ];
  });
  expect(await pool.verifyAll(checks)).toEqual(checks.map((_, i) => i % 2 === 0));
});

test('rejects the checks of a thread that ends, and verifies inline once stopped', async () => {
  const checks = Array<SignatureCheck>(5000).fill(signed(2));
  const refused = expect(pool.verifyAll(checks)).rejects.toThrow('has ended');
  await pool.stop();
  await refused;
  expect(await pool.verifyAll(checks.slice(0, 20))).not.toContain(false);
});

test('an error on a thread is a fault and no verdict', async () => {
  const { key, message, signature } = signed(3);
  expect(() => verify('sha256', message, key, signature)).toThrow();
  const thread = new VerifierThread();
  await expect(thread.verify([{ key, hash: 'sha256', message, signature }])).rejects.toThrow(
    'has ended',
  );
  expect(thread.ended).toBe(true);
  await thread.stop();
});

test.each(CURVES)('accepts S up to half the order of $name, and no further', (curve) => {
  const half = curve.order >> 1n;
  const step = 1n << BigInt(8 * curve.bytes - 9);
  for (const s of [1n, 128n, half >> 8n, half - step, half, half + 1n, half + step, half * 2n]) {
    const signature = der.sequence(der.integer(half >> 64n), der.integer(s));
    const accepted = acceptedSignature(signature, curve);
    expect(accepted && new DerReader(accepted, 'signature').enter().integer()).toBe(
      s <= half ? half >> 64n : undefined,
    );
  }
});
