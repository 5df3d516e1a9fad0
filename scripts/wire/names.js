// How schema names are spelled in TypeScript.
import protobuf from 'protobufjs';

/** `ChaincodeMessage.Type` is `ChaincodeMessageType`; `MSPRole.MSPRoleType` needs no prefix. */
export function typeName(type) {
  if (!(type.parent instanceof protobuf.Type)) return type.name;
  const outer = typeName(type.parent);
  return type.name.startsWith(outer) ? type.name : outer + type.name;
}

export function camelCase(name) {
  return name[0].toLowerCase() + name.slice(1).replace(/_(.)/g, (_, next) => next.toUpperCase());
}

export const fullName = (type) => type.fullName.slice(1);
export const docComment = (item) => (item.comment ? `/** ${item.comment} */\n` : '');
