export interface Attribute {
  readonly name: string;
  readonly value: string;
  /** Whether a certificate carries it when the enrolment asks for no attributes. */
  readonly ecert?: boolean;
}

export interface User {
  readonly id: string;
  readonly type: string;
  /** A dotted path. The root is the empty one. */
  readonly affiliation: string;
  /** The parts of the affiliation, from a registry whose parts may hold dots. */
  readonly units?: readonly string[];
  readonly attributes: readonly Attribute[];
  /** -1 sets no limit. */
  readonly maxEnrollments: number;
  readonly revoked: boolean;
}

export interface LoginLimits {
  /** The CA's `registry.maxenrollments`, which caps each user's own. -1 sets no limit. */
  readonly maxEnrollments: number;
  /** The wrong passwords in a row that lock a user out. 0 or less sets no limit. */
  readonly passwordAttempts: number;
}

/** `reason` is in Fabric CA's words. Only that of `locked` is for the client; the rest is for the log. */
export interface LoginRefusal {
  readonly refused: 'unknown' | 'locked' | 'password' | 'revoked' | 'exhausted';
  readonly reason: string;
}

export type Login = { readonly refused?: undefined; readonly user: User } | LoginRefusal;

/** Where users are looked up: the database or an LDAP directory. A fault of either is thrown. */
export interface UserRegistry {
  get(id: string): Promise<User | undefined>;
  authenticate(id: string, password: string, limits: LoginLimits): Promise<Login>;
  /**
   * Uses up one enrolment, atomically. False means that none is left, or that the user was revoked
   * or removed since `authenticate`: the certificate must then be neither stored nor handed out.
   */
  countEnrollment(id: string, limits: LoginLimits): Promise<boolean>;
}

/** Made by `hashSecret` of secrets.ts. That takes 60 ms, so do it before a transaction starts. */
export interface HashedSecret {
  readonly bcrypt: string;
}

export type UserFields = Omit<User, 'id' | 'revoked' | 'units'>;

export interface UserFilter {
  /** This affiliation and all below it. Empty or absent matches everyone. */
  readonly affiliation?: string;
  /** Absent matches every type. */
  readonly types?: readonly string[];
}

export interface Users extends UserRegistry {
  /** False if the ID is taken. */
  add(user: Omit<User, 'revoked'>, secret: HashedSecret): Promise<boolean>;
  /** Changes only what is given. A new secret ends a lock-out. False if there is no such user. */
  update(id: string, changes: Partial<UserFields>, secret?: HashedSecret): Promise<boolean>;
  /** Leaves the user's certificates as they are, as `remove` does. False if there is no such user. */
  revoke(id: string): Promise<boolean>;
  remove(id: string): Promise<boolean>;
  /** Reads page by page, and holds nothing between pages. */
  list(filter: UserFilter): AsyncIterable<User>;
}

/** Each is known by its dotted path. None of these methods touches users. */
export interface Affiliations {
  has(name: string): Promise<boolean>;
  /** Adds no parents. False if it is there already. */
  add(name: string): Promise<boolean>;
  /** `name` and all below it: oldest first in SQLite, by name in PostgreSQL. The empty name gives all. */
  tree(name: string): Promise<string[]>;
  /** Removes `name` and all below it. */
  removeTree(name: string): Promise<void>;
  /** Moves `from` and all below it. False, with nothing changed, if one of the new names is taken. */
  renameTree(from: string, to: string): Promise<boolean>;
}

/** Hexadecimal. The store takes any case and leading zeros, and gives lower case without them. */
export interface CertificateKey {
  readonly serial: string;
  readonly aki: string;
}

export interface NewCertificate extends CertificateKey {
  /** The enrolment ID: the certificate's common name. */
  readonly id: string;
  readonly expiry: Date;
  readonly pem: string;
  /** The `label` of the enrolment request. */
  readonly label?: string;
}

