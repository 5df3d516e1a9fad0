// Fabric's `peer` reads its command line by other rules than yargs, and they change the meaning:
// `--init-required false` turns the switch on, and `-v -rc1` names a version.
import type { CliContext } from '../context.js';
import { helpPage, type HelpRow } from '../display/help.js';
import { type FlagSet, type FlagValues, readFlags, text, toggle } from './flags.js';

const HELP_FLAG = { help: toggle('Show this help', 'h') };
/** As in Fabric, help leaves the obsolete one out. */
const GLOBAL_FLAGS = { ...HELP_FLAG, 'logging-level': text('Has no effect') };
/** Before the command is known, any other flag is taken to have a value. */
const EARLY_SWITCHES = ['--tls', '--clientauth', '--help', '-h'];

/** What a command takes. */
export interface Syntax<Flags extends FlagSet> {
  readonly summary: string;
  /** For the usage line, such as `['<package file>']`. */
  readonly operands?: readonly string[];
  /** Operands may be empty or begin with a dash. Only `-h` and `--word` are then flags. */
  readonly operandsAreData?: boolean;
  readonly flags: Flags;
  /** Some of `flags` that help lists apart, by heading. */
  readonly groups?: Readonly<Record<string, FlagSet>>;
  readonly examples?: readonly string[];
  /** Closes the help. */
  readonly footer?: string;
}

export interface CommandLine<Flags extends FlagSet> {
  readonly flags: FlagValues<Flags>;
  readonly operands: string[];
  readonly warnings: string[];
}

/** Moves a subcommand's name ahead of any flags, and turns `help x` into `x --help`. */
export function commandFirst(args: readonly string[]): readonly string[] {
  for (let at = 0; at < args.length; at++) {
    const arg = args[at] ?? '';
    if (arg === 'help') return commandFirst([...args.toSpliced(at, 1), '--help']);
    if (/^[^-]/.test(arg)) return [arg, ...args.toSpliced(at, 1)];
    if (/^(-.|--[^=]+)$/.test(arg) && !EARLY_SWITCHES.includes(arg)) at++;
  }
  return args;
}

/** Undefined if help was asked for, and printed. */
export async function readCommandLine<Flags extends FlagSet>(
  name: string,
  syntax: Syntax<Flags>,
  args: readonly string[],
  context: CliContext,
): Promise<CommandLine<Flags> | undefined> {
  const flags = { ...syntax.flags, ...GLOBAL_FLAGS };
  const { given, operands } = await split(name, args, flags, syntax.operandsAreData);
  const global = readFlags(GLOBAL_FLAGS, given);
  if (global.help) {
    context.stdout.write(helpText(name, syntax));
    return undefined;
  }
  const warnings = global['logging-level']
    ? ['--logging-level has no effect; set FABRIC_LOGGING_SPEC']
    : [];
  return { flags: readFlags(syntax.flags, given), operands, warnings };
}

async function split(
  command: string,
  args: readonly string[],
  flags: FlagSet,
  operandsAreData = false,
): Promise<{ given: Map<string, string[]>; operands: string[] }> {
  const misuse = (problem: string): Error =>
    new Error(`${problem}\nRun "${command} --help" for usage.`);
  const given = new Map<string, string[]>();
  const operands: string[] = [];
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined && arg !== '--'; arg = rest.shift()) {
    const [, spelling, tail = ''] = /^(--[^=]*|-.)(.*)$/s.exec(arg) ?? [];
    if (spelling === undefined || (operandsAreData && !/^(-h$|--[a-z])/i.test(arg))) {
      operands.push(arg);
      continue;
    }
    const [name, flag] = flagSpelled(spelling, flags) ?? [];
    if (!name || !flag) throw misuse(await unknownFlag(spelling, arg, flags));
    let value: string | undefined = 'true';
    if (tail.startsWith('=')) value = tail.slice(1);
    else if (flag.option.placeholder) value = tail || rest.shift();
    else if (tail) rest.unshift(`-${tail}`);
    if (value === undefined) throw misuse(`flag needs an argument: ${spelling}`);
    given.set(name, [...(given.get(name) ?? []), value]);
  }
  return { given, operands: [...operands, ...rest].filter((it) => operandsAreData || it !== '') };
}

function flagSpelled(spelling: string, flags: FlagSet): [string, FlagSet[string]] | undefined {
  return Object.entries(flags).find(
    ([name, { option }]) =>
      spelling === `--${name}` || (option.alias !== undefined && spelling === `-${option.alias}`),
  );
}

/** `-tls` is read as the letters t, l and s, but the whole word shows what was meant. */
async function unknownFlag(spelling: string, arg: string, flags: FlagSet): Promise<string> {
  const { didYouMean } = await import('../display/suggestion.js');
  const known = Object.keys(flags).map((name) => `--${name}`);
  const isLetter = !spelling.startsWith('--');
  const meant = isLetter ? `-${arg.replace(/=.*/s, '')}` : spelling;
  return `unknown flag: ${spelling}${arg.length > 2 ? didYouMean(meant, known) : ''}`;
}

function helpText(name: string, syntax: Syntax<FlagSet>): string {
  const { summary, operands = [], flags, groups = {}, examples, footer } = syntax;
  const apart = Object.values(groups).flatMap((group) => Object.keys(group));
  const own = Object.entries({ ...flags, ...HELP_FLAG }).filter(([flag]) => !apart.includes(flag));
  const tables = Object.entries({ Flags: Object.fromEntries(own), ...groups }).map(
    ([heading, group]) => [heading, Object.entries(group).map(flagRow)] as const,
  );
  return helpPage({
    usage: [name, ...operands, '[flags]'].join(' '),
    summary: `${summary}.`,
    examples,
    tables: Object.fromEntries(tables),
    footer,
  });
}

function flagRow([name, { option }]: [string, FlagSet[string]]): HelpRow {
  const { alias, placeholder, describe, fallback } = option;
  return [
    `${alias ? `-${alias}, ` : '    '}--${name}${placeholder ? ` ${placeholder}` : ''}`,
    fallback ? `${describe} (default ${fallback})` : describe,
  ];
}
