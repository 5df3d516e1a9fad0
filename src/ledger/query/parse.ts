import { QueryError, quoted } from './errors.js';
import { parseField, type Field } from './field.js';
import { readRequest } from './json-reader.js';
import { integerOf, writeJson, type Json, type JsonObject } from './json.js';
import { parseSelector, type Selector } from './selector.js';

const MAX_REQUEST_BYTES = 1024 * 1024;
const MAX_REQUEST_DEPTH = 100;
const MAX_SORT_FIELDS = 64;
const MAX_RESULT_FIELDS = 1000;

const OPTIONS = [
  'selector',
  'sort',
  'fields',
  'limit',
  'skip',
  'bookmark',
  'use_index',
  'allow_fallback',
];
/** These concern CouchDB's replicas, revisions and lazy indexes, which LevelDB does not have. */
const IDLE_OPTIONS = ['r', 'conflicts', 'stale', 'update', 'stable', 'execution_stats'];

export interface Sort {
  readonly fields: readonly Field[];
  readonly descending: boolean;
}

export interface IndexName {
  /** Without `_design/`. */
  readonly ddoc: string;
  readonly name: string | undefined;
}

export interface Query {
  readonly selector: Selector;
  /** Without fields if the query asks for no order. */
  readonly sort: Sort;
  /** `undefined` is the whole value. */
  readonly fields: readonly Field[] | undefined;
  readonly limit: number | undefined;
  readonly skip: number;
  /** Empty if the query's text has none. */
  readonly bookmark: string;
  readonly useIndex: IndexName | undefined;
  readonly allowFallback: boolean;
}

/** Reads a Mango query, or throws a `QueryError`. */
export function parseQuery(text: string): Query {
  const request = parseRequest(text, 'a query');
  checkKeys(request, [...OPTIONS, ...IDLE_OPTIONS]);
  const skip = count(request.get('skip') ?? 0);
  const bookmark = request.get('bookmark') ?? '';
  const allowFallback = request.get('allow_fallback') ?? true;
  if (skip === undefined) throw invalid(request, 'skip', 'an integer that is not negative');
  if (typeof bookmark !== 'string') throw invalid(request, 'bookmark', 'a string');
  if (typeof allowFallback !== 'boolean') throw invalid(request, 'allow_fallback', 'a boolean');
  return {
    selector: parseSelector(required(request, 'selector')),
    sort: parseSort(request.get('sort') ?? [], 'sort'),
    fields: parseResultFields(request),
    // Fabric overwrites the limit unread, so a malformed one is no error.
    limit: count(request.get('limit')),
    skip,
    bookmark,
    useIndex: parseIndexName(request),
    allowFallback,
  };
}

export function parseRequest(text: string, what: string): JsonObject {
  if (Buffer.byteLength(text) > MAX_REQUEST_BYTES) {
    throw new QueryError('too_large', `${what} may have at most ${MAX_REQUEST_BYTES} bytes`);
  }
  return readRequest(text, what, MAX_REQUEST_DEPTH);
}

export function checkKeys(request: JsonObject, known: readonly string[]): void {
  for (const key of request.keys()) {
    if (known.includes(key)) continue;
    throw new QueryError(
      'invalid_key',
      `Invalid key ${quoted(key)} for this request. The keys are ${known.join(', ')}`,
    );
  }
}

export function required(request: JsonObject, key: string): Json {
  const value = request.get(key);
  if (value !== undefined) return value;
  throw new QueryError('missing_required_key', `Missing required key: ${key}`);
}

export function invalid(request: JsonObject, key: string, expected: string): QueryError {
  const found = quoted(writeJson(request.get(key) ?? null));
  return new QueryError('invalid_value', `${key} must be ${expected}, not ${found}`);
}

/** Reads a query's `sort` or an index's `fields`, which have one syntax. */
export function parseSort(json: Json, key: string): Sort {
  if (!Array.isArray(json) || json.length > MAX_SORT_FIELDS) {
    throw new QueryError(
      'invalid_sort_json',
      `${key} must be an array of at most ${MAX_SORT_FIELDS} fields`,
    );
  }
  const entries = json.map(parseSortField);
  if (new Set(entries.map(([, direction]) => direction)).size > 1) {
    throw new QueryError(
      'unsupported_mixed_sort',
      'Sorts currently only support a single direction for all fields.',
    );
  }
  return { fields: entries.map(([field]) => field), descending: entries[0]?.[1] === 'desc' };
}

function parseSortField(json: Json): [Field, string] {
  if (typeof json === 'string') return [parseField(json), 'asc'];
  const [member] = json instanceof Map && json.size === 1 ? json : [];
  if (member?.[1] === 'asc' || member?.[1] === 'desc') return [parseField(member[0]), member[1]];
  throw new QueryError(
    'invalid_sort_field',
    `Invalid sort field: ${quoted(writeJson(json))}; write "name", {"name":"asc"} or {"name":"desc"}`,
  );
}

function parseResultFields(request: JsonObject): Field[] | undefined {
  const json = request.get('fields');
  if (json === undefined) return undefined;
  if (!Array.isArray(json)) {
    throw new QueryError('invalid_fields', 'fields definition must be an array');
  }
  if (json.length <= MAX_RESULT_FIELDS && json.every(isString)) return json.map(parseField);
  throw invalid(request, 'fields', `at most ${MAX_RESULT_FIELDS} names`);
}

function parseIndexName(request: JsonObject): IndexName | undefined {
  const json = request.get('use_index') ?? [];
  const parts = isString(json) ? withoutDesignPrefix(json).split('/') : json;
  if (!Array.isArray(parts) || parts.length > 2 || !parts.every(isString)) {
    throw invalid(request, 'use_index', '"ddoc" or ["ddoc", "name"]');
  }
  const [ddoc, name] = parts;
  return ddoc === undefined ? undefined : { ddoc: withoutDesignPrefix(ddoc), name };
}

export function withoutDesignPrefix(ddoc: string): string {
  return ddoc.replace(/^_design\//, '');
}

function count(json: Json | undefined): number | undefined {
  const integer = integerOf(json);
  return integer === undefined || integer < 0n ? undefined : Number(integer);
}

function isString(json: Json): json is string {
  return typeof json === 'string';
}
