// The `signing` section: what each kind of certificate may be used for, and for how long.
import { createRequire } from 'node:module';
import type * as Engine from 're2js';
import { ExtendedKeyUsage, ExtensionId, KeyUsage } from '../../crypto/x509/extensions.js';
import type { BasicConstraints } from '../../crypto/x509/writer.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import type { CaConfig } from '../settings.js';
import { ATTRIBUTES_OID } from './attributes.js';

const YEAR_MS = 8760 * 60 * 60 * 1000;
const OID = /^(?:[01]\.[1-3]?\d|2\.(?:0|[1-9]\d{0,7}))(?:\.(?:0|[1-9]\d{0,8}))*$/;

export const OCSP_NO_CHECK_OID = '1.3.6.1.5.5.7.48.1.5';
/** Only the CA writes these, whatever a profile allows. */
const RESERVED_EXTENSIONS: readonly string[] = [
  ...Object.values(ExtensionId),
  OCSP_NO_CHECK_OID,
  ATTRIBUTES_OID,
];

const KEY_USAGES: ReadonlyMap<string, number> = new Map([
  ['signing', KeyUsage.digitalSignature],
  ['digital signature', KeyUsage.digitalSignature],
  ['content commitment', 0x4000],
  ['key encipherment', KeyUsage.keyEncipherment],
  ['data encipherment', 0x1000],
  ['key agreement', 0x0800],
  ['cert sign', KeyUsage.certSign],
  ['crl sign', KeyUsage.crlSign],
  ['encipher only', 0x0100],
  ['decipher only', 0x0080],
]);

const EXTENDED_USAGES: ReadonlyMap<string, string> = new Map([
  ['any', ExtendedKeyUsage.any],
  ['server auth', ExtendedKeyUsage.serverAuth],
  ['client auth', ExtendedKeyUsage.clientAuth],
  ['code signing', '1.3.6.1.5.5.7.3.3'],
  ['email protection', '1.3.6.1.5.5.7.3.4'],
  ['s/mime', '1.3.6.1.5.5.7.3.4'],
  ['ipsec end system', '1.3.6.1.5.5.7.3.5'],
  ['ipsec tunnel', '1.3.6.1.5.5.7.3.6'],
  ['ipsec user', '1.3.6.1.5.5.7.3.7'],
  ['timestamping', '1.3.6.1.5.5.7.3.8'],
  ['ocsp signing', '1.3.6.1.5.5.7.3.9'],
  ['microsoft sgc', '1.3.6.1.4.1.311.10.3.3'],
  ['netscape sgc', '2.16.840.1.113730.4.1'],
]);

const CA_USAGES = ['cert sign', 'crl sign'];
const TLS_USAGES = ['signing', 'key encipherment', 'server auth', 'client auth', 'key agreement'];

type ProfileSettings = CaConfig['signing']['default'];

export interface Policy {
  readonly id: string;
  readonly qualifiers: ProfileSettings['policies'][number]['qualifiers'];
}

/** What a profile puts in a certificate besides its dates. */
export interface Rights extends BasicConstraints {
  readonly keyUsage: number;
  readonly extendedKeyUsage: readonly string[];
  readonly crlUrl?: string;
  readonly ocspUrl?: string;
  readonly issuerUrls?: readonly string[];
  readonly ocspNoCheck?: boolean;
  readonly policies?: readonly Policy[];
}

export interface Profile extends Rights {
  readonly expiryMs: number;
  /** Zero if the profile sets none. */
  readonly backdateMs: number;
  readonly allowedNames: Engine.RE2JS | undefined;
  readonly allowedExtensions: ReadonlySet<string>;
}

/** By name in lower case. The default profile's name is empty. */
export type Profiles = ReadonlyMap<string, Profile>;

export function readProfiles(signing: CaConfig['signing'], logger: Logger): Profiles {
  const named = Object.entries(signing.profiles).filter(([name]) => name !== '*' && name !== '');
  return new Map(
    [['', signing.default] as const, ...named].map(([written, settings]) => {
      const name = written.toLowerCase();
      const key = name === '' ? 'signing.default' : `signing.profiles.${written}`;
      try {
        const warn = (problem: string): void => logger.warn(`${key}: ${problem}`);
        return [name, readProfile(completed(name, settings), signing.default, warn)];
      } catch (cause) {
        throw new Error(`${key}: ${messageOf(cause)}`, { cause });
      }
    }),
  );
}

