// One mutator for every format. It looks for structure in its input, and changes one place in it
// while keeping the lengths around that place right, so that the change reaches the inner parsers.
import { isUtf8 } from 'node:buffer';
import { DerReader } from '../../src/crypto/der-reader.js';
import * as der from '../../src/crypto/der-writer.js';
import { decodePem, encodePem } from '../../src/crypto/pem.js';
import { Reader } from '../../src/wire/reader.js';
import { Writer } from '../../src/wire/writer.js';
import type { Random } from '../simulation/random.js';

const EDGES = ['00', '7f', '80', 'ff', 'ffff', '7fffffff', 'ffffffff', '84ffffffff', 'eda080']
  .concat('ffffffff0f', 'ffffffffffffff7f', 'ffffffffffffffffff01', '80808080808080808001')
  .map((hex) => Buffer.from(hex, 'hex'));
const WORDS = [
  ...'(){}[]<>,:.-*&!|%$#@\\/\'"`\0\n\t ',
  ...['', '__proto__', 'constructor', '../', '\\u', '\\ud800', '{{', '}}', '<<: ', '\u{10ffff}'],
  ...['0', '-1', '1e999', '0.5', '4294967296', '18446744073709551616', 'null', 'true', '~'],
];
const VALUES = [null, true, 0, -1, 0.5, 2 ** 53, 1e300, [], {}, [null], [[]], { '': {} }, ...WORDS];
const REPEATS = [2, 3, 40, 300, 12_000];
/** Keeps a run of mutations from multiplying an input's size. */
const MAX_GROWTH_BYTES = 64 * 1024;

/** One part of a container, and how to write it again around other content. */
interface Part {
  raw: Buffer;
  content?: Buffer;
  wrap(content: Buffer): Buffer;
}

export const delimited = (field: number, content: Buffer) =>
  Buffer.concat([
    new Writer()
      .uint32(field * 8 + 2)
      .uint32(content.length)
      .finish(),
    content,
  ]);

export const repeated = (unit: Buffer, bytes: number) =>
  Buffer.alloc(bytes - (bytes % unit.length), unit);

/** Makes one change or, less often, several. */
export function mutate(input: Buffer, random: Random): Buffer {
  const once = mutateOnce(input, random);
  return random.chance(0.3) ? mutate(once, random) : once;
}

function mutateOnce(input: Buffer, random: Random): Buffer {
  if (random.chance(0.08)) return mutateBytes(input, random);
  const json = attempt(() => JSON.parse(input.toString()) as unknown);
  if (json && random.chance(0.7)) {
    const changed = attempt(() => JSON.stringify(mutateValue(json, random)));
    if (changed) return Buffer.from(changed);
  }
  const pem = input[0] === 0x2d ? decodePem(input) : undefined;
  if (pem) return encodePem(pem.type, mutateOnce(pem.bytes, random));
  const isText = isUtf8(input) && !input.some((byte) => byte < 9);
  const parts = input[0] === 0x30 || input[0] === 0x31 ? derParts(input) : undefined;
  const found = parts ?? protobufParts(input) ?? (isText ? undefined : derParts(input));
  if (found?.length) return mutateParts(found, random);
  return isText && random.chance(0.8) ? mutateText(input, random) : mutateBytes(input, random);
}

function mutateParts(parts: Part[], random: Random): Buffer {
  const pieces = parts.map(({ raw }) => raw);
  // By size half of the time, since the deep layers are in the large parts.
  let offset = random.between(0, pieces.reduce((sum, { length }) => sum + length, 0) - 1);
  const at = random.chance(0.5)
    ? pieces.findIndex(({ length }) => (offset -= length) < 0)
    : random.between(0, parts.length - 1);
  const { raw, content, wrap } = parts[at];
  pieces[at] =
    content && random.chance(0.85)
      ? wrap(mutateOnce(content, random))
      : random.pick([
          () => Buffer.alloc(0),
          () => wrap(Buffer.alloc(0)),
          () => wrap(random.pick(EDGES)),
          () => wrap(random.pick(parts).content ?? raw),
          () => repeat(raw, random),
          () => Buffer.concat([Buffer.of(random.between(0, 255)), raw.subarray(1)]),
        ])();
  return Buffer.concat(pieces);
}

