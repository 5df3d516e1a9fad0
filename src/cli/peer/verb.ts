import { loggingFromEnv } from '../../runtime/logging/logging.js';
import type { CliContext, Command } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';
import { parser } from '../parser.js';
import { type FlagSet, type FlagValues, readFlags } from './flags.js';
import { ORDERER_FLAGS, Session } from './session.js';

/** One command of a group. Like Fabric's, each takes the orderer's flags, used or not. */
export interface Verb<Flags extends FlagSet = FlagSet> {
  readonly summary: string;
  /** For the usage line, such as `['<package file>']`. More than these are ignored. */
  readonly operands?: readonly string[];
  readonly flags: Flags;
  run(session: Session, flags: FlagValues<Flags>, operands: string[]): Promise<void> | void;
}

/** Infers the types of a verb's flags. */
export function verb<Flags extends FlagSet>(definition: Verb<Flags>): Verb {
  return definition;
}

/** A command that Fabric has and ledgerd lacks. It fails with `reason`, whatever its flags. */
export interface Unsupported {
  readonly reason: string;
}

export function verbGroup(
  name: string,
  verbs: Readonly<Record<string, Verb | Unsupported>>,
): Command {
  const subcommands = new Map(
    Object.entries(verbs).map(([word, definition]) => [
      word,
      subcommand(`${name} ${word}`, definition),
    ]),
  );
  return (args, context) => {
    // Flags may come before the verb.
    const at = args[0]?.startsWith('-') ? args.findIndex((arg) => subcommands.has(arg)) : -1;
    const ordered = at < 0 ? args : [...args.slice(at, at + 1), ...args.toSpliced(at, 1)];
    return dispatch(name, subcommands, ordered, context);
  };
}

function subcommand(name: string, definition: Verb | Unsupported): Subcommand {
  if ('reason' in definition) {
    const load = (): Promise<never> =>
      Promise.reject(new Error(`"${name}" is not supported: ${definition.reason}`));
    return { summary: 'Not supported', load };
  }
  const run: Command = (args, context) => runVerb(name, definition, args, context);
  return { summary: definition.summary, load: () => Promise.resolve({ run }) };
}

async function runVerb(
  name: string,
  definition: Verb,
  args: string[],
  context: CliContext,
): Promise<void> {
  const { summary, operands: expected = [] } = definition;
  const flags = { ...definition.flags, ...ORDERER_FLAGS };
  const spelled = args.map((arg) => withPlainBoolean(withDetachedValue(arg, flags), flags));
  const command = parser(name, spelled, context)
    .usage(`Usage: ${[name, ...expected].join(' ')} [flags]\n\n${summary}`)
    .options(Object.fromEntries(Object.entries(flags).map(([name, { option }]) => [name, option])))
    .strict(false)
    .strictOptions();
  if (args.includes('--help') || args.includes('-h')) {
    context.stdout.write(`${await command.getHelp()}\n`);
    return;
  }
  const parsed = command.parseSync();
  const values = readFlags(flags, parsed);
  const logger = loggingFromEnv(context.env, context.stderr).logger('cli');
  const operands = parsed._.map(String).filter(Boolean);
  const surplus = operands.splice(expected.length);
  if (surplus.length > 0) logger.warn(`These arguments have no effect: ${surplus.join(' ')}`);
  await definition.run(new Session(context, logger, values), values, operands);
}

/** Go also takes `-Cmychannel`. */
function withDetachedValue(arg: string, flags: FlagSet): string {
  const [, letter, value = ''] = /^-([A-Za-z])([^=].*)$/s.exec(arg) ?? [];
  if (!letter || Object.hasOwn(flags, arg.slice(1).replace(/=.*/s, ''))) return arg;
  const takesValue = Object.values(flags).some(
    ({ option }) => option.alias === letter && option.type === 'string',
  );
  return takesValue ? `-${letter}=${value}` : arg;
}

/** Go also takes `--flag=1` and `--flag=True`, which yargs would quietly read as false. */
function withPlainBoolean(arg: string, flags: FlagSet): string {
  const [, name = '', value = ''] = /^--([\w-]+)=(.*)$/s.exec(arg) ?? [];
  if (flags[name]?.option.type !== 'boolean') return arg;
  if (/^(1|t|true)$/i.test(value)) return `--${name}=true`;
  if (/^(0|f|false)$/i.test(value)) return `--${name}=false`;
  throw new Error(
    `invalid argument ${JSON.stringify(value)} for "--${name}" flag: give true or false`,
  );
}
