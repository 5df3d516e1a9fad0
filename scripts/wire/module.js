// The text of one generated module: its imports, enums, messages and services.
import { basename } from 'node:path';
import protobuf from 'protobufjs';
import { emitMessage } from './message.js';
import { camelCase, docComment, fullName, typeName } from './names.js';

export function emitModule(file, declarations) {
  const imported = new Set();
  // Names an item that lives in this module or, through its module's alias, in another.
  const refer = (type, prefix = '') => {
    if (type.filename === file) return prefix + typeName(type);
    const module = basename(type.filename, '.proto');
    imported.add(module);
    return `${module}.${prefix}${typeName(type)}`;
  };
  const all = (kind, emit) =>
    declarations.filter((item) => item instanceof kind).map((item) => emit(item, refer));
  const body = [
    ...all(protobuf.Enum, emitEnum),
    ...all(protobuf.Type, emitMessage),
    ...all(protobuf.Service, emitService),
  ];
  return [
    `// Generated from protos/${basename(file)} by scripts/generate-wire.js.`,
    `import { EMPTY } from '../bytes.js';`,
    `import * as $ from '../codec.js';`,
    `import type { Reader } from '../reader.js';`,
    ...[...imported].map((module) => `import * as ${module} from './${module}.js';`),
    ...body.map((text) => `\n${text}`),
  ].join('\n');
}

function emitEnum(type) {
  const members = Object.entries(type.values).map(([name, value]) => `  ${name} = ${value},`);
  return `${docComment(type)}export enum ${typeName(type)} {\n${members.join('\n')}\n}`;
}

function emitService(service, refer) {
  const methods = service.methodsArray.map((method) => {
    const request = `[${refer(method.resolvedRequestType)}, ${method.requestStream === true}]`;
    const response = `[${refer(method.resolvedResponseType)}, ${method.responseStream === true}]`;
    const path = `'/${fullName(service)}/${method.name}'`;
    return `  ${camelCase(method.name)}: $.method(${path}, ${request}, ${response}),`;
  });
  return `${docComment(service)}export const ${service.name}Service = {\n${methods.join('\n')}\n};`;
}
