import { createHash, createHmac } from 'node:crypto';
import { readdirSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CryptoError } from '../../src/crypto/errors.js';
import { createTlsAuthority } from '../../src/crypto/issuer.js';
import { FileKeyStore } from '../../src/crypto/software/keystore.js';
import { SoftwareProvider } from '../../src/crypto/software/provider.js';
import { temporaryFolder } from '../support/folders.js';

const ephemeral = { ephemeral: true };
const message = Buffer.from('message');
const provider = new SoftwareProvider();
const providerIn = (dir: string) => new SoftwareProvider({ keyStore: new FileKeyStore(dir) });
const sha256 = (...parts: Buffer[]) => createHash('sha256').update(Buffer.concat(parts)).digest();

test.each(['ecdsa', 'p384', 'ed25519', 'rsa'] as const)(
  'stores a %s key and signs with it again',
  (algorithm) => {
    const dir = temporaryFolder();
    const key = providerIn(dir).generateKey(algorithm);
    const name = `${key.ski.toString('hex')}_sk`;
    expect(readdirSync(dir)).toEqual([name]);
    expect(statSync(join(dir, name)).mode & 0o777).toBe(0o600);

    const later = providerIn(dir);
    const found = later.getKey(key.ski) ?? expect.unreachable();
    const signature = later.sign(found, message);
    expect(provider.verify(key, message, signature)).toBe(true);
    expect(provider.verify(key, Buffer.of(1), signature)).toBe(false);
  },
);

test("identifies and files keys by Fabric's rules", () => {
  const dir = temporaryFolder();
  const stored = providerIn(dir);
  const { certPem, keyPem, certificate } = createTlsAuthority('ca');
  const ski = sha256(certificate.rawPublicKey.subarray(-65));
  const secret = Buffer.alloc(32, 7);
  const secretSki = sha256(Buffer.of(1), secret);

  stored.importKey('certificate', certPem);
  stored.importKey('secret', secret);
  const names = [`${ski.toString('hex')}_pk`, `${secretSki.toString('hex')}_key`];
  expect(readdirSync(dir).sort()).toEqual(names.sort());
  expect([stored.getKey(ski)?.type, stored.getKey(secretSki)?.type]).toEqual(['public', 'secret']);
  stored.importKey('private', keyPem);
  expect(stored.getKey(ski)?.type).toBe('private');
});

test('believes the contents of a key file and not its name', () => {
  const dir = temporaryFolder();
  const { ski } = providerIn(dir).generateKey('ecdsa');
  const other = Buffer.alloc(32);
  renameSync(join(dir, `${ski.toString('hex')}_sk`), join(dir, `${other.toString('hex')}_sk`));
  expect(providerIn(dir).getKey(other)).toBeUndefined();
  expect(providerIn(dir).getKey(ski)?.ski).toEqual(ski);
});

test.each(['p256', 'p384'] as const)(
  're-randomises the halves of a %s pair apart',
  async (algorithm) => {
    const pair = provider.generateKey(algorithm, ephemeral);
    const pem = Buffer.from(pair.publicKey?.export({ type: 'spki', format: 'pem' }) ?? '');
    const derivation = { method: 'rerandomize', argument: Buffer.alloc(60, 0xff) } as const;
    const signer = await provider.deriveKey(pair, derivation, ephemeral);
    const checker = await provider.deriveKey(
      provider.importKey('public', pem, ephemeral),
      derivation,
      ephemeral,
    );
    expect(signer.ski).toEqual(checker.ski);
    expect(signer.ski).not.toEqual(pair.ski);
    expect(provider.verify(checker, message, provider.sign(signer, message))).toBe(true);
  },
);

test('derives symmetric keys with the configured hash', async () => {
  const wide = new SoftwareProvider({ hash: 'SHA3', security: 384 });
  const secret = Buffer.alloc(32, 1);
  const key = wide.importKey('secret', secret, ephemeral);
  const mac = createHmac('sha3-384', secret).update(message).digest();
  const derive = async (method: 'hmac' | 'hmac-aes256') =>
    (await wide.deriveKey(key, { method, argument: message }, ephemeral)).ski;
  expect(await derive('hmac')).toEqual(sha256(Buffer.of(1), mac));
  expect(await derive('hmac-aes256')).toEqual(sha256(Buffer.of(1), mac.subarray(0, 32)));
  expect(wide.hash(message)).toEqual(createHash('sha3-384').update(message).digest());
});

test.each(['aes128', 'aes192', 'aes256'] as const)(
  'encrypts with %s under a fresh IV',
  (algorithm) => {
    const key = provider.generateKey(algorithm, ephemeral);
    const ciphertext = provider.encrypt(key, message);
    expect(ciphertext).toHaveLength(32);
    expect(provider.encrypt(key, message)).not.toEqual(ciphertext);
    expect(provider.decrypt(key, ciphertext)).toEqual(message);
    expect(() => provider.decrypt(key, ciphertext.subarray(1))).toThrow(CryptoError);
  },
);

test('refuses a key of the wrong kind or origin', () => {
  const key = provider.generateKey('ecdsa', ephemeral);
  expect(() => provider.encrypt(key, message)).toThrow('expected a secret key');
  expect(() => new SoftwareProvider().sign(key, message)).toThrow('another provider');
  expect(() => provider.generateKey('ecdsa')).toThrow('no keystore');
  expect(() => provider.importKey('private', message, ephemeral)).toThrow(CryptoError);
});
