import type { Logger } from '../../runtime/logging/logger.js';
import { loggingFromEnv } from '../../runtime/logging/logging.js';
import type { CliContext, Command } from '../context.js';
import { dispatch, subcommand } from '../dispatch.js';
import { Activity, statusLine } from '../display/progress.js';
import { commandFirst, readCommandLine, type Syntax } from './arguments.js';
import type { FlagSet, FlagValues } from './flags.js';
import { ORDERER_FLAGS, Session } from './session.js';

const FOOTER =
  'The signing identity, the peer and its TLS come from core.yaml in FABRIC_CFG_PATH, or from ' +
  'CORE_PEER_LOCALMSPID, CORE_PEER_MSPCONFIGPATH, CORE_PEER_ADDRESS and CORE_PEER_TLS_*.';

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

export function verbGroup(name: string, verbs: Readonly<Record<string, Verb>>): Command {
  const subcommands = new Map(
    Object.entries(verbs).map(([word, definition]) =>
      subcommand(word, definition.summary, (args, context) =>
        runVerb(`${name} ${word}`, definition, args, context),
      ),
    ),
  );
  return (args, context) => dispatch(name, subcommands, commandFirst(args), context);
}

async function runVerb(
  name: string,
  definition: Verb,
  args: string[],
  context: CliContext,
): Promise<void> {
  const flags = { ...definition.flags, ...ORDERER_FLAGS };
  const syntax = {
    footer: FOOTER,
    ...definition,
    flags,
    groups: { 'Orderer flags': ORDERER_FLAGS },
  };
  const line = await readCommandLine(name, syntax, args, context);
  if (!line) return;
  const { logger, activity } = reporters(context);
  for (const warning of line.warnings) logger.warn(warning);
  const operands = withoutSurplus(line.operands, definition, logger);
  try {
    await definition.run(new Session(context, logger, activity, line.flags), line.flags, operands);
  } finally {
    activity.end();
  }
}

/** Both write to standard error, so a log line first wipes the spinner. */
function reporters({ env, stderr }: CliContext): { logger: Logger; activity: Activity } {
  const status = statusLine(stderr, env.TERM);
  const write = (text: string): void => {
    status?.clear();
    stderr.write(text);
  };
  const logger = loggingFromEnv(env, { write }).logger('cli');
  return { logger, activity: new Activity(status, (text) => logger.info(text)) };
}

function withoutSurplus(operands: string[], definition: Verb, logger: Logger): string[] {
  const listed = definition.surplus === 'take' ? Infinity : (definition.operands?.length ?? 0);
  const surplus = operands.slice(listed);
  if (surplus.length === 0) return operands;
  const hint = surplus.includes('false') ? '. To turn a switch off, write --name=false' : '';
  if (definition.surplus === 'refuse')
    throw new Error(`trailing args detected: ${surplus.join(' ')}${hint}`);
  // Fabric's own scripts write `--tls true`, which does what it says.
  const idle = surplus.filter((word) => word !== 'true');
  if (idle.length > 0) logger.warn(`These arguments have no effect: ${idle.join(' ')}${hint}`);
  return operands.slice(0, listed);
}
