// The log lines are Fabric 1.4's, for scripts that match them. What is asked for also goes to
// standard output.
import type { HttpEndpoint } from '../../../admin/http-call.js';
import {
  getLogLevel,
  getLogSpec,
  initialLogSpec,
  setLogLevel,
  setLogSpec,
} from '../../../admin/operations.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import { loggingFromEnv } from '../../../runtime/logging/logging.js';
import type { CliContext } from '../../context.js';
import { dispatch, subcommand } from '../../dispatch.js';
import { commandFirst, readCommandLine } from '../arguments.js';
import { OPERATIONS_FLAGS, OPERATIONS_FOOTER, operationsEndpoint } from './endpoint.js';

interface Call extends Pick<CliContext, 'env' | 'stdout'> {
  readonly node: HttpEndpoint;
  readonly log: Logger;
}

interface Verb {
  readonly summary: string;
  readonly operands: readonly string[];
  readonly examples: readonly string[];
  run(call: Call, operands: readonly string[]): Promise<void>;
}

const VERBS: Readonly<Record<string, Verb>> = {
  getlevel: {
    summary: 'Print the level of one logger',
    operands: ['<logger>'],
    examples: ['peer logging getlevel gossip'],
    async run({ node, log, stdout }, [logger = '']): Promise<void> {
      const level = (await getLogLevel(node, logger)).toUpperCase();
      log.info(`Current log level for logger '${logger}': ${level}`);
      stdout.write(`${level}\n`);
    },
  },
  setlevel: {
    summary: 'Set the level of a logger, and of those below it',
    operands: ['<logger>', '<log level>'],
    examples: ['peer logging setlevel gossip debug'],
    async run({ node, log }, [logger = '', level = '']): Promise<void> {
      await setLogLevel(node, logger, level);
      log.info(`Log level set for logger name/prefix '${logger}': ${level.toUpperCase()}`);
    },
  },
  revertlevels: {
    summary: 'Go back to the levels that the peer started with',
    operands: [],
    examples: ['peer logging revertlevels'],
    async run({ node, log, env }): Promise<void> {
      const initial = await initialLogSpec(node);
      const spec = initial ?? (env.FABRIC_LOGGING_SPEC || 'info');
      await setLogSpec(node, spec);
      if (initial !== undefined) log.info("Logging spec reverted to the peer's spec at startup.");
      else {
        log.warn(
          `This node does not tell its spec at startup, so it was set to ${spec}, ` +
            'as a peer would start with the FABRIC_LOGGING_SPEC of this command',
        );
      }
    },
  },
  getlogspec: {
    summary: 'Print the levels of all loggers',
    operands: [],
    examples: ['peer logging getlogspec'],
    async run({ node, log, stdout }): Promise<void> {
      const spec = await getLogSpec(node);
      log.info(`Current logging spec: ${spec}`);
      stdout.write(`${spec}\n`);
    },
  },
  setlogspec: {
    summary: 'Replace the levels of all loggers',
    operands: ['<spec>'],
    examples: ['peer logging setlogspec gossip,ledger=debug:info'],
    async run({ node, log }, [spec = '']): Promise<void> {
      await setLogSpec(node, spec);
      log.info(`Current logging spec set to: ${spec}`);
    },
  },
};

const COMMANDS = new Map(
  Object.entries(VERBS).map(([word, verb]) =>
    subcommand(word, verb.summary, (args, context) => runVerb(word, verb, args, context)),
  ),
);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('peer logging', COMMANDS, commandFirst(args), context);
}

async function runVerb(
  word: string,
  verb: Verb,
  args: string[],
  context: CliContext,
): Promise<void> {
  const syntax = { ...verb, flags: OPERATIONS_FLAGS, footer: OPERATIONS_FOOTER };
  const line = await readCommandLine(`peer logging ${word}`, syntax, args, context);
  if (!line) return;
  checkCount(verb.operands, line.operands.length);
  const { env, stdout, stderr } = context;
  const log = loggingFromEnv(env, stderr).logger('cli.logging');
  for (const warning of line.warnings) log.warn(warning);
  await verb.run(
    { node: operationsEndpoint(line.flags, context), log, env, stdout },
    line.operands,
  );
}

function checkCount(wanted: readonly string[], given: number): void {
  if (given > wanted.length) {
    throw new Error(
      `more parameters than necessary were provided. Expected ${wanted.length}, received ${given}`,
    );
  }
  if (given === wanted.length) return;
  throw new Error(
    `no ${given === 0 ? 'parameters' : 'log level'} provided: give ${wanted.join(' ')}`,
  );
}
