import type { Field, Message } from '../../wire/codec.js';
import { Timestamp } from '../../wire/pb/timestamp.js';
import { compareUtf8 } from '../../wire/bytes.js';
import { contentsOf, holdsMessage, type AnyCodec, type BytesField } from './contents.js';

/** Envelopes may hold envelopes, and policies policies, but no honest message comes near this. */
export const MAX_JSON_DEPTH = 256;

/** So that the limit on messages also bounds what is decoded before they are counted. */
const FIELDS_PER_MESSAGE = 5;

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** How deep one message lies, and how many have been written in all. */
interface Progress {
  readonly depth: number;
  /** Fabric opens no bytes anywhere below a member of a oneof. */
  readonly isSealed?: boolean;
  readonly tally: { messages: number; readonly maxMessages: number };
}

/**
 * Fabric's deep JSON form, as configtxlator prints it: schema names, every field present, 64-bit
 * numbers as text, and the messages inside `bytes` fields opened. Throws `DecodeError`.
 */
export function toDeepJson(codec: AnyCodec, message: Message, maxMessages = Infinity): Json {
  return messageJson(codec, message, undefined, { depth: 0, tally: { messages: 0, maxMessages } });
}

export function decodeFor(maxMessages: number, codec: AnyCodec, bytes: Buffer): Message {
  return codec.decodeUpTo(maxMessages * FIELDS_PER_MESSAGE, bytes);
}

/** Indented by tabs, with the characters that Go escapes escaped. */
export function formatJson(json: Json): string {
  const escape = (it: string): string => `\\u${it.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `${JSON.stringify(json, undefined, '\t').replace(/[<>&\u2028\u2029]/g, escape)}\n`;
}

function messageJson(
  codec: AnyCodec,
  message: Message,
  key: string | undefined,
  { depth, isSealed, tally }: Progress,
): Json {
  if (++tally.messages > tally.maxMessages) {
    throw new Error(`the input holds over ${tally.maxMessages} messages`);
  }
  if (depth > MAX_JSON_DEPTH) throw new Error(`messages nest over ${MAX_JSON_DEPTH} deep`);
  if (codec.typeName === Timestamp.typeName) return timestampText(message as Timestamp);
  const owner = message as Record<string, unknown>;
  const entries = codec.fields().flatMap((field): [string, Json][] => {
    const value = owner[field.property];
    if (value === undefined) return field.oneof === undefined ? [[field.name, null]] : [];
    const place = { fullName: `${codec.typeName}.${field.name}`, owner, ownerKey: key };
    const below = { depth: depth + 1, isSealed: isSealed || field.oneof !== undefined, tally };
    const item = (it: unknown, itemKey?: string): Json =>
      itemJson(field, place, it, itemKey, below);
    if (value instanceof Map) {
      const members = [...(value as Map<string | bigint, unknown>)];
      return [[field.name, sorted(members.map(([name, it]) => [`${name}`, item(it, `${name}`)]))]];
    }
    return [[field.name, Array.isArray(value) ? value.map((it) => item(it)) : item(value)]];
  });
  return sorted(entries);
}

function itemJson(
  { type, repeated }: Field,
  place: BytesField,
  value: unknown,
  key: string | undefined,
  progress: Progress,
): Json {
  if (Buffer.isBuffer(value)) return bytesJson(place, value, progress, repeated === true);
  if (typeof value === 'bigint') return value.toString();
  if (typeof type === 'string') return value as Json;
  if ('enum' in type) return type.enum[value as number] ?? (value as number);
  return messageJson(type.message, value as Message, key, progress);
}

function bytesJson(place: BytesField, bytes: Buffer, progress: Progress, isListed: boolean): Json {
  if (progress.isSealed) return bytes.toString('base64');
  if (bytes.length === 0 && !isListed) return holdsMessage(place.fullName) ? null : '';
  const inner = contentsOf(place);
  if (inner === undefined) return bytes.toString('base64');
  return messageJson(
    inner,
    decodeFor(progress.tally.maxMessages, inner, bytes),
    undefined,
    progress,
  );
}

function timestampText({ seconds, nanos }: Timestamp): string {
  const date = new Date(Number(seconds) * 1000);
  if (Number.isNaN(date.getTime())) throw new Error(`a timestamp of ${seconds} seconds is no date`);
  const fraction = `.${String(nanos).padStart(9, '0')}`.replace(/(\.000000000|(?:000)+)$/, '');
  return date.toISOString().replace('.000', fraction);
}

function sorted(entries: [string, Json][]): Json {
  return Object.fromEntries(entries.sort(([a], [b]) => compareUtf8(a, b)));
}
