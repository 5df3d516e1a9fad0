import { sha256 } from '../../wire/bytes.js';
import { collationKey } from './collation.js';
import type { Document } from './document.js';
import { QueryError } from './errors.js';
import { valueAt, type Field } from './field.js';
import { writeJson, type JsonObject } from './json.js';
import { matches } from './match.js';
import {
  checkKeys,
  invalid,
  parseRequest,
  parseSort,
  required,
  withoutDesignPrefix,
} from './parse.js';
import { parseSelector, type Selector } from './selector.js';

/** Raise this with any change to the entry that a document gets: indexes are then built anew. */
const ENTRY_FORMAT = 1;

/** A longer collation key is cut, so that a huge value makes neither a huge key nor a slow block. */
export const MAX_COLUMN_BYTES = 8192;

export interface IndexDefinition {
  /** Without `_design/`. */
  readonly ddoc: string;
  readonly name: string;
  readonly fields: readonly Field[];
  /** The `partial_filter_selector`. */
  readonly filter: Selector | undefined;
  /** 32 hex digits, equal for indexes with the same entries, whatever their names. */
  readonly fingerprint: string;
  /** The text that was parsed, to store and parse again. */
  readonly source: string;
}

/** Reads a file of `META-INF/statedb/couchdb`, or throws a `QueryError`. */
export function parseIndexDefinition(source: string): IndexDefinition {
  const request = parseRequest(source, 'an index definition');
  checkKeys(request, ['index', 'ddoc', 'name', 'type']);
  if ((request.get('type') ?? 'json') !== 'json') throw invalid(request, 'type', '"json"');
  const index = required(request, 'index');
  if (!(index instanceof Map)) throw invalid(request, 'index', 'an object');
  checkKeys(index, ['fields', 'partial_filter_selector']);
  const { fields } = parseSort(required(index, 'fields'), 'fields');
  if (fields.length === 0) throw invalid(index, 'fields', 'at least one field');
  const filter = index.get('partial_filter_selector') ?? new Map<string, never>();
  const content = writeJson([ENTRY_FORMAT, fields.map((field) => field.name), filter]);
  const fingerprint = sha256(Buffer.from(content)).toString('hex', 0, 16);
  return {
    ddoc: withoutDesignPrefix(nameIn(request, 'ddoc') ?? fingerprint),
    name: nameIn(request, 'name') ?? fingerprint,
    fields,
    filter: filter instanceof Map && filter.size === 0 ? undefined : parseSelector(filter),
    fingerprint,
    source,
  };
}

/**
 * Where a document lies in an index, or `undefined` if it lacks a field or fails the filter.
 * Append the state key's UTF-8 to get its entry: a plan's ranges allow for that. It never throws,
 * for no value may stop a block.
 */
export function indexKey(index: IndexDefinition, document: Document): Buffer | undefined {
  let key = '';
  for (const { path } of index.fields) {
    const value = valueAt(document.members, path);
    if (typeof value === 'symbol') return undefined;
    key += collationKey(value, MAX_COLUMN_BYTES);
  }
  if (index.filter !== undefined && !mayMatch(index.filter, document)) return undefined;
  return Buffer.from(key, 'latin1');
}

/** A document too costly to judge is indexed. A plan applies the filter again, and reports it. */
function mayMatch(filter: Selector, document: Document): boolean {
  try {
    return matches(filter, document);
  } catch (error) {
    if (error instanceof QueryError) return true;
    throw error;
  }
}

function nameIn(request: JsonObject, key: string): string | undefined {
  const name = request.get(key);
  if (name === undefined || (typeof name === 'string' && name !== '')) return name;
  throw invalid(request, key, 'a string that is not empty');
}