/** A path length as the settings give it: absent or negative for no limit. */
export function pathLimit(length: number | undefined): number {
  return length === undefined || length < 0 ? Infinity : length;
}

/** The three profiles that every CA has need no settings. */
function completed(name: string, settings: ProfileSettings): ProfileSettings {
  const usual = { ...settings, expiry: settings.expiry || (name === 'ca' ? 5 * YEAR_MS : 0) };
  if (name === 'tls') usual.expiry ||= YEAR_MS;
  if (settings.usage.length > 0) return usual;
  if (name === '') return { ...usual, usage: ['digital signature'] };
  if (name === 'tls') return { ...usual, usage: TLS_USAGES };
  if (name !== 'ca') return usual;
  return { ...usual, usage: CA_USAGES, caconstraint: { ...settings.caconstraint, isca: true } };
}

function readProfile(
  settings: ProfileSettings,
  fallback: ProfileSettings,
  warn: (problem: string) => void,
): Profile {
  const { isca, maxpathlen, maxpathlenzero } = settings.caconstraint;
  return {
    ...readUsages(settings.usage, warn),
    isCa: isca,
    maxPathLength: pathLimit(maxpathlen ?? (maxpathlenzero ? 0 : undefined)),
    expiryMs: settings.expiry || fallback.expiry || YEAR_MS,
    backdateMs: settings.backdate,
    crlUrl: url(settings.crl || fallback.crl),
    ocspUrl: url(settings.ocsp || fallback.ocsp),
    issuerUrls: (settings.issuerurl.length > 0 ? settings : fallback).issuerurl.map(url),
    ocspNoCheck: settings.ocspnocheck,
    policies: settings.policies.map(readPolicy),
    allowedNames: settings.namewhitelist === '' ? undefined : pattern(settings.namewhitelist),
    allowedExtensions: new Set(settings.allowedextensions.map(requestableExtension)),
  };
}

function readUsages(
  usages: readonly string[],
  warn: (problem: string) => void,
): Pick<Rights, 'keyUsage' | 'extendedKeyUsage'> {
  const keyUsage = usages.reduce((mask, usage) => mask | (KEY_USAGES.get(usage) ?? 0), 0);
  const extendedKeyUsage = usages.flatMap((usage) => EXTENDED_USAGES.get(usage) ?? []);
  const known = [...KEY_USAGES.keys(), ...EXTENDED_USAGES.keys()];
  if (keyUsage === 0 && extendedKeyUsage.length === 0) {
    throw new Error(`usage names no key usage; choose from ${known.join(', ')}`);
  }
  for (const usage of usages.filter((each) => !known.includes(each))) {
    warn(`the usage "${usage}" is unknown, and has no effect`);
  }
  return { keyUsage, extendedKeyUsage };
}

function readPolicy({ id, qualifiers }: ProfileSettings['policies'][number]): Policy {
  for (const { type, value } of qualifiers) if (type === 'id-qt-cps') url(value);
  return { id: oid(id.join('.')), qualifiers };
}

function url(text: string): string {
  if (/^[!-~]*$/.test(text)) return text;
  throw new Error('a URL in a certificate must be ASCII without spaces; escape the rest with %');
}

function oid(text: string): string {
  if (OID.test(text)) return text;
  throw new Error(`"${text}" is not an object identifier, such as 1.3.6.1.4.1.99999.1`);
}

function requestableExtension(id: string): string {
  if (!RESERVED_EXTENSIONS.includes(oid(id))) return id;
  throw new Error(`allowedextensions may not name ${id}, which only the CA writes`);
}

/** RE2 takes linear time, whatever host a caller sends. It is loaded only for a profile that asks. */
function pattern(source: string): Engine.RE2JS {
  const { RE2JS } = createRequire(import.meta.url)('re2js') as typeof Engine;
  return RE2JS.compile(source);
}
