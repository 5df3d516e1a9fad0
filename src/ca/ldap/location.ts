const FORM = 'ldap[s]://adminDN:password@host[:port]/base';
const DEFAULT_PORTS = new Map([
  ['ldap:', 389],
  ['ldaps:', 636],
]);

export interface Location {
  readonly isSecure: boolean;
  readonly host: string;
  readonly port: number;
  /** Scheme, host and port: all of the URL that may be shown. */
  readonly origin: string;
  readonly base: string;
  /** Who searches. Without both a DN and a password, searches are anonymous. */
  readonly reader: { readonly dn: string; readonly password: string } | undefined;
}

/** No error quotes the URL, since a malformed one may have its password anywhere. */
export function parseLocation(text: string): Location {
  if (text === '') throw new Error(`LDAP configuration requires a 'URL': set ldap.url to ${FORM}`);
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // A later @ means that a character of the password has ended the host's part.
  if (!url?.hostname || `${url.pathname}${url.search}${url.hash}`.includes('@')) throw malformed();
  const defaultPort = DEFAULT_PORTS.get(url.protocol);
  if (defaultPort === undefined) throw new Error(`Invalid LDAP scheme: ldap.url must be ${FORM}`);
  if (!/^(?:[\w.-]+|\[.*\])$/.test(url.hostname)) throw malformed();
  const port = Number(url.port || defaultPort);
  const [dn, password] = [decode(url.username), decode(url.password)];
  return {
    isSecure: url.protocol === 'ldaps:',
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port,
    origin: `${url.protocol}//${url.hostname}:${port}`,
    base: decode(url.pathname.slice(1)),
    reader: dn && password ? { dn, password } : undefined,
  };
}

function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw malformed();
  }
}

function malformed(): Error {
  return new Error(
    `ldap.url is not of the form ${FORM}; in a password, write / ? # % as %2F %3F %23 %25`,
  );
}
