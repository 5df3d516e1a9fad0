import yargs, { type Argv } from 'yargs';
import type { CliContext } from './context.js';

/**
 * A strict yargs parser that throws on bad usage and never exits the process.
 * Flags may be spelled `-flag`, `--flag` or `--flag=value`; name single letters with `alias`.
 */
export function parser(name: string, args: readonly string[], context: CliContext): Argv {
  return yargs(args.map(doubleDashLongFlag), context.cwd)
    .scriptName(name)
    .locale('en')
    .parserConfiguration({
      'camel-case-expansion': false,
      'dot-notation': false,
      'greedy-arrays': false,
      'parse-numbers': false,
      'parse-positional-numbers': false,
      'boolean-negation': false,
    })
    .strict()
    .version(false)
    .alias('help', 'h')
    .wrap(100)
    .exitProcess(false)
    .fail((message: string | null, error: Error | undefined) => {
      throw message === null
        ? (error as Error)
        : new Error(`${message}\nRun "${name} --help" for usage.`);
    });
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
