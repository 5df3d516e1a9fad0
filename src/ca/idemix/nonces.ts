import { randomBytes } from 'node:crypto';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import { CaError, ErrorCode } from '../errors.js';
import type { CaConfig } from '../settings.js';
import type { Credentials } from '../store/store.js';

const NONCE_BYTES = 32;
/** Of one identity at one server, within `idemix.nonceexpiration`. Each is a row until the sweep. */
export const MAX_UNUSED_NONCES = 100;

/** What makes a request for a credential fresh. They are in the database, for all its servers. */
export class Nonces {
  readonly #unused = new Map<string, number>();
  readonly #sweeper: NodeJS.Timeout;
  #countedUntil = 0;

  constructor(
    private readonly table: Credentials,
    private readonly settings: CaConfig['idemix'],
    logger: Logger,
  ) {
    const sweep = (): void =>
      void table.sweepNonces(new Date()).catch((error: unknown) => {
        logger.warn(`Failed to remove expired nonces: ${messageOf(error)}`);
      });
    this.#sweeper = setInterval(sweep, settings.noncesweepinterval).unref();
  }

  close(): void {
    clearInterval(this.#sweeper);
  }

  async create(caller: string): Promise<Buffer> {
    const expiry = Date.now() + this.settings.nonceexpiration;
    this.#count(caller, expiry);
    // Clients read it as a scalar and write it back, so it must be below the group's order.
    const nonce = randomBytes(NONCE_BYTES).fill(0, 0, 1);
    await this.table.addNonce(nonce, new Date(expiry));
    return nonce;
  }

  /** Succeeds once for a nonce, whatever then becomes of the request. */
  async spend(caller: string, nonce: Buffer): Promise<void> {
    const expiry = nonce.length === NONCE_BYTES ? await this.table.takeNonce(nonce) : undefined;
    if (!expiry) throw invalid('Nonce not found in the datastore');
    if (expiry.getTime() < Date.now()) throw invalid('Nonce is either unknown or has expired');
    const unused = this.#unused.get(caller);
    if (unused) this.#unused.set(caller, unused - 1);
  }

  #count(caller: string, expiry: number): void {
    if (Date.now() > this.#countedUntil) {
      this.#unused.clear();
      this.#countedUntil = expiry;
    }
    const unused = this.#unused.get(caller) ?? 0;
    if (unused >= MAX_UNUSED_NONCES) {
      const reason = `'${caller}' has ${unused} nonces that it has not used; try again shortly`;
      throw new CaError(429, ErrorCode.Unknown, reason);
    }
    this.#unused.set(caller, unused + 1);
  }
}

function invalid(reason: string): CaError {
  return new CaError(400, ErrorCode.Unknown, `Invalid nonce: ${reason}; ask for a new one`);
}
