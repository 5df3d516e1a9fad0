import { messageOf } from '../../wire/errors.js';
import { CaError, ErrorCode } from '../errors.js';
import {
  type CredentialAttributes,
  type CredentialRequest,
  type IdemixToken,
  Role,
} from '../protocol/idemix.js';
import { byName } from '../registrar/attributes.js';
import type { User } from '../store/store.js';
import { agreedKeys, type IssuerHost } from './agreed-keys.js';
import { type IssuerKeys, IssuerSetupError } from './key-files.js';
import { Nonces } from './nonces.js';
import type { IssuerThreads } from './threads.js';

export type PublicKeys = Pick<IssuerKeys, 'publicKey' | 'revocationPublicKey'>;

export interface Issued {
  readonly credential: Buffer;
  readonly attributes: CredentialAttributes;
}

/** Keys, or why there are none to be had until an operator has acted. */
type Outcome = IssuerKeys | string;

/** One CA's Idemix issuer. Whatever is wrong with it, the CA goes on issuing certificates. */
export class Issuer {
  readonly nonces: Nonces;
  readonly #loaded = once(() => this.#load());
  readonly #checked = once(() => this.#check());
  #latest: { readonly epoch: number; readonly info: Buffer } | undefined;
  #closed = false;

  constructor(
    private readonly ca: IssuerHost,
    private readonly threads: IssuerThreads,
  ) {
    this.nonces = new Nonces(ca.store.credentials, ca.config.idemix, ca.logger);
  }

  close(): void {
    this.#closed = true;
    this.nonces.close();
  }

  /** Needs no arithmetic once the home has keys. Undefined if the issuer is out of service. */
  async publicKeys(): Promise<PublicKeys | undefined> {
    try {
      const keys = await this.#loaded();
      return typeof keys === 'string' ? undefined : keys;
    } catch (error) {
      if (!this.#closed) this.ca.logger.error(`Failed to get the Idemix keys: ${messageOf(error)}`);
      return undefined;
    }
  }

  async requireInService(): Promise<void> {
    await this.#keys();
  }

  /** The caller records the credential. A request that is refused takes no handle. */
  async issue(user: User, request: CredentialRequest): Promise<Issued> {
    const { config, store } = this.ca;
    const keys = await this.#keys();
    await this.nonces.spend(user.id, request.issuerNonce);
    const problem = await this.threads.requests.run('requestProblem', [keys.publicKey, request]);
    if (problem) throw new CaError(400, ErrorCode.Unknown, problem);
    const attributes = {
      EnrollmentID: user.id,
      OU: user.affiliation,
      RevocationHandle: await store.credentials.nextHandle(config.idemix.rhpoolsize),
      Role: roleOf(user),
    };
    const credential = await this.threads.requests.run('issue', [keys, request, attributes]);
    return { credential, attributes };
  }

  /** The signed statement of the epoch. Idemix has no way for it to name a revoked credential. */
  async revocationInfo(): Promise<Buffer> {
    const { revocationPrivateKey } = await this.#keys();
    const epoch = await this.ca.store.credentials.epoch();
    if (this.#latest?.epoch === epoch) return this.#latest.info;
    const info = await this.threads.requests.run('revocationInfo', [revocationPrivateKey, epoch]);
    this.#latest = { epoch, info };
    return info;
  }

  async tokenProblem(token: IdemixToken, digest: Buffer): Promise<string | undefined> {
    const { publicKey } = await this.#keys();
    return this.threads.tokens.run('tokenProblem', [publicKey, token, digest]);
  }

  async #keys(): Promise<IssuerKeys> {
    const keys = await this.#checked();
    if (typeof keys !== 'string') return keys;
    throw new CaError(503, ErrorCode.Unknown, keys, {
      code: ErrorCode.Unknown,
      message: "This server issues no Idemix credentials; the server's log says why",
    });
  }

  async #load(): Promise<Outcome> {
    try {
      return await agreedKeys(this.ca, () => this.threads.generateKeys());
    } catch (error) {
      const isOfFile = (error as NodeJS.ErrnoException).syscall !== undefined;
      if (isOfFile || error instanceof IssuerSetupError) return this.#outOfService(error);
      throw error;
    }
  }

  async #check(): Promise<Outcome> {
    const keys = await this.#loaded();
    if (typeof keys === 'string') return keys;
    const problem = await this.threads.requests.run('keysProblem', [keys]);
    return problem ? this.#outOfService(`${this.ca.config.home}: ${problem}`) : keys;
  }

  #outOfService(cause: unknown): string {
    const reason = `No Idemix credentials until this is mended and the server restarted: ${messageOf(cause)}`;
    this.ca.logger.warn(reason);
    return reason;
  }
}

/** As in Fabric CA, a `role` attribute that is no number gives 0, which no MSP takes. */
function roleOf({ attributes }: User): number {
  const role = byName(attributes).get('role')?.value;
  if (!role) return Role.member;
  return /^\+?\d{1,9}$/.test(role) ? Number(role) : 0;
}

/** Keeps a result. After a fault, such as of the database, the next call tries again. */
function once<Result>(make: () => Promise<Result>): () => Promise<Result> {
  let made: Promise<Result> | undefined;
  return () =>
    (made ??= make().catch((error: unknown) => {
      made = undefined;
      throw error;
    }));
}
