import type { CliContext, Command } from './context.js';

export interface Subcommand {
  readonly summary: string;
  /** A command loads only what it needs, so that it starts quickly. */
  load(): Promise<{ run: Command }>;
}

const HELP_WORDS = ['help', '--help', '-help', '-h'];

/** An entry for a command that is loaded already. */
export function subcommand(name: string, summary: string, run: Command): [string, Subcommand] {
  return [name, { summary, load: () => Promise.resolve({ run }) }];
}

/** Hands the remaining arguments to the subcommand that the first one names. */
export async function dispatch(
  name: string,
  subcommands: ReadonlyMap<string, Subcommand>,
  [word, ...rest]: readonly string[],
  context: CliContext,
): Promise<void> {
  if (word === undefined || HELP_WORDS.includes(word)) {
    context.stdout.write(usage(name, subcommands));
    return;
  }
  const chosen = subcommands.get(word);
  if (!chosen) {
    const known = [...subcommands.keys()].join(', ');
    throw new Error(`unknown command ${JSON.stringify(word)} for "${name}". Use one of: ${known}`);
  }
  await (await chosen.load()).run(rest, context);
}

function usage(name: string, subcommands: ReadonlyMap<string, Subcommand>): string {
  const width = Math.max(...[...subcommands.keys()].map((word) => word.length));
  const rows = [...subcommands].map(([word, { summary }]) => `  ${word.padEnd(width)}  ${summary}`);
  return `Usage: ${name} <command>\n\nCommands:\n${rows.join('\n')}\n\nRun "${name} <command> --help" for more.\n`;
}
