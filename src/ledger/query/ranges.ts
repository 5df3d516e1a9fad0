// Which keys can hold a selector's matches. Ranges may be too wide, as every document is matched
// again, but never too narrow.
import { stringPrefix, typePrefix } from './collation.js';
import { MAX_COLUMN_BYTES } from './definition.js';
import { ID, type Field } from './field.js';
import type { Condition, Selector } from './selector.js';

/** Beyond this many ranges, further columns of an index are not used to split them. */
const MAX_RANGES = 1024;
const MAX_RANGE_BYTES = 4 * 1024 * 1024;
/** Above the first byte of any collation key or UTF-8 text. */
const TOP = '\xff';

/** From `start` up to, but without, `end`. */
export interface KeyRange {
  readonly start: Buffer;
  readonly end: Buffer;
}

/** A range of byte strings. A `point` holds one value, so the next column is in order within it. */
interface Span {
  readonly start: string;
  readonly end: string;
  readonly point: boolean;
}

const EVERYTHING: readonly Span[] = [{ start: '', end: TOP, point: false }];

/** Ranges of an index's entries: ascending and disjoint. */
export function indexRanges(selector: Selector, columns: readonly Field[]): KeyRange[] {
  let spans: readonly Span[] = [{ start: '', end: TOP, point: true }];
  for (const [position, { name }] of columns.entries()) {
    if (!spans.some((span) => span.point)) break;
    const inner = spansOf(selector, name, name === ID ? idColumnSpans : columnSpans);
    if (position > 0 && !canCombine(spans, inner)) break;
    spans = spans.flatMap((outer) => (outer.point ? inner.map((s) => within(outer, s)) : [outer]));
  }
  return spans.map(toRange);
}

/** Ranges of state keys, as UTF-8: ascending and disjoint. */
export function stateRanges(selector: Selector): KeyRange[] {
  return spansOf(selector, ID, stateKeySpans).map(toRange);
}

export function isEverything(ranges: readonly KeyRange[]): boolean {
  return ranges.some(({ start, end }) => start.length === 0 && end.toString('latin1') === TOP);
}

function canCombine(outer: readonly Span[], inner: readonly Span[]): boolean {
  const bytes = (spans: readonly Span[]): number =>
    spans.reduce((sum, span) => sum + span.start.length + span.end.length, 0);
  return (
    outer.length * inner.length <= Math.max(MAX_RANGES, outer.length, inner.length) &&
    bytes(outer) * inner.length + bytes(inner) * outer.length <= MAX_RANGE_BYTES
  );
}

function spansOf(
  selector: Selector,
  name: string,
  ofCondition: (condition: Condition) => readonly Span[],
): readonly Span[] {
  if (selector.kind === 'not') return EVERYTHING;
  if (selector.kind === 'field') {
    return selector.field.name === name ? ofCondition(selector.condition) : EVERYTHING;
  }
  const parts = selector.parts.map((part) => spansOf(part, name, ofCondition));
  if (selector.kind === 'and') return intersectAll(parts.filter((part) => part !== EVERYTHING));
  return parts.length === 0 || parts.includes(EVERYTHING) ? EVERYTHING : unite(parts.flat());
}

function columnSpans(condition: Condition): readonly Span[] {
  if ('operand' in condition) {
    const { key } = condition.operand;
    // Values on both sides of a key that was cut share its entry.
    return compared(condition.op, pointAt(key), key.length > MAX_COLUMN_BYTES);
  }
  switch (condition.op) {
    case '$in':
      // An array matches by its elements, wherever it sorts.
      return unite([...[...condition.operands.keys].map(pointAt), ...ofType('array')]);
    case '$beginsWith':
      return [startingWith(stringPrefix(condition.prefix, MAX_COLUMN_BYTES))];
    case '$type':
      return ofType(condition.type);
    default:
      return EVERYTHING;
  }
}

/** An index collates `_id`, but a selector compares its bytes. They agree only on equality. */
function idColumnSpans(condition: Condition): readonly Span[] {
  return condition.op === '$eq' || condition.op === '$in' ? columnSpans(condition) : EVERYTHING;
}

function stateKeySpans(condition: Condition): readonly Span[] {
  const bytes = (key: string): string => Buffer.from(key).toString('latin1');
  const only = (key: string): Span => ({ start: bytes(key), end: `${bytes(key)}\0`, point: true });
  if (condition.op === '$in') return unite([...condition.operands.strings].map(only));
  if (condition.op === '$beginsWith') return [startingWith(bytes(condition.prefix))];
  if (!('operand' in condition) || typeof condition.operand.value !== 'string') return EVERYTHING;
  return compared(condition.op, only(condition.operand.value), false);
}

function compared(op: string, point: Span, inclusive: boolean): readonly Span[] {
  if (op === '$eq') return [point];
  if (op === '$ne') return EVERYTHING;
  const withPoint = inclusive || op === '$lte' || op === '$gte';
  const span =
    op === '$lt' || op === '$lte'
      ? { start: '', end: withPoint ? point.end : point.start, point: false }
      : { start: withPoint ? point.start : point.end, end: TOP, point: false };
  return span.start < span.end ? [span] : [];
}

function pointAt(key: string): Span {
  const start = key.slice(0, MAX_COLUMN_BYTES);
  return { start, end: start + TOP, point: true };
}

function ofType(type: string): Span[] {
  const prefix = typePrefix(type);
  return prefix === undefined ? [] : [startingWith(prefix)];
}

function startingWith(prefix: string): Span {
  let last = prefix.length - 1;
  while (prefix[last] === TOP) last--;
  if (last < 0) return { start: prefix, end: TOP, point: false };
  const end = prefix.slice(0, last) + String.fromCharCode(prefix.charCodeAt(last) + 1);
  return { start: prefix, end, point: false };
}

function within(outer: Span, inner: Span): Span {
  return { start: outer.start + inner.start, end: outer.start + inner.end, point: inner.point };
}

/** By halves, so that one long list is not walked once for each of many conditions. */
function intersectAll(lists: readonly (readonly Span[])[]): readonly Span[] {
  if (lists.length <= 1) return lists[0] ?? EVERYTHING;
  const half = lists.length >> 1;
  return intersect(intersectAll(lists.slice(0, half)), intersectAll(lists.slice(half)));
}

function intersect(left: readonly Span[], right: readonly Span[]): Span[] {
  const spans: Span[] = [];
  for (let l = 0, r = 0; ;) {
    const a = left[l];
    const b = right[r];
    if (a === undefined || b === undefined) return spans;
    const start = a.start > b.start ? a.start : b.start;
    const end = a.end < b.end ? a.end : b.end;
    if (start < end) spans.push(a.point ? a : b.point ? b : { start, end, point: false });
    if (a.end < b.end) l++;
    else r++;
  }
}

function unite(spans: Span[]): Span[] {
  const united: Span[] = [];
  for (const span of spans.sort((a, b) => Number(a.start > b.start) - Number(a.start < b.start))) {
    const last = united.at(-1);
    if (last === undefined || last.end <= span.start) united.push(span);
    else {
      const end = last.end > span.end ? last.end : span.end;
      united[united.length - 1] = { start: last.start, end, point: last.point && span.point };
    }
  }
  return united;
}

function toRange({ start, end }: Span): KeyRange {
  return { start: Buffer.from(start, 'latin1'), end: Buffer.from(end, 'latin1') };
}
