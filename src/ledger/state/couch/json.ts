// JSON as Fabric passes it to and from CouchDB: through Go's maps and 64-bit floats. Chaincode sees
// the outcome, so endorsements match those of Fabric's peers only if every byte does.
import { isUtf8 } from 'node:buffer';

import { compareUtf8 } from '../../../wire/bytes.js';
import { decodeAsGo, quoteAsGo } from '../../../wire/text.js';

export type JsonObject = Record<string, unknown>;

/** Go's parser refuses more. */
const MAX_DEPTH = 10_000;
const OPENS_OBJECT = /^[ \t\r\n]*\{/;
const NUMBER = /[\d.eE+-]+/y;
const LONE_SURROGATE = /\p{Surrogate}/gu;
const REPLACEMENT = '\ufffd';

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The object that Go reads from these bytes, if it reads one. */
export function parseObject(bytes: Buffer): JsonObject | undefined {
  if (!bytes.includes('{')) return undefined;
  const lossy = bytes.toString();
  if (!OPENS_OBJECT.test(lossy)) return undefined;
  let parsed: JsonObject;
  try {
    parsed = JSON.parse(lossy) as JsonObject;
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
  if (!fitsGo(lossy)) return undefined;
  return isUtf8(bytes) ? parsed : (JSON.parse(decodeAsGo(bytes)) as JsonObject);
}

/** Compact, with members in the order of their bytes. It does not recurse, so any depth will do. */
export function stringify(value: unknown): string {
  let text = '';
  /** What is still to be written, last first: punctuation as it is, and values in a box. */
  const pending: (string | [unknown])[] = [[value]];
  for (let next; (next = pending.pop()) !== undefined;) {
    if (typeof next === 'string') {
      text += next;
      continue;
    }
    const [item] = next;
    if (Array.isArray(item)) {
      text += '[';
      pending.push(']');
      for (let at = item.length; at-- > 0;) pending.push([item[at]], at > 0 ? ',' : '');
    } else if (isObject(item)) {
      text += '{';
      pending.push('}');
      const names = Object.keys(item).sort((a, b) => compareUtf8(b, a));
      names.forEach((name, at) => {
        pending.push([item[name]], `${at < names.length - 1 ? ',' : ''}${quote(name)}:`);
      });
    } else if (typeof item === 'string') text += quote(item);
    else text += Object.is(item, -0) ? '-0' : JSON.stringify(item);
  }
  return text;
}

function quote(text: string): string {
  return quoteAsGo(text.replace(LONE_SURROGATE, REPLACEMENT));
}

/** Whether well-formed JSON is within Go's depth, and all its numbers within a float's range. */
function fitsGo(text: string): boolean {
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const character = text.charAt(at);
    if (character === '"') {
      for (at++; text[at] !== '"'; at++) if (text[at] === '\\') at++;
    } else if (character === '{' || character === '[') {
      if (++depth > MAX_DEPTH) return false;
    } else if (character === '}' || character === ']') {
      depth--;
    } else if (character >= '0' && character <= '9') {
      NUMBER.lastIndex = at;
      if (!Number.isFinite(Number(NUMBER.exec(text)?.[0]))) return false;
      at = NUMBER.lastIndex - 1;
    }
  }
  return true;
}
