// Reads a CA's answers as Go does: names match in any case, and what is absent is empty.
import { isMapping } from '../../runtime/yaml.js';
import type { Attribute } from './messages.js';

const MAX_AFFILIATION_DEPTH = 1024;

export interface CaInfo {
  readonly name: string;
  /** PEM. */
  readonly chain: Buffer;
  readonly version: string;
  /** These two are for Idemix, and empty from a CA that has none. */
  readonly issuerPublicKey: Buffer;
  readonly issuerRevocationPublicKey: Buffer;
}

export interface IdentityInfo {
  readonly name: string;
  readonly type: string;
  readonly affiliation: string;
  readonly attributes: readonly Attribute[];
  /** -1 for no limit. */
  readonly maxEnrollments: number;
}

export interface AffiliationInfo {
  /** In full, such as `org1.department1`. */
  readonly name: string;
  readonly affiliations: readonly AffiliationInfo[];
  /** Those that a change moved or removed. */
  readonly identities: readonly IdentityInfo[];
}

export function fields(value: unknown): (name: string) => unknown {
  const object = value ?? {};
  if (!isMapping(object)) throw unexpected('an object');
  const entries = new Map(Object.entries(object).map(([key, it]) => [key.toLowerCase(), it]));
  return (name) => entries.get(name.toLowerCase());
}

export function list(value: unknown): unknown[] {
  const items = value ?? [];
  if (!Array.isArray(items)) throw unexpected('a list');
  return items;
}

export function text(value: unknown): string {
  const given = value ?? '';
  if (typeof given !== 'string') throw unexpected('text');
  return given;
}

export function number(value: unknown): number {
  const given = value ?? 0;
  if (typeof given !== 'number') throw unexpected('a number');
  return given;
}

export function bytes(value: unknown): Buffer {
  return Buffer.from(text(value), 'base64');
}

export function readCaInfo(value: unknown): CaInfo {
  const field = fields(value);
  return {
    name: text(field('CAName')),
    chain: bytes(field('CAChain')),
    version: text(field('Version')),
    issuerPublicKey: bytes(field('IssuerPublicKey')),
    issuerRevocationPublicKey: bytes(field('IssuerRevocationPublicKey')),
  };
}

export function readIdentity(value: unknown): IdentityInfo {
  const field = fields(value);
  return {
    name: text(field('id')),
    type: text(field('type')),
    affiliation: text(field('affiliation')),
    attributes: list(field('attrs')).map(readAttribute),
    maxEnrollments: number(field('max_enrollments')),
  };
}

export function readAffiliation(value: unknown, depth = 0): AffiliationInfo {
  if (depth > MAX_AFFILIATION_DEPTH) throw unexpected('the end of the affiliations');
  const field = fields(value);
  return {
    name: text(field('name')),
    affiliations: list(field('affiliations')).map((child) => readAffiliation(child, depth + 1)),
    identities: list(field('identities')).map(readIdentity),
  };
}

function readAttribute(value: unknown): Attribute {
  const field = fields(value);
  return { name: text(field('name')), value: text(field('value')), ecert: field('ecert') === true };
}

function unexpected(what: string): Error {
  return new Error(`Invalid response format from server: expected ${what}`);
}
