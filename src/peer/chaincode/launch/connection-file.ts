import { parseDuration } from '../../../runtime/settings/duration.js';
import { messageOf } from '../../../wire/errors.js';
import { PackageError } from '../archive.js';
import type { JsonFields } from '../json.js';
import type { ChaincodeServer, ChaincodeServerTls } from './launcher.js';

export const CONNECTION_FILE = 'connection.json';
const DEFAULT_DIAL_TIMEOUT_MS = 3_000;
const NANOSECONDS_PER_MS = 1e6;

/** Reads connection.json. `expand` fills in the templates in its text fields. */
export function chaincodeServerOf(
  json: JsonFields,
  expand: (text: string) => string = (text) => text,
): ChaincodeServer {
  const text = (name: string): string => expand(json.text(name));
  const required = (name: string, what: string): string => {
    const value = text(name);
    if (value !== '') return value;
    throw new PackageError(`chaincode ${what} not provided: set "${name}" in ${CONNECTION_FILE}`);
  };
  const tls = (): ChaincodeServerTls => ({
    client: json.flag('client_auth_required')
      ? { key: required('client_key', 'tls key'), cert: required('client_cert', 'tls cert') }
      : undefined,
    rootCert: required('root_cert', 'tls root cert'),
    serverName: text('domain') || undefined,
  });
  const timeout = json.get('dial_timeout');
  const timeoutMs =
    typeof timeout === 'number' ? timeout / NANOSECONDS_PER_MS : durationMs(text('dial_timeout'));
  return {
    address: required('address', 'address'),
    dialTimeoutMs: timeoutMs > 0 ? timeoutMs : DEFAULT_DIAL_TIMEOUT_MS,
    tls: json.flag('tls_required') ? tls() : undefined,
  };
}

function durationMs(text: string): number {
  try {
    return text === '' ? 0 : parseDuration(text);
  } catch (error) {
    throw new PackageError(`"dial_timeout" in ${CONNECTION_FILE}: ${messageOf(error)}`);
  }
}
