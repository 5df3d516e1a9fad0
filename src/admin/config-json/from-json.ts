import { isMapping } from '../../runtime/yaml.js';
import type { Codec, Field, Message, ScalarType } from '../../wire/codec.js';
import { Timestamp } from '../../wire/pb/timestamp.js';
import { contentsOf, type AnyCodec, type BytesField } from './contents.js';
import { MAX_JSON_DEPTH } from './to-json.js';

const INTEGER_RANGES = {
  int32: [-(2n ** 31n), 2n ** 31n],
  uint32: [0n, 2n ** 32n],
  int64: [-(2n ** 63n), 2n ** 63n],
  uint64: [0n, 2n ** 64n],
} as const;
const RFC_3339 = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/;

/** The keys that lead to a piece of JSON, starting with the name of the whole message. */
type Path = readonly string[];

/** The reverse of `toDeepJson`. An error names the place in the JSON that is wrong. */
export function fromDeepJson<T extends Message>(codec: Codec<T>, json: unknown): T {
  return readMessage(codec, json, [codec.typeName]) as T;
}

function readMessage(codec: AnyCodec, json: unknown, path: Path): Message {
  if (path.length > 2 * MAX_JSON_DEPTH) throw new Error('the JSON nests too deeply');
  if (codec.typeName === Timestamp.typeName) return readTimestamp(json, path);
  if (!isMapping(json)) throw mistake(path, 'an object');
  const fields = codec.fields();
  const unknown = Object.keys(json).find((key) => !fields.some(({ name }) => name === key));
  if (unknown !== undefined) {
    throw new Error(`${path.join('.')}: ${codec.typeName} has no field ${JSON.stringify(unknown)}`);
  }
  const owner = codec.create() as Record<string, unknown>;
  // Bytes come last, since what they hold may depend on the other fields.
  const isBytes = ({ type }: Field): number => Number(type === 'bytes');
  for (const field of fields.toSorted((a, b) => isBytes(a) - isBytes(b))) {
    const value = json[field.name];
    if (value === undefined || value === null) continue;
    const place = { fullName: `${codec.typeName}.${field.name}`, owner, ownerKey: path.at(-1) };
    owner[field.property] = readField(field, place, value, [...path, field.name]);
  }
  return owner;
}

function readField(field: Field, place: BytesField, json: unknown, path: Path): unknown {
  const { type, mapKey, repeated } = field;
  const item = (it: unknown, key: string): unknown => readItem(type, place, it, [...path, key]);
  if (mapKey !== undefined) {
    if (!isMapping(json)) throw mistake(path, 'an object');
    return new Map(
      Object.entries(json).map(([key, it]) => [readScalar(mapKey, key, path), item(it, key)]),
    );
  }
  if (!repeated) return readItem(type, place, json, path);
  if (!Array.isArray(json)) throw mistake(path, 'an array');
  return json.map((it, index) => item(it, `${index}`));
}

function readItem(type: Field['type'], place: BytesField, json: unknown, path: Path): unknown {
  if (typeof type === 'string') {
    const inner = type === 'bytes' && isMapping(json) ? contentsOf(place) : undefined;
    return inner ? inner.encode(readMessage(inner, json, path)) : readScalar(type, json, path);
  }
  if ('message' in type) return readMessage(type.message, json, path);
  if (typeof json !== 'string') return readScalar('int32', json, path);
  if (typeof type.enum[json] === 'number') return type.enum[json];
  const names = Object.values(type.enum).filter((it) => typeof it === 'string');
  throw mistake(path, `one of ${names.join(', ')}`);
}

function readScalar(type: ScalarType, json: unknown, path: Path): unknown {
  switch (type) {
    case 'bool':
      if (typeof json === 'boolean') return json;
      throw mistake(path, 'true or false');
    case 'string':
      if (typeof json === 'string') return json;
      throw mistake(path, 'text');
    case 'bytes':
      if (json === null) return Buffer.alloc(0);
      if (typeof json === 'string' && /^[\w+/-]*={0,2}$/.test(json))
        return Buffer.from(json, 'base64');
      throw mistake(path, 'base64 text');
    default:
      return readInteger(type, json, path);
  }
}

function readInteger(
  type: keyof typeof INTEGER_RANGES,
  json: unknown,
  path: Path,
): number | bigint {
  const text = Number.isSafeInteger(json) ? String(json) : json;
  const value = typeof text === 'string' && /^-?\d{1,20}$/.test(text) ? BigInt(text) : undefined;
  const [min, limit] = INTEGER_RANGES[type];
  if (value === undefined || value < min || value >= limit) {
    throw mistake(path, `a whole number from ${min} to ${limit - 1n}`);
  }
  return type.endsWith('64') ? value : Number(value);
}

function readTimestamp(json: unknown, path: Path): Timestamp {
  const [, time = '', fraction = '', zone = ''] =
    RFC_3339.exec(typeof json === 'string' ? json : '') ?? [];
  const ms = Date.parse(time + zone);
  if (Number.isNaN(ms)) throw mistake(path, 'a time such as 2030-01-31T12:00:00Z');
  return { seconds: BigInt(ms / 1000), nanos: Number(fraction.padEnd(9, '0')) };
}

function mistake(path: Path, expected: string): Error {
  return new Error(`${path.join('.')} must be ${expected}`);
}
