import { RE2JS, RE2JSException } from 're2js';
import { compareUtf8 } from '../../wire/bytes.js';
import {
  AffiliationPath,
  areEqual,
  asBoolean,
  asNumber,
  asText,
  ExpressionError,
  print,
  type Value,
  wrongType,
} from './values.js';

/** The right side is evaluated only if it is asked for. */
export type Infix = (left: Value, right: () => Value, symbol: string) => Value;

const arithmetic =
  (apply: (left: number, right: number) => number): Infix =>
  (left, right, symbol) =>
    apply(asNumber(left, symbol), asNumber(right(), symbol));

const bitwise = (apply: (left: bigint, right: bigint) => bigint): Infix =>
  arithmetic((left, right) => Number(apply(toInt64(left), toInt64(right))));

const shift = (apply: (bits: bigint, by: bigint) => bigint): Infix =>
  bitwise((bits, by) =>
    by < 0n || by > 63n ? 0n : BigInt.asUintN(64, apply(BigInt.asUintN(64, bits), by)),
  );

const ordering =
  (holds: (left: number, right: number) => boolean): Infix =>
  (left, right, symbol) =>
    typeof left === 'string'
      ? holds(compareUtf8(left, asText(right(), `${symbol} after a string`)), 0)
      : holds(asNumber(left, symbol), asNumber(right(), symbol));

const otherwise: Infix = (left, right) => left ?? right();

const add: Infix = (left, later, symbol) => {
  const right = later();
  if (typeof left === 'string' || typeof right === 'string') return print(left) + print(right);
  return asNumber(left, symbol) + asNumber(right, symbol);
};

const isIn: Infix = (left, later, symbol) => {
  const right = later();
  const items: Value | readonly Value[] = right instanceof AffiliationPath ? right.parts : right;
  if (!Array.isArray(items)) throw wrongType(symbol, 'a list', right);
  return items.includes(left);
};

const matches: Infix = (left, right, symbol) =>
  isMatch(left, compilePattern(asText(right(), symbol)), symbol);

const level = (operators: Record<string, Infix>): ReadonlyMap<string, Infix> =>
  new Map(Object.entries(operators));

/** From the loosest to the tightest. All group to the left, `?` and `**` too. */
export const INFIX_LEVELS = [
  level({
    '?': (left, right, symbol) => (asBoolean(left, symbol) ? right() : null),
    ':': otherwise,
    '??': otherwise,
  }),
  level({ '||': (left, right, symbol) => asBoolean(left, symbol) || asBoolean(right(), symbol) }),
  level({ '&&': (left, right, symbol) => asBoolean(left, symbol) && asBoolean(right(), symbol) }),
  level({
    '==': (left, right) => areEqual(left, right()),
    '!=': (left, right) => !areEqual(left, right()),
    '<': ordering((a, b) => a < b),
    '<=': ordering((a, b) => a <= b),
    '>': ordering((a, b) => a > b),
    '>=': ordering((a, b) => a >= b),
    '=~': matches,
    '!~': (left, right, symbol) => !matches(left, right, symbol),
    in: isIn,
  }),
  level({
    '&': bitwise((a, b) => a & b),
    '|': bitwise((a, b) => a | b),
    '^': bitwise((a, b) => a ^ b),
  }),
  level({ '<<': shift((bits, by) => bits << by), '>>': shift((bits, by) => bits >> by) }),
  level({ '+': add, '-': arithmetic((a, b) => a - b) }),
  level({
    '*': arithmetic((a, b) => a * b),
    '/': arithmetic((a, b) => a / b),
    '%': arithmetic((a, b) => a % b),
  }),
  level({ '**': arithmetic((a, b) => a ** b) }),
];

export const PREFIXES: ReadonlyMap<string, (value: Value) => Value> = new Map<
  string,
  (value: Value) => Value
>([
  ['-', (value): Value => -asNumber(value, '-')],
  ['!', (value): Value => !asBoolean(value, '!')],
  ['~', (value): Value => Number(~toInt64(asNumber(value, '~')))],
]);

/** `=~` or `!~` with a pattern that is known, and so checked and compiled, beforehand. */
export function matcherOf(source: string): Infix {
  const pattern = compilePattern(source);
  return (left, _, symbol) => isMatch(left, pattern, symbol) === (symbol === '=~');
}

function isMatch(subject: Value, pattern: RE2JS, symbol: string): boolean {
  const text = subject instanceof AffiliationPath ? subject.parts.join('.') : subject;
  return pattern.matcher(asText(text, symbol)).find();
}

/** RE2 has Go's syntax, and takes linear time on whatever users keep in their entries. */
function compilePattern(source: string): RE2JS {
  try {
    return RE2JS.compile(source);
  } catch (error) {
    if (!(error instanceof RE2JSException)) throw error;
    throw new ExpressionError(`${JSON.stringify(source)} is no pattern: ${error.message}`);
  }
}

function toInt64(value: number): bigint {
  if (Math.abs(value) < 2 ** 63) return BigInt(Math.trunc(value));
  throw new ExpressionError(`${print(value)} does not fit the 64 bits of a bitwise operator`);
}
