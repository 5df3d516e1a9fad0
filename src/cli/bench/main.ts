import type { InferredOptionTypes } from 'yargs';
import { type BenchPlan, type BenchTarget, runBench } from '../../admin/bench/run.js';
import type { BenchReport } from '../../admin/bench/tally.js';
import { formatDuration, tryParseDuration } from '../../runtime/settings/duration.js';
import { type CliContext, ExitError } from '../context.js';
import { parser, textFlag } from '../parser.js';
import { progressOn, summary } from './display.js';
import { readTarget, TARGET_FLAGS } from './target.js';

const EXAMPLE_CHAINCODE = 'assets';
/** One read and one write, of a key that need not exist. */
const EXAMPLE_CALL = ['create', '{key}', 'Ada'];
const MAX_CALLS = 1_000_000_000;
const MAX_CONCURRENCY = 10_000;
const MAX_DURATION_MS = 24 * 3600 * 1000;
const STOP_SIGNALS = ['SIGINT', 'SIGTERM'] as const;

const LOAD_FLAGS = {
  evaluate: { type: 'boolean', describe: 'Only run the function; order and commit nothing' },
  function: textFlag("The function to call; the example contract's create by default"),
  arg: {
    type: 'string',
    array: true,
    requiresArg: true,
    implies: 'function',
    describe: 'An argument; repeat for more. {key}, {n} and {random:LENGTH} are filled in',
  },
  keyPrefix: textFlag('What {key} starts with; new for each run by default'),
  keys: textFlag('How many keys to take in turn; one for each call by default'),
  concurrency: { ...textFlag('How many calls are in flight'), default: '50' },
  count: { ...textFlag('How many calls to measure'), conflicts: 'duration' },
  duration: { ...textFlag('For how long to start calls'), defaultDescription: '10s' },
  warmup: { ...textFlag('How many calls to make before measuring'), default: '1' },
  timeout: { ...textFlag('How long each request to the gateway may take'), default: '30s' },
  json: { type: 'boolean', describe: 'Print the report as JSON' },
} as const;

type Flags = InferredOptionTypes<typeof LOAD_FLAGS & typeof TARGET_FLAGS>;

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd bench', args, context)
    .command(
      '$0',
      'Measure throughput and latency through a Gateway peer. Unless --evaluate is given, every ' +
        'call adds a transaction to the ledger for good',
      (command) =>
        command
          .options({ ...LOAD_FLAGS, ...TARGET_FLAGS })
          .group(Object.keys(LOAD_FLAGS), 'Load:')
          .group(Object.keys(TARGET_FLAGS), 'Network:'),
      (flags) => bench(flags, context),
    )
    .parseAsync();
}

async function bench(flags: Flags, context: CliContext): Promise<void> {
  const load = readLoad(flags);
  const target = readTarget(flags, context.cwd);
  const plan = { ...load, args: readCall(flags, target) };
  const { mode, concurrency, args } = plan;
  const { chaincodeName: chaincode, channelId: channel, peer } = target;
  context.stderr.write(
    `Calling ${args[0]} of ${chaincode} on ${channel} through ${peer.address} ` +
      `(${mode}, ${concurrency} at a time)\n`,
  );
  const report = await runInView(target, plan, context);
  const record = { mode, peer: peer.address, channel, chaincode, concurrency, ...report };
  context.stdout.write(flags.json ? `${JSON.stringify(record, null, 2)}\n` : summary(report));
  if (report.failed > 0) throw new ExitError(1);
}

/** A first signal ends the run with a report. A second finds no handler, and ends the process. */
async function runInView(
  target: BenchTarget,
  plan: BenchPlan,
  { stderr, env }: CliContext,
): Promise<BenchReport> {
  const progress = progressOn(stderr, env.TERM, plan.extent);
  const stopping = new AbortController();
  const stop = (): void => stopping.abort();
  for (const signal of STOP_SIGNALS) process.once(signal, stop);
  try {
    return await runBench(target, { ...plan, signal: stopping.signal, onProgress: progress.show });
  } finally {
    for (const signal of STOP_SIGNALS) process.off(signal, stop);
    progress.clear();
  }
}

function readLoad(flags: Flags): Omit<BenchPlan, 'args'> {
  const { count, duration = '10s', keys } = flags;
  return {
    mode: flags.evaluate ? 'evaluate' : 'submit',
    extent:
      count === undefined
        ? { durationMs: readDuration('--duration', duration) }
        : { count: readNumber('--count', count, MAX_CALLS) },
    concurrency: readNumber('--concurrency', flags.concurrency, MAX_CONCURRENCY),
    warmup: readNumber('--warmup', flags.warmup, MAX_CALLS),
    timeoutMs: readDuration('--timeout', flags.timeout),
    keyPrefix: flags.keyPrefix,
    keys: keys === undefined ? undefined : readNumber('--keys', keys, MAX_CALLS),
  };
}

function readCall(flags: Flags, { chaincodeName }: BenchTarget): string[] {
  if (flags.function !== undefined) return [flags.function, ...(flags.arg ?? [])];
  if (chaincodeName === EXAMPLE_CHAINCODE && flags.peer === undefined) return EXAMPLE_CALL;
  throw new Error(
    `say what to call in ${chaincodeName}, with --function and an --arg for each argument`,
  );
}

function readNumber(flag: string, text: string, max: number): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= max) return Number(text);
  throw new Error(`${flag} must be a number from 1 to ${max}, not ${JSON.stringify(text)}`);
}

function readDuration(flag: string, text: string): number {
  const ms = tryParseDuration(text) ?? 0;
  if (ms >= 1 && ms <= MAX_DURATION_MS) return ms;
  throw new Error(
    `${flag} must be a time such as 30s or 5m, from 1ms to ${formatDuration(MAX_DURATION_MS)}, ` +
      `not ${JSON.stringify(text)}`,
  );
}
