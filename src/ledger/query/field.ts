import { QueryError, quoted } from './errors.js';
import type { Json } from './json.js';

/** The field that holds a document's state key. */
export const ID = '_id';
const MAX_PATH_STEPS = 64;
const MAX_NAME_CHARACTERS = 1024;

/** Member names and array positions, from the outside in. */
export type Path = readonly string[];

export interface Field {
  /** The same for every spelling of one path. */
  readonly name: string;
  readonly path: Path;
}

/** The last object on the path lacks the member. Only this satisfies `$exists: false`. */
export const MISSING = Symbol('missing');
/** The path leads into a scalar, or out of an array. */
export const BAD_PATH = Symbol('bad path');

/** Splits a name at its dots. A backslash keeps a dot, or a leading `$`, in the name. */
export function parseField(text: string): Field {
  const steps = text.split(/(?<!\\)\./);
  if (steps.includes('')) {
    throw new QueryError('invalid_field_name', `Invalid field name: ${quoted(text)}`);
  }
  return fieldAt(steps.map((step) => step.replaceAll('\\', '')));
}

export function fieldAt(path: Path): Field {
  const name = path.map((step) => step.replace(/^\$|\./g, '\\$&') || '\\').join('.');
  if (path.length > MAX_PATH_STEPS || name.length > MAX_NAME_CHARACTERS) {
    throw new QueryError(
      'invalid_field_name',
      `the field ${quoted(name)} has more than ${MAX_PATH_STEPS} levels or ${MAX_NAME_CHARACTERS} characters`,
    );
  }
  return { name, path };
}

export function valueAt(root: Json, path: Path): Json | typeof MISSING | typeof BAD_PATH {
  let value = root;
  for (const step of path) {
    let next: Json | undefined;
    if (value instanceof Map) {
      next = value.get(step);
      if (next === undefined) return MISSING;
    } else {
      next = Array.isArray(value) && /^[+-]?\d+$/.test(step) ? value[Number(step)] : undefined;
      if (next === undefined) return BAD_PATH;
    }
    value = next;
  }
  return value;
}
