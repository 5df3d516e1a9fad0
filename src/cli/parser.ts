import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import yargs, { type Argv } from 'yargs';
import { readTextFile } from '../runtime/files.js';
import { parseSwitch } from '../runtime/settings/switch.js';
import type { CliContext } from './context.js';
import { didYouMean } from './display/suggestion.js';

/** The command line itself is at fault, and not what it names. */
export class UsageError extends Error {}

/**
 * A strict yargs parser that throws on bad usage and never exits the process. Run it with
 * `parseAsync()`. Flags may be spelled `-flag`, `--flag` or `--flag=value`; name single letters
 * with `alias`.
 */
export function parser(name: string, args: readonly string[], context: CliContext): Argv {
  const words = args.map(doubleDashLongFlag);
  const instance: Argv = yargs(words, context.cwd)
    .scriptName(name)
    .locale('en')
    // The bundle lacks yargs's locale files, which word this better than its code.
    .updateStrings({ 'Implications failed:': 'Missing dependent arguments:' })
    .parserConfiguration({
      'camel-case-expansion': false,
      'dot-notation': false,
      'greedy-arrays': false,
      'parse-numbers': false,
      'parse-positional-numbers': false,
      'boolean-negation': false,
    })
    .middleware((flags) => readSwitches(words, flags, instance), true)
    .strict()
    .version(false)
    .alias('help', 'h')
    .wrap(100)
    .exitProcess(false)
    .fail((message: string | null, error: Error | undefined) => {
      if (message === null) throw error as Error;
      throw new UsageError(`${withAdvice(message, instance)}\nRun "${name} --help" for usage.`);
    });
  // Without a callback, yargs prints help on the console.
  const parse = instance.parseAsync.bind(instance);
  const print = (_error: unknown, _flags: unknown, help: string): void => {
    if (help) context.stdout.write(`${help}\n`);
  };
  return Object.assign(instance, { parseAsync: async () => await parse(words, {}, print) });
}

/** As Go does. yargs would take `--evaluate=1` for false, without a word. */
function readSwitches(
  words: readonly string[],
  flags: Record<string, unknown>,
  { parsed }: Argv,
): void {
  const given = words.map((word) => /^--?([^=]+)(?:=(.*))?$/s.exec(word) ?? []);
  for (const [name, value] of new Map(given.map(([, name = '', value]) => [name, value]))) {
    if (value === undefined || typeof flags[name] !== 'boolean') continue;
    const isOn = parseSwitch(value);
    if (isOn === undefined) throw new UsageError(`--${name} takes true or false, or no value`);
    for (const alias of [name, ...((parsed && parsed.aliases[name]) || [])]) flags[alias] = isOn;
  }
}

function withAdvice(message: string, { parsed }: Argv): string {
  const unknown = /^Unknown arguments?: ([^,]+)/.exec(message)?.[1];
  if (unknown === undefined || !parsed || !(unknown in parsed.argv)) return message;
  const known = Object.keys(parsed.aliases).filter((flag) => flag !== unknown && flag.length > 1);
  return (
    message +
    didYouMean(
      `--${unknown}`,
      known.map((flag) => `--${flag}`),
    )
  );
}

/**
 * Rewrites the forms of kingpin, which most of Fabric's tools read their command lines with:
 * `@FILE` stands for the file's lines, and `help VERB` and `--help-long` for `--help`.
 */
export function kingpinArguments(args: readonly string[], { cwd }: CliContext): string[] {
  const words = args.flatMap((arg, at) => {
    if (!arg.startsWith('@')) return arg;
    const file = resolve(cwd, arg.slice(1));
    // As in `--output @keys`.
    const isValue = /^-[^=]+$/.test(args[at - 1] ?? '') && !existsSync(file);
    if (isValue) return arg;
    const lines = readTextFile(file, 'a file of arguments').split('\n');
    return lines.filter((line) => line !== '' && !line.startsWith('#'));
  });
  const ordered = words[0] === 'help' ? [...words.slice(1), '--help'] : words;
  return ordered.map((word) => (/^--help-(long|man)$/.test(word) ? '--help' : word));
}

export interface TextFlag {
  type: 'string';
  requiresArg: true;
  describe: string;
  coerce: (value: string | string[]) => string;
}

/** A flag that takes text. As in Go, one that is given twice has its last value. */
export function textFlag(describe: string): TextFlag {
  const coerce = (value: string | string[]): string => [value].flat().at(-1) ?? '';
  return { type: 'string', requiresArg: true, describe, coerce };
}

/** Go's flag package, which some of Fabric's tools use, takes long names after one dash. */
function doubleDashLongFlag(arg: string): string {
  return /^-[A-Za-z][\w.-]{2,}(=|$)/.test(arg) ? `-${arg}` : arg;
}
