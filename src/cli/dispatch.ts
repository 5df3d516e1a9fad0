import type { CliContext, Command } from './context.js';
import { helpPage } from './display/help.js';

export interface Subcommand {
  readonly summary: string;
  /** A command loads only what it needs, so that it starts quickly. */
  load(): Promise<{ run: Command }>;
}

/** Opens the summary of what Fabric has and ledgerd lacks. Completion does not offer these. */
export const NOT_SUPPORTED = 'Not supported';

const HELP_FLAGS = ['--help', '-help', '-h', '--help-long'];

/** An entry for a command that is loaded already. */
export function subcommand(name: string, summary: string, run: Command): [string, Subcommand] {
  return [name, { summary, load: () => Promise.resolve({ run }) }];
}

/** An entry for a command that Fabric has and ledgerd lacks. It fails, whatever its flags. */
export function unsupported(group: string, word: string, reason: string): [string, Subcommand] {
  const usage = `${group} ${word}`;
  return subcommand(word, NOT_SUPPORTED, (args, { stdout }) => {
    if (!asksForHelp(args))
      return Promise.reject(new Error(`"${usage}" is not supported: ${reason}`));
    stdout.write(helpPage({ usage, summary: `${NOT_SUPPORTED}: ${reason}.` }));
    return Promise.resolve();
  });
}

export function asksForHelp(args: readonly string[]): boolean {
  return args.some((arg) => HELP_FLAGS.includes(arg));
}

/** Hands the remaining arguments to the subcommand that the first one names. */
export async function dispatch(
  name: string,
  subcommands: ReadonlyMap<string, Subcommand>,
  args: readonly string[],
  context: CliContext,
): Promise<void> {
  const [word = 'help', ...rest] = args;
  const chosen = subcommands.get(word);
  if (chosen) return (await chosen.load()).run(rest, context);
  if (word !== 'help' && !(word.startsWith('-') && asksForHelp(args)))
    throw await unknownCommand(name, word, subcommands);
  if (subcommands.has(rest[0] ?? ''))
    return dispatch(name, subcommands, [...rest, '--help'], context);
  context.stdout.write(
    helpPage({
      usage: `${name} <command>`,
      tables: { Commands: [...subcommands].map(([known, { summary }]) => [known, summary]) },
      footer: `Run "${name} <command> --help" for more.`,
    }),
  );
}

async function unknownCommand(
  name: string,
  word: string,
  subcommands: ReadonlyMap<string, Subcommand>,
): Promise<Error> {
  const { didYouMean } = await import('./display/suggestion.js');
  const usable = [...subcommands].filter(([, { summary }]) => !summary.startsWith(NOT_SUPPORTED));
  const choices = usable.map(([known]) => known).join(', ');
  const advice = choices ? `Use one of: ${choices}` : `Run "${name} --help" for usage`;
  const hint = didYouMean(word, [...subcommands.keys()]);
  const problem = word.startsWith('-')
    ? `unknown flag: ${word}: "${name}" needs a command first`
    : `unknown command ${JSON.stringify(word)} for "${name}"`;
  return new Error(`${problem}. ${advice}${hint}`);
}
