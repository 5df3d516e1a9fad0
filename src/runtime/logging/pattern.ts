// Fabric's log patterns, such as `%{time:15:04:05} %{level:.4s} [%{module}] %{message}`.
import { type Entry, escapeUnsafe, type LineFormat, lineOf, timeOf } from './format.js';
import { timeFormatter } from './time-layout.js';

/** As in Fabric, anything else is literal text. */
const VERB = /%\{(color|id|level|message|module|shortfunc|time)(?::(.*?))?\}/g;
/** Go's flags, width, precision and conversion. */
const DIRECTIVE = /^([-+ #0]*)(\d{0,3})(?:\.(\d+))?([a-zA-Z])(.*)$/s;
const RADIXES = new Map(Object.entries({ d: 10, v: 10, x: 16, X: 16, o: 8, b: 2 }));
const COLORS = { debug: 36, info: 34, warn: 33, error: 31 };
const DEFAULT_TIME_LAYOUT = '2006-01-02T15:04:05.999Z07:00';

type Part = (entry: Entry, caller: string) => string;

/** Throws what is wrong with the pattern. */
export function patternFormat(pattern: string): LineFormat {
  const parts: Part[] = [];
  let end = 0;
  for (const { 0: whole, 1: verb = '', 2: option = '', index } of pattern.matchAll(VERB)) {
    const literal = pattern.slice(end, index);
    parts.push(() => literal, partFor(verb, option));
    end = index + whole.length;
  }
  if (end === 0) {
    throw new Error('give json, logfmt or a pattern such as "%{time} %{level} %{message}"');
  }
  parts.push(() => pattern.slice(end));
  return {
    showsCaller: pattern.includes('%{shortfunc'),
    render(json, caller) {
      const { level, ts, name, msg, ...fields } = JSON.parse(json) as Entry;
      const entry = { level, ts, name, msg };
      return lineOf(parts.map((part) => part(entry, caller)).join(''), fields);
    },
  };
}

/** The name of the function that called `callee`, which must be running. */
export function callerOf(callee: (...args: never[]) => unknown): string {
  const trace = { stack: '' };
  Error.captureStackTrace(trace, callee);
  const frame = trace.stack.split('\n', 2)[1] ?? '';
  return /([\w$]+)(?: \[as \S+\])? \(/.exec(frame)?.[1] ?? 'func';
}

function partFor(verb: string, option: string): Part {
  if (verb === 'color') return colorPart(option);
  if (verb === 'id') return sequencePart(option);
  if (verb === 'time') {
    const format = timeFormatter(option || DEFAULT_TIME_LAYOUT);
    return ({ ts }) => format(timeOf(ts));
  }
  const format = textFormatter(verb, option);
  if (verb === 'level') return ({ level }) => format(level.toUpperCase());
  if (verb === 'module') return ({ name }) => format(name);
  if (verb === 'message') return ({ msg }) => format(msg);
  return (_, caller) => format(caller);
}

function colorPart(option: string): Part {
  if (option === 'reset') return () => '\x1b[0m';
  if (option === 'bold') return ({ level }) => `\x1b[${COLORS[level]};1m`;
  if (option === '') return ({ level }) => `\x1b[${COLORS[level]}m`;
  throw new Error(`invalid color option: ${option}; give bold, reset or none`);
}

function sequencePart(option: string): Part {
  const { conversion, precision = 0, pad } = directive(option || 'd');
  const radix = RADIXES.get(conversion);
  if (!radix) throw new Error(`%{id:${option}} is not a number's format, such as d or 04x`);
  let sequence = 0;
  return () => {
    const digits = (++sequence).toString(radix).padStart(Math.min(precision, 64), '0');
    return pad(conversion === 'X' ? digits.toUpperCase() : digits);
  };
}

function textFormatter(verb: string, option: string): (text: string) => string {
  const { conversion, precision, pad } = directive(option || 's');
  if (!['s', 'v', 'q'].includes(conversion)) {
    throw new Error(`%{${verb}:${option}} is not a text's format, such as s, .4s, -8s or q`);
  }
  return (text) => {
    const cut = precision === undefined ? text : [...text].slice(0, precision).join('');
    return pad(escapeUnsafe(conversion === 'q' ? JSON.stringify(cut) : cut));
  };
}

interface Directive {
  /** Empty if the option is not a directive. */
  readonly conversion: string;
  readonly precision: number | undefined;
  readonly pad: (text: string) => string;
}

function directive(option: string): Directive {
  const [, flags = '', width, precision, conversion = '', rest = ''] = DIRECTIVE.exec(option) ?? [];
  const fill = flags.includes('0') ? '0' : ' ';
  return {
    conversion,
    precision: precision === undefined ? undefined : Number(precision),
    pad: (text) =>
      (flags.includes('-') ? text.padEnd(Number(width)) : text.padStart(Number(width), fill)) +
      rest,
  };
}
