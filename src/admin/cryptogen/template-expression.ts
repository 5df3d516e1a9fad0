// What stands between the braces of a Go template: fields, constants, functions and pipes.

type Value = string | number | boolean;

/** By name, with its leading dot. */
export type Fields = ReadonlyMap<string, Value>;

/** Its message goes on from "template ...". */
export class TemplateError extends Error {}

const MAX_TOKENS = 200;
const TOKEN = /"(?:[^"\\]|\\.)*"|`[^`]*`|[()|]|[^\s()|]+/g;
const VERB = /%([-0]?)(\d{0,2})(?:\.(\d{1,2}))?(.?)/gs;
const RADIXES = new Map(Object.entries({ b: 2, o: 8, d: 10, v: 10, x: 16, X: 16 }));

/** Undefined for arguments that do not fit. */
type Builtin = (...args: Value[]) => Value | undefined;

const FUNCTIONS = new Map(
  Object.entries<Builtin>({
    and: (...args) => args.find((it) => !it) ?? args.at(-1),
    or: (...args) => args.find(Boolean) ?? args.at(-1),
    not: (value) => !value,
    eq: (first, ...others) =>
      others.length > 0 && others.every((it) => typeof it === typeof first)
        ? others.includes(first)
        : undefined,
    ne: comparison((a, b) => a !== b),
    lt: comparison((a, b) => a < b),
    le: comparison((a, b) => a <= b),
    gt: comparison((a, b) => a > b),
    ge: comparison((a, b) => a >= b),
    len: (text) => (typeof text === 'string' ? Buffer.byteLength(text) : undefined),
    slice,
    print,
    printf,
  }),
);

export function evaluate(action: string, fields: Fields): Value {
  const tokens: string[] = action.match(TOKEN) ?? [];
  function refuse(): never {
    throw new TemplateError(`cannot use {{${action.trim()}}}`);
  }
  function pipeline(): Value {
    let value = command([]);
    while (tokens[0] === '|' && tokens.shift()) value = command([value]);
    return value;
  }
  function command(piped: Value[]): Value {
    const builtin = FUNCTIONS.get(tokens[0] ?? '');
    if (builtin === undefined) return piped.length === 0 ? operand() : refuse();
    tokens.shift();
    const args: Value[] = [];
    while (!['|', ')'].includes(tokens[0] ?? ')')) args.push(operand());
    return builtin(...args, ...piped) ?? refuse();
  }
  function operand(): Value {
    const token = tokens.shift() ?? '';
    if (token !== '(') return fields.get(token.replace(/^\$/, '')) ?? constant(token) ?? refuse();
    const value = pipeline();
    return tokens.shift() === ')' ? value : refuse();
  }
  if (tokens.length > MAX_TOKENS) refuse();
  const value = pipeline();
  return tokens.length === 0 ? value : refuse();
}

function constant(token: string): Value | undefined {
  if (/^-?(0|[1-9]\d{0,14})$/.test(token)) return Number(token);
  if (token === 'true' || token === 'false') return token === 'true';
  // Backslashes are left out: nothing that needs an escape belongs in a name.
  return /^("[^"\\]*"|`[^`]*`)$/.test(token) ? token.slice(1, -1) : undefined;
}

function comparison(holds: (a: Value, b: Value) => boolean): Builtin {
  return (a, b, ...extra) =>
    typeof a === typeof b && extra.length === 0 ? holds(a, b) : undefined;
}

function slice(text: Value, from: Value = 0, end?: Value): string | undefined {
  if (typeof text !== 'string') return undefined;
  const to = end ?? text.length;
  if (typeof from !== 'number' || typeof to !== 'number') return undefined;
  return from >= 0 && from <= to && to <= text.length ? text.slice(from, to) : undefined;
}

/** A space separates two neighbours if neither is a string. */
function print(...args: Value[]): string {
  const isSpaced = (at: number): boolean =>
    at > 0 && typeof args[at] !== 'string' && typeof args[at - 1] !== 'string';
  return args.map((arg, at) => `${isSpaced(at) ? ' ' : ''}${String(arg)}`).join('');
}

/** Where Go would write a complaint such as `%!d(string=peer)` into the name, this refuses. */
function printf(format: Value, ...args: Value[]): string | undefined {
  if (typeof format !== 'string') return undefined;
  const pieces = [...format.matchAll(VERB)].map(([, flag, width, precision, verb = '']) => {
    if (verb === '%') return '%';
    const text = formatted(args.shift(), verb, precision);
    if (flag === '-') return text?.padEnd(Number(width));
    return text?.padStart(Number(width), flag || ' ');
  });
  if (args.length > 0 || pieces.includes(undefined)) return undefined;
  return format.replace(VERB, () => pieces.shift() ?? '');
}

function formatted(value: Value | undefined, verb: string, precision?: string): string | undefined {
  if (typeof value !== 'number') {
    if (value === undefined || !['s', 'v'].includes(verb)) return undefined;
    return String(value).slice(0, Number(precision ?? Infinity));
  }
  const radix = RADIXES.get(verb);
  if (radix === undefined) return undefined;
  const digits = value.toString(radix).padStart(Number(precision ?? 0), '0');
  return verb === 'X' ? digits.toUpperCase() : digits;
}
