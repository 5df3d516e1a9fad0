import { hash as hashOnce } from 'node:crypto';
import { CryptoError } from './errors.js';

export type HashName = 'sha256' | 'sha384' | 'sha512' | 'sha3-256' | 'sha3-384';

const HASHES: ReadonlyMap<string, HashName> = new Map([
  ['SHA256', 'sha256'],
  ['SHA384', 'sha384'],
  ['SHA3_256', 'sha3-256'],
  ['SHA3_384', 'sha3-384'],
]);

const HASH_FAMILIES: ReadonlyMap<string, HashName> = new Map([
  ['SHA2-256', 'sha256'],
  ['SHA2-384', 'sha384'],
  ['SHA3-256', 'sha3-256'],
  ['SHA3-384', 'sha3-384'],
]);

/** The hash that Fabric's configuration calls `name`, such as `SHA3_256`. */
export function hashNamed(name: string): HashName | undefined {
  return HASHES.get(name);
}

/** The member of the `SHA2` or `SHA3` family with a digest of `bits`. */
export function hashOfFamily(family: string, bits: number): HashName | undefined {
  return HASH_FAMILIES.get(`${family}-${String(bits)}`);
}

/** The hash that a provider's settings choose. `section` is theirs, such as `SW`. */
export function providerHash(section: string, family: string, security: number): HashName {
  const hash = hashOfFamily(family, security);
  if (hash !== undefined) return hash;
  throw new CryptoError(
    `hash family "${family}" at security level ${String(security)} is not supported: ` +
      `set BCCSP.${section}.Hash to SHA2 or SHA3, and BCCSP.${section}.Security to 256 or 384`,
  );
}

export function digest(hash: HashName, message: Buffer): Buffer {
  return hashOnce(hash, message, 'buffer');
}
