import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf } from '../../wire/errors.js';
import { splitAddress } from '../address.js';
import { MAX_TIMER_MS } from '../backoff.js';
import { nearestName } from '../spelling.js';
import { parseYaml } from '../yaml.js';
import { parseByteSize } from './byte-size.js';
import { parseDuration } from './duration.js';
import { isScalar, quote, Resolver } from './resolve.js';
import { Setting, type ReadContext, type Section, type Values } from './schema.js';

const TRUE = /^(?:true|t|1|yes|y|on|enabled?)$/i;
const FALSE = /^(?:false|f|0|no|n|off|disabled?)$/i;
/** gRPC and Fabric both count a message's size in a signed 32-bit integer. */
const MAX_INTEGER = 2 ** 31 - 1;
/** As YAML and Go write numbers. Helm renders a large integer as `1.048576e+08`. */
const NUMBER = /^(?:[+-]?\d[\d_]*(?:\.\d*)?(?:e[+-]?\d+)?|0x[\da-f]+)$/i;
const NANOSECONDS_PER_MS = 1e6;
/** Whoever writes a smaller number without a unit was not thinking of nanoseconds. */
const MIN_BARE_DURATION_MS = 100;
/** Also in base64, as Kubernetes keeps it. */
const PEM_TEXT = /-----BEGIN |^LS0tLS1CRUdJTi/;
/** Stands for PEM text in a path, so that an error about the missing file quotes no key. */
const PEM_STAND_IN = '<PEM text in place of a path>';
const DURATION = { measure: 'duration' } as const;

export function text(fallback: string, description: string): Setting<string> {
  return new Setting(fallback, description, scalar);
}

export function boolean(fallback: boolean, description: string): Setting<boolean> {
  return new Setting(fallback, description, (given) => {
    const word = scalar(given).trim();
    if (TRUE.test(word) || FALSE.test(word)) return TRUE.test(word);
    throw new Error(`${quote(given)} is not a boolean; give true or false`);
  });
}

export function integer(
  fallback: number,
  description: string,
  { min = 0, max = MAX_INTEGER } = {},
): Setting<number> {
  return new Setting(fallback, description, (given) => {
    const value = numeric(given);
    if (Number.isInteger(value) && value >= min && value <= max) return value;
    throw new Error(`${quote(given)} is not allowed; give a whole number from ${min} to ${max}`);
  });
}

/** A whole number from 1 up. As in Fabric, zero asks for the default. */
export function count(fallback: number, description: string): Setting<number> {
  const { read } = integer(fallback, description);
  return new Setting(fallback, description, (given, context) => read(given, context) || undefined);
}

/** A number to multiply by, which may have a fraction. As in Fabric, zero asks for the default. */
export function factor(fallback: number, description: string): Setting<number> {
  return new Setting(fallback, description, (given) => {
    const value = numeric(given);
    if (value === 0 || (value >= 1 && value < Infinity)) return value || undefined;
    throw new Error(`${quote(given)} is not allowed; give a number from 1 up, such as 1.6`);
  });
}

/** One of some words or numbers, in any case. `remedy` explains values that only Fabric takes. */
export function choice<const Option extends string | number>(
  options: readonly [fallback: Option, ...Option[]],
  description: string,
  remedy = '',
): Setting<Option> {
  return new Setting(options[0], description, (given) => {
    const word = scalar(given).trim().toLowerCase();
    const option = options.find((known) => String(known).toLowerCase() === word);
    if (option !== undefined) return option;
    const why = remedy && ` (${remedy})`;
    throw new Error(`${quote(given)} is not supported${why}; give ${options.join(' or ')}`);
  });
}

/** In milliseconds. As in Fabric, zero asks for the default. */
export function duration(fallback: string, description: string): Setting<number> {
  return new Setting(
    fallback,
    description,
    (given, context) => milliseconds(given, context) || undefined,
    DURATION,
  );
}

/** A duration that is safe to give to a timer: anything past 24 days counts as 24 days. */
export function timeout(fallback: string, description: string): Setting<number> {
  return new Setting(
    fallback,
    description,
    (given, context) => timerDelay(given, context) || undefined,
    DURATION,
  );
}

/** As `timeout`, but zero means not to wait at all. */
export function patience(fallback: string, description: string): Setting<number> {
  return new Setting(fallback, description, timerDelay, DURATION);
}

/** In milliseconds, and zero by default. A bare number in a file or variable counts seconds. */
export function optionalInterval(description: string): Setting<number> {
  return new Setting(
    '0',
    description,
    (given, context) =>
      timerDelay(typeof given === 'string' && /^\d+$/.test(given) ? `${given}s` : given, context),
    DURATION,
  );
}

/** In bytes. As in Fabric, zero asks for the default. */
export function byteSize(fallback: string, description: string): Setting<number> {
  return new Setting(
    fallback,
    description,
    (given) => {
      const bytes = parseByteSize(Number.isNaN(numeric(given)) ? scalar(given) : numeric(given));
      if (bytes > MAX_INTEGER) throw new Error(`${quote(given)} is too large; give less than 2 GB`);
      return bytes || undefined;
    },
    { measure: 'size' },
  );
}

/** `host:port`, or empty if the default is. */
export function address(fallback: string, description: string): Setting<string> {
  return new Setting(fallback, description, (given) => {
    const value = scalar(given).trim();
    if (given !== '') splitAddress(value);
    return value;
  });
}

