import type { LogFields, LogLevel } from './logger.js';

const MAX_TEXT_CHARACTERS = 32 * 1024;

/** Control characters, line separators and direction overrides: whatever could disguise a line. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const BARE_VALUE = /^[^\s"=]+$/;
const RESERVED_NAMES = new Set(['level', 'ts', 'name', 'msg']);

export interface Entry {
  readonly level: LogLevel;
  /** Seconds since the epoch. */
  readonly ts: number;
  readonly name: string;
  readonly msg: string;
}

export interface LineFormat {
  /** Whether `render` shows the function that logged, which is costly to find. */
  readonly showsCaller?: boolean;
  /** Turns one of pino's lines, an Entry with its fields, into a line of the log. */
  render(json: string, caller: string): string;
}

/** Makes fields fit for JSON, and keeps them from replacing the entry's own. */
export function plainFields(fields: LogFields): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(fields).map(([name, value]) => [
      RESERVED_NAMES.has(name) ? `${name}_` : name,
      plainValue(value),
    ]),
  );
}

/** An entry may quote a request, and a request may be 100 MB. */
export function abridged(text: string): string {
  if (text.length <= MAX_TEXT_CHARACTERS) return text;
  return `${text.slice(0, MAX_TEXT_CHARACTERS)}... (${text.length} characters in all)`;
}

function plainValue(value: unknown): unknown {
  if (typeof value === 'string') return abridged(value);
  if (value instanceof Error) return abridged(value.message);
  if (Buffer.isBuffer(value)) return abridged(value.toString('hex'));
  if (typeof value !== 'bigint') return value;
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
}

/** `2026-01-02 15:04:05.000 UTC INFO [module] Message key=value` */
export const TEXT_FORMAT: LineFormat = {
  render(json) {
    const { level, ts, name, msg, ...fields } = JSON.parse(json) as Entry;
    const time = timeOf(ts).toISOString().replace('T', ' ').replace('Z', ' UTC');
    const text = escapeUnsafe(`${time} ${level.toUpperCase()} [${name}] ${msg}`);
    return lineOf(text, fields);
  },
};

export const JSON_FORMAT: LineFormat = { render: (json) => `${escapeUnsafe(json.trimEnd())}\n` };

export const LOGFMT_FORMAT: LineFormat = {
  render: (json) => lineOf('', JSON.parse(json) as Entry),
};

export function timeOf(ts: Entry['ts']): Date {
  return new Date(Math.round(ts * 1000));
}

/** Ends a line whose `start` is already safe, with its fields as `key=value`. */
export function lineOf(start: string, fields: object): string {
  const pairs = Object.entries(fields).map(([key, value]) => {
    const bare = typeof value === 'string' && BARE_VALUE.test(value);
    return escapeUnsafe(`${key}=${bare ? value : JSON.stringify(value)}`);
  });
  return `${(start === '' ? pairs : [start, ...pairs]).join(' ')}\n`;
}

export function escapeUnsafe(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
