import { decodeAsGo } from '../../wire/text.js';
import { ID, valueAt, type Field, type Path } from './field.js';
import { readJson } from './json-reader.js';
import { writeJson, type Json, type JsonObject } from './json.js';

/** Everything that walks a value recurses, so a deeper one is opaque. */
const MAX_DOCUMENT_DEPTH = 500;
/** CouchDB's default limit. A larger value is opaque, as its tree could exhaust the memory. */
const MAX_DOCUMENT_BYTES = 8_000_000;
const OPEN_BRACE = 0x7b;

/** A state entry as a selector sees it. */
export interface Document {
  /** The value's members, with the state key as `_id`. */
  readonly members: JsonObject;
  /** The value's own `_id`, which a peer on CouchDB would have refused. */
  readonly ownId: Json | undefined;
  /** The value, if it is not a JSON object. CouchDB would hold it as an attachment. */
  readonly attachment: Buffer | undefined;
}

/** Accepts any bytes. */
export function toDocument(key: string, value: Buffer): Document {
  const first = value.length > MAX_DOCUMENT_BYTES ? undefined : value.find((byte) => byte > 0x20);
  const json = first === OPEN_BRACE ? readJson(decodeAsGo(value), MAX_DOCUMENT_DEPTH) : undefined;
  if (!(json instanceof Map)) {
    return { members: new Map([[ID, key]]), ownId: undefined, attachment: value };
  }
  const ownId = json.get(ID);
  return { members: json.set(ID, key), ownId, attachment: undefined };
}

/** The value that chaincode receives for a result: all of it, or only the query's `fields`. */
export function resultValue(document: Document, fields: readonly Field[] | undefined): Buffer {
  if (document.attachment !== undefined && fields === undefined) return document.attachment;
  const members = new Map(document.members);
  if (document.ownId === undefined) members.delete(ID);
  else members.set(ID, document.ownId);
  return Buffer.from(writeJson(fields === undefined ? members : project(members, fields)));
}

function project(members: JsonObject, fields: readonly Field[]): JsonObject {
  const projection: JsonObject = new Map();
  const made = new Set<Json | undefined>();
  for (const { path } of fields) {
    const value = valueAt(members, path);
    if (typeof value !== 'symbol') place(projection, path, value, made);
  }
  return projection;
}

/** Descends only into objects that it `made`: any other was selected whole, and has the value. */
function place(target: JsonObject, path: Path, value: Json, made: Set<Json | undefined>): void {
  const [step, ...rest] = path;
  if (step === undefined) return;
  if (rest.length === 0) {
    target.set(step, value);
    return;
  }
  if (!target.has(step)) made.add(target.set(step, new Map()).get(step));
  const inner = target.get(step);
  if (inner instanceof Map && made.has(inner)) place(inner, rest, value, made);
}
