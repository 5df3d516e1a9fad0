import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf } from '../../wire/errors.js';
import { splitAddress } from '../address.js';
import { MAX_TIMER_MS } from '../backoff.js';
import { parseYaml } from '../yaml.js';
import { parseByteSize } from './byte-size.js';
import { parseDuration } from './duration.js';
import { isScalar, quote, Resolver } from './resolve.js';
import { Setting, type ReadContext, type Section, type Values } from './schema.js';

const TRUE = /^(?:true|t|1|yes|y|on|enabled?)$/i;
const FALSE = /^(?:false|f|0|no|n|off|disabled?)$/i;
/** gRPC and Fabric both count a message's size in a signed 32-bit integer. */
const MAX_INTEGER = 2 ** 31 - 1;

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
    const value = /^\s*[+-]?\d+\s*$/.test(scalar(given)) ? Number(given) : NaN;
    if (value >= min && value <= max) return value;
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
    const value = /^\s*\d+(?:\.\d*)?\s*$/.test(scalar(given)) ? Number(given) : NaN;
    if (value === 0 || value >= 1) return value || undefined;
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
  return new Setting(fallback, description, (given) => milliseconds(given) || undefined);
}

/** A duration that is safe to give to a timer: anything past 24 days counts as 24 days. */
export function timeout(fallback: string, description: string): Setting<number> {
  return new Setting(fallback, description, (given) => timerDelay(given) || undefined);
}

/** In milliseconds, and zero by default. A bare number in a file or variable counts seconds. */
export function optionalInterval(description: string): Setting<number> {
  return new Setting('0', description, (given) =>
    timerDelay(typeof given === 'string' && /^\d+$/.test(given) ? `${given}s` : given),
  );
}

/** In bytes. As in Fabric, zero asks for the default. */
export function byteSize(fallback: string, description: string): Setting<number> {
  return new Setting(fallback, description, (given) => {
    const bytes = parseByteSize(scalar(given));
    if (bytes > MAX_INTEGER) throw new Error(`${quote(given)} is too large; give less than 2 GB`);
    return bytes || undefined;
  });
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
  return new Setting(fallback, description, (given, context) => {
    const items =
      typeof given === 'string' ? parseYaml(given, 'the value', { scalarsAsText: true }) : given;
    if (!Array.isArray(items)) {
      throw new Error(
        `expected a list, such as [{${required.map((key) => `${key}: ...`).join(', ')}}]`,
      );
    }
    return items.map((item, index) => {
      const onUnknown = (key: string): void => context.onUnknown(`[${index}].${key}`);
      try {
        return readRecord(item, schema, required, { ...context, onUnknown });
      } catch (cause) {
        throw new Error(`in item ${index + 1}, ${messageOf(cause)}`, { cause });
      }
    });
  });
}

function readRecord<Schema extends Section>(
  item: unknown,
  schema: Schema,
  required: readonly string[],
  context: ReadContext,
): Values<Schema> {
  const resolver = new Resolver(schema, context);
  resolver.assign(item, { name: '', baseDir: context.baseDir });
  const { values, report } = resolver.resolve();
  const missing = required.find((key) => !report.origins.has(key));
  if (missing) throw new Error(`${missing} is missing`);
  for (const key of report.unknown) context.onUnknown(key);
  return values;
}

function scalar(given: unknown): string {
  if (!isScalar(given)) throw new Error(`expected a single value, not ${quote(given)}`);
  return String(given);
}

function milliseconds(given: unknown): number {
  const ms = typeof given === 'number' ? given : parseDuration(scalar(given).trim());
  if (ms >= 0) return ms;
  throw new Error(`${quote(given)} is negative; give a duration such as 30s`);
}

function timerDelay(given: unknown): number {
  return Math.min(milliseconds(given), MAX_TIMER_MS);
}

function absolute(given: unknown, { baseDir }: ReadContext): string {
  return given === '' ? '' : resolve(baseDir, scalar(given));
}

function splitList(list: string, context: ReadContext): string[] {
  const isOnePath = existsSync(absolute(list, context));
  if (isOnePath) return [list];
  const bracketed = /^\s*\[(.*)\]\s*$/s.exec(list)?.[1];
  const entries = bracketed?.split(',') ?? list.split(/[\s,]+/);
  return entries.map((entry) => entry.trim().replace(/^(["'])(.*)\1$/, '$2'));
}
