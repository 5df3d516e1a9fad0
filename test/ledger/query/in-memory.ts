import { indexKey, parseIndexDefinition } from '../../../src/ledger/query/definition.js';
import { toDocument } from '../../../src/ledger/query/document.js';
import { matches } from '../../../src/ledger/query/match.js';
import { parseQuery } from '../../../src/ledger/query/parse.js';
import { planQuery } from '../../../src/ledger/query/planner.js';

/** A string is taken as JSON text, which can hold what JavaScript's numbers cannot. */
const textOf = (json: unknown) => (typeof json === 'string' ? json : JSON.stringify(json));

export const documentOf = (value: unknown, key = 'key') =>
  toDocument(key, Buffer.from(textOf(value)));

export const selectorOf = (selector: unknown) =>
  parseQuery(`{"selector":${textOf(selector)}}`).selector;

export const selects = (selector: unknown, value: unknown, key?: string) =>
  matches(selectorOf(selector), documentOf(value, key));

export const indexOn = (fields: unknown[], name = fields.join('-'), filter?: object) =>
  parseIndexDefinition(
    JSON.stringify({
      ddoc: `${name}Doc`,
      name,
      index: { fields, partial_filter_selector: filter },
    }),
  );

type Indexes = ReturnType<typeof indexOn>[];

export const planOf = (query: object, indexes: Indexes = []) =>
  planQuery(parseQuery(JSON.stringify(query)), indexes);

/** Follows a plan as a store would: the keys that it reads, and those that it returns. */
export function execute(query: object, indexes: Indexes, state: Iterable<[string, unknown]>) {
  const plan = planOf(query, indexes);
  const entries = [...state].flatMap(([key, value]) => {
    const document = documentOf(value, key);
    const position = plan.index ? indexKey(plan.index, document) : Buffer.alloc(0);
    return position ? [{ key, document, at: Buffer.concat([position, Buffer.from(key)]) }] : [];
  });
  entries.sort((a, b) => a.at.compare(b.at));
  const read = plan.ranges.flatMap(({ start, end }) =>
    entries.filter(({ at }) => at.compare(start) >= 0 && at.compare(end) < 0),
  );
  if (plan.descending) read.reverse();
  const found = read.filter(({ document }) => matches(plan.selector, document));
  return { plan, read: read.map(({ key }) => key), found: found.map(({ key }) => key) };
}
