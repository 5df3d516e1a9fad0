import type { Budget } from './budget.js';
import { LongNumber, sortedMembers, type Json, type JsonType } from './json.js';
import { textKey, textKeyPrefix } from './unicode/text-key.js';

/**
 * CouchDB's order of JSON values, as a string of bytes (one a character, so that `<` compares them
 * and a `Set` holds them). Values that collate as equal have one key, and no key starts with
 * another, so keys can be joined. No key starts with 0x00 or 0xff.
 */
export type CollationKey = string;

const END = '\x00';
const TAGS: Readonly<Record<JsonType, string>> = {
  null: '\x10',
  boolean: '\x20',
  number: '\x30',
  string: '\x40',
  array: '\x50',
  object: '\x60',
};
const STEPS_PER_VALUE = 16;
const STEPS_PER_SORTED_MEMBER = 64;

/** The first `maxBytes` of a value's key. The rest is never computed. */
export function collationKey(value: Json, maxBytes = Infinity, budget?: Budget): CollationKey {
  const key = encode(value, maxBytes, budget);
  return key.length > maxBytes ? key.slice(0, maxBytes) : key;
}

/** What the keys of all values of a type start with. */
export function typePrefix(type: string): CollationKey | undefined {
  return Object.hasOwn(TAGS, type) ? TAGS[type as JsonType] : undefined;
}

/** What the keys of all strings that begin with `text` start with. */
export function stringPrefix(text: string, maxBytes = Infinity): CollationKey {
  return (TAGS.string + textKeyPrefix(text, maxBytes)).slice(0, maxBytes);
}

function encode(value: Json, room: number, budget: Budget | undefined): CollationKey {
  budget?.spend(STEPS_PER_VALUE);
  if (typeof value === 'string') return TAGS.string + textKey(value, room, budget);
  if (typeof value === 'number') return encodeNumber(value);
  if (typeof value === 'boolean') return TAGS.boolean + (value ? '\x01' : '\x00');
  if (value === null) return TAGS.null;
  if (value instanceof LongNumber) return encodeNumber(value.value);
  if (Array.isArray(value)) return encodeList(TAGS.array, value, room, budget);
  budget?.spend(value.size * STEPS_PER_SORTED_MEMBER);
  return encodeList(TAGS.object, sortedMembers(value).flat(), room, budget);
}

function encodeList(tag: string, list: Json[], room: number, budget: Budget | undefined): string {
  let key = tag;
  for (const value of list) {
    if (key.length >= room) return key;
    key += encode(value, room - key.length, budget);
  }
  return key + END;
}

/** The nearest double, then how far a long integer lies from it. */
function encodeNumber(value: number | bigint): CollationKey {
  const nearest = Number(value);
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeDoubleBE(-Math.abs(nearest));
  if (nearest < 0) invert(bytes);
  const excess = typeof value === 'bigint' ? value - BigInt(nearest) : 0n;
  return TAGS.number + bytes.toString('latin1') + encodeExcess(excess);
}

/** A signed length, then the magnitude. Half the gap between two doubles fits in 122 bytes. */
function encodeExcess(excess: bigint): string {
  if (excess === 0n) return '\x80';
  const hex = (excess < 0n ? -excess : excess).toString(16);
  const bytes = Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex');
  if (excess < 0n) invert(bytes);
  const length = excess < 0n ? -bytes.length : bytes.length;
  return String.fromCharCode(0x80 + length) + bytes.toString('latin1');
}

function invert(bytes: Buffer): void {
  bytes.forEach((byte, at) => (bytes[at] = ~byte));
}