export interface StoredCertificate extends NewCertificate {
  /** `reason` is the code of RFC 5280. */
  readonly revocation: { readonly at: Date; readonly reason: number } | undefined;
}

/** `from` and `to` include their instant; `after` and `before` do not. */
export type TimeRange = Readonly<Partial<Record<'from' | 'to' | 'after' | 'before', Date>>>;

export interface CertificateFilter extends Partial<CertificateKey> {
  readonly id?: string;
  /** Only those of registered users in or below this affiliation. Empty or absent matches all. */
  readonly affiliation?: string;
  readonly expiry?: TimeRange;
  /** False for those in good standing; a range, even `{}`, for those revoked within it. */
  readonly revoked?: false | TimeRange;
}

export interface Certificates {
  add(certificate: NewCertificate): Promise<void>;
  get(key: CertificateKey): Promise<StoredCertificate | undefined>;
  /** False if it is unknown or was revoked before: the first time and reason stay. */
  revoke(key: CertificateKey, reason: number): Promise<boolean>;
  /** Revokes what the user holds in good standing, and returns that. */
  revokeAllOf(id: string, reason: number): Promise<CertificateKey[]>;
  /** Reads page by page, and holds nothing between pages. */
  list(filter: CertificateFilter): AsyncIterable<StoredCertificate>;
}

export interface NewCredential {
  readonly id: string;
  readonly handle: string;
  readonly credential: Buffer;
  readonly caName: string;
}

/** Of all the credentials that were ever issued to one name. It is `revoked` if any of them is. */
export type Standing = 'none' | 'good' | 'revoked';

/** What the Idemix issuer keeps. */
export interface Credentials {
  add(credential: NewCredential): Promise<void>;
  standingOf(id: string): Promise<Standing>;
  revokeAllOf(id: string, reason: number): Promise<void>;
  /** Never the same twice. Taking a pool's last handle starts the next pool and the next epoch. */
  nextHandle(poolSize: number): Promise<string>;
  epoch(): Promise<number>;
  addNonce(nonce: Buffer, expiry: Date): Promise<void>;
  /** Removes it and gives its expiry, to one caller only. */
  takeNonce(nonce: Buffer): Promise<Date | undefined>;
  sweepNonces(now: Date): Promise<void>;
  /** The fingerprint of the keys that the servers of this CA issue with, once one has claimed it. */
  issuerOf(ca: string): Promise<string | undefined>;
  /** The first claim stands, and is returned. */
  claimIssuer(ca: string, fingerprint: string): Promise<string | undefined>;
}

export interface Tables {
  readonly users: Users;
  readonly affiliations: Affiliations;
  readonly certificates: Certificates;
  readonly credentials: Credentials;
}

/** One CA's database, from `openStore` of open.ts. Each call is atomic, and synced when it returns. */
export interface Store extends Tables {
  /**
   * Commits all that `work` does, or nothing if it throws. Transactions take turns, across servers
   * too, so what `work` has checked stays true. It must use only the tables that it is given.
   */
  transaction<T>(work: (tables: Tables) => Promise<T>): Promise<T>;
  /** Throws unless the database answers. */
  ping(): Promise<void>;
  close(): Promise<void>;
}

/** The `db` section of a CA's settings. The paths under `tls` are absolute. */
export interface DatabaseSettings {
  readonly type: string;
  readonly datasource: string;
  readonly tls?: {
    readonly enabled: boolean;
    readonly certfiles: readonly string[];
    readonly client: { readonly certfile: string; readonly keyfile: string };
  };
}

/** The database failed or cannot be reached. The message holds no credentials. */
export class StoreError extends Error {
  override readonly name: string = 'StoreError';
}

/** Trying again cannot help: the settings are wrong, or the database is newer than this program. */
export class StoreSetupError extends StoreError {
  override readonly name = 'StoreSetupError';
}

/** A value of the request that the database cannot hold, such as text with a NUL in it. */
export class UnstorableError extends Error {
  override readonly name = 'UnstorableError';
}
