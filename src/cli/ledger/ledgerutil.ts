// As in Fabric, the outcome goes to standard output even when it is an error.
import { resolve } from 'node:path';
import type { Progress } from '../../admin/ledger/progress.js';
import { compareSnapshots } from '../../admin/ledgerutil/compare.js';
import { identifyTransactions } from '../../admin/ledgerutil/identify.js';
import { verifyHashes } from '../../admin/ledgerutil/verify.js';
import { messageOf } from '../../wire/errors.js';
import { type CliContext, ExitError } from '../context.js';
import { dispatch, subcommand } from '../dispatch.js';
import { withProgress } from './progress.js';
import { kingpinArguments, parser, textFlag, UsageError } from '../parser.js';

interface Outcome {
  readonly text: string;
  readonly exitCode: number;
}

const EXIT_FAILED = 1;
const EXIT_DIFFERENT = 2;

const SUMMARIES = {
  compare: "List the keys in which two peers' snapshots of one block differ",
  identifytxs: 'List the transactions that wrote the keys of such a report',
  verify: "Check the data hash and the previous hash of a peer's blocks",
};

const OUTPUT = {
  outputDir: { ...textFlag('Where to make the folder of results'), alias: 'o', default: '.' },
};
const BLOCK_STORE = {
  type: 'string',
  default: '/var/hyperledger/production',
  describe: "The peer's peer.fileSystemPath",
} as const;

const SUBCOMMANDS = new Map([
  subcommand('compare', SUMMARIES.compare, compare),
  subcommand('identifytxs', SUMMARIES.identifytxs, identify),
  subcommand('verify', SUMMARIES.verify, verify),
]);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('ledgerutil', SUBCOMMANDS, kingpinArguments(args, context), context);
}

async function compare(args: string[], context: CliContext): Promise<void> {
  const snapshot = { type: 'string', demandOption: true, describe: "A snapshot's folder" } as const;
  const firstDiffs = textFlag('How many of the earliest differences to list apart, or 0');
  await parser('ledgerutil compare', args, context)
    .command(
      '$0 <snapshotPath1> <snapshotPath2>',
      `${SUMMARIES.compare}. Exits with ${EXIT_DIFFERENT} if there are any`,
      (command) =>
        command
          .positional('snapshotPath1', snapshot)
          .positional('snapshotPath2', snapshot)
          .options({ ...OUTPUT, firstDiffs: { ...firstDiffs, alias: 'f', default: '10' } })
          .example('$0 peer0/completed/mychannel/50 peer1/completed/mychannel/50 -o results', ''),
      (flags) => {
        if (!/^\d+$/.test(flags.firstDiffs))
          throw new UsageError('--firstDiffs must be a whole number');
        return conclude('Ledger Compare Error: ', context, async (progress, path) => {
          const found = await compareSnapshots({
            snapshots: [path(flags.snapshotPath1), path(flags.snapshotPath2)],
            outputDir: path(flags.outputDir),
            firstDiffs: Number(flags.firstDiffs),
            progress,
          });
          const result = found
            ? `Results saved to ${found.path}. Total differences found: ${found.count}`
            : 'Both snapshot public state and private state hashes were the same. No results were generated.';
          const text = `Successfully compared snapshots. ${result}`;
          return { text, exitCode: found ? EXIT_DIFFERENT : 0 };
        });
      },
    )
    .parseAsync();
}

async function identify(args: string[], context: CliContext): Promise<void> {
  const report = {
    type: 'string',
    demandOption: true,
    describe: 'A file that compare wrote',
  } as const;
  await parser('ledgerutil identifytxs', args, context)
    .command(
      '$0 <snapshotDiffsPath> [blockStorePath]',
      SUMMARIES.identifytxs,
      (command) =>
        command
          .positional('snapshotDiffsPath', report)
          .positional('blockStorePath', BLOCK_STORE)
          .options(OUTPUT)
          .example('$0 mychannel_50_comparison/first_diffs_by_height.json peer0/data', ''),
      (flags) =>
        conclude('Ledger Identify Transactions Error: ', context, async (progress, path) => {
          const searched = await identifyTransactions({
            report: path(flags.snapshotDiffsPath),
            fileSystemPath: path(flags.blockStorePath),
            outputDir: path(flags.outputDir),
            progress,
          });
          if (!searched) {
            throw new Error(
              'First available block was greater than highest record. No transactions were checked.',
            );
          }
          const range = `between blocks ${searched.first} and ${searched.last}`;
          const text = `Successfully ran identify transactions tool. Transactions were checked ${range}.`;
          return { text, exitCode: 0 };
        }),
    )
    .parseAsync();
}

async function verify(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerutil verify', args, context)
    .command(
      '$0 [blockStorePath]',
      `${SUMMARIES.verify}. "ledgerd ledger verify" checks much more`,
      (command) =>
        command
          .positional('blockStorePath', BLOCK_STORE)
          .options(OUTPUT)
          .example('$0 peer0/data -o results', ''),
      ({ blockStorePath, outputDir }) =>
        conclude('Verify Ledger Error:', context, async (progress, path) => {
          const isSound = await verifyHashes(path(blockStorePath), path(outputDir), progress);
          const result = isSound ? 'No error is found' : 'Some error(s) are found';
          const text = `Successfully executed verify tool. ${result}.`;
          return { text, exitCode: isSound ? 0 : EXIT_FAILED };
        }),
    )
    .parseAsync();
}

async function conclude(
  errorPrefix: string,
  context: CliContext,
  work: (progress: Progress, path: (given: string) => string) => Promise<Outcome>,
): Promise<void> {
  const path = (given: string): string => resolve(context.cwd, given);
  const { text, exitCode } = await withProgress(context, (progress) => work(progress, path)).then(
    (outcome) => ({ ...outcome, text: `\n${outcome.text}` }),
    (error: unknown) => ({ text: errorPrefix + messageOf(error), exitCode: EXIT_FAILED }),
  );
  context.stdout.write(`${text}\n`);
  if (exitCode !== 0) throw new ExitError(exitCode);
}
