// How people read and type each field of a value. The other side of a form is configtxlator's JSON.
import { resolve } from 'node:path';
import { CRL_PEM_TYPE } from '../../crypto/x509/crl.js';
import { joinAddress, splitAddress } from '../../runtime/address.js';
import { parseByteSize } from '../../runtime/settings/byte-size.js';
import { parseDuration } from '../../runtime/settings/duration.js';
import type { Json } from '../config-json/to-json.js';
import {
  describeCertificate,
  fingerprint,
  readCertificate,
  readPemBlocks,
} from './certificates.js';

export type JsonObject = Record<string, Json>;

/** Of one field or, if the field is a list, of one item. */
export interface Form {
  show(json: Json): string;
  /** A PEM bundle gives several items. Files are found from `cwd`. */
  parse(text: string, cwd: string): Json[];
}

const UNITS = [
  ['GB', 2 ** 30],
  ['MB', 2 ** 20],
  ['KB', 2 ** 10],
] as const;

const PLAIN: Form = { show: plain, parse: (text) => [text] };

const SWITCH: Form = {
  show: plain,
  parse: (text) => [oneOf(text, ['true', 'false']) === 'true'],
};

const SIZE: Form = {
  show(json) {
    const bytes = Number(json);
    const unit = UNITS.find(([, size]) => bytes > 0 && bytes % size === 0);
    return unit ? `${bytes / unit[1]} ${unit[0]}` : plain(json);
  },
  parse: (text) => [parseByteSize(text)],
};

const DURATION: Form = {
  show: plain,
  parse(text) {
    parseDuration(text);
    return [text];
  },
};

const STATE: Form = {
  show: (json) => plain(json).replace('STATE_', '').toLowerCase(),
  parse: (text) => [
    `STATE_${oneOf(text.replace(/^STATE_/i, ''), ['normal', 'maintenance']).toUpperCase()}`,
  ],
};

const ROTATION: Form = {
  show: plain,
  parse: (text) => [
    `ROTATION_${oneOf(text.replace(/^ROTATION_/i, ''), ['on', 'off', 'unspecified']).toUpperCase()}`,
  ],
};

const ADDRESS: Form = { show: plain, parse: (text) => [addressOf(parseEndpoint(text))] };

const ANCHOR_PEER: Form = { show: addressIn, parse: (text) => [parseEndpoint(text)] };

const CERTIFICATE: Form = {
  show: (json) => (json ? describeCertificate(Buffer.from(plain(json), 'base64')) : ''),
  parse: (text, cwd) => [readCertificate(resolve(cwd, text)).toString('base64')],
};

const OPAQUE: Form = {
  ...PLAIN,
  show(json) {
    const bytes = Buffer.from(plain(json ?? ''), 'base64');
    return bytes.length > 0 ? `${bytes.length} bytes (${fingerprint(bytes)})` : '';
  },
};

const CONSENTER: Form = {
  show(json) {
    const { id, msp_id, identity, client_tls_cert, server_tls_cert } = json as JsonObject;
    const certificate = (pem: Json = ''): string => CERTIFICATE.show(pem);
    const parts = [`${addressIn(json)} with ${certificate(server_tls_cert)}`];
    if (client_tls_cert !== server_tls_cert) parts.push(`client ${certificate(client_tls_cert)}`);
    if (id !== undefined) parts.push(`ID ${plain(id)}, ${plain(msp_id)} ${certificate(identity)}`);
    return parts.join(', ');
  },
  parse() {
    throw new Error('give JSON, or use add-consenter, remove-consenter or rotate-cert');
  },
};

/** By the field's name in its schema. */
const FORMS: readonly (readonly [RegExp, Form])[] = [
  [/_bytes$|^snapshot_interval_size$/, SIZE],
  [/(timeout|interval)$/, DURATION],
  [/^state$/, STATE],
  [/^leader_rotation$/, ROTATION],
  [/^(enable|sync_on_start|speed_up_view_change)$/, SWITCH],
  [/^(addresses|brokers)$/, ADDRESS],
  [/^anchor_peers$/, ANCHOR_PEER],
  [/^consenter(s|_mapping)$/, CONSENTER],
  [/^certificate$/, CERTIFICATE],
  [/_certs$|^admins$/, pemBundle('CERTIFICATE')],
  [/^(ipk|revocation_pk|sk|cred|credential_revocation_information)$/, OPAQUE],
  [/^revocation_list$/, pemBundle(CRL_PEM_TYPE)],
];

export function formOf(field: string): Form {
  return FORMS.find(([pattern]) => pattern.test(field))?.[1] ?? PLAIN;
}

/** An address that others can dial. */
export function parseEndpoint(text: string): { host: string; port: number } {
  const { host, port } = splitAddress(text);
  if (host !== '' && port !== 0) return { host, port };
  throw new Error(`invalid address ${JSON.stringify(text)}: give both a host and a port`);
}

export function addressOf({ host, port }: { host: string; port: number }): string {
  return joinAddress(host, port);
}

function addressIn(json: Json): string {
  const { host, port } = json as JsonObject;
  return joinAddress(plain(host), Number(port));
}

function pemBundle(type: string): Form {
  return {
    ...CERTIFICATE,
    parse: (text, cwd) =>
      readPemBlocks(resolve(cwd, text), type).map((it) => it.toString('base64')),
  };
}

function plain(json: Json | undefined): string {
  return typeof json === 'string' ? json : JSON.stringify(json ?? null);
}

function oneOf(text: string, choices: readonly string[]): string {
  if (choices.includes(text.toLowerCase())) return text.toLowerCase();
  throw new Error(`give ${choices.join(' or ')}, not ${JSON.stringify(text)}`);
}
