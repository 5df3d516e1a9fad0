// For each kind of value: its TypeScript type, its zero, and how to read and write it.
import protobuf from 'protobufjs';

const [VARINT, DELIMITED] = [0, 2];

const viaWriter = (method) => (value) => `w.${method}(${value});`;
const scalar = (type, zero, wireType, reader, write) => ({
  type,
  zero,
  wireType,
  write,
  read: (assign) => assign(`r.${reader}()`),
});

const SCALARS = {
  bool: scalar('boolean', 'false', VARINT, 'bool', viaWriter('bool')),
  int32: scalar('number', '0', VARINT, 'int32', viaWriter('int32')),
  uint32: scalar('number', '0', VARINT, 'uint32', viaWriter('uint32')),
  int64: scalar('bigint', '0n', VARINT, 'int64', viaWriter('int64')),
  uint64: scalar('bigint', '0n', VARINT, 'uint64', viaWriter('int64')),
  string: scalar('string', "''", DELIMITED, 'string', viaWriter('string')),
  bytes: scalar('Buffer', 'EMPTY', DELIMITED, 'buffer', viaWriter('bytes')),
};

export function scalarValue(name) {
  if (!SCALARS[name]) throw new Error(`the generator does not know the field type ${name}`);
  return { ...SCALARS[name], description: `'${name}'` };
}

/** `read` takes a function that stores an expression, and the earlier value to merge into. */
export function fieldValue({ type, resolvedType }, refer) {
  if (!resolvedType) return scalarValue(type);
  const name = refer(resolvedType);
  if (resolvedType instanceof protobuf.Enum) {
    return { ...SCALARS.int32, type: name, description: `{ enum: ${name} }` };
  }
  const [empty, read, write] = ['empty', 'read', 'write'].map((verb) => refer(resolvedType, verb));
  return {
    type: name,
    zero: `${empty}()`,
    isMessage: true,
    wireType: DELIMITED,
    description: `{ message: ${name} }`,
    read: (assign, earlier) => {
      const target = earlier ? `${earlier} ?? ${empty}()` : `${empty}()`;
      if (isRecursive(resolvedType)) return assign(`r.recursiveMessage(${read}, ${target})`);
      return `end = r.enterMessage(); ${assign(`${read}(r, ${target})`)} r.leaveMessage(end);`;
    },
    write: (value) => `w.enter(); ${write}(w, ${value}); w.leave();`,
  };
}

function isRecursive(type) {
  const children = ({ fieldsArray = [] }) => fieldsArray.flatMap((it) => it.resolvedType ?? []);
  const reachable = new Set(children(type));
  for (const found of reachable) for (const child of children(found)) reachable.add(child);
  return reachable.has(type);
}

export const isPackable = (value) => value.wireType === VARINT;
export const tag = (number, wireType = DELIMITED) => number * 8 + wireType;
