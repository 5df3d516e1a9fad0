import type { CliContext, Command } from '../context.js';
import { dispatch, type Subcommand, subcommand } from '../dispatch.js';
import { commandFirst, readCommandLine, type Syntax } from '../peer/arguments.js';
import type { FlagSet, FlagValues } from '../peer/flags.js';
import { ClientSession, CONNECTION_FLAGS, SHARED_FLAGS } from './client-session.js';

export const PROGRAM = 'fabric-ca-client';
const SWITCHES = ['-d', '--debug', '--nodeous', '--csr.keyrequest.reusekey'];
const OWN_FILES = ['mycertfile', 'myskfile'];
const FOOTER =
  'A shared flag such as --tls.certfiles overrides FABRIC_CA_CLIENT_TLS_CERTFILES, which overrides ' +
  'fabric-ca-client-config.yaml in the home folder. FABRIC_CA_CLIENT_HOME also names that folder.';

/** One command. Like Fabric CA's, each takes all the shared flags, used or not. */
interface Verb<Flags extends FlagSet> extends Syntax<Flags> {
  /** How the names begin of the shared flags that it heeds, beyond the connection's and its own files'. */
  readonly heeds?: readonly string[];
  run(session: ClientSession, flags: FlagValues<Flags>, operand: string): Promise<void>;
}

/** `path` is what follows the program's name, such as `identity add`. */
export function verb<Flags extends FlagSet>(
  path: string,
  definition: Verb<Flags>,
): [string, Subcommand] {
  return subcommand(path.replace(/.* /, ''), definition.summary, (args, context) =>
    runVerb(`${PROGRAM} ${path}`, definition, args, context),
  );
}

export function group(name: string, entries: readonly [string, Subcommand][]): Command {
  return (args, context) => {
    // Ahead of a command's name, a flag is taken to be followed by its value.
    const firstWord = args.findIndex(
      (arg, at) => !arg.startsWith('-') && !awaitsValue(args[at - 1]),
    );
    const spelled = args.map((arg, at) =>
      at < firstWord && SWITCHES.includes(arg) ? `${arg}=true` : arg,
    );
    return dispatch(name, new Map(entries), commandFirst(spelled), context);
  };
}

function awaitsValue(arg = ''): boolean {
  return /^(-.|--[^=]+)$/.test(arg) && !SWITCHES.includes(arg);
}

async function runVerb<Flags extends FlagSet>(
  name: string,
  definition: Verb<Flags>,
  args: string[],
  context: CliContext,
): Promise<void> {
  const shared = Object.values(SHARED_FLAGS).flatMap((flags) => Object.entries(flags));
  const flags = { ...definition.flags, ...Object.fromEntries(shared) };
  const syntax = { ...definition, flags, groups: SHARED_FLAGS, footer: FOOTER };
  const line = await readCommandLine(name, syntax, args, context);
  if (!line) return;
  const { operands = [] } = definition;
  // They are not quoted, since a stray word is often a secret whose flag was left out.
  if (line.operands.length > operands.length) {
    throw new Error(
      `Unrecognized arguments found: "${name}" takes ${operands.join(' ') || 'only flags'}. ` +
        'To turn a switch off, write --name=false',
    );
  }
  if (line.operands.length < operands.length)
    throw new Error(`a name is required: ${name} ${operands.join(' ')}`);
  const session = new ClientSession(context, line.flags);
  try {
    for (const warning of line.warnings) session.warn(warning);
    warnOfUnheeded(session, [...OWN_FILES, ...(definition.heeds ?? [])]);
    await definition.run(session, line.flags, line.operands[0] ?? '');
  } finally {
    session.close();
  }
}

function warnOfUnheeded(session: ClientSession, heeds: readonly string[]): void {
  const groups = Object.values(SHARED_FLAGS).filter((flags) => flags !== CONNECTION_FLAGS);
  for (const flag of groups.flatMap((flags) => Object.keys(flags))) {
    if (!heeds.some((start) => flag.startsWith(start))) session.unused(flag, 'on this command');
  }
}
