// What an enrolled identity may ask of its CA, as far as its attributes allow.
import { existsSync } from 'node:fs';
import {
  type AffiliationInfo,
  bytes,
  fields,
  type IdentityInfo,
  list,
  readAffiliation,
  readIdentity,
  text,
} from '../../ca/protocol/answers.js';
import type { CaCall, CaClient, Caller } from '../../ca/protocol/client.js';
import type { Attribute } from '../../ca/protocol/messages.js';
import { type CaAccess, clientFor } from './access.js';
import { ClientFolder, type Enrolled } from './folder.js';
import { explainingExpiry } from './renewal.js';

/** In a change, what is left out stays as it is. */
export interface Registration {
  readonly name: string;
  /** The CA makes one up if a new identity has none. */
  readonly secret?: string | undefined;
  /** Such as `client`, `peer`, `admin` or `orderer`. It becomes an OU of the certificate. */
  readonly type?: string | undefined;
  /** By default the registrar's. `.` is the root. */
  readonly affiliation?: string | undefined;
  /** In a change, an empty value removes the attribute. */
  readonly attributes?: readonly Attribute[] | undefined;
  /** -1 for no limit; by default the CA's. */
  readonly maxEnrollments?: number | undefined;
}

/** An identity with all its certificates, by `name`; or one certificate, by `serial` and `aki`. */
export interface Revocation {
  readonly name?: string | undefined;
  readonly serial?: string | undefined;
  readonly aki?: string | undefined;
  /** As RFC 5280 names it, such as `keycompromise`. */
  readonly reason?: string | undefined;
  /** Also asks for the CRL. */
  readonly gencrl?: boolean | undefined;
}

export interface Revoked {
  readonly certificates: readonly { readonly serial: string; readonly aki: string }[];
  /** PEM. Empty unless it was asked for. */
  readonly crl: Buffer;
}

export interface CrlFilter {
  readonly revokedAfter?: Date | undefined;
  readonly revokedBefore?: Date | undefined;
  readonly expireAfter?: Date | undefined;
  readonly expireBefore?: Date | undefined;
}

/** Each end is an RFC 3339 time, a date, or a distance from now such as `-30d`. */
export interface TimeRange {
  readonly start?: string | undefined;
  readonly end?: string | undefined;
}

export interface CertificateFilter {
  readonly name?: string | undefined;
  readonly serial?: string | undefined;
  readonly aki?: string | undefined;
  readonly revoked?: TimeRange | undefined;
  readonly expired?: TimeRange | undefined;
  readonly notRevoked?: boolean | undefined;
  readonly notExpired?: boolean | undefined;
}

export type IdentityWithSecret = IdentityInfo & { readonly secret: string };

export type ChangedAffiliation = AffiliationInfo & { readonly caName: string };

interface Force {
  readonly force?: boolean | undefined;
}

/** Acts as the identity that is enrolled in `mspDir`. With an HSM, `close()` it after use. */
export function openRegistrar(access: CaAccess): Registrar {
  return new Registrar(access);
}

/** A request that the CA refuses throws `CaRefusedError`. */
export class Registrar {
  readonly #folder: ClientFolder;
  readonly #client: CaClient;
  /** Absent if an Idemix credential signs the requests. */
  readonly #caller: Enrolled | undefined;
  #byCredential: Caller | undefined;

