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
  const given = fieldsIn(codec, json, path);
  const owner = codec.create() as Record<string, unknown>;
  // Bytes come last, since what they hold may depend on the other fields.
  const isBytes = ({ field }: Given): number => Number(field.type === 'bytes');
  for (const { field, key } of given.sort((a, b) => isBytes(a) - isBytes(b))) {
    const place = { fullName: `${codec.typeName}.${field.name}`, owner, ownerKey: path.at(-1) };
    owner[field.property] = readField(field, place, json[key], [...path, key]);
  }
  return owner;
}

interface Given {
  readonly field: Field;
  readonly key: string;
}

/** The fields that have a value. As in any protobuf JSON, a name may also be in camel case. */
function fieldsIn(codec: AnyCodec, json: Record<string, unknown>, path: Path): Given[] {
  const fields = codec.fields();
  const given = new Map<string, Given>();
  for (const [key, value] of Object.entries(json)) {
    const field = fields.find(({ name, property }) => key === name || key === property);
    if (field === undefined) {
      const known = fields.map(({ name }) => name).join(', ') || 'none';
      throw new Error(
        `${path.join('.')}: ${codec.typeName} has no field ${JSON.stringify(key)}; it has ${known}`,
      );
    }
    if (value === null || value === undefined) continue;
    const slot = field.oneof ?? field.name;
    const rival = given.get(slot);
    if (rival) throw new Error(`${path.join('.')} may have ${rival.key} or ${key}, but not both`);
    given.set(slot, { field, key });
  }
  return [...given.values()];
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
      return readBase64(json, path);
    default:
      return readInteger(type, json, path);
  }
}

/** In either alphabet, padded or not, and wrapped into lines as the `base64` command wraps it. */
function readBase64(json: unknown, path: Path): Buffer {
  if (json === null) return Buffer.alloc(0);
  const digits =
    typeof json === 'string' ? json.replace(/[\r\n]/g, '').replace(/==?$/, '') : undefined;
  if (digits !== undefined && digits.length % 4 !== 1 && !/[^\w+/-]/.test(digits)) {
    return Buffer.from(digits, 'base64');
  }
  throw mistake(path, 'base64 text');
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
