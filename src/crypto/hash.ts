import { hash as hashOnce } from 'node:crypto';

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

export function digest(hash: HashName, message: Buffer): Buffer {
  return hashOnce(hash, message, 'buffer');
}
