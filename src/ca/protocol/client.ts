import type { ClientTls } from '../../runtime/tls.js';
import { EMPTY } from '../../wire/bytes.js';
import { bytes, type CaInfo, fields, readCaInfo } from './answers.js';
import type { EnrollmentRequest } from './messages.js';
import { createToken, type SignedRequest, type TokenSigner } from './token.js';
import { exchange, type Route } from './transport.js';
import { type CaUrl, type Login, parseCaUrl } from './url.js';

export interface CaEndpoint {
  /** `http[s]://[name:secret@]host[:port]`. */
  readonly url: string;
  /** Which of the server's CAs; its default one if empty. */
  readonly caName?: string | undefined;
  /** Needed for `https`, and not used for `http`. */
  readonly tls?: ClientTls | undefined;
}

export interface CaCall {
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** The segments, unescaped. */
  readonly path: readonly string[];
  /** Empty values are left out. */
  readonly query?: Readonly<Record<string, string | boolean | undefined>>;
  readonly body?: object;
}

/** A name and its secret, a certificate with its key, or what makes a token of another kind. */
export type Caller = Login | TokenSigner | ((request: SignedRequest) => string);

export interface Enrollment {
  /** PEM. */
  readonly certificate: Buffer;
  readonly ca: CaInfo;
}

/** Speaks to one CA. It keeps no connection open, so there is nothing to close. */
export class CaClient {
  readonly url: CaUrl;
  readonly #route: Route;
  readonly #caName: string | undefined;

  constructor({ url, caName, tls }: CaEndpoint) {
    this.url = parseCaUrl(url);
    if (this.url.secure && !tls?.roots.length) {
      throw new Error(
        `No trusted root certificates for TLS were provided: name the one that ` +
          `${this.url.display} was certified by in tls.certfiles`,
      );
    }
    this.#route = { url: this.url, tls: this.url.secure ? tls : undefined };
    this.#caName = caName || undefined;
  }

  async info(): Promise<CaInfo> {
    return readCaInfo(await this.call({ method: 'POST', path: ['cainfo'], body: {} }));
  }

  /** Without `login`, as the identity in the URL. */
  async enroll(body: EnrollmentRequest, login = this.login()): Promise<Enrollment> {
    return readEnrollment(await this.call({ method: 'POST', path: ['enroll'], body }, login));
  }

  async reenroll(body: EnrollmentRequest, signer: TokenSigner): Promise<Enrollment> {
    return readEnrollment(await this.call({ method: 'POST', path: ['reenroll'], body }, signer));
  }

  /** The name and secret in the URL, which must be there. */
  login(): Login {
    const { login, display } = this.url;
    if (login?.name && login.secret) return login;
    throw new Error(
      'The URL of the fabric CA server is missing the enrollment ID and secret: write it as ' +
        display.replace('://', '://<enrollmentID>:<secret>@'),
    );
  }

  /** Resolves to the answer's `result`, or throws `CaRefusedError`. */
  call({ method, path, query, body }: CaCall, caller?: Caller): Promise<unknown> {
    const parameters = Object.entries({ ...query, ...(!body && { ca: this.#caName }) })
      .filter(([, value]) => value)
      .map(([name, value]): [string, string] => [name, String(value)]);
    const search = parameters.length > 0 ? `?${new URLSearchParams(parameters).toString()}` : '';
    const request = {
      method,
      uri: `${this.url.prefix}/${path.map(encodeURIComponent).join('/')}${search}`,
      body: body ? Buffer.from(JSON.stringify({ ...body, caname: this.#caName })) : EMPTY,
    };
    return exchange(this.#route, request, caller && authorization(caller, request));
  }
}

function authorization(caller: Caller, request: SignedRequest): string {
  if (typeof caller === 'function') return caller(request);
  if ('sign' in caller) return createToken(caller, request);
  return `Basic ${Buffer.from(`${caller.name}:${caller.secret}`).toString('base64')}`;
}

function readEnrollment(result: unknown): Enrollment {
  const field = fields(result);
  return { certificate: bytes(field('Cert')), ca: readCaInfo(field('ServerInfo')) };
}
