// The body of an enroll or reenroll request, as far as it concerns the certificate.
import type { Extension } from '../../crypto/x509/extensions.js';
import type { NameFields } from '../../crypto/x509/name.js';
import { requestedSubject } from '../../crypto/x509/request.js';
import { isMapping } from '../../runtime/yaml.js';
import { CaError, ErrorCode } from '../errors.js';

const MAX_LIST_ITEMS = 1000;
const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/;

/** What a client asks for. None of it is trusted. */
export interface SignRequest {
  /** PEM. */
  readonly csr: string;
  /** The default profile if empty. */
  readonly profile?: string | undefined;
  /** In place of the CSR's, even if there are none. */
  readonly hosts?: readonly string[] | undefined;
  /** Each part that it has stands in for the CSR's. */
  readonly subject?: NameFields | undefined;
  readonly notBefore?: Date | undefined;
  readonly extensions?: readonly Extension[] | undefined;
  readonly crlOverride?: string | undefined;
}

/** Takes parsed JSON, and reads it as Go does: names match in any case, and null is absent. */
export function readSignRequest(body: unknown): SignRequest {
  const field = fields(body, 'the request');
  const subject = field('subject');
  return {
    csr: text(field('certificate_request'), 'certificate_request'),
    profile: text(field('profile'), 'profile'),
    hosts: list(field('hosts'), 'hosts')?.map((host) => text(host, 'each host')),
    subject: subject === undefined ? undefined : readSubject(subject),
    notBefore: readTime(text(field('notbefore'), 'NotBefore')),
    extensions: list(field('extensions'), 'extensions')?.map(readExtension),
    crlOverride: text(field('crl_override'), 'crl_override'),
  };
}

function readSubject(value: unknown): NameFields {
  const field = fields(value, 'subject');
  const names = (list(field('names'), 'names') ?? []).map((name) => {
    const part = fields(name, 'each name');
    const read = (label: string): string => text(part(label.toLowerCase()), label);
    return { C: read('C'), ST: read('ST'), L: read('L'), O: read('O') };
  });
  const serialNumber = text(field('serialnumber'), 'SerialNumber');
  return requestedSubject(text(field('cn'), 'CN'), names, serialNumber);
}

function readExtension(value: unknown): Extension {
  const field = fields(value, 'each extension');
  const hex = text(field('value'), "an extension's value");
  if (hex.length % 2 !== 0 || /[^\da-f]/i.test(hex))
    throw bad("an extension's value", 'hexadecimal');
  return {
    id: text(field('id'), "an extension's id"),
    critical: field('critical') === true,
    value: Buffer.from(hex, 'hex'),
  };
}

/** Go sends the year 1 for a time that is not set. */
function readTime(given: string): Date | undefined {
  if (given === '') return undefined;
  const time = new Date(given);
  if (!TIME.test(given) || Number.isNaN(time.getTime())) throw bad('NotBefore', 'an RFC 3339 time');
  return time.getUTCFullYear() > 1 ? time : undefined;
}

function fields(value: unknown, what: string): (name: string) => unknown {
  const object = value ?? {};
  if (!isMapping(object)) throw bad(what, 'an object');
  const entries = new Map(Object.entries(object).map(([key, it]) => [key.toLowerCase(), it]));
  return (name) => entries.get(name) ?? undefined;
}

function list(value: unknown, what: string): unknown[] | undefined {
  if (value === undefined) return undefined;
  if (Array.isArray(value) && value.length <= MAX_LIST_ITEMS) return value as unknown[];
  throw bad(what, `a list of at most ${MAX_LIST_ITEMS} items`);
}

function text(value: unknown, what: string): string {
  const given = value ?? '';
  if (typeof given !== 'string') throw bad(what, 'text');
  return given;
}

function bad(what: string, expected: string): CaError {
  return new CaError(400, ErrorCode.BadBody, `Invalid request body: ${what} must be ${expected}`);
}
