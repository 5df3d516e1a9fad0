import type { Logger } from '../../runtime/logging/logger.js';
import type { Authority } from '../authority/authority.js';
import type { Issuer } from '../idemix/issuer.js';
import type { CaConfig } from '../settings.js';
import type { CertificateKey, Store, User, UserRegistry } from '../store/store.js';

/** One of a server's CAs, with its database open. */
export interface Ca {
  readonly config: CaConfig;
  readonly authority: Authority;
  readonly issuer: Issuer;
  readonly store: Store;
  /** LDAP if `config.ldap.enabled`, and otherwise `store.users`. */
  readonly registry: UserRegistry;
  readonly logger: Logger;
}

export interface CaRequest {
  /** The one that the `ca` parameter or the body's `caname` names, or else the default one. */
  readonly ca: Ca;
  readonly method: string;
  /** What stands for `{...}` in the route's path, decoded. Empty if the path has none. */
  readonly parameter: string;
  readonly query: URLSearchParams;
  readonly body: Buffer;
}

export interface AuthenticatedRequest extends CaRequest {
  /** As the registry has it at this moment. It has proved who it is, and is not revoked. */
  readonly caller: User;
  /** Whether it gave its secret, and not a token. */
  readonly bySecret?: boolean;
  /** That of the certificate in the token, if the caller sent one. */
  readonly certificateKey?: CertificateKey;
}

/**
 * The `result` of the JSON envelope. A `stream` is that value's JSON text in pieces; an error
 * before its first piece is answered as any other, and a later one cuts the connection.
 */
export type Answer = {
  /** 200 when absent. */
  readonly status?: number;
  readonly headers?: Readonly<Record<string, string>>;
} & ({ readonly result: unknown } | { readonly stream: AsyncIterable<string> });

/** Served at `/<path>` and `/api/v1/<path>`. A handler refuses by throwing a CaError. */
export type Route = {
  /** Such as `register` or `identities/{id}`. It is also the `api_name` of the metrics. */
  readonly path: string;
  readonly methods: readonly string[];
} & (
  | { readonly authentication: 'none'; handle(request: CaRequest): Promise<Answer> }
  | {
      readonly authentication: 'basic' | 'token' | 'either';
      handle(request: AuthenticatedRequest): Promise<Answer>;
    }
);
