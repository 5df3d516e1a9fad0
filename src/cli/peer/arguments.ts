// Fabric's `peer` reads its command line by other rules than yargs, and they change the meaning:
// `--init-required false` turns the switch on, and `-v -rc1` names a version.
import type { CliContext } from '../context.js';
import { type FlagSet, type FlagValues, readFlags, text, toggle } from './flags.js';

const GLOBAL_FLAGS = {
  help: toggle('Show help', 'h'),
  'logging-level': text('Has no effect; set FABRIC_LOGGING_SPEC'),
};
/** Before the command is known, any other flag is taken to have a value. */
const EARLY_SWITCHES = ['--tls', '--clientauth', '--help', '-h'];

/** What a command takes. */
export interface Syntax<Flags extends FlagSet> {
  readonly summary: string;
  /** For the usage line, such as `['<package file>']`. */
  readonly operands?: readonly string[];
  readonly flags: Flags;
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
  const { given, operands } = split(name, args, flags);
  const global = readFlags(GLOBAL_FLAGS, given);
  if (global.help) {
    context.stdout.write(`${await helpText(name, { ...syntax, flags }, context)}\n`);
    return undefined;
  }
  const warnings = global['logging-level']
    ? ['--logging-level has no effect; set FABRIC_LOGGING_SPEC']
    : [];
  return { flags: readFlags(syntax.flags, given), operands, warnings };
}

function split(
  command: string,
  args: readonly string[],
  flags: FlagSet,
): { given: Map<string, string[]>; operands: string[] } {
  const misuse = (problem: string): Error =>
    new Error(`${problem}\nRun "${command} --help" for usage.`);
  const given = new Map<string, string[]>();
  const operands: string[] = [];
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined && arg !== '--'; arg = rest.shift()) {
    const [, spelling, tail = ''] = /^(--[^=]*|-.)(.*)$/s.exec(arg) ?? [];
    if (spelling === undefined) {
      operands.push(arg);
      continue;
    }
    const [name, flag] = flagSpelled(spelling, flags) ?? [];
    if (!name || !flag) throw misuse(`unknown flag: ${spelling}`);
    let value: string | undefined = 'true';
    if (tail.startsWith('=')) value = tail.slice(1);
    else if (flag.option.type !== 'boolean') value = tail || rest.shift();
    else if (tail) rest.unshift(`-${tail}`);
    if (value === undefined) throw misuse(`flag needs an argument: ${spelling}`);
    given.set(name, [...(given.get(name) ?? []), value]);
  }
  return { given, operands: [...operands, ...rest].filter(Boolean) };
}

function flagSpelled(spelling: string, flags: FlagSet): [string, FlagSet[string]] | undefined {
  return Object.entries(flags).find(
    ([name, { option }]) =>
      spelling === `--${name}` ||
      (typeof option.alias === 'string' && spelling === `-${option.alias}`),
  );
}

async function helpText(
  name: string,
  { summary, operands = [], flags }: Syntax<FlagSet>,
  context: CliContext,
): Promise<string> {
  const { parser } = await import('../parser.js');
  const options = Object.entries(flags).map(([flag, { option }]) => [flag, option] as const);
  return parser(name, [], context)
    .usage(`Usage: ${[name, ...operands].join(' ')} [flags]\n\n${summary}`)
    .options(Object.fromEntries(options.filter(([flag]) => flag !== 'help')))
    .getHelp();
}
