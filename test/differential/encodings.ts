// Rewrites an encoded message field by field, into forms that a protobuf decoder may or may not take.
import type { Random } from '../simulation/random.js';

interface Field {
  readonly tag: number;
  readonly value: Buffer;
}

const [VARINT, DELIMITED] = [0, 2];
const UNKNOWN_FIELDS = [
  '7801', // a varint
  '7a0178', // bytes
  '7b08017c', // a group
  '7b0801', // a group without its end
  '7c', // an end without its group
  '7e', // wire type 6
  '0001', // field number 0
  '78ffffffffffffffffff01', // the largest varint
  '78ffffffffffffffffff02', // one that overflows
  'f8ffffff0f01', // the largest field number
  'f8ffffff1f01', // a larger one
].map((text) => Buffer.from(text, 'hex'));

type Rewrite = (fields: Buffer[], at: number, field: Field, random: Random) => unknown;

/** What these do to a message does not depend on the keys and hashes in it. */
const REWRITES: Record<string, Rewrite> = {
  'a field dropped': (fields, at) => fields.splice(at, 1),
  'a field twice': (fields, at) => fields.push(fields[at]),
  'fields reversed': (fields) => fields.reverse(),
  'a field emptied': (fields, at, { tag }) => (fields[at] = Buffer.of(tag, 0)),
  'a field repeated empty': (fields, _, { tag }) => fields.push(Buffer.of(tag, 0)),
  'a field of another wire type': (fields, at, { tag }) =>
    (fields[at] = Buffer.of(tag ^ DELIMITED, 0)),
  'a padded tag': (fields, at, { tag }) =>
    (fields[at] = Buffer.concat([Buffer.of(tag | 0x80, 0), fields[at].subarray(1)])),
  'an unknown field': (fields, _, __, random) => fields.push(random.pick(UNKNOWN_FIELDS)),
  'the last byte cut': (fields) => fields.push(fields.pop().subarray(0, -1)),
};

/** Rewrites one of the message's own fields. */
export function randomRewrite(random: Random, keepsWireTypes: boolean) {
  const isAllowed = ([name]) => !keepsWireTypes || !name.includes('wire type');
  const [name, rewrite] = random.pick(Object.entries(REWRITES).filter(isAllowed));
  const apply = (bytes: Buffer): Buffer => {
    const fields = split(bytes);
    if (!fields?.length) return bytes;
    const [encoded, at] = [fields.map(encode), random.between(0, fields.length - 1)];
    rewrite(encoded, at, fields[at], random);
    return Buffer.concat(encoded);
  };
  return { name, apply };
}

/** Applies `change` at any depth. Only for messages whose every byte follows from the seed. */
export function somewhereIn(
  bytes: Buffer,
  change: (bytes: Buffer) => Buffer,
  random: Random,
): Buffer {
  const fields = split(bytes) ?? [];
  const nested = fields.filter(({ tag, value }) => (tag & 7) === DELIMITED && split(value)?.length);
  if (nested.length === 0 || random.chance(0.15)) return change(bytes);
  const chosen = random.pick(nested);
  const changed = { tag: chosen.tag, value: somewhereIn(chosen.value, change, random) };
  return Buffer.concat(fields.map((field) => encode(field === chosen ? changed : field)));
}

export function flipBit(bytes: Buffer, random: Random): Buffer {
  const copy = Buffer.from(bytes);
  if (copy.length > 0) copy[random.between(0, copy.length - 1)] ^= 1 << random.between(0, 7);
  return copy;
}

/** Nothing, unless the bytes are varints and delimited fields under one-byte tags. */
function split(bytes: Buffer): Field[] | undefined {
  const fields: Field[] = [];
  for (let at = 0; at < bytes.length;) {
    const tag = bytes[at++];
    if (tag < 8 || tag > 0x7f || ![VARINT, DELIMITED].includes(tag & 7)) return undefined;
    let [start, number] = [at, 0];
    do number += (bytes[at] & 0x7f) * 128 ** (at - start);
    while (bytes[at++] > 0x7f);
    if ((tag & 7) === DELIMITED) [start, at] = [at, at + number];
    if (at > bytes.length) return undefined;
    fields.push({ tag, value: bytes.subarray(start, at) });
  }
  return fields;
}

function encode({ tag, value }: Field): Buffer {
  const head = [tag];
  if ((tag & 7) === DELIMITED) {
    let length = value.length;
    for (; length > 0x7f; length >>>= 7) head.push((length & 0x7f) | 0x80);
    head.push(length);
  }
  return Buffer.concat([Buffer.from(head), value]);
}