function protobufParts(input: Buffer): Part[] | undefined {
  return attempt(() => {
    const parts: Part[] = [];
    for (const reader = new Reader(input); reader.hasMore();) {
      const start = reader.position;
      const tag = reader.tag();
      const head = input.subarray(start, reader.position);
      const content = tag % 8 === 2 ? reader.buffer() : void reader.skip(tag);
      const wrap = (it: Buffer) => (content ? delimited(tag >>> 3, it) : Buffer.concat([head, it]));
      parts.push({ raw: input.subarray(start, reader.position), content, wrap });
    }
    return parts;
  });
}

function derParts(input: Buffer): Part[] | undefined {
  return attempt(() =>
    new DerReader(input, 'input').each((reader) => {
      const { tag, raw, content } = reader.element();
      return { raw, content, wrap: (it: Buffer) => der.element(tag, it) };
    }),
  );
}

function mutateValue(value: unknown, random: Random): unknown {
  if (typeof value === 'string' && random.chance(0.6))
    return mutateText(Buffer.from(value), random).toString();
  const entries = typeof value === 'object' && value ? Object.entries(value) : [];
  if (entries.length === 0 || random.chance(0.1)) return random.pick(VALUES);
  const at = random.between(0, entries.length - 1);
  if (random.chance(0.1)) entries.splice(at, 1);
  else if (random.chance(0.12)) entries[at][0] = random.pick([...WORDS, random.pick(entries)[0]]);
  else entries[at][1] = mutateValue(entries[at][1], random);
  return Array.isArray(value)
    ? entries.map(([, it]) => it as unknown)
    : Object.fromEntries(entries);
}

function mutateText(input: Buffer, random: Random): Buffer {
  const tokens = input.toString().match(/\w+|[^]/gu) ?? [''];
  const at = random.between(0, tokens.length - 1);
  const run = Buffer.from(tokens.slice(at, at + random.between(1, 4)).join('') || '(');
  tokens[at] = random.pick([
    () => random.pick(WORDS),
    () => random.pick(WORDS) + tokens[at],
    () => random.pick(tokens),
    () => repeat(run, random).toString() + tokens[at],
  ])();
  return Buffer.from(tokens.join(''));
}

function mutateBytes(input: Buffer, random: Random): Buffer {
  const at = random.between(0, Math.max(0, input.length - 1));
  const edge = random.pick(EDGES);
  const run = input.subarray(at, at + random.between(1, 16));
  const [removed, added] = random.pick<() => [number, Buffer]>([
    () => [1, Buffer.of((input[at] ?? 0) ^ (1 << random.between(0, 7)))],
    () => [1, Buffer.of(random.between(0, 255))],
    () => [edge.length, edge],
    () => [random.between(0, 1), edge],
    () => [run.length, Buffer.alloc(0)],
    () => [input.length, Buffer.alloc(0)],
    () => [0, repeat(run, random)],
  ])();
  return Buffer.concat([input.subarray(0, at), added, input.subarray(at + removed)]);
}

function repeat(unit: Buffer, random: Random): Buffer {
  if (unit.length === 0) return unit;
  const bytes = Math.min(unit.length * random.pick(REPEATS), 2 * unit.length + MAX_GROWTH_BYTES);
  return repeated(unit, bytes);
}

function attempt<T>(read: () => T): T | undefined {
  const { stackTraceLimit } = Error;
  // Most guesses at a structure fail, and their stack traces would take most of a run's time.
  Error.stackTraceLimit = 0;
  try {
    return read();
  } catch {
    return undefined;
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

/** Empty messages within one another: `fields`, from the outside in, `times` over. */
export function nested(fields: number[], times: number): Buffer {
  const heads: Buffer[] = [];
  let length = 0;
  for (const field of Array<number[]>(times).fill(fields.toReversed()).flat()) {
    const head = new Writer()
      .uint32(field * 8 + 2)
      .uint32(length)
      .finish();
    heads.push(head);
    length += head.length;
  }
  return Buffer.concat(heads.reverse());
}

/** A field somewhere in a message, and how to write the message with other bytes in its place. */
export interface Site {
  readonly part: Part;
  replace(raw: Buffer): Buffer;
}

/** Every length-delimited field, in every layer. */
export function sitesOf(message: Buffer, depth = 12): Site[] {
  const parts = (depth > 0 && protobufParts(message)) || [];
  return parts.flatMap((part, at) => {
    if (!part.content) return [];
    const replace = (raw: Buffer) => Buffer.concat(parts.map((it) => it.raw).with(at, raw));
    const inner = sitesOf(part.content, depth - 1).map((site) => ({
      part: site.part,
      replace: (raw: Buffer) => replace(part.wrap(site.replace(raw))),
    }));
    return [{ part, replace }, ...inner];
  });
}
