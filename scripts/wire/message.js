// The interface, reader, writer and codec of one message.
import { camelCase, docComment, fullName, typeName } from './names.js';
import { fieldValue, isPackable, scalarValue, tag } from './values.js';

export function emitMessage(type, refer) {
  const name = typeName(type);
  // Go writes fields by number, with the members of a oneof last.
  const fields = type.fieldsArray
    .toSorted((a, b) => Boolean(a.partOf) - Boolean(b.partOf) || a.id - b.id)
    .map((field) => describeField(field, fieldValue(field, refer)));
  const lines = (part, indent) => fields.map((field) => indent + field[part]).join('\n');
  return `${docComment(type)}export interface ${name} extends $.Message {
${lines('declaration', '  ')}
}
export function empty${name}(): ${name} {
  return { ${fields.map((field) => field.initial).join(', ')} };
}
export function read${name}(r: Reader, m: ${name}): ${name} {
  let end: number;
  while (r.hasMore()) {
    const tag = r.tag();
    switch (tag) {
${lines('read', '      ')}
      default: r.keepUnknown(tag, m);
    }
  }
  return m;
}
export function write${name}(w: $.Writer, m: $.Init<${name}>): void {
${lines('write', '  ')}
  if (m.unknownFields) w.raw(m.unknownFields);
}
export const ${name}: $.Codec<${name}> = $.codec('${fullName(type)}', {
  empty: empty${name}, read: read${name}, write: write${name},
  fields: () => [
${lines('description', '    ')}
  ],
});`;
}

function describeField(field, value) {
  const property = camelCase(field.name);
  const shape = field.map ? mapField : field.repeated ? listField : singleField;
  const { type, zero, optional, read, write } = shape(field, `m.${property}`, value);
  const traits = [
    `name: '${field.name}', property: '${property}', number: ${field.id}`,
    `type: ${value.description}`,
    field.repeated && 'repeated: true',
    field.map && `mapKey: '${field.keyType}'`,
    field.partOf && `oneof: '${field.partOf.name}'`,
  ];
  return {
    declaration: `${property}${optional ? '?' : ''}: ${type};`,
    initial: `${property}: ${optional ? 'undefined' : zero}`,
    description: `{ ${traits.filter(Boolean).join(', ')} },`,
    read,
    write,
  };
}

const writeTagged = (number, value, source) =>
  `w.uint32(${tag(number, value.wireType)}); ${value.write(source)}`;

function singleField(field, target, value) {
  const optional = Boolean(value.isMessage || field.partOf);
  const rivals = (field.partOf?.fieldsArray ?? []).filter((other) => other !== field);
  const clear = rivals.map((other) => `m.${camelCase(other.name)} = undefined; `).join('');
  const read = value.read((result) => `${target} = ${result};`, target);
  const nonZero = field.type === 'bytes' ? `${target}?.length` : target;
  const present = optional ? `${target} !== undefined` : nonZero;
  return {
    type: value.type,
    zero: value.zero,
    optional,
    read: `case ${tag(field.id, value.wireType)}: ${clear}${read} break;`,
    write: `if (${present}) { ${writeTagged(field.id, value, target)} }`,
  };
}

function listField(field, target, value) {
  const readOne = value.read((result) => `${target}.push(${result});`);
  const list = {
    type: `${value.type}[]`,
    zero: '[]',
    read: `case ${tag(field.id, value.wireType)}: ${readOne} break;`,
    write: `if (${target}) for (const v of ${target}) { ${writeTagged(field.id, value, 'v')} }`,
  };
  if (!isPackable(value)) return list;
  const readAll = `end = r.enter(); while (r.hasMore()) ${readOne} r.leave(end);`;
  const writeAll = `w.enter(); for (const v of ${target}) ${value.write('v')} w.leave();`;
  return {
    ...list,
    read: `${list.read} case ${tag(field.id)}: ${readAll} break;`,
    write: `if (${target}?.length) { w.uint32(${tag(field.id)}); ${writeAll} }`,
  };
}

function mapField(field, target, value) {
  const key = scalarValue(field.keyType);
  return {
    type: `Map<${key.type}, ${value.type}>`,
    zero: 'new Map()',
    read: `case ${tag(field.id)}: {
        let k = ${key.zero}, v: ${value.type} | undefined;
        const entryEnd = r.enterMessage();
        while (r.hasMore()) {
          const inner = r.tag();
          if (inner === ${tag(1, key.wireType)}) { ${key.read((result) => `k = ${result};`)} }
          else if (inner === ${tag(2, value.wireType)}) { ${value.read((result) => `v = ${result};`, 'v')} }
          else r.skip(inner);
        }
        r.leaveMessage(entryEnd);
        ${target}.set(k, v ?? ${value.zero});
        break;
      }`,
    // An entry's key and value are written even when they are zero.
    write: `if (${target}) for (const [k, v] of $.sortedEntries(${target})) {
    w.uint32(${tag(field.id)}).enter(); ${writeTagged(1, key, 'k')} ${writeTagged(2, value, 'v')} w.leave();
  }`,
  };
}
