import type { LogFields } from './logger.js';

/** Control characters, line separators and direction overrides: whatever could disguise a line. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const BARE_VALUE = /^[^\s"=]+$/;
const RESERVED_NAMES = new Set(['level', 'ts', 'name', 'msg']);

interface Entry {
  readonly level: string;
  /** Seconds since the epoch. */
  readonly ts: number;
  readonly name: string;
  readonly msg: string;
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

function plainValue(value: unknown): unknown {
  if (value instanceof Error) return value.message;
  if (Buffer.isBuffer(value)) return value.toString('hex');
  if (typeof value !== 'bigint') return value;
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
}

/** Turns one of pino's lines into `2026-01-02 15:04:05.000 UTC INFO [module] Message key=value`. */
export function textLine(json: string): string {
  const { level, ts, name, msg, ...fields } = JSON.parse(json) as Entry;
  const time = new Date(Math.round(ts * 1000)).toISOString().replace('T', ' ').replace('Z', ' UTC');
  let line = `${time} ${level.toUpperCase()} [${name}] ${msg}`;
  for (const [key, value] of Object.entries(fields)) {
    const bare = typeof value === 'string' && BARE_VALUE.test(value);
    line += ` ${key}=${bare ? value : JSON.stringify(value)}`;
  }
  return `${escapeUnsafe(line)}\n`;
}

export function jsonLine(json: string): string {
  return `${escapeUnsafe(json.trimEnd())}\n`;
}

function escapeUnsafe(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
