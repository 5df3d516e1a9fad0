import { resolve } from 'node:path';
import type { Argv } from 'yargs';
import type { NodeKind } from '../../admin/doctor.js';
import { DAY_MS, DEFAULT_NOTICE_DAYS, type Finding } from '../../checks/findings.js';
import { ROLES } from '../../checks/node-units.js';
import { type CliContext, ExitError } from '../context.js';
import { parser, textFlag, UsageError } from '../parser.js';
import { jsonReport, textReport } from './report.js';

const EXIT_FAULTS = 1;
const EXIT_USAGE = 2;
const EXIT_CODES = `Exits with 0 if no error is found, ${EXIT_FAULTS} if one is, and ${EXIT_USAGE} for bad usage.`;
/** Only messages show it: a folder does not say what its MSP is called. */
const UNNAMED_MSP = 'local';

const OUTPUT_FLAGS = {
  json: { type: 'boolean', describe: 'Print every finding as JSON' },
  verbose: { type: 'boolean', alias: 'v', describe: 'Also print what is in order' },
  strict: { type: 'boolean', describe: `Exit with ${EXIT_FAULTS} for a warning too` },
  days: {
    ...textFlag('Warn of certificates that expire within so many days'),
    default: String(DEFAULT_NOTICE_DAYS),
  },
} as const;

const BLOCK_FLAG = {
  type: 'string',
  array: true,
  requiresArg: true,
  describe: "Check against this genesis or config block, in place of that channel's stored one",
} as const;

interface Flags {
  readonly json: boolean | undefined;
  readonly verbose: boolean | undefined;
  readonly strict: boolean | undefined;
  readonly days: string;
}

export async function run(args: string[], context: CliContext): Promise<void> {
  const commands = parser('ledgerd doctor', args, context);
  addNodeCommand(commands, 'peer', 'core.yaml and CORE_* variables', context);
  addNodeCommand(commands, 'orderer', 'orderer.yaml and ORDERER_* variables', context);
  addMspCommand(commands, context);
  try {
    await commands
      .demandCommand(1, 'Name what to check: peer, orderer or msp')
      .epilogue(`It changes nothing, and works beside a running node. ${EXIT_CODES}`)
      .parseAsync();
  } catch (error) {
    const isUsage = error instanceof UsageError || (error as Error).name === 'YError';
    throw isUsage ? new ExitError(EXIT_USAGE, (error as Error).message) : error;
  }
}

function addNodeCommand(
  commands: Argv,
  kind: NodeKind,
  sources: string,
  context: CliContext,
): void {
  commands.command(
    kind,
    `Check the ${kind} that ${sources} describe`,
    (command) => command.options({ block: BLOCK_FLAG, ...OUTPUT_FLAGS }),
    async (flags) => {
      const { env, cwd } = context;
      const blocks = flags.block?.map((file) => resolve(cwd, file));
      const options = { env, cwd, blocks, noticeMs: noticeOf(flags) };
      const { examineNode } = await import('../../admin/doctor.js');
      conclude(await examineNode(kind, options), flags, context);
    },
  );
}

function addMspCommand(commands: Argv, context: CliContext): void {
  commands.command(
    'msp <folder>',
    'Check the MSP folder of an organisation, a node or a user',
    (command) =>
      command.positional('folder', { type: 'string', demandOption: true }).options({
        role: { choices: ROLES, requiresArg: true, describe: 'What its signer is meant to be' },
        keystore: textFlag("The folder of private keys, if not the MSP's own"),
        ...OUTPUT_FLAGS,
      }),
    async (flags) => {
      const options = { noticeMs: noticeOf(flags) };
      const subject = {
        dir: resolve(context.cwd, flags.folder),
        mspId: UNNAMED_MSP,
        role: [flags.role].flat().at(-1),
        bccsp: { keyStore: flags.keystore && resolve(context.cwd, flags.keystore) },
      };
      const { examineMsp } = await import('../../admin/doctor.js');
      conclude(examineMsp(subject, options), flags, context);
    },
  );
}

function noticeOf({ days }: Flags): number {
  if (/^\d+$/.test(days)) return Number(days) * DAY_MS;
  throw new UsageError(`--days must be a whole number, not ${JSON.stringify(days)}`);
}

function conclude(findings: readonly Finding[], flags: Flags, { stdout }: CliContext): void {
  const failing = flags.strict ? ['error', 'warning'] : ['error'];
  const ok = !findings.some(({ severity }) => failing.includes(severity));
  stdout.write(
    flags.json ? jsonReport(findings, ok) : textReport(findings, flags.verbose ?? false),
  );
  if (!ok) throw new ExitError(EXIT_FAULTS);
}
