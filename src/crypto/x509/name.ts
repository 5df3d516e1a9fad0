import { isUtf8 } from 'node:buffer';
import { type DerElement, DerReader, Tag } from '../der-reader.js';
import * as der from '../der-writer.js';
import { nextIsTime, readTime } from './time.js';

/** A subject or an issuer. Chains compare `raw`, byte for byte. */
export interface Name {
  readonly raw: Buffer;
  readonly commonName: string;
  readonly organizationalUnits: readonly string[];
  /** For messages, most specific part first: `CN=peer0,OU=peer,C=US`. */
  readonly text: string;
}

type Values = string | readonly string[];

/** The parts of a name to be written; empty ones are left out. */
export interface NameFields {
  readonly country?: Values;
  readonly province?: Values;
  readonly locality?: Values;
  readonly streetAddress?: Values;
  readonly postalCode?: Values;
  readonly organization?: Values;
  readonly organizationalUnits?: readonly string[];
  readonly commonName?: string;
  readonly serialNumber?: string;
}

/** Every value that a name has for each part that can be written. */
export type NameValues = Readonly<Record<keyof NameFields, readonly string[]>>;

/** In the order that Go writes them. */
const ATTRIBUTES = [
  { field: 'country', label: 'C', oid: '2.5.4.6' },
  { field: 'province', label: 'ST', oid: '2.5.4.8' },
  { field: 'locality', label: 'L', oid: '2.5.4.7' },
  { field: 'streetAddress', label: 'STREET', oid: '2.5.4.9' },
  { field: 'postalCode', label: 'POSTALCODE', oid: '2.5.4.17' },
  { field: 'organization', label: 'O', oid: '2.5.4.10' },
  { field: 'organizationalUnits', label: 'OU', oid: '2.5.4.11' },
  { field: 'commonName', label: 'CN', oid: '2.5.4.3' },
  { field: 'serialNumber', label: 'SERIALNUMBER', oid: '2.5.4.5' },
] as const;

const STRING_TAGS = [
  Tag.utf8String,
  Tag.printableString,
  Tag.ia5String,
  Tag.numericString,
  Tag.bmpString,
];
const PRINTABLE = /^[A-Za-z0-9 '()+,\-./:=?]*$/;

export function parseName(raw: Buffer): Name {
  const attributes = readAttributes(raw);
  const valuesOf = (wanted: string): string[] =>
    attributes.filter(({ label }) => label === wanted).map(({ value }) => value);
  const parts = attributes.map(({ label, value }) => `${label}=${value}`);
  return {
    raw,
    commonName: valuesOf('CN').at(-1) ?? '',
    organizationalUnits: valuesOf('OU'),
    text: parts
      .reverse()
      .join(',')
      .replace(/\p{Cc}/gu, '?'),
  };
}

export function nameValues({ raw }: Name): NameValues {
  const attributes = readAttributes(raw);
  const entries = ATTRIBUTES.map(({ field, label }) => [
    field,
    attributes.filter((each) => each.label === label).map(({ value }) => value),
  ]);
  return Object.fromEntries(entries) as NameValues;
}

export function encodeName(fields: NameFields): Buffer {
  const sets = ATTRIBUTES.flatMap(({ field, oid }) => {
    const members = [fields[field] ?? []]
      .flat()
      .filter((value) => value !== '')
      .map((value) => der.sequence(der.oid(oid), encodeString(value)))
      .sort((a, b) => a.compare(b));
    return members.length === 0 ? [] : [der.element(Tag.set, ...members)];
  });
  return der.sequence(...sets);
}

/** Checks a name that is not needed, by Go's laxer rule for CRLs: a value may be of any type. */
export function skipName(reader: DerReader): void {
  for (const set of reader.enter().each((names) => names.enter(Tag.set))) {
    for (const attribute of set.each((members) => members.enter())) {
      attribute.oid();
      skipValue(attribute);
    }
  }
}

function skipValue(reader: DerReader): void {
  if (reader.nextIs(Tag.boolean)) reader.boolean();
  else if (reader.nextIs(Tag.integer)) reader.int64();
  else if (reader.nextIs(Tag.bitString)) reader.bitString();
  else if (reader.nextIs(Tag.oid)) reader.oid();
  else if (nextIsTime(reader)) readTime(reader, { fractions: true });
  else if (!STRING_TAGS.some((tag) => reader.nextIs(tag))) reader.element();
  else if (decodeString(reader.element()) === undefined) throw reader.malformed();
}

function readAttributes(raw: Buffer): { label: string; value: string }[] {
  return new DerReader(raw, 'distinguished name')
    .enter()
    .each((names) => names.enter(Tag.set).each((set) => readAttribute(set.enter())))
    .flat();
}

function readAttribute(reader: DerReader): { label: string; value: string } {
  const type = reader.oid();
  const value = decodeString(reader.element());
  if (value === undefined) throw reader.malformed();
  return { label: ATTRIBUTES.find(({ oid }) => oid === type)?.label ?? type, value };
}

function decodeString({ tag, content }: DerElement): string | undefined {
  const latin1 = content.toString('latin1');
  switch (tag) {
    case Tag.utf8String:
      return isUtf8(content) ? content.toString() : undefined;
    case Tag.printableString:
      // Go tolerates these two characters, which deployed certificates contain.
      return PRINTABLE.test(latin1.replace(/[*&]/g, '')) ? latin1 : undefined;
    case Tag.ia5String:
      return /[\x80-\xff]/.test(latin1) ? undefined : latin1;
    case Tag.numericString:
      return /^[0-9 ]*$/.test(latin1) ? latin1 : undefined;
    case Tag.t61String:
      return latin1;
    case Tag.bmpString:
      return decodeBmp(content);
    default:
      return undefined;
  }
}

function decodeBmp(content: Buffer): string | undefined {
  if (content.length % 2 !== 0) return undefined;
  const text = Buffer.from(content).swap16().toString('utf16le');
  if (/[\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]/.test(text)) return undefined;
  return text.endsWith('\0') ? text.slice(0, -1) : text;
}

function encodeString(value: string): Buffer {
  const tag = PRINTABLE.test(value) ? Tag.printableString : Tag.utf8String;
  return der.element(tag, Buffer.from(value));
}
