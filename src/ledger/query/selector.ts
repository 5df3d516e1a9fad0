import { collationKey, type CollationKey } from './collation.js';
import { QueryError, quoted } from './errors.js';
import { fieldAt, parseField, type Field, type Path } from './field.js';
import { integerOf, sortedMembers, writeJson, type Json, type JsonObject } from './json.js';
import { PatternCompiler, type Pattern } from './regex.js';

const MAX_CONDITIONS = 10_000;

export type Comparison = '$lt' | '$lte' | '$eq' | '$ne' | '$gte' | '$gt';

export interface Operand {
  readonly value: Json;
  readonly key: CollationKey;
}

export interface OperandSet {
  readonly strings: ReadonlySet<string>;
  readonly keys: ReadonlySet<CollationKey>;
  readonly longestKey: number;
}

/** A test of one value. */
export type Condition =
  | { readonly op: Comparison; readonly operand: Operand }
  | { readonly op: '$in' | '$nin'; readonly operands: OperandSet }
  | { readonly op: '$all'; readonly texts: readonly string[] }
  | { readonly op: '$exists'; readonly exists: boolean }
  | { readonly op: '$type'; readonly type: string }
  | { readonly op: '$size'; readonly size: number }
  | { readonly op: '$mod'; readonly divisor: bigint; readonly remainder: bigint }
  | { readonly op: '$beginsWith'; readonly prefix: string }
  | { readonly op: '$regex'; readonly pattern: Pattern }
  | { readonly op: '$elemMatch' | '$allMatch' | '$keyMapMatch'; readonly selector: Selector }
  | { readonly op: '$not'; readonly condition: Condition };

/** A selector with its field names pushed down to the conditions. An empty list is true. */
export type Selector =
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Selector[] }
  /** Only inside `$elemMatch` and its like: elsewhere negations are pushed down too. */
  | { readonly kind: 'not'; readonly part: Selector }
  | { readonly kind: 'field'; readonly field: Field; readonly condition: Condition };

const OPPOSITES = {
  $lt: '$gte',
  $lte: '$gt',
  $eq: '$ne',
  $ne: '$eq',
  $gte: '$lt',
  $gt: '$lte',
} as const;
const UNSUPPORTED = ['$where', '$geoWithin', '$geoIntersects', '$near', '$nearSphere'];

/** Checks a selector, and brings it into the form that is matched and planned. */
export function parseSelector(json: Json): Selector {
  if (!(json instanceof Map)) {
    throw new QueryError(
      'invalid_selector_json',
      `Selector must be a JSON object, not: ${quoted(writeJson(json))}`,
    );
  }
  if (json.size === 0) return { kind: 'and', parts: [] };
  const selector = pushNegations(new SelectorParser().parse(json, []), false);
  if (selector.kind === 'field' && selector.field.path.length === 0) {
    throw new QueryError('invalid_selector', 'One or more conditions is missing a field name.');
  }
  return selector;
}

class SelectorParser {
  private readonly patterns = new PatternCompiler();
  private conditions = 0;

  parse(json: Json, path: Path): Selector {
    if (!(json instanceof Map) || json.size === 0) return this.member('$eq', json, path);
    const parts = sortedMembers(json).map(([name, value]) => this.member(name, value, path));
    return parts.length === 1 && parts[0] !== undefined ? parts[0] : { kind: 'and', parts };
  }

  private member(name: string, argument: Json, path: Path): Selector {
    if (!name.startsWith('$')) return this.parse(argument, [...path, ...parseField(name).path]);
    if (++this.conditions > MAX_CONDITIONS) {
      throw new QueryError(
        'invalid_selector',
        `a selector may have at most ${MAX_CONDITIONS} operators; $in counts as one`,
      );
    }
    if (name === '$not') return { kind: 'not', part: this.parse(object(name, argument), path) };
    if (name !== '$and' && name !== '$or' && name !== '$nor') {
      return { kind: 'field', field: fieldAt(path), condition: this.condition(name, argument) };
    }
    const parts = list(name, argument).map((part) => this.parse(part, path));
    if (name !== '$nor') return { kind: name === '$and' ? 'and' : 'or', parts };
    return { kind: 'and', parts: parts.map((part) => ({ kind: 'not', part })) };
  }