/** An absolute path, or empty if the default is. */
export function path(fallback: string, description: string): Setting<string> {
  return new Setting(fallback, description, absolute);
}

/** A path that Fabric takes from the working folder, where it is found if not beside the file. */
export function loosePath(description: string): Setting<string> {
  return new Setting('', description, (given, context) => {
    const besideFile = absolute(given, context);
    const inCwd = absolute(given, { ...context, baseDir: context.cwd });
    return !existsSync(besideFile) && existsSync(inCwd) ? inCwd : besideFile;
  });
}

/** For a setting that a node can do its work without. */
export function lenient<Value>(setting: Setting<Value>): Setting<Value> {
  const { fallback, description, read, traits } = setting;
  return new Setting(fallback, description, read, { ...traits, lenient: true });
}

/** A list of what `item` reads. As text it is `[a, b]`, `a,b` or `a b`. */
export function listOf<Item>(item: Setting<Item>): Setting<readonly Item[]> {
  return new Setting([], item.description, (given, context) =>
    (Array.isArray(given) ? given : splitList(scalar(given), context))
      .filter((entry) => entry !== null && entry !== '')
      .flatMap((entry) => item.read(entry, context) ?? []),
  );
}

/** A list of sections. As text it is JSON, or YAML's flow style. */
export function records<Schema extends Section>(
  fallback: readonly object[],
  description: string,
  schema: Schema,
  required: readonly (keyof Schema & string)[],
): Setting<readonly Values<Schema>[]> {
  return new Setting(
    fallback,
    description,
    (given, context) => {
      const items =
        typeof given === 'string' ? parseYaml(given, 'the value', { scalarsAsText: true }) : given;
      if (!Array.isArray(items)) {
        throw new Error(
          `expected a list, such as [{${required.map((key) => `${key}: ...`).join(', ')}}]`,
        );
      }
      return items.map((item, index) => {
        const onUnknown: ReadContext['onUnknown'] = (key, nearest) =>
          context.onUnknown(`[${index}].${key}`, nearest);
        try {
          return readRecord(item, schema, required, { ...context, onUnknown });
        } catch (cause) {
          throw new Error(`in item ${index + 1}, ${messageOf(cause)}`, { cause });
        }
      });
    },
    { fields: schema },
  );
}

function readRecord<Schema extends Section>(
  item: unknown,
  schema: Schema,
  required: readonly string[],
  context: ReadContext,
): Values<Schema> {
  const resolver = new Resolver(schema, context);
  resolver.assign(item, { name: '', baseDir: context.baseDir });
  const { values, report, problems } = resolver.resolve();
  if (problems[0]) throw new Error(problems[0].message);
  const missing = required.find((key) => !report.origins.has(key));
  if (missing) throw new Error(`${missing} is missing`);
  for (const key of report.unknown) context.onUnknown(key, nearestName(key, Object.keys(schema)));
  for (const { message } of report.warnings) {
    if (!report.unknown.some((key) => message.startsWith(`${key}:`))) context.warn(message);
  }
  return values;
}

function scalar(given: unknown): string {
  if (!isScalar(given)) throw new Error(`expected a single value, not ${quote(given)}`);
  return String(given);
}

/** NaN for anything but a number. */
function numeric(given: unknown): number {
  const word = scalar(given).trim();
  return NUMBER.test(word) ? Number(word.replaceAll('_', '')) : NaN;
}

function milliseconds(given: unknown, context: ReadContext): number {
  const ms = typeof given === 'number' ? given : writtenDuration(scalar(given).trim(), context);
  if (ms >= 0) return ms;
  throw new Error(`${quote(given)} is negative; give a duration such as 30s`);
}

/** Fabric counts a number without a unit in nanoseconds. */
function writtenDuration(word: string, context: ReadContext): number {
  const ms = numeric(word) / NANOSECONDS_PER_MS;
  if (!Number.isFinite(ms)) return parseDuration(word);
  if (ms <= 0 || ms >= MIN_BARE_DURATION_MS) return ms;
  context.warn(
    `${quote(word)} has no unit, so Fabric reads nanoseconds, and ledgerd takes the default; ` +
      `write ${word}s or ${word}ms`,
  );
  return 0;
}

function timerDelay(given: unknown, context: ReadContext): number {
  return Math.min(milliseconds(given, context), MAX_TIMER_MS);
}

function absolute(given: unknown, context: ReadContext): string {
  return given === '' ? '' : resolve(context.baseDir, withoutPem(scalar(given), context));
}

function withoutPem(text: string, context: ReadContext): string {
  if (!PEM_TEXT.test(text)) return text;
  context.warn('this is PEM text; save it in a file, and give the path of that');
  return PEM_STAND_IN;
}

function splitList(list: string, context: ReadContext): string[] {
  const isOnePath = (text: string): boolean => existsSync(absolute(text, context));
  if (PEM_TEXT.test(list)) return [withoutPem(list, context)];
  if (isOnePath(list)) return [list];
  const bracketed = /^\s*\[(.*)\]\s*$/s.exec(list)?.[1]?.trim();
  const isByCommas = bracketed !== undefined && (bracketed.includes(',') || isOnePath(bracketed));
  const entries = isByCommas
    ? bracketed.split(',')
    : ((bracketed ?? list).match(/"[^"]*"|'[^']*'|[^\s,]+/g) ?? []);
  return entries.map((entry) => entry.trim().replace(/^(["'])(.*)\1$/, '$2'));
}