  constructor(access: CaAccess) {
    this.#folder = new ClientFolder(access);
    try {
      const { hasCredential, certFile } = this.#folder;
      this.#caller = hasCredential && !existsSync(certFile) ? undefined : this.#folder.enrolled();
      this.#client = clientFor(access);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.#folder.close();
  }

  /** Resolves to the secret. The type is `client` by default. */
  async register(registration: Registration): Promise<string> {
    const body = identityBody({ ...registration, type: registration.type ?? 'client' });
    return text(fields(await this.#call({ method: 'POST', path: ['register'], body }))('secret'));
  }

  async revoke({ name, serial, aki, reason, gencrl }: Revocation): Promise<Revoked> {
    if (!name && !(serial && aki)) throw new Error('give a name, or both a serial and an aki');
    const body = { id: name, serial, aki, reason, gencrl };
    const result = fields(await this.#call({ method: 'POST', path: ['revoke'], body }));
    const certificates = list(result('RevokedCerts'))
      .map(fields)
      .map((field) => ({ serial: text(field('Serial')), aki: text(field('AKI')) }));
    return { certificates, crl: bytes(result('CRL')) };
  }

  /** Resolves to PEM. */
  async generateCrl(filter: CrlFilter = {}): Promise<Buffer> {
    const body = {
      revokedafter: filter.revokedAfter?.toISOString(),
      revokedbefore: filter.revokedBefore?.toISOString(),
      expireafter: filter.expireAfter?.toISOString(),
      expirebefore: filter.expireBefore?.toISOString(),
    };
    return bytes(fields(await this.#call({ method: 'POST', path: ['gencrl'], body }))('CRL'));
  }

  async listIdentities(): Promise<IdentityInfo[]> {
    const result = fields(await this.#call({ method: 'GET', path: ['identities'] }));
    return list(result('identities')).map(readIdentity);
  }

  async getIdentity(name: string): Promise<IdentityInfo> {
    return readIdentity(await this.#call({ method: 'GET', path: ['identities', named(name)] }));
  }

  async addIdentity(identity: Registration): Promise<IdentityWithSecret> {
    const body = identityBody(identity);
    return withSecret(await this.#call({ method: 'POST', path: ['identities'], body }));
  }

  async modifyIdentity(change: Registration): Promise<IdentityWithSecret> {
    const body = identityBody(change);
    return withSecret(await this.#call({ method: 'PUT', path: ['identities', change.name], body }));
  }

  /** Also revokes its certificates. `force` lets the caller remove itself. */
  async removeIdentity(name: string, { force }: Force = {}): Promise<IdentityInfo> {
    const path = ['identities', named(name)];
    return readIdentity(await this.#call({ method: 'DELETE', path, query: { force } }));
  }

  /** The tree below `name`, or all that the caller may see. */
  async getAffiliation(name = ''): Promise<AffiliationInfo> {
    const path = name ? ['affiliations', name] : ['affiliations'];
    return readAffiliation(await this.#call({ method: 'GET', path }));
  }

  /** `force` adds its missing parents. */
  async addAffiliation(name: string, { force }: Force = {}): Promise<AffiliationInfo> {
    const call = { path: ['affiliations'], query: { force }, body: { name: named(name) } };
    return readAffiliation(await this.#call({ method: 'POST', ...call }));
  }

  /** `force` moves its identities too. */
  async renameAffiliation(
    name: string,
    to: string,
    { force }: Force = {},
  ): Promise<ChangedAffiliation> {
    const call = {
      path: ['affiliations', named(name)],
      query: { force },
      body: { name: named(to) },
    };
    return withCaName(await this.#call({ method: 'PUT', ...call }));
  }

  /** `force` removes the affiliations and identities below it too. */
  async removeAffiliation(name: string, { force }: Force = {}): Promise<ChangedAffiliation> {
    const path = ['affiliations', named(name)];
    return withCaName(await this.#call({ method: 'DELETE', path, query: { force } }));
  }

  /** Resolves to PEM. */
  async listCertificates(filter: CertificateFilter = {}): Promise<Buffer[]> {
    const query = {
      id: filter.name,
      serial: filter.serial,
      aki: filter.aki,
      revoked_start: filter.revoked?.start,
      revoked_end: filter.revoked?.end,
      expired_start: filter.expired?.start,
      expired_end: filter.expired?.end,
      notrevoked: filter.notRevoked,
      notexpired: filter.notExpired,
    };
    const result = fields(await this.#call({ method: 'GET', path: ['certificates'], query }));
    return list(result('certs')).map((entry) => Buffer.from(text(fields(entry)('PEM'))));
  }

  async #call(call: CaCall): Promise<unknown> {
    const caller = this.#caller;
    if (caller) return explainingExpiry(caller, this.#client.call(call, caller.signer));
    this.#byCredential ??= (await import('./idemix.js')).idemixTokenMaker(this.#folder.dir);
    return this.#client.call(call, this.#byCredential);
  }
}

function identityBody(identity: Registration): object {
  const { name, secret, type, affiliation, attributes, maxEnrollments } = identity;
  return {
    id: named(name),
    secret,
    type,
    affiliation,
    attrs: attributes,
    max_enrollments: maxEnrollments,
  };
}

/** An empty name would address the whole collection. */
function named(name: string): string {
  if (name) return name;
  throw new Error('the name of an identity or an affiliation cannot be empty');
}

function withCaName(result: unknown): ChangedAffiliation {
  return { ...readAffiliation(result), caName: text(fields(result)('caname')) };
}

function withSecret(result: unknown): IdentityWithSecret {
  return { ...readIdentity(result), secret: text(fields(result)('secret')) };
}