  private condition(op: string, argument: Json): Condition {
    if (isComparison(op)) return { op, operand: { value: argument, key: collationKey(argument) } };
    switch (op) {
      case '$in':
      case '$nin':
        return { op, operands: operandSet(list(op, argument)) };
      case '$all':
        return { op, texts: list(op, argument).map(writeJson) };
      case '$exists':
        if (typeof argument !== 'boolean') throw badArgument(op, argument, 'true or false');
        return { op, exists: argument };
      case '$type':
        return { op, type: text(op, argument) };
      case '$size':
        return { op, size: size(argument) };
      case '$mod':
        return modulus(argument);
      case '$beginsWith':
        return { op, prefix: text(op, argument) };
      case '$regex':
        return { op, pattern: this.patterns.compile(text(op, argument)) };
      case '$elemMatch':
      case '$allMatch':
      case '$keyMapMatch':
        return { op, selector: this.parse(object(op, argument), []) };
      default:
        throw unknownOperator(op);
    }
  }
}

/** CouchDB negates the condition, not the match: a document without the field fails both ways. */
function pushNegations(selector: Selector, negated: boolean): Selector {
  if (selector.kind === 'not') return pushNegations(selector.part, !negated);
  if (selector.kind === 'field') {
    return negated ? { ...selector, condition: negate(selector.condition) } : selector;
  }
  const dual = selector.kind === 'and' ? 'or' : 'and';
  const parts = selector.parts.map((part) => pushNegations(part, negated));
  return { kind: negated ? dual : selector.kind, parts };
}

function negate(condition: Condition): Condition {
  if ('operand' in condition) return { ...condition, op: OPPOSITES[condition.op] };
  if ('operands' in condition) return { ...condition, op: condition.op === '$in' ? '$nin' : '$in' };
  if (condition.op === '$exists') return { ...condition, exists: !condition.exists };
  return { op: '$not', condition };
}

function isComparison(op: string): op is Comparison {
  return Object.hasOwn(OPPOSITES, op);
}

function operandSet(values: Json[]): OperandSet {
  const keys = values.map((value) => collationKey(value));
  return {
    strings: new Set(values.filter((value) => typeof value === 'string')),
    keys: new Set(keys),
    longestKey: keys.reduce((longest, key) => Math.max(longest, key.length), 0),
  };
}

function size(argument: Json): number {
  const integer = integerOf(argument);
  if (integer !== undefined && integer >= 0n) return Number(integer);
  throw badArgument('$size', argument, 'an integer that is not negative');
}

function modulus(argument: Json): Condition {
  const pair = Array.isArray(argument) && argument.length === 2 ? argument : [];
  const [divisor, remainder] = pair.map(integerOf);
  if (divisor && remainder !== undefined) return { op: '$mod', divisor, remainder };
  throw badArgument('$mod', argument, 'two integers, a divisor other than 0 and a remainder');
}

function list(op: string, argument: Json): Json[] {
  if (Array.isArray(argument)) return argument;
  throw badArgument(op, argument, 'an array');
}

function object(op: string, argument: Json): JsonObject {
  if (argument instanceof Map) return argument;
  throw badArgument(op, argument, 'a selector');
}

function text(op: string, argument: Json): string {
  if (typeof argument === 'string') return argument;
  throw badArgument(op, argument, 'a string');
}

function badArgument(op: string, argument: Json, expected: string): QueryError {
  const found = quoted(typeof argument === 'string' ? argument : writeJson(argument));
  return new QueryError(
    'bad_arg',
    `Bad argument for operator ${op}: ${found}; it takes ${expected}`,
  );
}

function unknownOperator(op: string): QueryError {
  if (op === '$text') {
    return new QueryError('not_supported', '$text needs a text index, which chaincode cannot have');
  }
  if (UNSUPPORTED.includes(op))
    return new QueryError('not_supported', `Unsupported operator: ${op}`);
  return new QueryError(
    'invalid_operator',
    `Invalid operator: ${quoted(op).slice(1, -1)}; a field name that starts with $ needs a backslash before it`,
  );
}
