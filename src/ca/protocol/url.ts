const DEFAULT_PORT = 7054;
/** The credentials run to the last `@`, because people leave one in a secret unescaped. */
const PARTS = /^(?:([a-z][a-z\d+.-]*):\/\/)?(?:(.*)@)?(\[[^\]]*\]|[^:/?#]*)(?::([^/?#]*))?(.*)$/is;

export interface Login {
  readonly name: string;
  readonly secret: string;
}

export interface CaUrl {
  readonly secure: boolean;
  readonly host: string;
  readonly port: number;
  /** The host, and the port if one was given, as they were written. */
  readonly authority: string;
  /** What goes before each endpoint, such as `/api/v1`, or nothing. */
  readonly prefix: string;
  /** Without the credentials, so it is safe to show. */
  readonly display: string;
  readonly login: Login | undefined;
}

/** Reads `[http[s]://][name:secret@]host[:port][/path]`. An error quotes no part of it. */
export function parseCaUrl(text: string): CaUrl {
  const [, scheme = 'http', user, host = '', given, path = ''] = PARTS.exec(text.trim()) ?? [];
  if (!/^https?$/i.test(scheme)) throw malformed('invalid scheme');
  if (!/^([\w.-]+|\[[\da-f:.]+\])$/i.test(host)) throw malformed('invalid host');
  const port = given ? Number(given) : DEFAULT_PORT;
  if (!/^\d*$/.test(given ?? '') || port < 1 || port > 65535) throw malformed('invalid port');
  if (!/^(\/[\w.~%/-]*)?$/.test(path)) throw malformed('invalid path');
  const prefix = path.slice(0, path.search(/(?<!\/)\/*$/));
  return {
    secure: scheme.toLowerCase() === 'https',
    host: host.replace(/^\[|\]$/g, ''),
    port,
    authority: given ? `${host}:${given}` : host,
    prefix,
    display: `${scheme.toLowerCase()}://${host}:${port}${prefix}`,
    login: user === undefined ? undefined : parseLogin(user),
  };
}

function parseLogin(user: string): Login {
  const [name = '', ...secret] = user.split(':');
  try {
    return { name: decodeURIComponent(name), secret: decodeURIComponent(secret.join(':')) };
  } catch {
    throw new Error("the CA's URL has an invalid escape: write a % in a name or secret as %25");
  }
}

function malformed(problem: string): Error {
  return new Error(`${problem} in the CA's URL: write it as http[s]://[name:secret@]host:port`);
}
