import pLimit from 'p-limit';
import { type HashedSecret, StoreError, UnstorableError } from './store.js';

/** bcrypt reads no more than this. */
const MAX_SECRET_BYTES = 72;
const FABRIC_COST = 10;
/** Half of libuv's threads, which leaves some to SQLite and to files during a flood of logins. */
const CHECKS_AT_ONCE = 2;
const MAX_WAITING_CHECKS = 1000;

/** Hashes on one of libuv's threads, in the `$2a$` form that Fabric CA writes. */
export async function hashSecret(secret: string, cost = FABRIC_COST): Promise<HashedSecret> {
  if (Buffer.byteLength(secret) > MAX_SECRET_BYTES)
    throw new UnstorableError(
      `Failed to hash password: bcrypt: password length exceeds ${MAX_SECRET_BYTES} bytes`,
    );
  const { default: bcrypt } = await import('bcrypt');
  return { bcrypt: await bcrypt.hash(Buffer.from(secret), await bcrypt.genSalt(cost, 'a')) };
}

export class SecretChecker {
  private readonly limit = pLimit(CHECKS_AT_ONCE);

  async matches(secret: string, hash: string): Promise<boolean> {
    const { default: bcrypt } = await import('bcrypt');
    if (this.limit.pendingCount >= MAX_WAITING_CHECKS)
      throw new StoreError(`${MAX_WAITING_CHECKS} passwords are waiting to be checked; try again`);
    // Older releases of Fabric CA took longer secrets, and hashed their beginning.
    const bytes = Buffer.from(secret).subarray(0, MAX_SECRET_BYTES);
    return this.limit(() => bcrypt.compare(bytes, hash));
  }
}
