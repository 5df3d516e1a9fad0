import { isDeepStrictEqual } from 'node:util';
import { EMPTY } from '../wire/bytes.js';
import type { Message } from '../wire/codec.js';
import type { ConfigGroup, ConfigPolicy, ConfigValue } from '../wire/pb/config.js';
import { Reader } from '../wire/reader.js';
import type { Versioned } from './tree.js';

/** Equality as Go's protobuf library has it. It goes no deeper than the shallower tree. */
export function isSameGroup(a: ConfigGroup, b: ConfigGroup): boolean {
  return (
    isSameElement(a, b) &&
    haveSameMembers(a.groups, b.groups, isSameGroup) &&
    haveSameMembers(a.values, b.values, isSameValue) &&
    haveSameMembers(a.policies, b.policies, isSamePolicy)
  );
}

function isSameValue(a: ConfigValue, b: ConfigValue): boolean {
  return isSameElement(a, b) && a.value.equals(b.value);
}

function isSamePolicy(a: ConfigPolicy, b: ConfigPolicy): boolean {
  if (!isSameElement(a, b)) return false;
  const [x, y] = [a.policy, b.policy];
  if (x === undefined || y === undefined) return x === y;
  return x.type === y.type && x.value.equals(y.value) && haveSameUnknowns(x, y);
}

function isSameElement(a: Versioned & Message, b: Versioned & Message): boolean {
  return a.version === b.version && a.modPolicy === b.modPolicy && haveSameUnknowns(a, b);
}

/** Their order matters only among fields of one number. */
function haveSameUnknowns(a: Message, b: Message): boolean {
  return isDeepStrictEqual(unknownsByNumber(a), unknownsByNumber(b));
}

function unknownsByNumber({ unknownFields = EMPTY }: Message): [tag: number, value: Buffer][] {
  const fields: [number, Buffer][] = [];
  for (const reader = new Reader(unknownFields); reader.hasMore();) {
    const tag = reader.tag();
    fields.push([tag, reader.skip(tag)]);
  }
  return fields.sort(([x], [y]) => (x >>> 3) - (y >>> 3));
}

function haveSameMembers<T>(
  a: Map<string, T>,
  b: Map<string, T>,
  isSame: (a: T, b: T) => boolean,
): boolean {
  if (a.size !== b.size) return false;
  return [...a].every(([name, member]) => {
    const other = b.get(name);
    return other !== undefined && isSame(member, other);
  });
}
