import { loggingFromEnv } from '../../runtime/logging/logging.js';
import type { CliContext, Command } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';
import { commandFirst, readCommandLine, type Syntax } from './arguments.js';
import type { FlagSet, FlagValues } from './flags.js';
import { ORDERER_FLAGS, Session } from './session.js';

/** One command of a group. Like Fabric's, each takes the orderer's flags, used or not. */
export interface Verb<Flags extends FlagSet = FlagSet> extends Syntax<Flags> {
  /** What becomes of more operands than are listed. By default they get a warning. */
  readonly surplus?: 'take' | 'refuse';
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
  return (args, context) => dispatch(name, subcommands, commandFirst(args), context);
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
  const syntax = { ...definition, flags: { ...definition.flags, ...ORDERER_FLAGS } };
  const line = await readCommandLine(name, syntax, args, context);
  if (!line) return;
  const logger = loggingFromEnv(context.env, context.stderr).logger('cli');
  for (const warning of line.warnings) logger.warn(warning);
  const listed = definition.surplus === 'take' ? Infinity : (definition.operands?.length ?? 0);
  const surplus = line.operands.splice(listed);
  if (surplus.length > 0) {
    const hint = surplus.includes('false') ? '. To turn a switch off, write --name=false' : '';
    if (definition.surplus === 'refuse') {
      throw new Error(`trailing args detected: ${surplus.join(' ')}${hint}`);
    }
    logger.warn(`These arguments have no effect: ${surplus.join(' ')}${hint}`);
  }
  await definition.run(new Session(context, logger, line.flags), line.flags, line.operands);
}
