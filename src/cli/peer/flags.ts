import { parseDuration } from '../../runtime/settings/duration.js';
import { parseSwitch } from '../../runtime/settings/switch.js';
import { messageOf } from '../../wire/errors.js';

/** How a flag is spelled and shown in help. */
export interface FlagOption {
  readonly describe: string;
  /** One letter. */
  readonly alias?: string | undefined;
  /** What stands for its value, such as `duration` or `json|text`. A switch has none. */
  readonly placeholder?: string;
  readonly fallback?: string;
}

/** A flag, and how what was given becomes a `Value`. */
export interface Flag<Value> {
  readonly option: FlagOption;
  /** Takes each occurrence, in order. Unless the flag is a list, the last one wins. */
  read(given: readonly string[]): Value;
}

export type FlagSet = Readonly<Record<string, Flag<unknown>>>;
export type FlagValues<Flags extends FlagSet> = {
  readonly [Name in keyof Flags]: ReturnType<Flags[Name]['read']>;
};

export function text(describe: string, alias?: string, fallback = ''): Flag<string> {
  return {
    option: { describe, alias, placeholder: 'string', fallback },
    read: (given) => given.at(-1) ?? fallback,
  };
}

export function toggle(describe: string, alias?: string, fallback = false): Flag<boolean> {
  return {
    option: { describe, alias, fallback: fallback ? 'true' : '' },
    read: (given) => given.map(requireSwitch).at(-1) ?? fallback,
  };
}

/** Given once for each item. */
export function list(describe: string): Flag<string[]> {
  return { option: text(describe).option, read: (given) => given.filter(Boolean) };
}

/** In milliseconds. */
export function duration(describe: string, fallback: string): Flag<number> {
  return converted(shownAs('duration', text(describe, undefined, fallback)), parseDuration);
}

/** Zero unless given. */
export function count(describe: string): Flag<bigint> {
  return converted(shownAs('number', text(describe)), (given) => {
    if (/^(\+?\d{1,18}|0x[\da-f]{1,15})?$/i.test(given)) return BigInt(given);
    throw new Error(`${JSON.stringify(given)} is not a whole number`);
  });
}

/** `--output`: true for JSON. */
export function jsonOutput(): Flag<boolean> {
  const flag = shownAs('json|text', text('How to print the result', 'O', 'text'));
  return converted(flag, (format) => format.toLowerCase() === 'json');
}

/** Names a flag's value in help. Completion offers the words of `one|two`. */
export function shownAs<Value>(placeholder: string, flag: Flag<Value>): Flag<Value> {
  return { ...flag, option: { ...flag.option, placeholder } };
}

export function readFlags<Flags extends FlagSet>(
  flags: Flags,
  given: ReadonlyMap<string, readonly string[]>,
): FlagValues<Flags> {
  const values = Object.entries(flags).map(([name, flag]) => {
    try {
      return [name, flag.read(given.get(name) ?? [])];
    } catch (cause) {
      throw new Error(`invalid argument for "--${name}" flag: ${messageOf(cause)}`, { cause });
    }
  });
  return Object.fromEntries(values) as FlagValues<Flags>;
}

/** Throws, in Fabric's words, if a flag that the command cannot do without was left out. */
export function required<Value>(value: Value, name: string, spelling: string): Value {
  if (value) return value;
  throw new Error(
    `The required parameter '${name}' is empty. Rerun the command with ${spelling} flag`,
  );
}

function requireSwitch(given: string): boolean {
  const isOn = parseSwitch(given);
  if (isOn !== undefined) return isOn;
  throw new Error(`give true or false, not ${JSON.stringify(given)}`);
}

function converted<Value>(flag: Flag<string>, convert: (given: string) => Value): Flag<Value> {
  return { option: flag.option, read: (given) => convert(flag.read(given)) };
}
