// The body of an enroll or reenroll request, as far as it concerns the certificate.
import type { Extension } from '../../crypto/x509/extensions.js';
import type { NameFields } from '../../crypto/x509/name.js';
import { requestedSubject } from '../../crypto/x509/request.js';
import { CaError, ErrorCode } from '../errors.js';
import { Fields } from '../registrar/fields.js';

const MAX_LIST_ITEMS = 1000;
const MAX_LABEL_BYTES = 1024;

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
  /** Kept in the certificate's record. */
  readonly label?: string | undefined;
}

export function readSignRequest(body: Fields): SignRequest {
  const subject = body.raw('subject');
  const label = body.text('label');
  if (Buffer.byteLength(label) > MAX_LABEL_BYTES)
    throw bad('label', `at most ${MAX_LABEL_BYTES} bytes`);
  return {
    csr: body.text('certificate_request'),
    profile: body.text('profile'),
    hosts: list(body, 'hosts')?.map(readHost),
    subject: subject === undefined ? undefined : readSubject(new Fields(subject, 'subject.')),
    notBefore: body.time('NotBefore'),
    extensions: list(body, 'extensions') && body.objects('extensions').map(readExtension),
    crlOverride: body.text('crl_override'),
    label,
  };
}

function readHost(value: unknown): string {
  const host = value ?? '';
  if (typeof host !== 'string') throw bad('each host', 'a string');
  return host;
}

function readSubject(subject: Fields): NameFields {
  const names = (list(subject, 'names') ? subject.objects('names') : []).map((name) => ({
    C: name.text('C'),
    ST: name.text('ST'),
    L: name.text('L'),
    O: name.text('O'),
  }));
  return requestedSubject(subject.text('CN'), names, subject.text('SerialNumber'));
}

function readExtension(extension: Fields): Extension {
  const hex = extension.text('value');
  if (hex.length % 2 !== 0 || /[^\da-f]/i.test(hex))
    throw bad("an extension's value", 'hexadecimal');
  return {
    id: extension.text('id'),
    critical: extension.boolean('critical'),
    value: Buffer.from(hex, 'hex'),
  };
}

function list(fields: Fields, name: string): unknown[] | undefined {
  const value = fields.raw(name);
  if (value === undefined) return undefined;
  if (Array.isArray(value) && value.length <= MAX_LIST_ITEMS) return value as unknown[];
  throw bad(name, `a list of at most ${MAX_LIST_ITEMS} items`);
}

function bad(what: string, expected: string): CaError {
  return new CaError(400, ErrorCode.BadBody, `Invalid request body: ${what} must be ${expected}`);
}
