import { compareUtf8 } from '../../wire/bytes.js';
import type { IndexDefinition } from './definition.js';
import { QueryError, quoted } from './errors.js';
import { ID } from './field.js';
import type { IndexName, Query } from './parse.js';
import { indexRanges, isEverything, stateRanges, type KeyRange } from './ranges.js';
import type { Selector } from './selector.js';

/** The operators by which CouchDB ranks indexes. Its choice decides the order of unsorted results. */
const RANKED = ['$eq', '$lt', '$lte', '$gt', '$gte', '$beginsWith', '$exists'];
const NARROWING = ['$in', '$lt', '$lte', '$gt', '$gte', '$beginsWith'];
const MAX_SUGGESTED_FIELDS = 4;

export interface Plan<Index extends IndexDefinition = IndexDefinition> {
  /** `undefined` is the state itself, in the order of its keys. */
  readonly index: Index | undefined;
  /** Of the index's entries, or else of state keys as UTF-8. Ascending, disjoint, perhaps none. */
  readonly ranges: readonly KeyRange[];
  /** Whether to read the ranges, and each range, backwards. */
  readonly descending: boolean;
  /** What each document in the ranges must still match. */
  readonly selector: Selector;
  /** For the peer's log. They name fields and indexes, but no values, which may be private. */
  readonly warnings: readonly string[];
}

/** What a selector says of the fields of every document that it matches. */
interface Demands {
  readonly present: ReadonlySet<string>;
  /** The operators that apply to each field outside any `$or`. */
  readonly operators: ReadonlyMap<string, ReadonlySet<string>>;
}

/** Chooses the index that CouchDB would. Throws a `QueryError` where CouchDB refuses the query. */
export function planQuery<Index extends IndexDefinition>(
  query: Query,
  indexes: readonly Index[],
): Plan<Index> {
  const { selector, sort, useIndex } = query;
  const demands = { present: presentFields(selector), operators: operatorsOf(selector) };
  const usable = indexes.filter((index) => canServe(index, query, demands));
  const named = usable.filter((index) => useIndex !== undefined && isNamed(index, useIndex));
  const candidates = named.length > 0 ? named : usable.filter((index) => !index.filter);
  const index = best(candidates, demands);
  if (index === undefined) checkScan(query, demands);
  const warnings = useIndex && named.length === 0 ? [unusedIndex(query, useIndex)] : [];
  const ranges = index ? indexRanges(selector, index.fields) : stateRanges(selector);
  if (index === undefined && isEverything(ranges)) warnings.push(scanWarning(query, demands));
  return {
    index,
    ranges,
    descending: sort.descending,
    selector: index?.filter ? { kind: 'and', parts: [selector, index.filter] } : selector,
    warnings,
  };
}

function presentFields(selector: Selector): Set<string> {
  if (selector.kind === 'not') return new Set();
  if (selector.kind === 'field') {
    const { field, condition } = selector;
    return new Set(condition.op === '$exists' && !condition.exists ? [] : [field.name]);
  }
  const parts = selector.parts.map(presentFields);
  if (selector.kind === 'and') return new Set(parts.flatMap((part) => [...part]));
  return new Set([...(parts[0] ?? [])].filter((name) => parts.every((part) => part.has(name))));
}

function operatorsOf(
  selector: Selector,
  found = new Map<string, Set<string>>(),
): Map<string, Set<string>> {
  if (selector.kind === 'and') for (const part of selector.parts) operatorsOf(part, found);
  if (selector.kind === 'field') {
    const { name } = selector.field;
    found.set(name, (found.get(name) ?? new Set<string>()).add(selector.condition.op));
  }
  return found;
}

function uses(demands: Demands, name: string, operators: readonly string[]): boolean {
  return operators.some((op) => demands.operators.get(name)?.has(op));
}

/** An index lacks documents without one of its fields, so the query must not want those. */
function canServe(index: IndexDefinition, query: Query, demands: Demands): boolean {
  const columns = index.fields.map((field) => field.name);
  const sorted = query.sort.fields.map((field) => field.name);
  if (!columns.every((name) => name === ID || demands.present.has(name) || sorted.includes(name))) {
    return false;
  }
  if (sorted.length === 0) return true;
  const first = columns.findIndex((name) => name === sorted[0] || !uses(demands, name, ['$eq']));
  return first >= 0 && sorted.every((name, at) => columns[first + at] === name);
}

function isNamed(index: IndexDefinition, { ddoc, name }: IndexName): boolean {
  return index.ddoc === ddoc && (name === undefined || index.name === name);
}

/** The most leading fields that the selector restricts; then the fewest fields; then by name. */
function best<Index extends IndexDefinition>(
  indexes: Index[],
  demands: Demands,
): Index | undefined {
  const restricted = ({ fields }: Index): number => {
    const free = fields.findIndex((field) => !uses(demands, field.name, RANKED));
    return free < 0 ? fields.length : free;
  };
  return indexes.sort(
    (a, b) =>
      restricted(b) - restricted(a) ||
      a.fields.length - b.fields.length ||
      compareUtf8(a.ddoc, b.ddoc) ||
      compareUtf8(a.name, b.name),
  )[0];
}

function checkScan(query: Query, demands: Demands): void {
  const { fields } = query.sort;
  const byKey = fields.length === 1 && fields[0]?.name === ID && uses(demands, ID, RANKED);
  if (fields.length > 0 && !byKey) {
    throw new QueryError(
      'no_usable_index',
      `No index exists for this sort, try indexing by the sort fields. ${advice(query, demands)}`,
    );
  }
  if (!query.allowFallback && query.useIndex === undefined) {
    throw new QueryError(
      'invalid_index',
      `no index serves this query, and allow_fallback is false. ${advice(query, demands)}`,
    );
  }
}

function unusedIndex(query: Query, { ddoc, name }: IndexName): string {
  const index = quoted(name === undefined ? `_design/${ddoc}` : `_design/${ddoc}, ${name}`);
  const reason = `${index} specified by \`use_index\` could not be found or it is not suitable`;
  if (!query.allowFallback) throw new QueryError('invalid_index', reason);
  return `${reason}, so it was not used.`;
}

function scanWarning(query: Query, demands: Demands): string {
  return `No matching index found, so the query reads every key. ${advice(query, demands)}`;
}

function advice(query: Query, demands: Demands): string {
  const fields = suggestedFields(query, demands);
  if (fields.length === 0) {
    return 'No index can serve it: its selector must require a field of every result.';
  }
  const definition = JSON.stringify({ index: { fields }, type: 'json' });
  return `This index, in the chaincode's META-INF/statedb/couchdb, would serve it: ${definition}`;
}

/** Fields with one value come first; then those of the sort, or else one with a range. */
function suggestedFields(query: Query, demands: Demands): string[] {
  const sorted = query.sort.fields.map((field) => field.name);
  const others = [...demands.present].filter(
    (name) => name !== '' && name !== ID && !sorted.includes(name),
  );
  const fixed = others.filter((name) => uses(demands, name, ['$eq']));
  const leading = fixed.slice(0, MAX_SUGGESTED_FIELDS);
  if (sorted.length > 0) return [...leading, ...sorted];
  const ranged = others.find((name) => !fixed.includes(name) && uses(demands, name, NARROWING));
  if (ranged !== undefined) return [...leading, ranged];
  return leading.length > 0 ? leading : others.slice(0, 1);
}
