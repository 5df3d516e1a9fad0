import { compareUtf8 } from '../../wire/bytes.js';
import { quoteAsGo } from '../../wire/text.js';

/** A number with more digits than a double holds. It is written back as it was read. */
export class LongNumber {
  constructor(
    readonly text: string,
    /** Exact for an integer; the nearest double for anything else. */
    readonly value: bigint | number,
  ) {}
}

export type JsonObject = Map<string, Json>;
export type Json = null | boolean | number | LongNumber | string | Json[] | JsonObject;
export type JsonType = 'null' | 'boolean' | 'number' | 'string' | 'array' | 'object';

export function typeOf(value: Json): JsonType {
  if (value === null) return 'null';
  if (typeof value === 'string') return 'string';
  if (typeof value === 'boolean') return 'boolean';
  if (Array.isArray(value)) return 'array';
  return value instanceof Map ? 'object' : 'number';
}

/** The value as an integer, if it is one. */
export function integerOf(value: Json | undefined): bigint | undefined {
  const number = value instanceof LongNumber ? value.value : value;
  if (typeof number === 'bigint') return number;
  return typeof number === 'number' && Number.isInteger(number) ? BigInt(number) : undefined;
}

/** Fabric passes values and queries through a Go map, so CouchDB sees members in this order. */
export function sortedMembers(object: JsonObject): [string, Json][] {
  return [...object].sort(([a], [b]) => compareUtf8(a, b));
}

/** Writes a value as Go does: no spaces, members sorted, and HTML's characters escaped. */
export function writeJson(value: Json): string {
  if (typeof value === 'string') return quoteAsGo(value);
  if (value instanceof LongNumber) return value.text;
  if (Array.isArray(value)) return `[${value.map(writeJson).join(',')}]`;
  if (!(value instanceof Map)) return String(value);
  const members = sortedMembers(value).map(
    ([name, member]) => `${quoteAsGo(name)}:${writeJson(member)}`,
  );
  return `{${members.join(',')}}`;
}
